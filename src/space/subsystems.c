// Systems cut from another: some of its terms on the same grid, or all of them on a patch of it.
#include "space/spaceimpl.h"

// A shallow copy of a model that holds only the terms that are kept.
static PetscErrorCode copy_kept_terms(const HalexModel *whole, const bool kept[], HalexArena *arena,
                                      HalexModel **copy)
{
  PetscCall(HalexArenaNew(arena, 1, copy));
  HalexModel *model = *copy;
  *model = *whole;
  PetscCall(HalexArenaNew(arena, model->field_count, &model->fields));

  for (int f = 0; f < model->field_count; f++) {
    const HalexField *original = &whole->fields[f];
    HalexField *field = &model->fields[f];
    *field = *original;
    field->term_count = 0;
    PetscCall(HalexArenaNew(arena, original->term_count, &field->terms));
    for (int k = 0; k < original->term_count; k++)
      if (kept[k])
        field->terms[field->term_count++] = original->terms[k];
    kept += original->term_count;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceCreatePart(HalexSystem *system, const bool kept[], HalexSystem **part)
{
  const HalexSpace *space = (const HalexSpace *)system;
  HalexArena arena = {0};
  HalexModel *model;
  const PetscErrorCode status = copy_kept_terms(space->model, kept, &arena, &model);
  if (status) {
    HalexArenaFree(&arena);
    return status;
  }
  PetscCall(HalexSpaceBuild(model, arena, NULL, system->grid, &space->inputs, part));

  HalexFieldRanges *ranges = &((HalexSpace *)*part)->ranges;
  PetscCall(PetscArraycpy(ranges->least, space->ranges.least, model->field_count));
  return PetscArraycpy(ranges->first, space->ranges.first, model->field_count);
}

PetscErrorCode HalexSpaceCreatePatch(HalexSystem *system, const HalexGrid *patch, const double *coefficients,
                                     HalexSystem **on_patch)
{
  const HalexSpace *space = (const HalexSpace *)system;
  const HalexInputs inputs = {space->inputs.count, (double *)coefficients};
  return HalexSpaceBuild(space->model, (HalexArena){0}, space, patch, &inputs, on_patch);
}
