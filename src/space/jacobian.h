// The exact Jacobian of some pieces, as a stencil. Entries that never change are computed once.
#pragma once

#include "space/plan.h"

typedef struct {
  HalexArena arena;
  HalexOperator *op;
  HalexPlan plan; // of the entries that change; its targets number them
  int changing_count;
  int *changing;  // their numbers in the stencil
  double *values; // room for them
} HalexJacobian;

// Collective.
PetscErrorCode HalexJacobianCreate(const HalexGround *ground, int fields, const HalexPieces *pieces,
                                   HalexParts parts, HalexJacobian *jacobian);
PetscErrorCode HalexJacobianUpdate(HalexJacobian *jacobian, const HalexGround *ground,
                                   const HalexSources *sources);
PetscErrorCode HalexJacobianFree(HalexJacobian *jacobian);

// A derivative may be infinite where its formula is fine, as for sqrt(u) at 0. It only steers a method, so
// zero serves there, and the step control answers for the accuracy.
void HalexDerivativesMend(int64_t count, double values[]);
