// The System over the pieces. Linear transport goes through its stencil, and the rest through formulas.
// Whatever a set of parts needs is built when it is first asked for.
#include "space/space.h"

#include "base/counters.h"
#include "grid/gather.h"
#include "operator/stencil.h"
#include "space/jacobian.h"
#include "space/speeds.h"

#include <math.h>

enum { LINEAR_TRANSPORT = HALEX_PART_LINEAR_DIFFUSION | HALEX_PART_LINEAR_ADVECTION };

typedef struct {
  HalexSystem system;
  HalexArena arena;
  HalexGround ground;
  HalexSpeeds speeds;
  HalexPieces pieces, inflows;
  HalexGather *halo; // of the fields onto ground.data.box
  bool padded;       // that box is wider than the owned one, on some rank
  bool self_adjoint; // the diffusion terms are like symmetric ones
  HalexPlan *plans[HALEX_PARTS_ALL + 1], *drift_plan, *inflow_plan;
  HalexJacobian *jacobians[HALEX_PARTS_ALL + 1];
  double *padded_fields;
} Space;

static PetscErrorCode fill_sources(Space *self, const HalexPlan *plan, double t, const double *u,
                                   HalexSources *sources)
{
  const HalexGrid *grid = self->ground.grid;
  const HalexBox *box = &self->ground.data.box;
  *sources = (HalexSources){t, self->speeds.scalars, {grid->owned, u}};
  if (plan->uses & HALEX_USES(HALEX_SYMBOL_SCALAR))
    PetscCall(HalexSpeedsUpdate(&self->speeds, &self->ground, sources));
  if (!plan->reads_neighbours || !self->padded) return PETSC_SUCCESS;
  if (!self->halo) {
    PetscCall(
        HalexArenaNew(&self->arena, self->system.layout.fields * HalexBoxVolume(box), &self->padded_fields));
    PetscCall(HalexGatherCreate(grid, self->system.layout.fields, 1, box, &self->halo));
  }
  sources->fields = (HalexArrays){*box, self->padded_fields};
  return HalexGatherRun(self->halo, u, self->padded_fields);
}

static PetscErrorCode run_plan(Space *self, const HalexPlan *plan, double t, const double *u, int count,
                               double *targets, bool add)
{
  HalexSources sources;
  PetscCall(fill_sources(self, plan, t, u, &sources));
  HalexPlanRun(plan, &self->ground, &sources, count, targets, add);
  return PETSC_SUCCESS;
}

static PetscErrorCode need_plan(Space *self, const HalexPieces *pieces, HalexParts parts, HalexPlan **plan)
{
  if (*plan) return PETSC_SUCCESS;
  PetscCall(HalexArenaNew(&self->arena, 1, plan));
  return HalexPlanCreate(&self->ground, pieces, parts, true, *plan);
}

static PetscErrorCode crossing_rate(HalexSystem *system, double t, const double *u, double *rate)
{
  Space *self = (Space *)system;
  return HalexSpeedsCrossingRate(&self->speeds, &self->ground,
                                 &(HalexSources){t, NULL, {system->grid->owned, u}}, rate);
}

// The symbol of WENO5 reaches 1.6 times the crossing rate, and those of the other fluxes less.
static PetscErrorCode cap_height(Space *self, HalexParts parts, double t, const double *u, HalexOperator *op)
{
  const HalexParts advection = self->system.parts & HALEX_PARTS_ADVECTION;
  if (!self->self_adjoint || (!u && (parts & advection) && (advection & HALEX_PART_NONLINEAR_ADVECTION)))
    return PETSC_SUCCESS;
  double rate = 0;
  if (parts & advection) PetscCall(crossing_rate(&self->system, t, u, &rate));
  HalexStencilCapHeight(op->stencil, rate * (parts & HALEX_PART_NONLINEAR_ADVECTION ? 1.6 : 1));
  return PETSC_SUCCESS;
}

static PetscErrorCode linearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                HalexOperator **op)
{
  Space *self = (Space *)system;
  const bool first = !self->jacobians[parts];
  if (first) {
    PetscCall(HalexArenaNew(&self->arena, 1, &self->jacobians[parts]));
    PetscCall(HalexJacobianCreate(&self->ground, system->layout.fields, &self->pieces, parts,
                                  self->jacobians[parts]));
  }
  HalexJacobian *jacobian = self->jacobians[parts];
  *op = jacobian->op;
  const bool changing = jacobian->changing_count > 0;
  if (changing) {
    HalexSources sources;
    PetscCall(fill_sources(self, &jacobian->plan, t, u, &sources));
    PetscCall(HalexJacobianUpdate(jacobian, &self->ground, &sources));
  }
  if (first || (changing && (parts & HALEX_PART_NONLINEAR_ADVECTION)))
    PetscCall(cap_height(self, parts, t, changing ? u : NULL, *op));
  return PETSC_SUCCESS;
}

