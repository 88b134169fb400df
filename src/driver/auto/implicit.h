// When `auto` may take the implicit scheme, and what that would cost.
#pragma once

#include "driver/auto/method.h"

// The steps in which it raises its order, whenever it begins.
enum { HALEX_IMPLICIT_STARTING_STEPS = 12 };

const HalexScheme *HalexImplicitScheme(void);
// Whether it takes the system, and its solver can be expected to converge fast.
bool HalexImplicitSuits(const HalexSystem *system);
// The work of one try.
double HalexImplicitPriceTry(const HalexSituation *situation);
// The work per unit time, were it to take the rest of the run.
double HalexImplicitPriceRun(const HalexSituation *situation);
// Collective. Whether it resolves the reactions, and its errors stay near the tolerance, for the rest of the
// run.
PetscErrorCode HalexImplicitIsSafe(const HalexSituation *situation, bool *safe);
// Collective. For a linear problem with constant data: whether it is safe, and much cheaper than exact steps.
PetscErrorCode HalexImplicitBeatsExactSteps(const HalexSituation *situation, bool *beats);
