// The arithmetic of the clock: from the size that a step should have to the interval that it covers.
#include "driver/step_interval.h"

#include <float.h>
#include <math.h>

// What is left of an interval is a sliver, and no step of its own, below this share of a step.
static const double SLIVER = 1e-6;
// A step may be this much longer than proposed if that saves one. The controller's aim leaves room for it.
static const double STRETCH = 1.05;
// So many last steps before a target are made equal, so that none of them is short.
static const double EQUAL_STEPS = 4;
// Steps from a ladder repeat, and engines can keep their tables. With so many rungs a step loses under 9%.
static const double RUNGS_PER_DOUBLING = 8;
// Two sizes this close, relatively, differ by the round-off of the clock alone.
static const double SAME_SIZE = 1e-9;

HalexStepInterval HalexStepIntervalFixed(double dt, double longest, double anchor, int64_t count, double t,
                                         double target)
{
  const double h = fmin(dt, longest);
  const double end = anchor + (double)(count + 1) * h;
  if (isfinite(h) && fabs(end - target) <= fmin(HalexTimeSlack(anchor, target), SLIVER * h))
    return (HalexStepInterval){h, target};
  if (end > target || (target - end < SLIVER * h && target - t <= longest))
    return (HalexStepInterval){target - t, target};
  return (HalexStepInterval){h, end};
}

// Half of a rung is exactly another rung, so stages at h / 2 share tables with shorter steps.
static double rung_below(double h)
{
  int exponent;
  const double place = floor(RUNGS_PER_DOUBLING * log2(frexp(h, &exponent)));
  return ldexp(exp2(place / RUNGS_PER_DOUBLING), exponent);
}

HalexStepInterval HalexStepIntervalAdaptive(double size, double longest, double last, bool ladder, double t,
                                            double target)
{
  const double left = target - t;
  const double slack = HalexTimeSlack(t, target);
  const double steps = fmax(ceil(left / fmin(STRETCH * size, longest) - SLIVER), 1);

  double h = left / steps;
  if (steps > EQUAL_STEPS && size < longest)
    h = ladder ? rung_below(STRETCH * size) : size;
  else if (fabs(h - last) * steps <= 4 * slack && fabs(h - last) < SAME_SIZE * h)
    h = last;
  else if (h - longest > 4 * slack / steps)
    h = left / (steps + 1);

  // h is all of what is left, or at most half of it.
  const bool lands = h > 0.75 * left;
  return (HalexStepInterval){fmin(h, longest), lands ? target : t + h};
}

PetscErrorCode HalexStepIntervalCut(HalexSystem *system, double t, HalexStepInterval *interval, bool *cut)
{
  HalexBreakpoint breakpoint;
  PetscCall(HalexSystemFindBreakpoint(system, t, interval->end, &breakpoint));
  *cut = isfinite(breakpoint.after);
  if (!*cut)
    return PETSC_SUCCESS;

  const double slack = HalexTimeSlack(t, breakpoint.after);
  *interval = (HalexStepInterval){breakpoint.before - slack - t, breakpoint.after + slack};
  return PETSC_SUCCESS;
}

void HalexStepIntervalStopShort(const HalexSystem *system, double t, double target,
                                HalexStepInterval *interval)
{
  const double slack = HalexTimeSlack(t, target);
  if (interval->end == target && HalexSystemTimedParts(system) && slack < SAME_SIZE * interval->h)
    interval->h = fmin(interval->h, target - slack - t);
}

void HalexStepIntervalFitClock(double t, HalexStepInterval *interval)
{
  const double shown = interval->end - t;
  if (fabs(shown - interval->h) > SAME_SIZE * interval->h)
    interval->h = shown;
}
