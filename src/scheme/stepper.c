// What all schemes share: the choice of stiff parts, the refusals, and step doubling.
#include "scheme/scheme.h"

#include "base/counters.h"
#include "scheme/forcing.h"

#include <math.h>
#include <string.h>

HalexPlace HalexStepperPlace(const HalexStepper *stepper, const char *key)
{
  const HalexModel *model = stepper->system->model;
  return model ? HalexModelPlace(model, key) : (HalexPlace){0};
}

PetscErrorCode HalexStepperVector(HalexStepper *stepper, int number, double **vector)
{
  return HalexWorkGet(&stepper->work, stepper->system->layout.size, number, vector);
}

PetscErrorCode HalexStepperOperator(HalexStepper *stepper, double t, const double *u, HalexOperator **op)
{
  *op = NULL;
  if (!stepper->stiff_parts) return PETSC_SUCCESS;
  const bool whole = stepper->scheme->use == HALEX_USES_JACOBIAN;
  return HalexSystemLinearise(stepper->system, whole ? HALEX_PARTS_ALL : stepper->stiff_parts, t, u, op);
}

PetscErrorCode HalexStepperSum(HalexStepper *stepper, HalexOperator *op, const HalexPhiSum *sum)
{
  if (op) return HalexEngineApply(stepper->engine, op, sum);
  for (int j = 0; j < sum->output_count; j++) {
    double weights[HALEX_PHI_TERMS] = {1};
    for (int k = 1; k < HALEX_PHI_TERMS; k++) weights[k] = weights[k - 1] * sum->tau[j] / k;
    HalexVectorCombine(stepper->system->layout.size, sum->w[j], HALEX_PHI_TERMS, weights, sum->v);
  }
  return PETSC_SUCCESS;
}

static bool has_word(const char *words, const char *word)
{
  const size_t length = strlen(word);
  for (const char *at = strstr(words, word); at; at = strstr(at + 1, word))
    if ((at == words || at[-1] == ' ') && (at[length] == ' ' || !at[length])) return true;
  return false;
}

// Leaves the reason NULL if the engine takes the operator of these parts.
static PetscErrorCode offer(HalexStepper *stepper, HalexParts parts, double t, const double *u,
                            const char **reason)
{
  HalexOperator *op;
  *reason = NULL;
  stepper->stiff_parts = parts;
  if (!stepper->engine->type->refuses) return PETSC_SUCCESS;
  PetscCall(HalexStepperOperator(stepper, t, u, &op));
  return op ? HalexEngineRefuses(stepper->engine, op, reason) : PETSC_SUCCESS;
}

// An engine with a basis pays dearly for coupled fields. That buys nothing if the nonlinear reactions, which
// limit an adaptive step in any case, are faster than all the linear ones; |J u| / |u| bounds their rate from
// below. The linear ones then stay out together, so that what they conserve is still conserved.
static PetscErrorCode is_coupling_slow(HalexStepper *stepper, HalexParts parts, double t, const double *u,
                                       bool *slow)
{
  HalexSystem *system = stepper->system;
  const HalexTimeSettings *time = &stepper->settings->time;
  *slow = stepper->engine->type->transform && !(time->dt > 0 || time->cfl > 0) &&
          (system->parts & HALEX_PART_COUPLING) && (parts & HALEX_PARTS_REACTION) &&
          (parts & HALEX_PART_LINEAR_DIFFUSION) && (system->parts & HALEX_PART_NONLINEAR_REACTION);
  if (!*slow) return PETSC_SUCCESS;
  const double nudge = 1e-6;
  double *nudged, *change, norms[2];
  PetscCall(HalexStepperVector(stepper, 0, &nudged));
  PetscCall(HalexStepperVector(stepper, 1, &change));
  HalexVectorAdd(system->layout.size, nudged, 1 + nudge, u, 0, NULL);
  PetscCall(HalexSystemEvaluate(system, HALEX_PART_NONLINEAR_REACTION, t, nudged, change));
  PetscCall(HalexSystemEvaluate(system, HALEX_PART_NONLINEAR_REACTION, t, u, nudged));
  HalexVectorAdd(system->layout.size, change, 1 / nudge, change, -1 / nudge, nudged);
  PetscCall(HalexVectorNorms(&system->layout, 2, (const double *const[]){u, change}, norms));
  HalexOperator *linear;
  HalexSpectrum spectrum;
  PetscCall(HalexSystemLinearise(system, HALEX_PART_DECAY | HALEX_PART_COUPLING, t, u, &linear));
  PetscCall(HalexOperatorBound(linear, &spectrum));
  *slow = isfinite(norms[1]) && spectrum.norm * norms[0] < norms[1];
  return PETSC_SUCCESS;
}

