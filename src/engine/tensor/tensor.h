// The exponential of a stencil operator as the product of those of its commuting parts.
#pragma once

#include "engine/engine.h"
#include "engine/tensor/parts.h"
#include "engine/tensor/slices.h"

// A zeroed HalexTensor is ready, and follows whichever operator it is given.
typedef struct {
  int64_t version;
  HalexTensorParts parts;
  HalexSlices *slices[HALEX_MOST_PARTS]; // NULL where they are too large to store
  bool prepared, stored;                 // `stored`: none is NULL
} HalexTensor;

// Collective. x = exp(tau A) x for any stencil. `krylov` serves the parts that are not stored, and
// `tolerance` is that of a HalexPhiSum.
PetscErrorCode HalexTensorExponentiate(HalexTensor *tensor, HalexOperator *op, HalexEngine *krylov,
                                       double tau, double tolerance, double *x, double *scratch);
PetscErrorCode HalexTensorFree(HalexTensor *tensor);
