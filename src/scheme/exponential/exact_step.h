// The step of any exponential scheme for u' = A u + b with constant A and b.
#pragma once

#include "scheme/scheme.h"

// Collective. `op` and `b` may be NULL for zero. It takes the stepper's first two scratch vectors.
PetscErrorCode HalexExactStep(HalexStepper *stepper, const HalexStep *step, HalexOperator *op,
                              const double *b);
