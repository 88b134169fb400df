// The step controller: from the errors of the steps tried to the size of the next.
#pragma once

#include "driver/tolerance/step_norms.h"
#include "scheme/scheme.h"

// An error is in units of what is allowed, so 1 is the limit.
typedef struct {
  double proposal;              // the size to try next; 0 before the first step
  double last_size, last_error; // of the last accepted step, or 0
  double rejections;            // a fading count of the failures that followed a success
  bool cautious;                // the last try failed, so the next step may not grow
} HalexController;

// Collective. Propose a first step of at most `longest`. The `start` of each field's norms is known, and its
// `change` is set to what that step should make. The three scratch vectors are overwritten.
PetscErrorCode HalexControllerStart(HalexController *controller, const HalexStepper *stepper, double t,
                                    const double *u, HalexFieldNorms norms[], double longest,
                                    double *const scratch[3]);
// Whether a step of size h passes. Its error goes as h^power, and is infinite if the step failed.
bool HalexControllerJudge(HalexController *controller, int power, double h, double error);
// The step of size h has been rejected for another reason than its error, and this share of it is to be
// tried.
void HalexControllerOverrule(HalexController *controller, double h, double share);
