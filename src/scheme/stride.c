#include "scheme/stride.h"

#include <float.h>
#include <math.h>

static const double SLIVER = 1e-6, STRETCH = 1.05, EQUAL_STEPS = 4, RUNGS_PER_DOUBLING = 8;

double HalexStrideSlack(double a, double b)
{
  return 4 * DBL_EPSILON * fmax(fabs(a), fabs(b));
}

HalexStride HalexStrideFixed(double dt, double longest, double anchor, int64_t count, double t, double target)
{
  const double h = fmin(dt, longest), end = anchor + (double)(count + 1) * h;
  if (isfinite(h) && fabs(end - target) <= fmin(HalexStrideSlack(anchor, target), SLIVER * h))
    return (HalexStride){h, target};
  if (end > target || (target - end < SLIVER * h && target - t <= longest))
    return (HalexStride){target - t, target};
  return (HalexStride){h, end};
}

// Half of a rung is exactly another rung, so stages at h / 2 share tables with shorter steps.
static double rung_below(double h)
{
  int exponent;
  const double place = floor(RUNGS_PER_DOUBLING * log2(frexp(h, &exponent)));
  return ldexp(exp2(place / RUNGS_PER_DOUBLING), exponent);
}

HalexStride HalexStrideAdaptive(double size, double longest, double last, bool ladder, double t,
                                double target)
{
  const double left = target - t, slack = HalexStrideSlack(t, target);
  const double steps = fmax(ceil(left / fmin(STRETCH * size, longest) - SLIVER), 1);
  double h = left / steps;
  if (steps > EQUAL_STEPS && size < longest) h = ladder ? rung_below(STRETCH * size) : size;
  else if (fabs(h - last) * steps <= 4 * slack && fabs(h - last) < 1e-9 * h) h = last;
  else if (h - longest > 4 * slack / steps) h = left / (steps + 1);
  return (HalexStride){fmin(h, longest), h > 0.75 * left ? target : t + h};
}
