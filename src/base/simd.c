// The choice of an instruction set, made on first use and kept for the process.
#include "base/simd.h"

#include <stdlib.h>
#include <string.h>

static HalexSimd chosen = HALEX_SIMD_COUNT; // until the choice is made

static HalexSimd widest_supported(void)
{
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl"))
    return HALEX_SIMD_AVX512;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    return HALEX_SIMD_AVX2;
#endif
  return HALEX_SIMD_PLAIN;
}

void HalexSimdLimit(HalexSimd limit)
{
  chosen = limit < widest_supported() ? limit : widest_supported();
}

// A value that names no instruction set is no limit.
static HalexSimd limit_from_environment(void)
{
  const char *wanted = getenv("HALEX_SIMD");
  for (HalexSimd simd = HALEX_SIMD_PLAIN; wanted && simd < HALEX_SIMD_COUNT; simd++)
    if (strcmp(wanted, HalexSimdName(simd)) == 0)
      return simd;
  return HALEX_SIMD_AVX512;
}

HalexSimd HalexSimdGet(void)
{
  if (chosen == HALEX_SIMD_COUNT)
    HalexSimdLimit(limit_from_environment());
  return chosen;
}

const char *HalexSimdName(HalexSimd simd)
{
  static const char *const names[HALEX_SIMD_COUNT] = {"plain", "avx2", "avx512"};
  return names[simd];
}
