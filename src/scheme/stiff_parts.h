// Which parts of the right-hand side go into a scheme's exponential.
#pragma once

#include "scheme/scheme.h"

// Collective. Sets stepper->stiff_parts to the most that the scheme allows and its engine takes, or refuses
// the pair with the reason. The state (t, u) is only a sample to judge by.
PetscErrorCode HalexStiffPartsChoose(HalexStepper *stepper, double t, const double *u);
