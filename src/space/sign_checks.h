// Signs that make a problem ill-posed.
#pragma once

#include "operator/system.h"
#include "space/inputs.h"

// Collective, for a system from HalexSpaceCreate. Refuses a porosity that is not positive, and warns of a
// field that diffuses backwards in the state u. `scratch` has room for one field.
PetscErrorCode HalexSpaceCheckSigns(const HalexModel *model, const HalexInputs *inputs,
                                    const HalexSystem *system, double t, const double *u, double *scratch);
