// The right-hand side F(t, u), its Jacobian and its drift. Linear transport goes through its stencil, and the
// rest through compiled formulas. Whatever a set of parts needs is built when it is first asked for.
#include "operator/stencil.h"
#include "space/spaceimpl.h"

// The symbol of WENO5 reaches this multiple of the crossing rate, and those of the other fluxes less.
static const double WENO5_SYMBOL_HEIGHT = 1.6;

// The state without a halo or peak speeds.
static HalexSources owned_state(const HalexSystem *system, double t, const double *u)
{
  return (HalexSources){.t = t, .fields = {system->grid->owned, u}};
}

PetscErrorCode HalexSpaceFillSources(HalexSpace *space, const HalexPlan *plan, double t, const double *u,
                                     HalexSources *sources)
{
  *sources = owned_state(&space->system, t, u);
  sources->scalars = space->speeds.scalars;
  if (plan->uses & HALEX_USES(HALEX_SYMBOL_SCALAR)) {
    PetscCall(HalexSpeedsUpdate(&space->speeds, &space->grid_data, sources));
    PetscCall(HalexFieldRangesUpdate(&space->ranges, &space->grid_data, sources, space->speeds.scalars));
  }
  if (!plan->reads_neighbours || !space->has_halo)
    return PETSC_SUCCESS;

  const HalexBox *box = &space->grid_data.data.box;
  if (!space->halo) {
    const int fields = space->system.layout.fields;
    PetscCall(HalexArenaNew(&space->arena, fields * HalexBoxVolume(box), &space->fields_with_halo));
    PetscCall(HalexGatherCreate(space->system.grid, fields, 1, box, &space->halo));
  }
  sources->fields = (HalexArrays){*box, space->fields_with_halo};
  return HalexGatherRun(space->halo, u, space->fields_with_halo);
}

PetscErrorCode HalexSpaceNeedPlan(HalexSpace *space, const HalexRegionTerms *terms, HalexParts parts,
                                  HalexPlan **plan)
{
  if (*plan)
    return PETSC_SUCCESS;
  PetscCall(HalexArenaNew(&space->arena, 1, plan));
  return HalexPlanCreate(&space->grid_data, terms, parts, true, *plan);
}

