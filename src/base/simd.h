// Vector instructions, chosen at run time because login and compute nodes often differ.
#pragma once

typedef enum { HALEX_SIMD_PLAIN, HALEX_SIMD_AVX2, HALEX_SIMD_AVX512, HALEX_SIMD_COUNT } HalexSimd;

// The widest set that the processor has, lowered by HALEX_SIMD=plain or avx2 in the environment.
HalexSimd HalexSimdGet(void);
// Use at most this set from now on.
void HalexSimdLimit(HalexSimd limit);
const char *HalexSimdName(HalexSimd simd);

// A function that is always inlined, and so is compiled for the instruction set of its caller.
#define HALEX_INLINE static inline __attribute__((always_inline))

#if defined(__x86_64__)
#define HALEX_TARGET_AVX2 __attribute__((target("avx2,fma")))
#define HALEX_TARGET_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma")))
#else
#define HALEX_TARGET_AVX2
#define HALEX_TARGET_AVX512
#endif

// Compile the HALEX_INLINE void function name##_body once per instruction set, and define `name` to call
// the right one:  HALEX_KERNEL(scale, (int n, double *x), (n, x))
#define HALEX_KERNEL(name, parameters, arguments)                                                            \
  HALEX_TARGET_AVX2 static void name##_avx2 parameters                                                       \
  {                                                                                                          \
    name##_body arguments;                                                                                   \
  }                                                                                                          \
  HALEX_TARGET_AVX512 static void name##_avx512 parameters                                                   \
  {                                                                                                          \
    name##_body arguments;                                                                                   \
  }                                                                                                          \
  static void name parameters                                                                                \
  {                                                                                                          \
    const HalexSimd simd = HalexSimdGet();                                                                   \
    if (simd == HALEX_SIMD_AVX512)                                                                           \
      name##_avx512 arguments;                                                                               \
    else if (simd == HALEX_SIMD_AVX2)                                                                        \
      name##_avx2 arguments;                                                                                 \
    else                                                                                                     \
      name##_body arguments;                                                                                 \
  }
