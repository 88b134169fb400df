// What step control carries from one step to the next, and how a checkpoint holds it.
#pragma once

#include "driver/controller.h"
#include "driver/guard.h"
#include "driver/stability_checks.h"
#include "driver/step_control.h"
#include "driver/tolerance/engine_tolerance.h"
#include "driver/tolerance/tolerance.h"

typedef enum { HALEX_STEPS_ADAPTIVE, HALEX_STEPS_FIXED, HALEX_STEPS_CFL } HalexStepRule;

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexStepper *stepper;
  HalexStepRule rule;
  HalexController controller;
  HalexTolerance *tolerance; // NULL unless the steps are adaptive
  HalexEngineTolerance engine_tolerance;
  HalexGuards *guards;
  HalexStabilityChecks checks;
  double anchor; // fixed steps end at anchor + count dt
  int64_t count;
  double cap;      // on a fixed or cfl step after a failure, or 0
  double rate;     // of crossing a cell
  bool measured;   // the norms at the start and the members above are those of u
  bool started;    // the tolerance and the guards have seen u
  bool disturbed;  // u or the right-hand side is not what the scheme last saw
  bool after_jump; // the last step, not an adaptive one, ended at a jump in an inflow
  bool warned;
  HalexStates states;
  double *error; // a vector, if the steps are adaptive
  HalexWork work;
  // For each field, in the try at hand.
  HalexFieldNorms *norms;
  double *allowed; // error
  double *scales;  // that the engine's tolerance is relative to
  double *within;  // the error allowed between the ends of the step
} HalexStepControl;

PetscErrorCode HalexStepStatePersist(HalexDriver *driver, HalexArchive *archive);
