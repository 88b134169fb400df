// Terms that are free of the fields, as a polynomial in time over one step.
#pragma once

#include "operator/system.h"

// Collective. Interpolates `parts` at degree + 1 equally spaced times from t to t + h, so that they are about
// the sum of derivatives[k] s^k / k! at t + s. `defect`, unless NULL, gets the miss half way between the
// first two times. u is any valid state.
PetscErrorCode HalexForcingInterpolate(HalexSystem *system, HalexParts parts, double t, double h,
                                       const double *u, int degree, double *const derivatives[],
                                       double *defect);
