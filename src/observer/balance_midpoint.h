// Integrals over a step that may be far longer than the solution's fastest changes.
//
// With the mean of u over the step known, the state m = (6 mean - u0 - u1) / 4 makes Simpson's rule
//   h (Q(u0) + 4 Q(m) + Q(u1)) / 6
// exact for every Q that is affine in u, however stiff the step, and of fourth order for any other.
#pragma once

#include "engine/engine.h"
#include "operator/system.h"

// The engine of the step, and three to fall back on.
enum { HALEX_MIDPOINT_ENGINES = 4 };

// Set the first three members and zero the rest. The system's Jacobian is overwritten, so it must not be a
// stepper's.
typedef struct {
  HalexSystem *system;
  const HalexSettings *settings;
  const double *measures; // volume * capacity for each unknown
  HalexWork work;
  bool holds_rate; // the work has F at the end of the last step
  HalexEngine *engines[HALEX_MIDPOINT_ENGINES];
} HalexMidpoint;

// A step from u0 at the time t to u1 at t + h.
typedef struct {
  double t, h;
  const double *u0, *u1;
  const HalexEngineType *engine; // that took the step, and so may suit the operator; or NULL
  bool resolved;                 // the step is short against every time scale, as a stable explicit one is
  bool at_rest;                  // the solution has been at u1 for all but the start of the step
} HalexMidpointStep;

// Collective. The state m, valid until the next call. Unless the data depend on time, each step must begin
// where the last one ended.
PetscErrorCode HalexMidpointFind(HalexMidpoint *midpoint, const HalexMidpointStep *step, const double **m);
// Collective. The state at t + h by an exponential step of fourth order, for a part of a step whose end no
// scheme has seen. The step's own u1 serves only to tell the sizes of the fields.
PetscErrorCode HalexMidpointAdvance(HalexMidpoint *midpoint, const HalexMidpointStep *step, double *u1);
PetscErrorCode HalexMidpointFree(HalexMidpoint *midpoint);
