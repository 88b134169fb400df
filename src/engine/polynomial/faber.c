// The Chebyshev (Faber) series of the phi functions on an ellipse (Tal-Ezer 1989), and forecasts of its
// length. The polynomials are defined in faber.h.
#include "engine/polynomial/faber.h"

#include "operator/cost.h"

#include <complex.h>
#include <float.h>
#include <math.h>

// The least sum of the semi-axes, times tau. It keeps the radius, which is divided by, away from zero.
static const double SMALLEST_ELLIPSE = 1e-3;

// Miller's recurrence grows downwards, so it starts from a value that leaves room for that.
static const long double MILLER_START = 1e-150L;

// The round-off of a series, relative to its largest term, with a margin.
static const double SERIES_ROUND_OFF = 1e4 * DBL_EPSILON;

HalexEllipse HalexEllipseMake(const HalexSpectrum *spectrum, double height, double tau)
{
  HalexEllipse ellipse = {.right = fmax(spectrum->likely_right, 0), .height = height};
  ellipse.width = fmax((ellipse.right - fmin(spectrum->left, 0)) / 2, SMALLEST_ELLIPSE / tau - height);
  ellipse.centre = ellipse.right - ellipse.width;
  ellipse.radius = (ellipse.width + height) / 2;
  ellipse.q = (ellipse.width - height) / (ellipse.width + height);
  return ellipse;
}

// By Cauchy's estimate, for every u > 0 coefficient k is at most
//   exp(tau (right + width (cosh u - 1) + height sinh u) - k u).
double HalexEllipseDegree(const HalexEllipse *ellipse, double tau, double tolerance)
{
  const double digits = fmax(tau * ellipse->right - log(tolerance), 1);
  const double width = tau * ellipse->width;
  const double height = tau * ellipse->height;

  // The best u where the width dominates, where the height does, and where the ellipse is small.
  const double for_width = sqrt(2 * digits / width);
  const double for_height = cbrt(3 * digits / height);
  const double for_small = log(3 + digits / (width + height));
  double u = fmin(fmin(for_width, for_height), for_small);

  // Newton's method for the best u. Each of its steps gives a valid degree.
  enum { NEWTON_STEPS = 4 };
  double degree = INFINITY;
  for (int step = 0; step < NEWTON_STEPS; step++) {
    const double half = sinh(u / 2);
    const double rise = 2 * half * half; // cosh u - 1, without cancellation
    const double slope = sinh(u);
    const double exponent = digits + width * rise + height * slope;
    degree = fmin(degree, exponent / u);

    // The first and second derivatives of the exponent. At the best u, u first = exponent.
    const double first = width * slope + height * (1 + rise);
    const double second = width * (1 + rise) + height * slope;
    u = fmin(fmax(u - (u * first - exponent) / (u * second), u / 2), u + 1);
  }
  return degree;
}

// F_k = w^k + (q / w)^k, where x = w + q / w.
double HalexEllipseGrowth(const HalexEllipse *ellipse, double real, double imaginary)
{
  const double complex x = CMPLX(real - ellipse->centre, imaginary) / ellipse->radius;
  const double complex root = csqrt(x * x - 4 * ellipse->q);
  return log(fmax(fmax(cabs(x + root), cabs(x - root)) / 2, 1));
}

// The coefficients of exp are Bessel functions, which Miller's recurrence gives downwards from any start:
//   k c_k = tau radius (c_{k-1} - q c_{k+1}).
// Their scale follows from the sum at the right end, where F_k = 1 + q^k.
static void expand_exponential(const HalexEllipse *ellipse, double tau, int count, long double series[])
{
  const long double q = ellipse->q;
  const long double inverse = 1 / ((long double)tau * ellipse->radius);
  long double above = 0;
  long double current = MILLER_START;
  long double sum = 0;
  long double weighted = 0;
  for (int k = count - 1; k > 0; k--) {
    series[k] = current;
    sum += current;
    weighted = (weighted + current) * q;
    const long double below = k * inverse * current + q * above;
    above = current;
    current = below;
  }
  series[0] = current;

  // The right end as the recurrence sees it, after the rounding of its coefficients.
  const long double right = (1 + q - (long double)(-ellipse->centre / ellipse->radius)) / inverse;
  const long double factor = expl(right) / (current + sum + weighted);
  for (int k = 0; k < count; k++)
    series[k] *= factor;
}

// Each further phi function is the last one divided by z, without the remainder.
void HalexEllipseSeries(const HalexEllipse *ellipse, double tau, int order, int count, long double series[])
{
  expand_exponential(ellipse, tau, count, series);

  const long double zero = -ellipse->centre / ellipse->radius;
  const long double inverse = 1.0L / ellipse->radius;
  for (int p = 0; p < order; p++) {
    long double above = 0;
    long double current = 0;
    for (int k = count - 1; k >= 0; k--) {
      const long double below = series[k] + zero * current - ellipse->q * above;
      series[k] = current * inverse;
      above = current;
      current = below;
    }
  }
}

double HalexChebyshevReach(const HalexSpectrum *spectrum, double tolerance)
{
  if (spectrum->likely_right <= 0)
    return INFINITY;
  // Terms grow like exp(t likely_right). Two e-foldings are allowed however tight the tolerance.
  return fmax(log(tolerance / SERIES_ROUND_OFF), 2) / spectrum->likely_right;
}

double HalexChebyshevTerms(const HalexSpectrum *spectrum, double tau, double tolerance)
{
  const double substeps = fmax(ceil(tau / HalexChebyshevReach(spectrum, tolerance)), 1);
  const HalexEllipse ellipse = HalexEllipseMake(spectrum, spectrum->height, tau / substeps);
  return substeps *
         ceil(HalexEllipseDegree(&ellipse, tau / substeps, fmax(tolerance / substeps, DBL_EPSILON)));
}

// A height that is small beside the width is often no more than an artefact of the bound.
HalexCostPrediction HalexChebyshevCost(const HalexOperator *op, const HalexSpectrum *spectrum, double tau,
                                       double tolerance)
{
  enum { COEFFICIENTS = 10000 };           // nanoseconds to compute those of one series
  static const double WITH_OUTPUTS = 1.25; // a sweep also reads the inputs of the sum and adds to its outputs
  static const double DOUBTFUL_HEIGHT = 0.3; // as a share of the width
  HalexCostPrediction cost = {.fixed = HalexCostShared(&op->layout, COEFFICIENTS),
                              .per_product = WITH_OUTPUTS * HalexCostOfProduct(op)};
  const double terms = HalexChebyshevTerms(spectrum, tau, tolerance);
  cost.expected = fmin(cost.fixed + terms * cost.per_product, HALEX_COST_MOST);
  cost.least = cost.expected;
  if (spectrum->height == 0 || spectrum->height > DOUBTFUL_HEIGHT * -spectrum->left)
    return cost;

  HalexSpectrum flat = *spectrum;
  flat.height = 0;
  cost.least = fmin(cost.least, cost.fixed + HalexChebyshevTerms(&flat, tau, tolerance) * cost.per_product);
  return cost;
}
