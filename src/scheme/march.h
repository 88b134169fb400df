// The driver that takes fixed or adaptive steps with a stepper.
#pragma once

#include "scheme/driver.h"
#include "scheme/scheme.h"

// Collective. Borrows the stepper and u, and follows stepper->settings: dt, cfl, or adaptive steps. With
// adaptive steps a linear problem with constant data takes one step per target.
PetscErrorCode HalexMarchCreate(HalexStepper *stepper, double t, double *u, HalexDriver **driver);
// Go on with another stepper for the same system.
void HalexMarchSetStepper(HalexDriver *driver, HalexStepper *stepper);
// The caller has changed driver->t or the values in u: forget all that the march has kept of them. The
// history of a multistep scheme belongs to the stepper, which must be replaced.
void HalexMarchDisturb(HalexDriver *driver);
