// Numbers of about 32 digits, each the unevaluated sum of two doubles (Dekker 1971). The error of a sum is
// about 1e-32 of its larger operand, and that of a product or a quotient 1e-32 of the result.
#pragma once

#include "base/simd.h"

#include <math.h>

typedef struct {
  double high, low; // `high` is the nearest double
} HalexDoubleDouble;

HALEX_INLINE HalexDoubleDouble HalexDdOf(double value)
{
  return (HalexDoubleDouble){value, 0};
}

// For |large| >= |small|.
HALEX_INLINE HalexDoubleDouble HalexDdNormalise(double large, double small)
{
  const double high = large + small;
  return (HalexDoubleDouble){high, small - (high - large)};
}

HALEX_INLINE HalexDoubleDouble HalexDdNegate(HalexDoubleDouble a)
{
  return (HalexDoubleDouble){-a.high, -a.low};
}

HALEX_INLINE HalexDoubleDouble HalexDdAdd(HalexDoubleDouble a, HalexDoubleDouble b)
{
  const double sum = a.high + b.high;
  const double from_b = sum - a.high;
  const double lost = (a.high - (sum - from_b)) + (b.high - from_b);
  return HalexDdNormalise(sum, lost + (a.low + b.low));
}

HALEX_INLINE HalexDoubleDouble HalexDdSubtract(HalexDoubleDouble a, HalexDoubleDouble b)
{
  return HalexDdAdd(a, HalexDdNegate(b));
}

// The leading product is written as an fma, so that the compiler cannot fuse it with a later sum.
HALEX_INLINE HalexDoubleDouble HalexDdMultiply(HalexDoubleDouble a, HalexDoubleDouble b)
{
  const double product = fma(a.high, b.high, 0);
  const double lost = fma(a.high, b.high, -product);
  return HalexDdNormalise(product, lost + (a.high * b.low + a.low * b.high));
}

HALEX_INLINE HalexDoubleDouble HalexDdScale(double factor, HalexDoubleDouble a)
{
  return HalexDdMultiply(HalexDdOf(factor), a);
}

HALEX_INLINE HalexDoubleDouble HalexDdDivide(HalexDoubleDouble a, HalexDoubleDouble b)
{
  const double quotient = a.high / b.high;
  if (quotient == 0)
    return HalexDdOf(0);
  const HalexDoubleDouble remainder = HalexDdSubtract(a, HalexDdScale(quotient, b));
  return HalexDdNormalise(quotient, remainder.high / b.high);
}

// By repeated multiplication, so for small exponents.
HALEX_INLINE HalexDoubleDouble HalexDdPower(HalexDoubleDouble a, int exponent)
{
  HalexDoubleDouble power = HalexDdOf(1);
  for (int k = 0; k < exponent || k < -exponent; k++)
    power = HalexDdMultiply(power, a);
  return exponent < 0 ? HalexDdDivide(HalexDdOf(1), power) : power;
}
