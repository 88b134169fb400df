// Where the next step ends: on its target exactly, and never with a sliver left over. `longest` is the
// most that a step may be, or infinity.
#pragma once

#include "base/time_slack.h"
#include "operator/system.h"

typedef struct {
  double h, end; // they may disagree by round-off, so that equal steps have the very same h
} HalexStepInterval;

// The step from t after `count` fixed steps since `anchor`, which is the last target reached or the start.
HalexStepInterval HalexStepIntervalFixed(double dt, double longest, double anchor, int64_t count, double t,
                                         double target);
// A step of about `size`. The last few to a target are equal, and keep the `last` size if that fits. With
// `ladder` the others are rounded down to one of eight sizes per doubling.
HalexStepInterval HalexStepIntervalAdaptive(double size, double longest, double last, bool ladder, double t,
                                            double target);
// Collective. Shorten a step from t that would pass a breakpoint, and say whether it did. Then t + h is just
// before the breakpoint and `end` just after it, so neither this step nor the next sees the other side of a
// jump.
PetscErrorCode HalexStepIntervalCut(HalexSystem *system, double t, HalexStepInterval *interval, bool *cut);
// Data often jump at an output time or at the end. So a step that lands there stops short by the round-off of
// the clock, and its last stage does not see the other side.
void HalexStepIntervalStopShort(const HalexSystem *system, double t, double target,
                                HalexStepInterval *interval);
// Where the clock is so large that it rounds the step noticeably, make h what the clock will show. Otherwise
// the solution would drift away from its time.
void HalexStepIntervalFitClock(double t, HalexStepInterval *interval);
