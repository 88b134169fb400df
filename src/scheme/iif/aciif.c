// Array-representation IIF (Wang, Zhang and Nie 2014): the IIF scheme of the same order, with exp(h C) taken
// piece by piece along few axes. For groups C_1, ..., C_m of pieces that commute within each group,
//   exp(h C) = exp(h C_1 / 2) ... exp(h C_m) ... exp(h C_1 / 2) + O(h^3),
// which is exact for one group and limits the order to two for more.
#include "scheme/iif/iif.h"
#include "scheme/iif/splitting.h"

#include <string.h>

typedef struct {
  HalexSplitting splitting;
  HalexEngine *split_engine, *krylov;
  HalexStepper *inner;
} AciifState;

// The engine of the inner stepper. Only exponentials split; other sums go to the tensor engine whole.
static PetscErrorCode apply_split(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                                  const double norms[])
{
  (void)norms;
  HalexStepper *stepper = *(HalexStepper **)engine->state;
  AciifState *state = stepper->state;
  bool splits = state->splitting.count > 0 && sum->v[0];
  for (int k = 1; k < HALEX_PHI_TERMS; k++)
    splits &= !sum->v[k];
  if (!splits)
    return HalexEngineApply(stepper->engine, op, sum);

  double *scratch;
  state->krylov->field_weights = stepper->engine->field_weights;
  PetscCall(HalexStepperVector(stepper, 0, &scratch));
  for (int j = 0; j < sum->output_count; j++) {
    memcpy(sum->w[j], sum->v[0], (size_t)op->layout.size * sizeof *scratch);
    PetscCall(HalexSplittingExponentiate(&state->splitting, state->krylov, sum->tau[j], sum->tolerance,
                                         sum->w[j], scratch));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode do_not_split(HalexStepper *stepper, const char *reason)
{
  HalexWarn("%s takes the exponential whole here, since %s", stepper->scheme->name, reason);
  return HalexSplittingFree(&((AciifState *)stepper->state)->splitting);
}

static PetscErrorCode refuse_third_order(const HalexStepper *stepper, const char *reason)
{
  return HalexFailAt(HalexSettingsPlace(stepper->settings, "time.scheme"),
                     "aciif3 needs parts that commute, but %s; use aciif2 or iif3", reason);
}

static PetscErrorCode split(HalexStepper *stepper)
{
  HalexSplitting *splitting = &((AciifState *)stepper->state)->splitting;
  HalexSystem *system = stepper->system;
  const bool third = stepper->scheme->order == 3;
  if (system->parts & HALEX_PART_NONLINEAR_DIFFUSION) {
    const char *reason = "the diffusion or the jumps depend on time or on the fields";
    return third ? refuse_third_order(stepper, reason) : do_not_split(stepper, reason);
  }
  if (!(system->parts & (HALEX_PART_LINEAR_DIFFUSION | HALEX_PART_LINEAR_ADVECTION)))
    return PETSC_SUCCESS;

  PetscCall(HalexSplittingCreate(system, splitting));
  if (splitting->count == 0)
    return do_not_split(stepper, "its terms cannot be discretised apart");
  if (splitting->group_count == 1)
    return PETSC_SUCCESS;
  if (third)
    return refuse_third_order(stepper, splitting->conflict);
  // Each group would relax to the boundary data by itself, with an error that short steps do not cure.
  if (system->parts & HALEX_PART_BOUNDARY)
    return do_not_split(stepper, "splitting would spoil the boundary data");
  return PETSC_SUCCESS;
}

// Only step doubling sees the error of splitting, and that needs a step that has no history.
static PetscErrorCode check_doubling(const HalexStepper *stepper)
{
  const HalexTimeSettings *time = &stepper->settings->time;
  const HalexParts extrapolated = HALEX_PART_NONLINEAR_DIFFUSION | HALEX_PART_NONLINEAR_ADVECTION |
                                  (time->explicit_source ? HALEX_PART_SOURCE : 0);
  if (time->dt > 0 || time->cfl > 0 || !(stepper->system->parts & extrapolated))
    return PETSC_SUCCESS;
  return HalexFailAt(HalexSettingsPlace(stepper->settings, "time.scheme"),
                     "aciif2 cannot adapt its step with nonlinear or time-dependent transport or an explicit "
                     "source; give time.dt or time.cfl, or use iif2");
}

static PetscErrorCode set_up(HalexStepper *stepper)
{
  static const HalexEngineType split_type = {.name = "tensor",
                                             .traits = HALEX_ENGINE_DELEGATES,
                                             .apply = apply_split,
                                             .state_size = sizeof(HalexStepper *)};
  AciifState *state = stepper->state;
  if (stepper->system->facts.is_spectral)
    return HalexFail(HALEX_ERR_INPUT, "the scheme %s splits stencils, and the spectral method has none",
                     stepper->scheme->name);
  if (!stepper->system->ops->create_part)
    return HalexFail(HALEX_ERR_INPUT, "the scheme %s needs a problem on a grid", stepper->scheme->name);

  const bool doubled = !stepper->scheme->estimate_order;
  if (doubled)
    PetscCall(check_doubling(stepper));
  PetscCall(split(stepper));

  PetscCall(HalexEngineCreate(&HalexEngineKrylov, stepper->settings, &state->krylov));
  PetscCall(HalexEngineCreate(&split_type, stepper->settings, &state->split_engine));
  *(HalexStepper **)state->split_engine->state = stepper;
  PetscCall(HalexStepperCreate(stepper->scheme->table, stepper->system, state->split_engine,
                               stepper->settings, 0, NULL, &state->inner));
  if (doubled)
    PetscCall(HalexIifForgoEstimate(state->inner));
  if (state->splitting.group_count > 1)
    PetscCall(HalexIifKeepPlain(state->inner));

  stepper->stiff_parts = state->inner->stiff_parts;
  stepper->exact = state->inner->exact && state->splitting.group_count <= 1;
  return PETSC_SUCCESS;
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  return HalexStepperStep(((AciifState *)stepper->state)->inner, step);
}

static PetscErrorCode accept(HalexStepper *stepper, const HalexStep *step)
{
  return HalexStepperAccept(((AciifState *)stepper->state)->inner, step);
}

static PetscErrorCode persist(HalexStepper *stepper, HalexArchive *archive)
{
  const AciifState *state = stepper->state;
  if (state->krylov->type->persist)
    PetscCall(state->krylov->type->persist(state->krylov, archive));
  return state->inner->scheme->persist(state->inner, archive);
}

static PetscErrorCode destroy(HalexStepper *stepper)
{
  AciifState *state = stepper->state;
  PetscCall(HalexStepperDestroy(&state->inner));
  PetscCall(HalexEngineDestroy(&state->split_engine));
  PetscCall(HalexEngineDestroy(&state->krylov));
  return HalexSplittingFree(&state->splitting);
}

// The whole operator is never offered to the engine, which would refuse parts that do not commute.
#define ACIIF_MEMBERS                                                                                        \
  .use = HALEX_USES_LINEAR_PART, .kept_out = HALEX_PARTS_ALL, .engine = &HalexEngineTensor,                  \
  .options = HALEX_OPTION_SOURCE, .set_up = set_up, .step = take_step, .accept = accept, .persist = persist, \
  .destroy = destroy, .state_size = sizeof(AciifState)

const HalexScheme HalexSchemeAciif2 = {
    .name = "aciif2",
    .summary = "IIF by small exponentials along axes, Strang-split where they do not commute",
    .order = 2,
    .table = &HalexSchemeIif2,
    ACIIF_MEMBERS};
const HalexScheme HalexSchemeAciif3 = {.name = "aciif3",
                                       .summary = "IIF by small exponentials along axes, which must commute",
                                       .order = 3,
                                       .estimate_order = 2,
                                       .multistep = true,
                                       .table = &HalexSchemeIif3,
                                       ACIIF_MEMBERS};