static PetscErrorCode evaluate(HalexSystem *system, HalexParts parts, double t, const double *u, double *f)
{
  Space *self = (Space *)system;
  const HalexParts by_stencil = parts & LINEAR_TRANSPORT ? parts & HALEX_PARTS_LINEAR : 0;
  const HalexParts by_formula = parts & ~by_stencil;
  if (by_stencil) {
    HalexOperator *op;
    PetscCall(linearise(system, by_stencil, t, NULL, &op));
    PetscCall(HalexOperatorApply(op, u, f));
  }
  PetscCall(need_plan(self, &self->pieces, by_formula, &self->plans[by_formula]));
  return run_plan(self, self->plans[by_formula], t, u, system->layout.fields, f, by_stencil != 0);
}

static HalexExpr drift_of(const Space *self, HalexExpr formula)
{
  HalexPool *pool = self->ground.pool;
  HalexExpr sum =
      HalexExprDifferentiate(pool, formula, HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_TIME}));
  for (int k = 0; k < self->speeds.count && (formula->uses & HALEX_USES(HALEX_SYMBOL_SCALAR)); k++) {
    const HalexExpr peak = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_SCALAR, .index = k});
    const HalexExpr rate =
        HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_SCALAR, .index = self->speeds.count + k});
    sum = HalexExprAdd(pool, sum, HalexExprMultiply(pool, rate, HalexExprDifferentiate(pool, formula, peak)));
  }
  return sum;
}

static PetscErrorCode plan_drift(Space *self)
{
  HalexPieces drifts = {0};
  PetscCall(HalexArenaNew(&self->arena, self->pieces.count, &drifts.items));
  for (int k = 0; k < self->pieces.count; k++) {
    HalexPiece piece = self->pieces.items[k];
    if (!(piece.part & self->system.drifting_parts)) continue;
    piece.formula = drift_of(self, piece.formula);
    if (!HalexExprIs(piece.formula, 0)) drifts.items[drifts.count++] = piece;
  }
  return need_plan(self, &drifts, HALEX_PARTS_ALL, &self->drift_plan);
}

