// Implicit integration factor schemes (Jiang and Zhang 2013). Linear transport and nonlinear diffusion go
// into the exponential, reactions are implicit cell by cell, and the rest is extrapolated.
#pragma once

#include "scheme/scheme.h"

extern const HalexScheme HalexSchemeIif2, HalexSchemeIif3, HalexSchemeIif4;

// Before the first step. Use the published formula whatever the boundaries, so that the engine is asked for
// nothing but exponentials of one vector at one time.
PetscErrorCode HalexIifKeepPlain(HalexStepper *stepper);
// Before the first step: no step will be asked for an estimate, so it need not keep the history for one.
PetscErrorCode HalexIifForgoEstimate(HalexStepper *stepper);
