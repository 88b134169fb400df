// The tolerance that a step hands to its engine. It is relative to each field's scale at the END of the step,
// which is foretold from the last two. If a scale turns out much smaller, the step is repeated.
#pragma once

#include "base/archive.h"
#include "driver/tolerance/step_norms.h"
#include "scheme/scheme.h"

// The arrays have one number for each field.
typedef struct {
  int fields;
  double *last;     // the scale at the end of the last step, or 0
  double *expected; // that of the step at hand, or 0 if it is unknown
  double *weights;  // what the engine is told
} HalexEngineTolerance;

PetscErrorCode HalexEngineToleranceCreate(HalexArena *arena, int fields, HalexEngineTolerance *tolerance);
// Sets the tolerances of a step whose size is set, and the weights of the stepper's engine.
void HalexEngineToleranceSet(HalexEngineTolerance *self, HalexStepper *stepper, const HalexFieldNorms norms[],
                             HalexStep *step);
// Given the scales that a step has ended with: whether it must be repeated, with what is now expected.
bool HalexEngineToleranceTighten(HalexEngineTolerance *self, const HalexStepper *stepper, double h,
                                 const HalexFieldNorms norms[], const double scales[]);
// The step has been accepted, with these scales.
void HalexEngineToleranceAccept(HalexEngineTolerance *self, const double scales[]);
PetscErrorCode HalexEngineTolerancePersist(HalexEngineTolerance *self, HalexArchive *archive);
