// Units for the entries of a TS's solution, in which the TS allows them all about the same error. The
// components of a vector with a block size are fields, and share a unit each. Without a block size, only a
// vector of absolute tolerances can tell entries apart.
#pragma once

#include "base/arena.h"

#include <petscts.h>

typedef struct {
  HalexArena arena;
  double *values; // of this rank's entries: powers of two, and 1 to begin with
  Vec vector;     // the same
  bool alike;     // all are 1, on all ranks
  PetscInt size, block_size;
  double *weights; // of each component, as scratch
} HalexTsUnits;

// All collective.
PetscErrorCode HalexTsUnitsCreate(Vec solution, HalexTsUnits *units);
PetscErrorCode HalexTsUnitsChoose(HalexTsUnits *units, TS ts, bool *changed);
PetscErrorCode HalexTsUnitsFree(HalexTsUnits *units);
