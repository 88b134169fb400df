// The linear Krylov subspace spectral methods of engine/kss/linear.h (Cibotarica 2015), as schemes for
//   the heat equation, u: A u,   and the wave equation, u: v and v: A u.
#include "base/counters.h"
#include "engine/fourier/walls.h"
#include "engine/kss/linear.h"
#include "scheme/scheme.h"

#include <math.h>

// Below this wave number the estimates of the nodes are poor.
enum { DEFAULT_CUTOFF = 5 };

typedef struct {
  HalexKssLinear kss;
  HalexOperator *block; // of a wave equation: A, on one field
  int value, rate;      // and its two fields
} KssSchemeState;

static PetscErrorCode refuse(const HalexStepper *stepper, const char *reason)
{
  return HalexFailAt(
      HalexSettingsPlace(stepper->settings, "time.scheme"),
      "scheme %s takes only a linear heat equation (u: A u) or wave equation (u: v and v: A u) "
      "with a symmetric A, but %s; use the kss engine with another scheme",
      stepper->scheme->name, reason);
}

// Collective. Whether the operator is u: v, v: A u, with u as this field.
static PetscErrorCode is_wave(const HalexOperator *op, int value, double scratch[], bool *wave)
{
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(op->stencil, &count, &entries);
  const int identity = HalexStencilFind(op->stencil, &(HalexEntry){.row = value, .column = 1 - value});

  // Outside the block A, the identity's entry must be 1 in every cell and all others 0.
  double differs = identity < 0;
  for (int e = 0; e < count; e++) {
    if (entries[e].row != value && entries[e].column == value)
      continue;
    HalexStencilGet(op->stencil, e, scratch);
    for (PetscInt i = 0; i < op->layout.cells; i++)
      differs += scratch[i] != (e == identity);
  }

  PetscCall(HalexReduce(op->layout.comm, MPI_MAX, 1, &differs));
  *wave = differs == 0;
  return PETSC_SUCCESS;
}

// Copies A into an operator on one field.
static PetscErrorCode extract_block(HalexStepper *stepper, const HalexOperator *op, double scratch[])
{
  KssSchemeState *state = stepper->state;
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(op->stencil, &count, &entries);

  int kept = 0;
  HalexEntry *block;
  int *numbers; // of the block's entries in the whole stencil
  PetscCall(HalexArenaNew(&stepper->arena, count, &block));
  PetscCall(HalexArenaNew(&stepper->arena, count, &numbers));
  for (int e = 0; e < count; e++) {
    if (entries[e].row != state->rate || entries[e].column != state->value)
      continue;
    numbers[kept] = e;
    block[kept] = entries[e];
    block[kept].row = 0;
    block[kept].column = 0;
    kept++;
  }

  PetscCall(HalexStencilCreate(HalexStencilGrid(op->stencil), 1, kept, block, &state->block));
  for (int e = 0; e < kept; e++) {
    HalexStencilGet(op->stencil, numbers[e], scratch);
    PetscCall(HalexStencilSet(state->block->stencil, e, scratch, true));
  }
  return PETSC_SUCCESS;
}

// Either of two fields may be the value of a wave equation.
static PetscErrorCode find_wave(HalexStepper *stepper, const HalexOperator *op)
{
  KssSchemeState *state = stepper->state;
  double *scratch;
  PetscCall(HalexStepperVector(stepper, 0, &scratch));
  for (int value = 0; value < 2 && op->layout.fields == 2; value++) {
    bool wave;
    PetscCall(is_wave(op, value, scratch, &wave));
    state->value = value;
    state->rate = 1 - value;
    if (wave)
      return extract_block(stepper, op, scratch);
  }
  return refuse(stepper, "these equations have another form");
}

static PetscErrorCode set_up(HalexStepper *stepper)
{
  KssSchemeState *state = stepper->state;
  HalexSystem *system = stepper->system;
  if (system->parts & HALEX_PARTS_NONLINEAR)
    return refuse(stepper, "a term is nonlinear or depends on time");
  if (system->parts & HALEX_PARTS_FORCING)
    return refuse(stepper, "there is a source or a boundary value that is not zero");

  state->kss = *(const HalexKssLinear *)stepper->scheme->table;
  if (isfinite(state->kss.cutoff) && stepper->settings->exponential.cutoff > 0)
    state->kss.cutoff = stepper->settings->exponential.cutoff;

  PetscCall(HalexSystemLinearise(system, system->parts, stepper->settings->time.start, NULL, &state->kss.op));
  if (HalexSurveyRefuses(state->kss.op))
    return refuse(stepper, HalexSurveyRefuses(state->kss.op));
  if (system->layout.fields > 1) {
    PetscCall(find_wave(stepper, state->kss.op));
    state->kss.op = state->block;
  }

  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(state->kss.op, &spectrum));
  return spectrum.symmetric ? PETSC_SUCCESS : refuse(stepper, "this one is not symmetric");
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  KssSchemeState *state = stepper->state;
  if (!state->block)
    return HalexKssHeatStep(&state->kss, step->h, step->u, step->next);

  const ptrdiff_t cells = stepper->system->layout.cells;
  const ptrdiff_t value = state->value * cells;
  const ptrdiff_t rate = state->rate * cells;
  return HalexKssWaveStep(&state->kss, step->h, (const double *const[]){step->u + value, step->u + rate},
                          (double *const[]){step->next + value, step->next + rate});
}

static PetscErrorCode destroy(HalexStepper *stepper)
{
  KssSchemeState *state = stepper->state;
  HalexKssLinearFree(&state->kss);
  return HalexOperatorDestroy(&state->block);
}

// The members that the four schemes share. Modes from the wave number `first_estimated` on take estimated
// nodes.
#define KSS(nodes, first_estimated)                                                                          \
  .order = (nodes)-1, .use = HALEX_USES_NO_ENGINE, .options = HALEX_OPTION_CUTOFF,                           \
  .table = &(const HalexKssLinear){.depth = (nodes) / 2, .cutoff = (first_estimated)}, .set_up = set_up,     \
  .step = take_step, .destroy = destroy, .state_size = sizeof(KssSchemeState)

const HalexScheme HalexSchemeKss3 = {"kss3", "linear heat and wave equations; KSS with four estimated nodes",
                                     KSS(4, DEFAULT_CUTOFF)};
const HalexScheme HalexSchemeKss5 = {"kss5", "linear heat and wave equations; KSS with six estimated nodes",
                                     KSS(6, DEFAULT_CUTOFF)};
const HalexScheme HalexSchemeKss3Gauss = {
    "kss3-gauss", "linear heat and wave equations; KSS with four Gauss nodes", KSS(4, INFINITY)};
const HalexScheme HalexSchemeKss5Gauss = {
    "kss5-gauss", "linear heat and wave equations; KSS with six Gauss nodes", KSS(6, INFINITY)};
