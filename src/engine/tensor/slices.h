// The exponential of an operator that couples cells along a few axes only. Fixing the other indices leaves a
// slice, and the operator is one small matrix for each slice (Wang, Zhang and Nie 2014).
#pragma once

#include "engine/tensor/structure.h"

typedef struct HalexSlices HalexSlices;

// Collective. Sets *slices to NULL if the distinct matrices are too large to store. The operator couples no
// fields, and is not needed afterwards.
PetscErrorCode HalexSlicesCreate(const HalexOperator *op, HalexAxisSet axes, HalexSlices **slices);

// Collective. x = exp(tau A) x. Exponentials are kept, and that of twice a kept tau costs one product.
PetscErrorCode HalexSlicesExponentiate(HalexSlices *slices, double tau, double *x);
PetscErrorCode HalexSlicesDestroy(HalexSlices **slices);