static PetscErrorCode drift(HalexSystem *system, double t, const double *u, const double *f, double *result)
{
  Space *self = (Space *)system;
  if (!self->drift_plan) PetscCall(plan_drift(self));
  if (self->speeds.changing)
    PetscCall(HalexSpeedsUpdateRates(&self->speeds, &self->ground, &system->layout,
                                     &(HalexSources){t, NULL, {system->grid->owned, u}}, f, result));
  PetscCall(run_plan(self, self->drift_plan, t, u, system->layout.fields, result, false));
  HalexDerivativesMend(system->layout.size, result);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceInflows(HalexSystem *system, double t, const double *u, double inflows[])
{
  Space *self = (Space *)system;
  const int count = 2 * system->layout.fields * system->grid->axis_count;

  PetscCall(need_plan(self, &self->inflows, HALEX_PARTS_ALL, &self->inflow_plan));
  HalexSources sources;
  PetscCall(fill_sources(self, self->inflow_plan, t, u, &sources));
  PetscCall(HalexPlanSum(self->inflow_plan, &sources, count, inflows));
  for (int k = 0; k < count; k++) inflows[k] *= HalexGridCellVolume(system->grid);
  return HalexReduce(system->layout.comm, MPI_SUM, count, inflows);
}

static PetscErrorCode destroy(HalexSystem *system)
{
  Space *self = (Space *)system;
  for (int parts = 0; parts <= HALEX_PARTS_ALL; parts++) {
    if (self->plans[parts]) HalexPlanFree(self->plans[parts]);
    if (self->jacobians[parts]) PetscCall(HalexJacobianFree(self->jacobians[parts]));
  }
  if (self->drift_plan) HalexPlanFree(self->drift_plan);
  if (self->inflow_plan) HalexPlanFree(self->inflow_plan);
  PetscCall(HalexGatherDestroy(&self->halo));
  HalexSpeedsFree(&self->speeds);
  HalexArenaFree(&self->pieces.arena);
  HalexArenaFree(&self->inflows.arena);
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode pad_data(Space *self, const HalexInputs *inputs)
{
  const HalexGrid *grid = self->ground.grid;
  PetscInt reach[HALEX_MAX_AXES];
  PetscCall(HalexSpaceReach(self->system.model, reach));
  HalexBox box = HalexBoxGrow(&grid->owned, reach);
  for (int a = 0; a < grid->axis_count; a++) {
    self->padded |= reach[a] > 0 && (grid->wraps[a] || grid->parts[a] > 1);
    if (grid->wraps[a]) continue;
    box.lower[a] = PetscMax(box.lower[a], grid->domain.lower[a]);
    box.upper[a] = PetscMin(box.upper[a], grid->domain.upper[a]);
  }
  self->ground.data = (HalexArrays){box, inputs->values};
  if (!self->padded || inputs->count == 0) return PETSC_SUCCESS;
  double *values;
  HalexGather *gather;
  PetscCall(HalexArenaNew(&self->arena, inputs->count * HalexBoxVolume(&box), &values));
  PetscCall(HalexGatherCreate(grid, inputs->count, 1, &box, &gather));
  PetscCall(HalexGatherRun(gather, inputs->values, values));
  self->ground.data.values = values;
  return HalexGatherDestroy(&gather);
}

// Diffusion of a field by itself has a real spectrum, whatever weights hide its symmetry.
static bool diffuses_alone(const HalexModel *model, int field)
{
  for (int k = 0; k < model->fields[field].term_count; k++) {
    const HalexTerm *term = &model->fields[field].terms[k];
    if (term->kind == HALEX_TERM_JUMP) return false;
    if (term->kind != HALEX_TERM_DIFFUSION) continue;
    const HalexExpr all = HalexExprAdd(model->pool, term->argument,
                                       HalexExprMultiply(model->pool, term->coefficient, term->factor));
    for (int other = -1; (other = HalexExprNextField(model->pool, all, other)) >= 0;)
      if (other != field) return false;
  }
  return true;
}

static PetscErrorCode set_up(Space *self, const Space *whole, const HalexInputs *inputs)
{
  const HalexModel *model = self->system.model;
  PetscCall(pad_data(self, inputs));
  PetscCall(HalexSpeedsCreate(model, &self->ground, whole ? &whole->speeds : NULL, &self->speeds));
  PetscCall(HalexPiecesBuild(model, self->ground.grid, self->speeds.count, self->speeds.currents,
                             &self->pieces, &self->inflows));
  for (int k = 0; k < self->pieces.count; k++) {
    const HalexPiece *piece = &self->pieces.items[k];
    self->system.parts |= piece->part;
    if (piece->formula->uses & (HALEX_USES(HALEX_SYMBOL_TIME) | HALEX_USES(HALEX_SYMBOL_SCALAR)))
      self->system.drifting_parts |= piece->part & ~(HalexParts)HALEX_PARTS_LINEAR;
  }
  self->self_adjoint = true;
  for (int field = 0; field < model->field_count; field++) self->self_adjoint &= diffuses_alone(model, field);
  return PETSC_SUCCESS;
}

static PetscErrorCode create(const HalexModel *model, const Space *whole, const HalexGrid *grid,
                             const HalexInputs *inputs, HalexSystem **system)
{
  static const HalexSystemOps ops = {evaluate, linearise, drift, crossing_rate, destroy};
  if (ceil((double)HalexBoxVolume(&grid->domain) / grid->size) * PetscMax(model->field_count, inputs->count) >
      0.9 * (double)PETSC_MAX_INT)
    return HalexFail(HALEX_ERR_INPUT,
                     "so many unknowns on one rank need more ranks, or a PETSc with 64-bit indices");
  Space *self;
  PetscCall(HalexObjectNew(&self));
  self->system = (HalexSystem){.ops = &ops,
                               .layout = HalexGridLayout(grid, model->field_count),
                               .grid = grid,
                               .model = model,
                               .inputs = inputs};
  self->ground = (HalexGround){.pool = model->pool, .grid = grid};
  *system = &self->system;
  const PetscErrorCode status = set_up(self, whole, inputs);
  if (status) PetscCall(HalexSystemDestroy(system));
  return status;
}

PetscErrorCode HalexSpaceCreate(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                HalexSystem **system)
{
  return create(model, NULL, grid, inputs, system);
}

PetscErrorCode HalexSpaceCreatePatch(const HalexSystem *whole, const HalexGrid *patch,
                                     const HalexInputs *inputs, HalexSystem **system)
{
  return create(whole->model, (const Space *)whole, patch, inputs, system);
}
