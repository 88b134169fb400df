// The probability of a reaction network: its start, and its means, spreads, marginals and losses.
#pragma once

#include "run/observer.h"

// Collective. Scales the initial p to a total probability of 1. Refuses a start that is no distribution, and
// a propensity that is negative or not finite at a state that the network can reach.
PetscErrorCode HalexNetworkStart(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 double *p);
// Collective. The second of those checks.
PetscErrorCode HalexNetworkCheckPropensities(const HalexModel *model, const HalexGrid *grid,
                                             const HalexInputs *inputs, const double *p);

extern const HalexObserverType HalexObserverMoments;
