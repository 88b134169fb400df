// Loading the data of a model, and evaluating formulas in them at the cells or on a side of the grid.
#include "space/inputs.h"

#include "space/cell_class.h"
#include "space/evaluate/sampler.h"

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
  inputs->count = model->data_count + (model->darcy ? 2 * model->geometry.axis_count : 0);
  return HalexErrorAgree(grid->comm, read_own_share(model, grid, arena, inputs));
}

// A cell with walls all round, so that nothing placed at it reads a neighbour.
static HalexCellClass lone_cell(const HalexModel *model)
{
  return (HalexCellClass){.model = model, .pool = model->pool};
}

PetscErrorCode HalexInputsSample(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 HalexExpr formula, double t, const double *u, double values[])
{
  const HalexCellClass cell_class = lone_cell(model);
  const HalexExpr placed = HalexCellClassAtCell(&cell_class, formula, HALEX_OWN_CELL);
  const HalexArrays data = {grid->owned, inputs->values};
  const HalexSources sources = {.t = t, .fields = {grid->owned, u}};
  return HalexSampleOnce(model->pool, grid, &grid->owned, data, placed, &sources, values);
}

PetscErrorCode HalexInputsSampleSide(const HalexModel *model, const HalexGrid *grid,
                                     const HalexInputs *inputs, HalexExpr formula, int axis, int side,
                                     double t, double values[])
{
  const HalexCellClass cell_class = lone_cell(model);
  const HalexFace wall = HalexCellClassWall(&cell_class, HALEX_OWN_CELL, axis, side);
  const HalexExpr placed = HalexCellClassAtFace(&cell_class, formula, wall, NULL, NULL);

  const HalexBox layer = HalexInputsSideLayer(grid, axis, side);
  const HalexArrays data = {grid->owned, inputs->values};
  return HalexSampleOnce(model->pool, grid, &layer, data, placed, &(HalexSources){.t = t}, values);
}
