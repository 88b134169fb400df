#include "base/simd.h"

#include <stdlib.h>
#include <string.h>

static HalexSimd chosen = HALEX_SIMD_COUNT;

static HalexSimd widest(void)
{
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl"))
    return HALEX_SIMD_AVX512;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return HALEX_SIMD_AVX2;
#endif
  return HALEX_SIMD_PLAIN;
}

void HalexSimdLimit(HalexSimd limit)
{
  chosen = limit < widest() ? limit : widest();
}

HalexSimd HalexSimdGet(void)
{
  if (chosen != HALEX_SIMD_COUNT) return chosen;
  const char *wanted = getenv("HALEX_SIMD");
  HalexSimd limit = HALEX_SIMD_PLAIN;
  while (limit < HALEX_SIMD_AVX512 && !(wanted && strcmp(wanted, HalexSimdName(limit)) == 0)) limit++;
  HalexSimdLimit(limit);
  return chosen;
}

const char *HalexSimdName(HalexSimd simd)
{
  static const char *const names[HALEX_SIMD_COUNT] = {"plain", "avx2", "avx512"};
  return names[simd];
}
