// Fetching values from whichever ranks own them: halos of any width, and whole boxes.
#pragma once

#include "grid/grid.h"

// A fixed pattern of transfers from the owned cells of a vector to a target array. It keeps no pointer to
// the arguments of its creation.
typedef struct HalexGather HalexGather;

// Collective. Each rank names its own boxes, or none. The target holds one box after another, and within
// a box one field after another. Cells outside the domain are left untouched.
PetscErrorCode HalexGatherCreate(const HalexGrid *grid, int fields, int box_count, const HalexBox boxes[],
                                 HalexGather **gather);
// Collective. Single values: target[k] is entry offsets[k] of the vector on ranks[k].
PetscErrorCode HalexGatherCreateList(const HalexLayout *layout, PetscInt count, const int ranks[],
                                     const PetscInt offsets[], HalexGather **gather);
// Collective. Sets *gather to NULL, and accepts one that is NULL already.
PetscErrorCode HalexGatherDestroy(HalexGather **gather);

// Collective, with messages between neighbours only. Work may go on between Begin and End.
PetscErrorCode HalexGatherBegin(HalexGather *gather, const double *owned, double *target);
PetscErrorCode HalexGatherEnd(HalexGather *gather, const double *owned, double *target);
// Collective. Begin and End in one call.
PetscErrorCode HalexGatherRun(HalexGather *gather, const double *owned, double *target);
// Collective. The reverse, for boxes that together cover no cell twice.
PetscErrorCode HalexGatherReturn(HalexGather *gather, const double *target, double *owned);
