// An error estimate for any one-step scheme that has none of its own.
#pragma once

#include "scheme/scheme.h"

// Collective. Compares one step with two halves, and returns their Richardson extrapolation in step->next.
PetscErrorCode HalexStepByDoubling(HalexStepper *stepper, const HalexStep *step);
