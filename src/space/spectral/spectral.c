#include "space/spectral/spectral.h"

#include "operator/cost.h"
#include "space/spectral/jacobian.h"
#include "space/spectral/reaction_modes.h"
#include "space/spectral/resolution.h"

static const HalexParts TRANSPORT = HALEX_PARTS_DIFFUSION | HALEX_PARTS_ADVECTION;

typedef struct HalexSpectralSpace {
  HalexSystemOps ops;
  HalexSpectralGrid grid;
  HalexResolutionWatch watch;

  // These are built when they are first needed. The arrays have an entry for each set of parts.
  HalexSpectralTransport *transports[HALEX_PARTS_ALL + 1], *drift;
  HalexOperator *jacobians[HALEX_PARTS_ALL + 1];
  HalexReactionModes *reaction_modes[HALEX_PARTS_ALL + 1];
  double *modes; // of all fields, where they do not fit in a grid vector
} HalexSpectralSpace;

static HalexSpectralSpace *spectral_of(HalexSystem *system)
{
  return ((HalexSpace *)system)->spectral;
}

// Store the transport in `out`, or add it.
static PetscErrorCode apply_transport(HalexSpectralSpace *self, HalexParts parts, double t, const double *u,
                                      bool as_modes, bool add, double *out)
{
  HalexSpectralTransport **transport = &self->transports[parts & TRANSPORT];
  if (!*transport)
    PetscCall(HalexSpectralTransportCreate(&self->grid, parts, HALEX_TRANSPORT_VALUE, transport));
  PetscCall(HalexSpectralTransportSetState(*transport, t, u));
  return HalexSpectralTransportApply(*transport, u, as_modes, add, out);
}

static PetscErrorCode evaluate(HalexSystem *system, HalexParts parts, double t, const double *u, double *f)
{
  const HalexParts pointwise = parts & ~TRANSPORT;
  if (pointwise || !parts)
    PetscCall(HalexSpaceEvaluate(system, pointwise, t, u, f));
  if (!(parts & TRANSPORT))
    return PETSC_SUCCESS;
  return apply_transport(spectral_of(system), parts, t, u, false, pointwise != 0, f);
}

static PetscErrorCode evaluate_modes(HalexSystem *system, HalexParts parts, double t, const double *u,
                                     double *f)
{
  HalexSpace *space = (HalexSpace *)system;
  HalexSpectralSpace *self = space->spectral;
  HalexBasis *basis = self->grid.basis;
  if (!basis->balanced && !self->modes)
    PetscCall(HalexArenaNew(&space->arena, basis->layout.size, &self->modes));
  double *modes = basis->balanced ? f : self->modes;

  const HalexParts pointwise = parts & ~TRANSPORT;
  if (pointwise && !self->reaction_modes[pointwise])
    PetscCall(HalexReactionModesCreate(&self->grid, &space->terms, pointwise, &space->arena,
                                       &self->reaction_modes[pointwise]));
  if (pointwise) {
    PetscCall(HalexSpaceEvaluate(system, pointwise, t, u, f));
    PetscCall(HalexReactionModesFind(self->reaction_modes[pointwise], f, modes));
  }
  if ((parts & TRANSPORT) || !pointwise)
    PetscCall(apply_transport(self, parts, t, u, true, pointwise != 0, modes));
  return basis->balanced ? PETSC_SUCCESS : HalexBasisBalance(basis, true, modes, f);
}

static PetscErrorCode linearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                HalexOperator **op)
{
  if (!(parts & TRANSPORT))
    return HalexSpaceLinearise(system, parts, t, u, op);

  HalexSpace *space = (HalexSpace *)system;
  HalexOperator *reactions = NULL;
  if (parts & ~TRANSPORT)
    PetscCall(HalexSpaceLinearise(system, parts & ~TRANSPORT, t, u, &reactions));

  HalexOperator **jacobian = &space->spectral->jacobians[parts];
  if (!*jacobian)
    PetscCall(HalexSpectralJacobianCreate(&space->spectral->grid, parts, &space->terms, reactions, jacobian));
  *op = *jacobian;
  return HalexSpectralJacobianUpdate(*op, t, u);
}

static PetscErrorCode find_drift(HalexSystem *system, double t, const double *u, const double *f,
                                 double *drift)
{
  HalexSpectralSpace *self = spectral_of(system);
  const HalexParts drifting = system->drifting_parts & TRANSPORT;
  PetscCall(HalexSpaceDrift(system, t, u, f, drift));
  if (!drifting)
    return PETSC_SUCCESS;

  if (!self->drift)
    PetscCall(HalexSpectralTransportCreate(&self->grid, drifting, HALEX_TRANSPORT_DRIFT, &self->drift));
  PetscCall(HalexSpectralTransportSetState(self->drift, t, u));
  return HalexSpectralTransportApply(self->drift, NULL, false, true, drift);
}

