// The weight of each cell in the amount of a field.
#pragma once

#include "space/spaceimpl.h"

// Collective. volume * capacity in the owned cells, which lasts as long as the system and `volumes` do.
// *measure is NULL if that is not finite, or is negative, in some cell.
PetscErrorCode HalexSpaceSampleMeasure(HalexSpace *space, HalexExpr capacity, const double *volumes,
                                       const double **measure);