// Offer ever fewer parts, but always the diffusion, and never nothing in place of something.
static PetscErrorCode choose_linear_part(HalexStepper *stepper, double t, const double *u,
                                         const char **reason)
{
  static const HalexParts dropped[] = {
      0,
      HALEX_PART_COUPLING,
      HALEX_PART_COUPLING | HALEX_PART_DECAY,
      HALEX_PART_LINEAR_ADVECTION,
      HALEX_PART_LINEAR_ADVECTION | HALEX_PART_COUPLING,
      HALEX_PART_LINEAR_ADVECTION | HALEX_PART_COUPLING | HALEX_PART_DECAY,
  };
  HalexParts most = stepper->system->parts & (HALEX_PARTS_LINEAR | HALEX_PART_NONLINEAR_DIFFUSION) &
                    ~stepper->scheme->kept_out;
  bool slow;
  PetscCall(is_coupling_slow(stepper, most, t, u, &slow));
  if (slow) most &= ~HALEX_PARTS_REACTION;
  for (int k = 0; k < HALEX_COUNT(dropped); k++) {
    bool offered = k > 0 && !(most & ~dropped[k]);
    for (int j = 0; j < k; j++) offered |= (most & dropped[j]) == (most & dropped[k]);
    if (offered) continue;
    PetscCall(offer(stepper, most & ~dropped[k], t, u, reason));
    if (!*reason) break;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode match_engine(HalexStepper *stepper, double t, const double *u)
{
  const HalexScheme *scheme = stepper->scheme;
  if (!stepper->engine) return HalexFail(HALEX_ERR_INPUT, "the scheme %s needs an engine", scheme->name);
  const char *engine = stepper->engine->type->name, *reason = NULL;
  if (scheme->engines && !has_word(scheme->engines, engine))
    return HalexFailAt(HalexStepperPlace(stepper, "exponential.engine"),
                       "the scheme %s does not work with the engine %s, only with: %s", scheme->name, engine,
                       scheme->engines);
  const bool whole = scheme->use == HALEX_USES_JACOBIAN;
  if (whole) PetscCall(offer(stepper, stepper->system->parts & ~HALEX_PARTS_FORCING, t, u, &reason));
  else PetscCall(choose_linear_part(stepper, t, u, &reason));
  if (!reason) return PETSC_SUCCESS;
  return HalexFailAt(HalexStepperPlace(stepper, "exponential.engine"),
                     "the engine %s cannot take the %s of this problem, which the scheme %s needs: %s",
                     engine, whole ? "Jacobian" : "linear part", scheme->name, reason);
}

static PetscErrorCode set_up(HalexStepper *stepper, double t, const double *u)
{
  const HalexScheme *scheme = stepper->scheme;
  char *state;
  PetscCall(HalexArenaNew(&stepper->arena, scheme->state_size + 1, &state));
  stepper->state = state;
  if (scheme->use != HALEX_USES_NO_ENGINE) PetscCall(match_engine(stepper, t, u));
  return scheme->set_up ? scheme->set_up(stepper) : PETSC_SUCCESS;
}

PetscErrorCode HalexStepperCreate(const HalexScheme *scheme, HalexSystem *system, HalexEngine *engine,
                                  const HalexSettings *settings, double t, const double *u,
                                  HalexStepper **stepper)
{
  PetscCall(HalexObjectNew(stepper));
  (*stepper)->scheme = scheme;
  (*stepper)->system = system;
  (*stepper)->engine = scheme->use == HALEX_USES_NO_ENGINE ? NULL : engine;
  (*stepper)->settings = settings;
  const PetscErrorCode status = set_up(*stepper, t, u);
  if (status) PetscCall(HalexStepperDestroy(stepper));
  return status;
}

// Add how far the nonlinear reactions, on the straight line from u to next, stray from the polynomial through
// degree + 1 equally spaced points, half way between the first two. A small share of it reveals a switch, and
// leaves a smooth step to the sharper estimate by doubling.
static PetscErrorCode add_reaction_defect(HalexSystem *system, const HalexStep *step, int degree,
                                          double *const scratch[2], double *defect)
{
  const PetscInt size = system->layout.size;
  const double share = 0.125;
  for (int j = -1; j <= degree; j++) {
    const double along = (j < 0 ? 0.5 : j) / degree;
    double weight = j < 0 ? share : -share;
    for (int k = 0; j >= 0 && k <= degree; k++)
      if (k != j) weight *= (0.5 - k) / (j - k);
    HalexVectorAdd(size, scratch[0], 1 - along, step->u, along, step->next);
    PetscCall(HalexSystemEvaluate(system, HALEX_PART_NONLINEAR_REACTION, step->t + step->h / 2, scratch[0],
                                  scratch[1]));
    HalexVectorAdd(size, defect, 1, defect, weight, scratch[1]);
  }
  return PETSC_SUCCESS;
}

// A scheme need not look at the end of its step, and would miss data or reactions that switch there. Add the
// effect of how far they stray from a polynomial through the whole step, which is of the scheme's order if
// they are smooth.
static PetscErrorCode estimate_unseen_error(HalexStepper *stepper, const HalexStep *step)
{
  HalexSystem *system = stepper->system;
  const bool reacting = system->parts & HALEX_PART_NONLINEAR_REACTION;
  if (!system->drifting_parts && !reacting) return PETSC_SUCCESS;
  const int degree = PetscMin(PetscMax(stepper->scheme->order - 1, 1), HALEX_PHI_TERMS - 2);
  double *vectors[HALEX_PHI_TERMS];
  for (int k = 0; k < degree + 2; k++)
    PetscCall(HalexWorkGet(&stepper->doubling_work, system->layout.size, k, &vectors[k]));
  double *defect = vectors[degree + 1];
  if (system->drifting_parts)
    PetscCall(HalexForcingInterpolate(system, system->drifting_parts, step->t, step->h, step->u, degree,
                                      vectors, defect));
  else HalexVectorCombine(system->layout.size, defect, 0, NULL, NULL);
  if (reacting) PetscCall(add_reaction_defect(system, step, degree, vectors, defect));
  PetscCall(HalexSystemCheckFinite(system, defect, HALEX_ERR_RETRY, "the right-hand side"));
  HalexOperator *op;
  PetscCall(HalexStepperOperator(stepper, step->t, step->u, &op));
  const HalexPhiSum sum = {.v[1] = defect,
                           .output_count = 1,
                           .tau = {step->h / 2},
                           .w = {vectors[0]},
                           .tolerance = fmax(step->tolerance, step->error_tolerance) / degree};
  PetscCall(HalexStepperSum(stepper, op, &sum));
  HalexVectorAdd(system->layout.size, step->error, 1, step->error, degree, vectors[0]);
  return PETSC_SUCCESS;
}

// With one step U and two half steps V, the error of V is about (U - V) / (2^order - 1).
static PetscErrorCode step_twice(HalexStepper *stepper, const HalexStep *step)
{
  const HalexScheme *scheme = stepper->scheme;
  const PetscInt size = stepper->system->layout.size;
  const double h = step->h, tolerance = step->tolerance / 2, gain = 1 / (ldexp(1, scheme->order) - 1);
  double *middle;
  PetscCall(HalexWorkGet(&stepper->doubling_work, size, 0, &middle));
  const HalexStep pieces[] = {
      {.t = step->t, .h = h, .u = step->u, .next = step->error, .tolerance = tolerance},
      {.t = step->t, .h = h / 2, .u = step->u, .next = middle, .tolerance = tolerance},
      {.t = step->t + h / 2, .h = h / 2, .u = middle, .next = step->next, .tolerance = tolerance},
  };
  for (int k = 0; k < HALEX_COUNT(pieces); k++) PetscCall(scheme->step(stepper, &pieces[k]));
  HalexVectorAdd(size, step->error, gain, step->error, -gain, step->next);
  HalexVectorAdd(size, step->next, 1, step->next, -1, step->error);
  return estimate_unseen_error(stepper, step);
}

PetscErrorCode HalexStepperStep(HalexStepper *stepper, const HalexStep *step)
{
  const HalexScheme *scheme = stepper->scheme;
  const bool doubling = step->error && !scheme->estimate_order && !stepper->exact;
  if (doubling && scheme->multistep)
    return HalexFail(HALEX_ERR_INPUT, "the scheme %s has no error estimate, so it needs a fixed step",
                     scheme->name);
  if (step->error && stepper->exact)
    HalexVectorCombine(stepper->system->layout.size, step->error, 0, NULL, NULL);
  PetscCall(HalexEventBegin(HALEX_EVENT_STEP));
  const PetscErrorCode status = doubling ? step_twice(stepper, step) : scheme->step(stepper, step);
  PetscCall(HalexEventEnd(HALEX_EVENT_STEP));
  return status;
}

PetscErrorCode HalexStepperAccept(HalexStepper *stepper, const HalexStep *step)
{
  return stepper->scheme->accept ? stepper->scheme->accept(stepper, step) : PETSC_SUCCESS;
}

PetscErrorCode HalexStepperDestroy(HalexStepper **stepper)
{
  HalexStepper *self = *stepper;
  if (!self) return PETSC_SUCCESS;
  const PetscErrorCode status =
      self->scheme->destroy && self->state ? self->scheme->destroy(self) : PETSC_SUCCESS;
  HalexWorkFree(&self->work);
  HalexWorkFree(&self->doubling_work);
  HalexArenaFree(&self->arena);
  *stepper = NULL;
  return status;
}
