// A step that straddles a jump in what enters through the walls, or that samples its far side, gains or loses
// an amount of the order of the step. So even fixed steps end at such a jump, and start afresh after it.
#pragma once

#include "driver/step_interval.h"

// Collective. Shorten a step from (t, u) that holds such a jump, and say whether it did. Then t + h is just
// before the jump. If the jump is at the end of the step, `end` stays as it is.
PetscErrorCode HalexInflowJumpCut(HalexSystem *system, double t, const double *u, HalexStepInterval *interval,
                                  bool *cut);
// The time that a step of size h shows its scheme as its start, if it follows a cut at t.
double HalexInflowJumpStart(double t, double h);
