#include "engine/faber.h"

#include <complex.h>
#include <float.h>
#include <math.h>

HalexEllipse HalexEllipseMake(const HalexSpectrum *spectrum, double height, double tau)
{
  HalexEllipse ellipse = {.right = fmax(spectrum->likely_right, 0), .height = height};
  ellipse.width = fmax((ellipse.right - fmin(spectrum->left, 0)) / 2, 1e-3 / tau - height);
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
  const double width = tau * ellipse->width, height = tau * ellipse->height;
  double u =
      fmin(fmin(sqrt(2 * digits / width), cbrt(3 * digits / height)), log(3 + digits / (width + height)));
  double degree = INFINITY;
  // Newton's method for the best u. Each of its steps gives a valid degree.
  for (int step = 0; step < 4; step++) {
    const double half = sinh(u / 2), rise = 2 * half * half, slope = sinh(u);
    const double exponent = digits + width * rise + height * slope;
    degree = fmin(degree, exponent / u);
    const double first = width * slope + height * (1 + rise), second = width * (1 + rise) + height * slope;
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
  const long double q = ellipse->q, inverse = 1 / ((long double)tau * ellipse->radius);
  long double above = 0, current = 1e-150L, sum = 0, weighted = 0;
  for (int k = count - 1; k > 0; k--) {
    series[k] = current;
    sum += current;
    weighted = (weighted + current) * q;
    const long double below = k * inverse * current + q * above;
    above = current, current = below;
  }
  series[0] = current;
  // The right end as the recurrence sees it, after the rounding of its coefficients.
  const long double right = (1 + q - (long double)(-ellipse->centre / ellipse->radius)) / inverse;
  const long double factor = expl(right) / (current + sum + weighted);
  for (int k = 0; k < count; k++) series[k] *= factor;
}

// Each further phi function is the last one divided by z, without the remainder.
void HalexEllipseSeries(const HalexEllipse *ellipse, double tau, int order, int count, long double series[])
{
  expand_exponential(ellipse, tau, count, series);
  const long double zero = -ellipse->centre / ellipse->radius, inverse = 1.0L / ellipse->radius;
  for (int p = 0; p < order; p++) {
    long double above = 0, current = 0;
    for (int k = count - 1; k >= 0; k--) {
      const long double below = series[k] + zero * current - ellipse->q * above;
      series[k] = current * inverse;
      above = current, current = below;
    }
  }
}

double HalexChebyshevReach(const HalexSpectrum *spectrum, double tolerance)
{
  if (spectrum->likely_right <= 0) return INFINITY;
  return fmax(log(tolerance / (1e4 * DBL_EPSILON)), 2) / spectrum->likely_right;
}

double HalexChebyshevTerms(const HalexSpectrum *spectrum, double tau, double tolerance)
{
  const double legs = fmax(ceil(tau / HalexChebyshevReach(spectrum, tolerance)), 1);
  const HalexEllipse ellipse = HalexEllipseMake(spectrum, spectrum->height, tau / legs);
  return legs * ceil(HalexEllipseDegree(&ellipse, tau / legs, fmax(tolerance / legs, DBL_EPSILON)));
}
