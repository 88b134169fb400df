// The functions of the math library that have vector forms.
#pragma once

#include <math.h>

// The rest are called cell by cell.
#define HALEX_VECTOR_FUNCTIONS(X)                                                                            \
  X(exp) X(log) X(sin) X(cos) X(tan) X(atan) X(sinh) X(cosh) X(tanh) X(expm1) X(log1p) X(log10) X(erf) X(erfc)

// glibc declares its vector math only under -ffast-math, which would break isnan.
#if defined(__GLIBC__) && defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__) &&                 \
    !defined(__INTEL_COMPILER)
#define HALEX_VECTOR_MATH __attribute__((simd("notinbranch"), const))
#define HALEX_DECLARE_VECTOR_FORM(name) HALEX_VECTOR_MATH double name(double x);
HALEX_VECTOR_MATH double pow(double x, double y);
#if __GLIBC_PREREQ(2, 35)
HALEX_VECTOR_FUNCTIONS(HALEX_DECLARE_VECTOR_FORM)
#else
HALEX_VECTOR_MATH double exp(double x);
HALEX_VECTOR_MATH double log(double x);
HALEX_VECTOR_MATH double sin(double x);
HALEX_VECTOR_MATH double cos(double x);
#endif
#endif
