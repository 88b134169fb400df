// The amounts that cross the walls in unit time. The inflow terms give them per unit volume of the cells
// beside a wall.
#include "base/counters.h"
#include "space/spaceimpl.h"

PetscErrorCode HalexSpaceInflows(HalexSystem *system, double t, const double *u, double inflows[])
{
  HalexSpace *space = (HalexSpace *)system;
  const int count = 2 * system->layout.fields * system->grid->geometry.axis_count;

  HalexSources sources;
  PetscCall(HalexSpaceNeedPlan(space, &space->inflows, HALEX_PARTS_ALL, &space->inflow_plan));
  PetscCall(HalexSpaceFillSources(space, space->inflow_plan, t, u, &sources));
  PetscCall(HalexPlanIntegrate(space->inflow_plan, &space->grid_data, &sources, count, inflows));
  return HalexReduce(system->layout.comm, MPI_SUM, count, inflows);
}

// Add `sign` times a formula at u = 0, times the volume, over a region. `scratch` holds two arrays over the
// owned cells, the first of them zeros.
static PetscErrorCode add_samples(const HalexSpace *space, const HalexBox *region, HalexExpr formula,
                                  double sign, double *scratch, double sums[])
{
  const HalexGrid *grid = space->system.grid;
  const HalexArrays data = {grid->owned, space->inputs.values};
  const HalexSources zero_state = {.fields = {grid->owned, scratch}};
  double *values = scratch + space->system.layout.cells;
  PetscCall(HalexSampleOnce(space->model->pool, grid, region, data, formula, &zero_state, values));

  HalexForEachCell (at, region) {
    const int64_t i = HalexBoxOffset(&grid->owned, at.index);
    sums[i] += sign * HalexGeometryVolume(&grid->geometry, at.index) * values[i];
  }
  return PETSC_SUCCESS;
}

// A linear inflow q(u) is supply - loss * u, with supply = q(0) and loss = -dq/du.
static PetscErrorCode add_wall_rates(const HalexSpace *space, int side, double *scratch, double supply[],
                                     double loss[])
{
  HalexPool *pool = space->model->pool;
  for (int k = 0; k < space->inflows.count; k++) {
    const HalexRegionTerm *term = &space->inflows.items[k];
    if (term->target != side)
      continue;
    const HalexExpr slope = HalexExprDifferentiate(pool, term->formula, HalexFieldSymbol(pool, 0));
    PetscCall(add_samples(space, &term->region, term->formula, 1, scratch, supply));
    PetscCall(add_samples(space, &term->region, slope, -1, scratch, loss));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceWallRates(HalexSystem *system, int side, double supply[], double loss[])
{
  HalexArena arena = {0};
  double *scratch;
  PetscCall(HalexArenaNew(&arena, 2 * (size_t)system->layout.cells, &scratch));
  const PetscErrorCode status = add_wall_rates((const HalexSpace *)system, side, scratch, supply, loss);
  HalexArenaFree(&arena);
  return status;
}
