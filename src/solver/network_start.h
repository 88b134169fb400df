// The initial distribution of a reaction network.
#pragma once

#include "space/inputs.h"

// Collective. Scales the initial p to a total probability of 1. Refuses a start that is no distribution, and
// a propensity that is negative or not finite at a state that the network can reach.
PetscErrorCode HalexNetworkStart(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 double *p);
