// The restriction R A R^T of a stencil to boxes: the same entries, with the coefficients gathered there.
#include "operator/restrict.h"

#include "operator/stencil_impl.h"

PetscErrorCode HalexRestrictionCreate(const HalexOperator *op, int box_count, const HalexBox boxes[],
                                      HalexRestriction **restriction)
{
  const HalexStencil *stencil = op->stencil;
  const int fields = op->layout.fields;
  PetscCall(HalexObjectNew(restriction));
  HalexRestriction *new = *restriction;
  PetscCall(HalexArenaNew(&new->arena, box_count, &new->patches));
  PetscCall(HalexArenaNew(&new->arena, box_count, &new->operators));
  PetscCall(HalexArenaNew(&new->arena, box_count + 1, &new->starts));
  PetscCall(HalexArenaNew(&new->arena, stencil->count, &new->entry_versions));

  new->count = box_count;
  for (int b = 0; b < box_count; b++) {
    PetscCall(HalexGridCreatePatch(stencil->grid, &boxes[b], &new->patches[b]));
    PetscCall(
        HalexStencilCreate(new->patches[b], fields, stencil->count, stencil->entries, &new->operators[b]));
    new->starts[b + 1] = new->starts[b] + new->operators[b]->layout.size;
  }

  PetscCall(HalexArenaNew(&new->arena, op->layout.cells, &new->owned));
  PetscCall(HalexArenaNew(&new->arena, new->starts[box_count] / fields, &new->gathered));
  PetscCall(HalexGatherCreate(stencil->grid, fields, box_count, boxes, &new->gather));
  if (fields > 1)
    return HalexGatherCreate(stencil->grid, 1, box_count, boxes, &new->coefficient_gather);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRestrictionUpdate(HalexRestriction *restriction, const HalexOperator *op)
{
  const HalexStencil *stencil = op->stencil;
  HalexGather *gather = op->layout.fields > 1 ? restriction->coefficient_gather : restriction->gather;
  for (int e = 0; e < stencil->count; e++) {
    if (restriction->entry_versions[e] == stencil->coefficients[e].version)
      continue;

    const bool lasting = restriction->entry_versions[e] == 0; // until it is seen to change
    HalexStencilGet(stencil, e, restriction->owned);
    PetscCall(HalexGatherRun(gather, restriction->owned, restriction->gathered));
    for (int b = 0; b < restriction->count; b++) {
      HalexStencil *local = restriction->operators[b]->stencil;
      PetscCall(HalexStencilSet(local, e, restriction->gathered + restriction->starts[b] / op->layout.fields,
                                lasting));
      HalexStencilCapHeight(local, stencil->height_cap);
    }
    restriction->entry_versions[e] = stencil->coefficients[e].version;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRestrictionDestroy(HalexRestriction **restriction)
{
  HalexRestriction *old = *restriction;
  if (!old)
    return PETSC_SUCCESS;

  for (int b = 0; b < old->count; b++) {
    PetscCall(HalexOperatorDestroy(&old->operators[b]));
    HalexGridDestroy(&old->patches[b]);
  }
  PetscCall(HalexGatherDestroy(&old->gather));
  PetscCall(HalexGatherDestroy(&old->coefficient_gather));
  HalexArenaFree(&old->arena);
  *restriction = NULL;
  return PETSC_SUCCESS;
}
