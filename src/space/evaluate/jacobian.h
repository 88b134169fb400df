// The exact Jacobian of some region terms, as a stencil. Entries that never change are computed once.
#pragma once

#include "space/evaluate/plan.h"

typedef struct {
  HalexArena arena;
  HalexOperator *op;
  HalexPlan plan; // of the entries that change; its targets number them
  int changing_count;
  int *changing;  // their numbers in the stencil
  double *values; // room for them
} HalexJacobian;

// Collective. *jacobian starts as zeros, and is to be freed even after a failure.
PetscErrorCode HalexJacobianCreate(const HalexGridData *grid_data, int fields, const HalexRegionTerms *terms,
                                   HalexParts parts, HalexJacobian *jacobian);
// Compute the entries that change.
PetscErrorCode HalexJacobianUpdate(HalexJacobian *jacobian, const HalexGridData *grid_data,
                                   const HalexSources *sources);
PetscErrorCode HalexJacobianFree(HalexJacobian *jacobian);

// A derivative may be infinite where its formula is fine, as for sqrt(u) at 0. It only steers a method, so
// zero serves there, and the step control answers for the accuracy.
void HalexDerivativesZeroNonFinite(int64_t count, double values[]);
