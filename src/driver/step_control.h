// The driver that takes fixed or adaptive steps with a stepper.
#pragma once

#include "driver/driver.h"
#include "scheme/scheme.h"

// Collective. Borrows the stepper and u, and follows stepper->settings: dt, cfl, or adaptive steps. With
// adaptive steps a linear problem with constant data takes steps as long as its outputs allow.
PetscErrorCode HalexStepControlCreate(HalexStepper *stepper, double t, double *u, HalexDriver **driver);
// Go on with another stepper for the same system. If steps are adaptive it tries h first, or finds its own
// first step if that is 0.
void HalexStepControlSetStepper(HalexDriver *driver, HalexStepper *stepper, double h);

// For adaptive steps: the size to try next.
double HalexStepControlProposal(const HalexDriver *driver);
// Just after an adaptive step: its change over the error that it was allowed, in the field where that is
// largest.
double HalexStepControlPace(const HalexDriver *driver);
// After an adaptive step: whether the HalexFieldBehaviour of any field says that it may amplify errors.
bool HalexStepControlMayAmplify(const HalexDriver *driver);
// After an adaptive step: that of each field.
const HalexFieldBehaviour *HalexStepControlBehaviour(const HalexDriver *driver);
