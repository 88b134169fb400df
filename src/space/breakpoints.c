// A breakpoint is a jump or a kink that a step should end at exactly, or else about the latest time that a
// step can reach without hiding a pulse from the error estimate. pulses/verdict.c defines both.
#include "space/breakpoints.h"

#include "base/time_slack.h"

// What lies within so many times the round-off of the clock of an end of the step, or within this share of
// the step, is seen from that end.
static const double MARGIN_IN_SLACKS = 16, MARGIN_SHARE = 1e-12;

PetscErrorCode HalexBreakpointsFind(HalexSignals *signals, double t, double end, HalexBreakpoint *found)
{
  const double margin = fmax(MARGIN_IN_SLACKS * HalexTimeSlack(t, end), MARGIN_SHARE * (end - t));
  const HalexInterval span = {t + margin, end - margin};
  if (!(span.upper > span.lower))
    return PETSC_SUCCESS;

  HalexBreakpoint first;
  PetscCall(HalexSignalsSearch(signals, NULL, span, margin, &first));
  if (isfinite(first.after))
    *found = first;
  return PETSC_SUCCESS;
}
