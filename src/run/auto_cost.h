// What work costs, in nominal nanoseconds per unknown. The numbers are fixed, so choices never depend on a
// clock, and only their ratios matter.
#pragma once

#include "operator/system.h"

typedef struct {
  double stream;     // reading or writing one vector
  double evaluation; // the right-hand side
  double jacobian;   // refreshing it and bounding its spectrum
  double transform;  // one fast transform
} HalexCosts;

HalexCosts HalexCostsOfSystem(const HalexSystem *system);
// One term of a polynomial in the operator.
double HalexCostOfTerm(const HalexOperator *op);
// One sum of phi functions by the engine chebyshev, to a relative tolerance, and by the engine rational.
double HalexCostOfPolynomial(const HalexOperator *op, const HalexSpectrum *spectrum, double tau,
                             double tolerance);
double HalexCostOfRational(const HalexOperator *op, const HalexSpectrum *spectrum, double tau);
