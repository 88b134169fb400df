// What operators that are known only by their products share.
#pragma once

#include "operator/operator.h"

// Complete a sweep, given the product A x.
void HalexSweepFinish(const HalexSweep *sweep, PetscInt size, const double *product);

// Collective. An estimate of the spectrum from a dozen products. It takes vectors 0 and 1 of `work`.
PetscErrorCode HalexOperatorEstimateSpectrum(HalexOperator *op, HalexWork *work, HalexSpectrum *spectrum);

// The operator on fields that are measured in units of 2^exponents[f]. *scaled starts as NULL, is reused by
// later calls, and is the caller's to destroy. It borrows `op`, and its version changes only with its
// entries.
PetscErrorCode HalexOperatorInUnits(HalexOperator *op, const int exponents[], HalexOperator **scaled);