static PetscErrorCode run_plan(HalexSpace *space, const HalexPlan *plan, double t, const double *u,
                               double *result, bool add)
{
  HalexSources sources;
  PetscCall(HalexSpaceFillSources(space, plan, t, u, &sources));
  HalexPlanRun(plan, &space->grid_data, &sources, space->system.layout.fields, result, add);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceCrossingRate(HalexSystem *system, double t, const double *u, double *rate)
{
  HalexSpace *space = (HalexSpace *)system;
  const HalexSources state = owned_state(system, t, u);
  return HalexSpeedsCrossingRate(&space->speeds, &space->grid_data, &state, rate);
}

PetscErrorCode HalexSpaceMeasureRanges(HalexSystem *system, double t, const double *u, double ranges[])
{
  HalexSpace *space = (HalexSpace *)system;
  const HalexSources state = owned_state(system, t, u);
  return HalexFieldRangesMeasure(&space->ranges, &space->grid_data, &state, ranges);
}

PetscErrorCode HalexSpaceSetFirstRanges(HalexSystem *system, const double *u)
{
  HalexSpace *space = (HalexSpace *)system;
  const HalexSources state = owned_state(system, space->model->settings.time.start, u);
  return HalexFieldRangesStart(&space->ranges, &space->grid_data, &state);
}

// Where diffusion has a real spectrum, only advection lifts the eigenvalues off the real axis. u may be NULL.
static PetscErrorCode cap_height(HalexSpace *space, HalexParts parts, double t, const double *u,
                                 HalexOperator *op)
{
  const HalexParts advection = space->system.parts & HALEX_PARTS_ADVECTION;
  const bool advects = parts & advection;
  const bool needs_state = advects && (advection & HALEX_PART_NONLINEAR_ADVECTION);
  if (!space->real_diffusion || (needs_state && !u))
    return PETSC_SUCCESS;

  double rate = 0;
  if (advects)
    PetscCall(HalexSpaceCrossingRate(&space->system, t, u, &rate));
  const double symbol_height = parts & HALEX_PART_NONLINEAR_ADVECTION ? WENO5_SYMBOL_HEIGHT : 1;
  HalexStencilCapHeight(op->stencil, rate * symbol_height);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceLinearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                   HalexOperator **op)
{
  HalexSpace *space = (HalexSpace *)system;
  const bool first = !space->jacobians[parts];
  if (first) {
    PetscCall(HalexArenaNew(&space->arena, 1, &space->jacobians[parts]));
    PetscCall(HalexJacobianCreate(&space->grid_data, system->layout.fields, &space->terms, parts,
                                  space->jacobians[parts]));
  }
  HalexJacobian *jacobian = space->jacobians[parts];
  *op = jacobian->op;

  const bool changing = jacobian->changing_count > 0;
  if (changing) {
    HalexSources sources;
    PetscCall(HalexSpaceFillSources(space, &jacobian->plan, t, u, &sources));
    PetscCall(HalexJacobianUpdate(jacobian, &space->grid_data, &sources));
  }

  if (first || (changing && (parts & HALEX_PART_NONLINEAR_ADVECTION)))
    PetscCall(cap_height(space, parts, t, changing ? u : NULL, *op));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceEvaluate(HalexSystem *system, HalexParts parts, double t, const double *u, double *f)
{
  HalexSpace *space = (HalexSpace *)system;
  const HalexParts by_stencil = parts & HALEX_PARTS_LINEAR_TRANSPORT ? parts & HALEX_PARTS_LINEAR : 0;
  const HalexParts by_formula = parts & ~by_stencil;

  if (by_stencil) {
    HalexOperator *op;
    PetscCall(HalexSpaceLinearise(system, by_stencil, t, NULL, &op));
    PetscCall(HalexOperatorApply(op, u, f));
  }

  PetscCall(HalexSpaceNeedPlan(space, &space->terms, by_formula, &space->plans[by_formula]));
  return run_plan(space, space->plans[by_formula], t, u, f, by_stencil != 0);
}

// dF/dt + the sum over the peak speeds and inverse ranges s of (dF/ds) ds/dt
static PetscErrorCode find_drift(HalexSpace *space, HalexExpr formula, HalexExpr *drift)
{
  HalexPool *pool = space->grid_data.pool;
  const HalexExpr t = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_TIME});
  *drift = HalexExprDifferentiate(pool, formula, t);
  if (!(formula->uses & HALEX_USES(HALEX_SYMBOL_SCALAR)))
    return PETSC_SUCCESS;

  int count;
  HalexExpr *scalars;
  PetscCall(HalexExprSymbols(formula, HALEX_SYMBOL_SCALAR, &space->arena, &count, &scalars));
  for (int k = 0; k < count; k++) {
    const int index = space->speeds.scalar_count + scalars[k]->symbol.index;
    const HalexExpr rate = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_SCALAR, .index = index});
    const HalexExpr slope = HalexExprDifferentiate(pool, formula, scalars[k]);
    *drift = HalexExprAdd(pool, *drift, HalexExprMultiply(pool, rate, slope));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode plan_drift(HalexSpace *space)
{
  HalexRegionTerms drifts = {0};
  PetscCall(HalexArenaNew(&space->arena, space->terms.count, &drifts.items));
  for (int k = 0; k < space->terms.count; k++) {
    HalexRegionTerm term = space->terms.items[k];
    if (!(term.part & space->system.drifting_parts))
      continue;
    PetscCall(find_drift(space, term.formula, &term.formula));
    if (!HalexExprIs(term.formula, 0))
      drifts.items[drifts.count++] = term;
  }
  return HalexSpaceNeedPlan(space, &drifts, HALEX_PARTS_ALL, &space->drift_plan);
}

PetscErrorCode HalexSpaceDrift(HalexSystem *system, double t, const double *u, const double *f, double *drift)
{
  HalexSpace *space = (HalexSpace *)system;
  if (!space->drift_plan)
    PetscCall(plan_drift(space));

  const HalexSources state = owned_state(system, t, u);
  double *scalars = space->speeds.scalars;
  PetscCall(HalexFieldRangesUpdateRates(&space->ranges, &space->grid_data, &state, f, scalars,
                                        scalars + space->speeds.scalar_count));
  if (space->speeds.changing) {
    double *scratch = drift;
    PetscCall(HalexSpeedsUpdateRates(&space->speeds, &space->grid_data, &system->layout, &state, f, scratch));
  }

  PetscCall(run_plan(space, space->drift_plan, t, u, drift, false));
  HalexDerivativesZeroNonFinite(system->layout.size, drift);
  return PETSC_SUCCESS;
}
