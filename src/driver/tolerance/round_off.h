// The error that round-off in the right-hand side puts into a step. No shorter step can bring an estimate
// below it, so a tolerance must not ask for that.
#pragma once

#include "driver/tolerance/step_norms.h"

// Set the first five members and zero the rest. One is good for one state and one step size.
typedef struct {
  HalexSystem *system;
  HalexWork *work;
  double t, h;
  const double *u;
  double *transport, *moved, *response, *pointwise; // vectors of `work`
} HalexRoundOff;

// Collective. Root mean squares for one field, whose own is `size`. *most is the effect over the step if
// nothing damps the round-off, and *lasting the part of it that the field's own decay does not remove. The
// second is found only if the first exceeds `enough`, and is 0 otherwise.
PetscErrorCode HalexRoundOffFind(HalexRoundOff *round_off, int field, double size, double enough,
                                 double *most, double *lasting);
