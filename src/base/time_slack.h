// Round-off in the clock.
#pragma once

#include <float.h>
#include <math.h>

// Times about as large as a or b that are closer than this differ by round-off alone.
static inline double HalexTimeSlack(double a, double b)
{
  const double roundings = 4; // a time is the result of a few sums and products
  return roundings * DBL_EPSILON * fmax(fabs(a), fabs(b));
}
