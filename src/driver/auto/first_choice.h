// The candidate that an adaptive run begins with.
#pragma once

#include "driver/auto/candidate.h"

// Collective. The cost of transforms becomes infinite unless they are known to be safe.
PetscErrorCode HalexFirstChoice(HalexSituation *situation, HalexCandidate *candidate, HalexMethod **method);
// Collective. In the same way, the one to go on with when transforms have become unsafe.
PetscErrorCode HalexSafeChoice(const HalexSituation *situation, HalexCandidate *candidate);
