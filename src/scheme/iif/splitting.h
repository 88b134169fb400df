// The linear transport of a model as pieces that act along few axes, gathered into groups that commute.
#pragma once

#include "engine/tensor/tensor.h"
#include "operator/system.h"

typedef struct {
  HalexAxisSet axes;
  int group;
  bool *kept; // for each term of the whole system, whether it is in this piece
  HalexSystem *system;
  HalexOperator *op;
  HalexTensor tensor;
} HalexSplitPiece;

enum { HALEX_MOST_PIECES = 1U << HALEX_MAX_AXES };

// A zeroed HalexSplitting is empty.
typedef struct {
  HalexArena arena;
  int count, group_count;
  HalexSplitPiece *pieces; // in the order written, as are the groups
  char conflict[300];      // the first two pieces that do not commute, in words
} HalexSplitting;

// Collective. Leaves the splitting empty if the terms do not add up to the system's linear transport, as when
// upwinding or a side condition ties them together.
PetscErrorCode HalexSplittingCreate(HalexSystem *system, HalexSplitting *splitting);
// Collective. x = exp(tau A) x by Strang splitting between the groups, the first outermost. The other
// arguments are those of HalexTensorExponentiate.
PetscErrorCode HalexSplittingExponentiate(HalexSplitting *splitting, HalexEngine *krylov, double tau,
                                          double tolerance, double *x, double *scratch);
PetscErrorCode HalexSplittingFree(HalexSplitting *splitting);
