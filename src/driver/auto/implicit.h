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
// Collective. The same with the steps that keep its errors near the tolerance, and infinite if none do.
PetscErrorCode HalexImplicitPriceSafeRun(const HalexSituation *situation, double *rate);
// Collective. For equations that may amplify errors: whether no cell rests at an unstable state, from which
// the noise of its solves would drive it, and no field may come nearer to a bound than they resolve.
PetscErrorCode HalexImplicitNoiseIsHarmless(const HalexSituation *situation,
                                            const HalexFieldBehaviour behaviour[], bool *harmless);
// Collective. For a linear problem with constant data: whether it is safe, and much cheaper than exact steps.
PetscErrorCode HalexImplicitBeatsExactSteps(const HalexSituation *situation, bool *beats);
