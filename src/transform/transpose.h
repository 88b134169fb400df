// Moving one field between two partitions of it among the ranks. The caller destroys a transpose, even if its
// creation failed.
#pragma once

#include "base/arena.h"
#include "base/box.h"

typedef struct HalexTranspose HalexTranspose;

// Between two partitions of an array into boxes, one for each rank, some of them perhaps empty.
PetscErrorCode HalexTransposeCreate(MPI_Comm comm, const HalexBox from[], const HalexBox to[],
                                    HalexTranspose **transpose);

// Between flat arrays whose sizes are the volumes of these boxes. A rank keeps its first entries in place,
// and those with a surplus hand it to those with room.
PetscErrorCode HalexTransposeCreateFlat(MPI_Comm comm, const HalexBox from[], const HalexBox to[],
                                        HalexTranspose **transpose);

void HalexTransposeDestroy(HalexTranspose **transpose);

// Collective. `out` is not `in`.
PetscErrorCode HalexTransposeRun(HalexTranspose *transpose, bool forward, const double *in, double *out);
