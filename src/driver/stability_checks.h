// Warnings about a run that goes on without failing, and whose numbers are probably wrong.
#pragma once

#include "driver/tolerance/step_norms.h"
#include "scheme/scheme.h"

// A zeroed HalexStabilityChecks is ready.
typedef struct {
  double first; // the size of the solution when it first had one
  double level; // the size of the solution when its growth was last examined
  int strikes;  // examinations in a row that the equation did not explain
  HalexWork work;
} HalexStabilityChecks;

// Collective, after a step without error control. Warns once if the solution grows where the equation does
// not make it grow.
PetscErrorCode HalexStabilityCheckGrowth(HalexStabilityChecks *checks, const HalexStepper *stepper,
                                         const HalexStep *step, const HalexFieldNorms norms[]);
// Whether some field has grown beyond anything that a solution does.
bool HalexStabilityHasBlownUp(const HalexStabilityChecks *checks, int fields, const HalexFieldNorms norms[]);
