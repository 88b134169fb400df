// The Chebyshev polynomials of an ellipse around the spectrum, and the series of phi functions in them.
// With x = (z - centre) / radius they are
//   F_0 = 1,   F_1 = x,   F_2 = x F_1 - 2 q,   F_{k+1} = x F_k - q F_{k-1},
// and at most 2 in size on the ellipse. For q = 1 it is a piece of the real axis, for q = -1 one of the
// imaginary axis, and for q = 0 a circle, with Taylor's series. The arithmetic is real throughout.
#pragma once

#include "engine/engine.h"

typedef struct {
  double right, width, height; // the right end, and the semi-axes
  double centre, radius, q;
} HalexEllipse;

// The ellipse of this height between the ends of the spectrum, stretched to hold zero and, if need be, to a
// size that shows over a time tau.
HalexEllipse HalexEllipseMake(const HalexSpectrum *spectrum, double height, double tau);
// The degree beyond which the coefficients of exp(tau z) are below `tolerance`.
double HalexEllipseDegree(const HalexEllipse *ellipse, double tau, double tolerance);
// The logarithm of the factor by which F_k grows with k at a point; zero within the ellipse.
double HalexEllipseGrowth(const HalexEllipse *ellipse, double real, double imaginary);
// The first `count` coefficients of tau^order phi_order(tau z). All later ones must be negligible.
void HalexEllipseSeries(const HalexEllipse *ellipse, double tau, int order, int count, long double series[]);

// The longest time over which a series keeps a relative `tolerance` against round-off, given the growth
// that the spectrum allows.
double HalexChebyshevReach(const HalexSpectrum *spectrum, double tolerance);
// About how many products the engine chebyshev takes for exp(tau A) v, to `tolerance` relative to v. Costs a
// few microseconds.
double HalexChebyshevTerms(const HalexSpectrum *spectrum, double tau, double tolerance);
// What those products cost, with the coefficients of the series, in the units of operator/cost.h.
HalexCostPrediction HalexChebyshevCost(const HalexOperator *op, const HalexSpectrum *spectrum, double tau,
                                       double tolerance);
