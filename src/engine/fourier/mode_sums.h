// Sums of phi functions of a diagonal form, on vectors of modes.
#pragma once

#include "engine/engine.h"
#include "engine/fourier/recognise.h"

typedef struct HalexModeSums HalexModeSums;

// Collective. The form and the basis must outlive *sums, which is NULL after a failure.
PetscErrorCode HalexModeSumsCreate(const HalexDiagonalForm *form, const HalexBasis *basis,
                                   HalexModeSums **sums);
void HalexModeSumsDestroy(HalexModeSums **sums);

// A bound on the real parts of the eigenvalues on all ranks.
double HalexModeSumsGrowth(const HalexModeSums *sums);
// Whether each field has a real symbol of its own.
bool HalexModeSumsAreReal(const HalexModeSums *sums);

// Not collective. The terms are read from `mixes`. Unless the sums are real, `v` must hold them too.
void HalexModeSumsApply(HalexModeSums *sums, const HalexPhiSum *sum);
