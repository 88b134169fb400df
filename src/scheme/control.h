// The step controller: from the errors of the steps tried to the size of the next.
#pragma once

#include "scheme/scheme.h"

// An error is the largest, over the fields, of rms(estimate) / (atol + rtol rms(field)), so 1 is the limit.
typedef struct {
  double proposal;              // the size to try next; 0 before the first step
  double last_size, last_error; // of the last accepted step, or 0
  double unrest;                // a fading count of the failures that followed a success
  bool cautious;                // the last try failed, so the next step may not grow
} HalexControl;

// What an error of one field is measured against, given its root mean square.
double HalexControlWeight(const HalexTimeSettings *time, int field, double norm);

// Collective. Propose a first step of at most `longest`. `norms` are those of the fields of u, and the
// three scratch vectors are overwritten.
PetscErrorCode HalexControlStart(HalexControl *control, const HalexStepper *stepper, double t,
                                 const double *u, const double norms[], double longest,
                                 double *const scratch[3]);
// Whether a step of size h passes. Its error goes as h^power, and is infinite if the step failed.
bool HalexControlJudge(HalexControl *control, int power, double h, double error);
