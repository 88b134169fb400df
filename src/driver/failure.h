// Saying why no step can be taken.
#pragma once

#include "driver/tolerance/step_norms.h"

// Both are collective, and leave F(t, u) in `rate`.

// Fails with HALEX_ERR_NUMERIC if the right-hand side is not finite at the start of a step, which no shorter
// step can cure. `blown_up` adds that the steps before it may be at fault.
PetscErrorCode HalexFailureCheckStart(HalexSystem *system, double t, const double *u, bool blown_up,
                                      double *rate);
// Always fails, naming the cell that changes fastest for the size of its field.
PetscErrorCode HalexFailureAtFastest(HalexSystem *system, double t, const double *u,
                                     const HalexFieldNorms norms[], double *rate);
