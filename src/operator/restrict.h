// A stencil operator cut down to boxes, with zero beyond them: principal submatrices, each on its own
// patch of the grid and on PETSC_COMM_SELF.
#pragma once

#include "grid/gather.h"
#include "operator/stencil.h"

typedef struct {
  HalexArena arena;
  int count;
  HalexGrid **patches;
  HalexOperator **operators;
  HalexGather *gather;             // of whole vectors onto the boxes
  PetscInt *starts;                // of each box in the gathered array; starts[count] is its size
  HalexGather *coefficient_gather; // of one field; NULL if `gather` is that already
  int64_t *entry_versions;         // as last fetched, or 0
  double *owned, *gathered;        // one coefficient, on the owned cells and on the boxes
} HalexRestriction;

// Collective. Each rank names its own boxes, or none; see HalexGridCreatePatch. Coefficients arrive with
// the first update.
PetscErrorCode HalexRestrictionCreate(const HalexOperator *op, int box_count, const HalexBox boxes[],
                                      HalexRestriction **restriction);
// Collective. Fetch the coefficients that have changed in the operator that it was created for.
PetscErrorCode HalexRestrictionUpdate(HalexRestriction *restriction, const HalexOperator *op);
PetscErrorCode HalexRestrictionDestroy(HalexRestriction **restriction);
