#include "space/inputs.h"

#include "space/sampler.h"
#include "space/site.h"

static PetscErrorCode read_own_share(const HalexModel *model, const HalexGrid *grid, HalexArena *arena,
                                     HalexInputs *inputs)
{
  const int64_t cells = HalexBoxVolume(&grid->owned);
  PetscCall(HalexArenaNew(arena, inputs->count * cells, &inputs->values));
  for (int k = 0; k < model->data_count; k++)
    PetscCall(HalexModelReadData(model, k, &grid->owned, inputs->values + k * cells));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexInputsLoad(const HalexModel *model, const HalexGrid *grid, HalexArena *arena,
                               HalexInputs *inputs)
{
  inputs->count = model->data_count + (model->darcy ? 2 * model->axis_count : 0);
  return HalexErrorAgree(grid->comm, read_own_share(model, grid, arena, inputs));
}

// A cell with walls all round, so that nothing placed at it reads a neighbour.
static HalexSite lone_cell(const HalexModel *model)
{
  return (HalexSite){.model = model, .pool = model->pool};
}

PetscErrorCode HalexInputsSample(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 HalexExpr formula, double t, const double *u, double values[])
{
  const HalexSite site = lone_cell(model);
  return HalexSampleOnce(model->pool, grid, &grid->owned, (HalexArrays){grid->owned, inputs->values},
                         HalexSiteAtCell(&site, formula, (HalexSpot){0}),
                         &(HalexSources){t, NULL, {grid->owned, u}}, values);
}

PetscErrorCode HalexInputsSampleSide(const HalexModel *model, const HalexGrid *grid,
                                     const HalexInputs *inputs, HalexExpr formula, int axis, int side,
                                     double t, double values[])
{
  const HalexSite site = lone_cell(model);
  const HalexExpr placed =
      HalexSiteAtFace(&site, formula, HalexSiteWall(&site, (HalexSpot){0}, axis, side), NULL, NULL);
  HalexBox layer = grid->owned;
  layer.lower[axis] = side ? grid->whole.upper[axis] - 1 : 0;
  layer.upper[axis] = layer.lower[axis] + 1;
  layer = HalexBoxIntersect(&layer, &grid->owned);
  return HalexSampleOnce(model->pool, grid, &layer, (HalexArrays){grid->owned, inputs->values}, placed,
                         &(HalexSources){.t = t}, values);
}
