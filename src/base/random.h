// Random numbers as pure functions of their keys, so that they do not depend on order or on the partition.
#pragma once

#include <stdint.h>

// The SplitMix64 finaliser (Steele, Lea and Flood 2014).
static inline uint64_t HalexRandomMix(uint64_t x)
{
  x += 0x9e3779b97f4a7c15U;
  x = (x ^ (x >> 30U)) * 0xbf58476d1ce4e5b9U;
  x = (x ^ (x >> 27U)) * 0x94d049bb133111ebU;
  return x ^ (x >> 31U);
}

// Uniform on [0, 1). The top 53 of the 64 mixed bits fill the significand of a double.
static inline double HalexRandomUniform(uint64_t seed, uint64_t stream, uint64_t index)
{
  const uint64_t stream_key = HalexRandomMix(HalexRandomMix(seed) + stream);
  const uint64_t bits = HalexRandomMix(stream_key + index);
  return (double)(bits >> (64U - 53U)) * 0x1p-53;
}
