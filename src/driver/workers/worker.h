// One subdomain with its overlap as a problem of its own: a system, a stepper and an engine on one rank.
#pragma once

#include "scheme/scheme.h"

// What every worker of a run is given.
typedef struct {
  HalexSystem *system; // of the whole grid
  const HalexScheme *scheme;
  const HalexEngineType *local; // NULL if the scheme uses no engine
  const HalexSettings *settings;
  double dt, longest;   // time.dt within time.max_dt, and that limit
  double tolerance;     // for the whole run, relative to the solution
  int64_t step_count;   // of the whole run
  const double *ranges; // of the fields, as in held_ranges.h; or NULL
} HalexJob;

PetscErrorCode HalexJobCreate(HalexSystem *system, const HalexScheme *scheme, const HalexSettings *settings,
                              HalexJob *job);

typedef struct {
  int number;
  HalexBox owned, extended;
  PetscInt cells; // of the extended box
  HalexGrid *patch;
  const double *coefficients; // of the system, over the extended box
  HalexSystem *system;
  HalexEngine *engine;
  HalexStepper *stepper;
  // The state is `layers` arrays over the extended box: the fields, then the history of a multistep scheme.
  int layers;
  double *state, *next;
  double *weights; // of the fields, for the engine
  // The scheme's other numbers, which all workers agree on, then those of this worker's engine.
  int64_t shared_count, number_count;
  double *numbers;
} HalexWorker;

// None of these is collective.

// The boxes, the number and the coefficients are already set, and u is a sample of the fields. The state is
// left as zeros, and the numbers as a new stepper has them.
PetscErrorCode HalexWorkerCreate(const HalexJob *job, HalexArena *arena, double t, const double *u,
                                 HalexWorker *worker);
// Goes on from the state and the numbers as they stand, and updates both.
PetscErrorCode HalexWorkerStep(HalexWorker *worker, const HalexJob *job, double t, double h);
PetscErrorCode HalexWorkerDestroy(HalexWorker *worker);
