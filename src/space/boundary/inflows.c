// The amount of a field in a cell is volume * capacity * u. An inflow g per unit area therefore adds
//   du/dt = g * area / (volume * capacity)
// in the cell beside the wall.
#include "space/boundary/inflows.h"

#include "space/boundary/kinds.h"
#include "space/metric.h"
#include "space/space.h"

static HalexExpr capacity_of(const HalexCellClass *cell_class)
{
  const HalexExpr capacity = HalexSpaceCapacity(cell_class->model, cell_class->field);
  return HalexCellClassAtCell(cell_class, capacity, HALEX_OWN_CELL);
}

PetscErrorCode HalexInflowsRecord(const HalexRegionBuilder *builder, const HalexCellClass *cell_class,
                                  int axis, int side, const HalexBox *region, HalexExpr rate)
{
  const int target = (cell_class->field * builder->model->geometry.axis_count + axis) * 2 + side;
  const HalexExpr per_volume = HalexExprMultiply(builder->pool, capacity_of(cell_class), rate);
  return HalexRegionTermsAdd(builder->inflows,
                             (HalexRegionTerm){HALEX_PART_BOUNDARY, target, *region, .formula = per_volume});
}

static HalexBox layer_beside(const HalexRegionBuilder *builder, int axis, int side)
{
  HalexBox layer = builder->active;
  layer.lower[axis] = side ? builder->walls.upper[axis] - 1 : builder->walls.lower[axis];
  layer.upper[axis] = layer.lower[axis] + 1;
  return HalexBoxIntersect(&layer, &builder->active);
}

static PetscErrorCode add_prescribed(const HalexRegionBuilder *builder, int field, int axis, int side)
{
  HalexPool *pool = builder->pool;
  const HalexBoundary *boundary = &builder->model->fields[field].boundary[axis][side];
  const bool is_own_wall = builder->walled[axis] && !builder->cut[axis][side];
  if (!is_own_wall || !HalexBoundaryTypeOf(boundary->kind)->prescribes_inflow)
    return PETSC_SUCCESS;

  HalexCellClass cell_class = HalexRegionBuilderInterior(builder, field);
  cell_class.room[axis][side] = 0;
  const HalexFace wall = HalexCellClassWall(&cell_class, HALEX_OWN_CELL, axis, side);
  const HalexExpr inflow = HalexCellClassAtFace(&cell_class, boundary->g, wall, NULL, NULL);
  const double depth = HalexMetricVolumeOverArea(&cell_class, HALEX_OWN_CELL, axis);
  const HalexExpr rate = HalexExprDivide(pool, inflow, HalexExprScale(pool, depth, capacity_of(&cell_class)));

  const HalexBox layer = layer_beside(builder, axis, side);
  const HalexParts part = HalexExprHasFields(rate) ? HALEX_PART_NONLINEAR_DIFFUSION : HALEX_PART_BOUNDARY;
  PetscCall(HalexRegionTermsAdd(builder->terms, (HalexRegionTerm){part, field, layer, .formula = rate}));
  return HalexInflowsRecord(builder, &cell_class, axis, side, &layer, rate);
}

PetscErrorCode HalexInflowsAddPrescribed(const HalexRegionBuilder *builder, int field)
{
  for (int axis = 0; axis < builder->model->geometry.axis_count; axis++)
    for (int side = 0; side < 2; side++)
      PetscCall(add_prescribed(builder, field, axis, side));
  return PETSC_SUCCESS;
}
