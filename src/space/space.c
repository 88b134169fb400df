// Building and freeing the System of a model on a grid. spaceimpl.h says where its operations are.
#include "space/space.h"

#include "model/data/frames.h"
#include "space/evaluate/cell_reaction.h"
#include "space/evaluate/tabulate.h"
#include "space/fused/runner.h"
#include "space/fused/terms.h"
#include "space/spaceimpl.h"
#include "space/spectral/spectral.h"

#include <math.h>

// The share of the range of a PetscInt that a rank's own unknowns may fill. The rest is room for its halo and
// for an uneven partition.
static const double USABLE_INDEX_SHARE = 0.9;

static PetscErrorCode find_breakpoint(HalexSystem *system, double t, double end, HalexBreakpoint *breakpoint)
{
  HalexSpace *space = (HalexSpace *)system;
  const double frame = HalexFramesNext(space->model, t, end);
  if (isfinite(frame))
    *breakpoint = (HalexBreakpoint){frame, frame};
  return HalexBreakpointsFind(&space->time_signals, t, fmin(end, frame), breakpoint);
}

static bool has_kink(const HalexSystem *system, double t)
{
  return HalexFramesHaveTime(((const HalexSpace *)system)->model, t);
}

static PetscErrorCode find_capacity(HalexSystem *system, int field, double capacity[])
{
  const HalexSpace *space = (const HalexSpace *)system;
  const HalexExpr formula = HalexSpaceCapacity(space->model, field);
  return HalexInputsSample(space->model, system->grid, &space->inputs, formula, 0, NULL, capacity);
}

static PetscErrorCode create_cell_reaction(HalexSystem *system, HalexCellReaction **reaction)
{
  const HalexSpace *space = (const HalexSpace *)system;
  return HalexCellReactionCreate(space->model, system->grid, &space->inputs, reaction);
}

static void hold_ranges(HalexSystem *system, const double ranges[])
{
  ((HalexSpace *)system)->ranges.held = ranges;
}

static PetscErrorCode find_stage_runner(HalexSystem *system, HalexStageRunner **runner)
{
  HalexSpace *space = (HalexSpace *)system;
  if (!space->has_tried_fusing)
    PetscCall(HalexFusedRunnerCreate(system, &space->grid_data, &space->terms, &space->stage_runner));
  space->has_tried_fusing = true;
  *runner = space->stage_runner;
  return PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexSystem *system)
{
  HalexSpace *space = (HalexSpace *)system;
  for (int parts = 0; parts <= HALEX_PARTS_ALL; parts++) {
    if (space->plans[parts])
      HalexPlanFree(space->plans[parts]);
    if (space->jacobians[parts])
      PetscCall(HalexJacobianFree(space->jacobians[parts]));
  }
  if (space->drift_plan)
    HalexPlanFree(space->drift_plan);
  if (space->round_off_plan)
    HalexPlanFree(space->round_off_plan);
  for (HalexRateKind kind = 0; kind < HALEX_RATE_KINDS; kind++)
    if (space->rate_plans[kind])
      HalexPlanFree(space->rate_plans[kind]);
  if (space->inflow_plan)
    HalexPlanFree(space->inflow_plan);

  PetscCall(HalexSpectralFree(space));
  if (space->stage_runner)
    PetscCall(space->stage_runner->destroy(space->stage_runner));
  HalexSpaceFreePrecise(space);
  PetscCall(HalexGatherDestroy(&space->halo));
  HalexSignalsFree(&space->time_signals);
  HalexSignalsFree(&space->field_signals);
  HalexSpeedsFree(&space->speeds);
  HalexFieldRangesFree(&space->ranges);
  HalexArenaFree(&space->terms.arena);
  HalexArenaFree(&space->inflows.arena);
  HalexArenaFree(&space->arena);
  return PETSC_SUCCESS;
}

// Find the box of cells that the owned ones read, and fetch the data on it once and for all.
static PetscErrorCode fetch_data_halo(HalexSpace *space)
{
  const HalexGrid *grid = space->system.grid;
  const HalexInputs *inputs = &space->inputs;
  PetscInt reach[HALEX_MAX_AXES];
  PetscCall(HalexSpaceReach(space->model, reach));

  HalexBox box = HalexBoxGrow(&grid->owned, reach);
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    space->has_halo |= reach[a] > 0 && (grid->wraps[a] || grid->parts[a] > 1);
    if (grid->wraps[a])
      continue;
    box.lower[a] = PetscMax(box.lower[a], grid->domain.lower[a]);
    box.upper[a] = PetscMin(box.upper[a], grid->domain.upper[a]);
  }
  space->grid_data.data = (HalexArrays){box, inputs->values};
  if (!space->has_halo || inputs->count == 0)
    return PETSC_SUCCESS;

  double *values;
  HalexGather *gather;
  PetscCall(HalexArenaNew(&space->arena, inputs->count * HalexBoxVolume(&box), &values));
  PetscCall(HalexGatherCreate(grid, inputs->count, 1, &box, &gather));
  PetscCall(HalexGatherRun(gather, inputs->values, values));
  space->grid_data.data.values = values;
  return HalexGatherDestroy(&gather);
}

