// Whether the round-off of a fast transform is harmless.
#pragma once

#include "driver/auto/method.h"

// Collective. A transform leaves about 1e-16 of a field's largest value in every cell, where a stencil leaves
// a cell at rest as it is. This is a bound on the rate at which the reactions amplify that before the run
// ends, as they do ahead of a Fisher front: 0 if they do not, and infinite if they may and no bound is known.
// The Jacobian of the system's reactions may be overwritten.
PetscErrorCode HalexNoiseGrowth(const HalexSituation *situation, double *growth);
