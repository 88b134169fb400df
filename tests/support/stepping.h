// A problem file taken as far as step control, without the coordinator.
#pragma once

#include "driver/step_control.h"
#include "space/space.h"
#include "support/check.h"

typedef struct {
  HalexArena arena;
  HalexModel *model;
  HalexGrid *grid;
  HalexInputs inputs;
  HalexSystem *system;
  HalexEngine *engine;
  HalexStepper *stepper;
  HalexDriver *driver;
  double *u, *scratch;
  double longest, shortest; // of the steps so far
} Trial;

// The overrides are separated by spaces. The engine is krylov unless they name another.
PetscErrorCode trial_start(Trial *trial, const char *text, const char *overrides, ...) HALEX_PRINTF(3, 4);
PetscErrorCode trial_advance(Trial *trial, double target);
PetscErrorCode trial_finish(Trial *trial);
void trial_free(Trial *trial);

// The largest difference from `other`, or from the exact solution if that is NULL; for all fields if field <
// 0.
double trial_error(Trial *trial, int field, const double *other);
// The same as a root mean square, relative to that of the solution.
double trial_relative_error(Trial *trial, const double *other);

// Whether the scheme takes any equation, on any engine or on none. The shared tests run every such scheme.
bool is_general(const HalexScheme *scheme);
#define for_each_scheme(scheme)                                                                              \
  for (int scheme##_number = 0; HalexSchemeAt(scheme##_number); scheme##_number++)                           \
    for (const HalexScheme *scheme = HalexSchemeAt(scheme##_number); scheme && is_general(scheme);           \
         scheme = NULL)