static void find_parts(HalexSpace *space)
{
  space->system.facts.autonomous_parts = HALEX_PARTS_NONLINEAR_TRANSPORT;
  space->system.facts.fuses_stages = HalexFusedTermsSuit(&space->terms);
  for (int k = 0; k < space->terms.count; k++) {
    const HalexRegionTerm *term = &space->terms.items[k];
    space->system.parts |= term->part;
    if (term->formula->uses & (HALEX_USES(HALEX_SYMBOL_TIME) | HALEX_USES(HALEX_SYMBOL_SCALAR)))
      space->system.drifting_parts |= term->part & ~(HalexParts)HALEX_PARTS_LINEAR;
    if (term->formula->uses & HALEX_USES(HALEX_SYMBOL_TIME))
      space->system.facts.autonomous_parts &= ~term->part;
  }
}

static PetscErrorCode set_up(HalexSpace *space, const HalexSpace *whole)
{
  const HalexModel *model = space->model;
  PetscCall(fetch_data_halo(space));
  PetscCall(HalexSpeedsCreate(model, &space->grid_data, whole ? &whole->speeds : NULL, &space->speeds));
  PetscCall(HalexRegionTermsBuild(model, space->system.grid, space->speeds.count, space->speeds.currents,
                                  &space->terms, &space->inflows));
  PetscCall(HalexCoefficientsTabulate(&space->grid_data, space->inputs.count, &space->terms, &space->arena));
  PetscCall(HalexFieldRangesCreate(model, &space->grid_data, &space->terms, &space->ranges));
  space->system.facts.reads_ranges = space->ranges.any_used;
  find_parts(space);
  space->real_diffusion = HalexSpaceHasRealDiffusion(model);

  HalexSystemFacts *facts = &space->system.facts;
  facts->coefficient_count = space->inputs.count;
  facts->coefficients = space->inputs.values;
  PetscCall(HalexSpaceDescribe(model, space->system.parts, &space->arena, facts));
  if (model->settings.space.is_spectral)
    PetscCall(HalexSpectralAttach(space));

  const HalexGrid *grid = space->system.grid;
  PetscCall(HalexSignalsCreate(model, grid, &space->inputs, HALEX_SYMBOL_FIELD, &space->arena,
                               &space->field_signals));
  facts->has_windows = space->field_signals.has_windows;
  return HalexSignalsCreate(model, grid, &space->inputs, HALEX_SYMBOL_TIME, &space->arena,
                            &space->time_signals);
}

static const HalexSystemOps operations = {
    .evaluate = HalexSpaceEvaluate,
    .linearise = HalexSpaceLinearise,
    .drift = HalexSpaceDrift,
    .destroy = destroy,
    .crossing_rate = HalexSpaceCrossingRate,
    .find_breakpoint = find_breakpoint,
    .find_behaviour = HalexSpaceFindBehaviour,
    .wave_growth = HalexSpaceWaveGrowth,
    .round_off = HalexSpaceRoundOff,
    .has_kink = has_kink,
    .check_crossings = HalexSpaceCheckCrossings,
    .capacity = find_capacity,
    .inflows = HalexSpaceInflows,
    .bound_rate = HalexSpaceBoundRate,
    .find_stage_runner = find_stage_runner,
    .warn_of_outlets = HalexSpaceWarnOfOutlets,
    .measure_ranges = HalexSpaceMeasureRanges,
    .hold_ranges = hold_ranges,
    .create_part = HalexSpaceCreatePart,
    .find_conserved = HalexSpaceFindConserved,
    .evaluate_precisely = HalexSpaceEvaluatePrecisely,
    .create_patch = HalexSpaceCreatePatch,
    .wall_rates = HalexSpaceWallRates,
    .create_cell_reaction = create_cell_reaction,
};

PetscErrorCode HalexSpaceBuild(const HalexModel *model, HalexArena arena, const HalexSpace *whole,
                               const HalexGrid *grid, const HalexInputs *inputs, HalexSystem **system)
{
  HalexSpace *space;
  PetscCall(HalexArenaNew(&arena, 1, &space));
  space->arena = arena;
  space->system =
      (HalexSystem){.ops = &operations, .layout = HalexGridLayout(grid, model->field_count), .grid = grid};
  space->model = model;
  space->inputs = *inputs;
  space->grid_data = (HalexGridData){.pool = model->pool, .grid = grid};
  *system = &space->system;

  const PetscErrorCode status = set_up(space, whole);
  if (status)
    PetscCall(HalexSystemDestroy(system));
  return status;
}

PetscErrorCode HalexSpaceCreate(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                HalexSystem **system)
{
  const double cells_per_rank = ceil((double)HalexBoxVolume(&grid->domain) / grid->size);
  const int arrays = PetscMax(model->field_count, inputs->count);
  if (cells_per_rank * arrays > USABLE_INDEX_SHARE * (double)PETSC_MAX_INT)
    return HalexFail(HALEX_ERR_INPUT,
                     "so many unknowns on one rank need more ranks, or a PETSc with 64-bit indices");
  return HalexSpaceBuild(model, (HalexArena){0}, NULL, grid, inputs, system);
}
