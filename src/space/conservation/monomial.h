// A product in a canonical form, so that the same rate law is recognised in different equations.
#pragma once

#include "base/double_double.h"
#include "formula/expr.h"

typedef struct {
  HalexDoubleDouble constant;
  HalexExpr shape; // the other factors in a fixed order, with those that cancel left out
} HalexMonomial;

// Of product * other^power.
HalexMonomial HalexMonomialOf(HalexPool *pool, HalexExpr product, HalexExpr other, int power);
// The product of the divisors that depend on position alone.
HalexExpr HalexMonomialStaticDivisor(HalexPool *pool, HalexExpr product);

// The exponent of a power if it is a small integer, which both this file and precise evaluation treat as
// repeated multiplication; otherwise 0.
int HalexExprSmallExponent(HalexExpr node);
