// Signs that make a problem ill-posed.
#pragma once

#include "operator/system.h"

// Collective, for a system from HalexSpaceCreate. Refuses a porosity that is not positive, and warns of a
// field that diffuses backwards in the state u.
PetscErrorCode HalexSpaceCheckSigns(const HalexSystem *system, double t, const double *u, double *scratch);