static PetscErrorCode warn_of_resolution(HalexSystem *system, double t, const double *u)
{
  HalexSpectralSpace *self = spectral_of(system);
  return HalexResolutionCheck(&self->grid, t, u, &self->watch);
}

static void replace_operations(HalexSystem *system, HalexSpectralSpace *self)
{
  const HalexSystemOps *pointwise = system->ops;
  self->ops = (HalexSystemOps){
      .evaluate = evaluate,
      .evaluate_modes = evaluate_modes,
      .linearise = linearise,
      .drift = find_drift,
      .warn_of_outlets = warn_of_resolution,
      .destroy = pointwise->destroy,
      .crossing_rate = pointwise->crossing_rate,
      .find_breakpoint = pointwise->find_breakpoint,
      .find_behaviour = pointwise->find_behaviour,
      .wave_growth = pointwise->wave_growth,
      .round_off = pointwise->round_off,
      .has_kink = pointwise->has_kink,
      .check_crossings = pointwise->check_crossings,
      .capacity = pointwise->capacity,
  };

  // These two find no inflow among the region terms, which is right only if all walls are closed.
  if (!self->grid.expansion.has_value_walls) {
    self->ops.inflows = pointwise->inflows;
    self->ops.find_conserved = pointwise->find_conserved;
  }
  system->ops = &self->ops;
}

static void describe(HalexSystem *system, const HalexSpectralExpansion *expansion)
{
  unsigned inner_uses = 0;
  for (int k = 0; k < expansion->inner.count; k++)
    inner_uses |= expansion->inner.items[k].argument->uses;

  for (int k = 0; k < expansion->outer.count; k++) {
    const HalexSpectralDerivative *item = &expansion->outer.items[k];
    system->parts |= item->part;
    if ((item->argument->uses | inner_uses) & HALEX_USES(HALEX_SYMBOL_TIME))
      system->drifting_parts |= item->part & HALEX_PARTS_NONLINEAR;
  }

  HalexSystemFacts *facts = &system->facts;
  facts->autonomous_parts &= ~system->drifting_parts;
  facts->is_spectral = true;
  facts->opaque_terms = "spectral derivatives";

  const int fields = system->layout.fields;
  const int transforms = 2 * expansion->inner.count + expansion->outer.count + fields;
  facts->formula_cost += HALEX_COST_LINE_TRANSFORM * system->grid->geometry.axis_count * transforms / fields;
}

static PetscErrorCode check_model(const HalexModel *model, const HalexSpectralExpansion *expansion)
{
  if (model->settings.output.balance && expansion->has_value_walls)
    return HalexFailAt(
        HalexModelPlace(model, "output.balance"),
        "the spectral method has no fluxes through walls with a value, which the balance needs");
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpectralAttach(HalexSpace *space)
{
  HalexSystem *system = &space->system;
  PetscCall(HalexArenaNew(&space->arena, 1, &space->spectral));
  HalexSpectralGrid *grid = &space->spectral->grid;
  *grid = (HalexSpectralGrid){.model = space->model, .grid_data = &space->grid_data};
  PetscCall(HalexSpectralExpand(space->model, &space->arena, &grid->expansion));
  PetscCall(check_model(space->model, &grid->expansion));

  PetscCall(HalexBasisUpdate(system->grid, system->layout.fields, grid->expansion.kinds, grid->expansion.skew,
                             &grid->basis));
  PetscCall(HalexArenaNew(&space->arena, system->layout.cells, &grid->cells));
  PetscCall(HalexArenaNew(&space->arena, grid->basis->layout.cells, &grid->modes));
  PetscCall(HalexArenaNew(&space->arena, grid->basis->layout.cells, &grid->sum));
  for (int k = 0; k < grid->expansion.inner.count; k++) {
    const HalexSpectralDerivative *item = &grid->expansion.inner.items[k];
    if (item->operation != HALEX_SPECTRAL_POLYNOMIAL && !grid->fluxes[item->axis])
      PetscCall(HalexSpectralFluxCreate(system->grid, item->axis, &grid->fluxes[item->axis]));
  }

  describe(system, &grid->expansion);
  replace_operations(system, space->spectral);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpectralFree(HalexSpace *space)
{
  HalexSpectralSpace *self = space->spectral;
  if (!self)
    return PETSC_SUCCESS;

  for (int parts = 0; parts <= HALEX_PARTS_ALL; parts++) {
    HalexSpectralTransportDestroy(&self->transports[parts]);
    PetscCall(HalexOperatorDestroy(&self->jacobians[parts]));
  }
  HalexSpectralTransportDestroy(&self->drift);
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    HalexSpectralFluxDestroy(&self->grid.fluxes[a]);
  HalexBasisDestroy(&self->grid.basis);
  return PETSC_SUCCESS;
}
