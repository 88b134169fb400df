// Whether the round-off of a fast transform is harmless.
#pragma once

#include "run/auto_method.h"

// Collective. A transform leaves about 1e-16 of a field's largest value in every cell, where a stencil leaves
// an empty cell empty. This is the rate at which nonlinear reactions amplify that, as they do ahead of a
// Fisher front, or 0. The system's Jacobian is overwritten.
PetscErrorCode HalexNoiseGrowth(const HalexSituation *situation, double *growth);
