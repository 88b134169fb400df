// Integrals over a step that may be far longer than the solution's fastest changes.
//
// With the mean of u over the step known, the state m = (6 mean - u0 - u1) / 4 makes Simpson's rule
//   h (Q(u0) + 4 Q(m) + Q(u1)) / 6
// exact for every Q that is affine in u, however stiff the step, and of fourth order for any other.
#pragma once

#include "engine/engine.h"
#include "operator/system.h"

// Set `system` and zero the rest. The system's Jacobian is overwritten, so it must not be a stepper's.
typedef struct {
  HalexSystem *system;
  HalexWork work;
  HalexEngine *engines[4];
} HalexMidpoint;

typedef struct {
  double t, h;
  const double *u0, *u1;
  const char *engine; // that took the step, and so may suit the operator
  bool resolved;      // the step is short against every time scale, as a stable explicit one is
} HalexMidpointStep;

// Collective. The state m, valid until the next call.
PetscErrorCode HalexMidpointFind(HalexMidpoint *midpoint, const HalexMidpointStep *step, const double **m);
PetscErrorCode HalexMidpointFree(HalexMidpoint *midpoint);
