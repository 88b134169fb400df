// A coefficient that is given by a costly formula is read at several cells by each of several consumers of
// the terms. So it is worked out once, and from then on is data.
#pragma once

#include "space/evaluate/plan.h"

// Not collective. The new arrays follow the `data_count` of grid_data->data, which then lives in the arena.
PetscErrorCode HalexCoefficientsTabulate(HalexGridData *grid_data, int data_count, HalexRegionTerms *terms,
                                         HalexArena *arena);
