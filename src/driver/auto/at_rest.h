// A scheme of `auto`'s own, for a solution that has come to rest where the right-hand side is not smooth.
#pragma once

#include "driver/auto/method.h"

extern const HalexScheme HalexSchemeAtRest;

// Collective. Whether it may be used from this state. It damps what should grow, so nothing must be able to.
// `may_amplify` is true if that holds of any field's HalexFieldBehaviour.
PetscErrorCode HalexAtRestIsSafe(const HalexSituation *situation, bool may_amplify, bool *safe);
// Collective. What the linear system of one step should cost, with this Jacobian.
PetscErrorCode HalexAtRestPredict(HalexOperator *jacobian, HalexCostPrediction *cost);
