#include "scheme/stiff_parts.h"

#include <math.h>

// The relative change of u for a one-sided difference whose size, and not its digits, is wanted.
static const double NUDGE = 1e-6;

// Leaves the reason NULL if the engine takes the operator of these parts.
static PetscErrorCode offer(HalexStepper *stepper, HalexParts parts, double t, const double *u,
                            const char **reason)
{
  HalexOperator *op;
  *reason = NULL;
  stepper->stiff_parts = parts;
  if (!stepper->engine->type->refuses)
    return PETSC_SUCCESS;

  PetscCall(HalexStepperOperator(stepper, t, u, &op));
  return op ? HalexEngineRefuses(stepper->engine, op, reason) : PETSC_SUCCESS;
}

// The least |change| / |u| of the fields in which neither is zero, or infinity.
static PetscErrorCode find_least_rate(HalexStepper *stepper, const double *u, const double *change,
                                      double *rate)
{
  const HalexLayout *layout = &stepper->system->layout;
  double *sizes, *changes;
  PetscCall(HalexArenaNew(&stepper->arena, layout->fields, &sizes));
  PetscCall(HalexArenaNew(&stepper->arena, layout->fields, &changes));
  PetscCall(HalexVectorFieldNorms(layout, u, sizes));
  PetscCall(HalexVectorFieldNorms(layout, change, changes));

  *rate = INFINITY;
  for (int f = 0; f < layout->fields; f++)
    if (sizes[f] > 0 && changes[f] > 0)
      *rate = fmin(*rate, changes[f] / sizes[f]);
  return PETSC_SUCCESS;
}

// An engine with a basis pays dearly for coupled fields. That buys nothing if the nonlinear reactions, which
// limit an adaptive step in any case, are faster than all the linear ones; the least |J u| / |u| of a field
// that they change is a cautious measure of their rate, in any units. The linear ones then stay out together,
// so that what they conserve is still conserved.
static PetscErrorCode is_coupling_slow(HalexStepper *stepper, HalexParts parts, double t, const double *u,
                                       bool *slow)
{
  HalexSystem *system = stepper->system;
  *slow = stepper->engine->type->transform && HalexSettingsAreAdaptive(stepper->settings) &&
          (system->parts & HALEX_PART_COUPLING) && (parts & HALEX_PARTS_REACTION) &&
          (parts & HALEX_PART_LINEAR_DIFFUSION) && (system->parts & HALEX_PART_NONLINEAR_REACTION);
  if (!*slow)
    return PETSC_SUCCESS;

  // J u = (R((1 + NUDGE) u) - R(u)) / NUDGE
  double *nudged, *change, rate;
  PetscCall(HalexStepperVector(stepper, 0, &nudged));
  PetscCall(HalexStepperVector(stepper, 1, &change));
  HalexVectorAdd(system->layout.size, nudged, 1 + NUDGE, u, 0, NULL);
  PetscCall(HalexSystemEvaluate(system, HALEX_PART_NONLINEAR_REACTION, t, nudged, change));
  PetscCall(HalexSystemEvaluate(system, HALEX_PART_NONLINEAR_REACTION, t, u, nudged));
  HalexVectorAdd(system->layout.size, change, 1 / NUDGE, change, -1 / NUDGE, nudged);
  PetscCall(find_least_rate(stepper, u, change, &rate));

  HalexOperator *linear;
  HalexSpectrum spectrum;
  PetscCall(HalexSystemLinearise(system, HALEX_PART_DECAY | HALEX_PART_COUPLING, t, u, &linear));
  PetscCall(HalexOperatorBound(linear, &spectrum));
  *slow = isfinite(rate) && spectrum.norm < rate;
  return PETSC_SUCCESS;
}

// Offer ever fewer parts, but always the diffusion, and never nothing in place of something. An engine that
// needs constant coefficients is spared nonlinear diffusion of a lower order than the linear one.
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
  if (stepper->engine->type->transform && stepper->system->facts.linear_diffusion_leads)
    most &= ~(HalexParts)HALEX_PART_NONLINEAR_DIFFUSION;

  bool slow;
  PetscCall(is_coupling_slow(stepper, most, t, u, &slow));
  if (slow)
    most &= ~HALEX_PARTS_REACTION;

  for (int k = 0; k < HALEX_COUNT(dropped); k++) {
    const bool empty = k > 0 && !(most & ~dropped[k]);
    bool repeated = false;
    for (int j = 0; j < k; j++)
      repeated |= (most & dropped[j]) == (most & dropped[k]);
    if (empty || repeated)
      continue;

    PetscCall(offer(stepper, most & ~dropped[k], t, u, reason));
    if (!*reason)
      break;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStiffPartsChoose(HalexStepper *stepper, double t, const double *u)
{
  const HalexScheme *scheme = stepper->scheme;
  if (!stepper->engine)
    return HalexFail(HALEX_ERR_INPUT, "the scheme %s needs an engine", scheme->name);
  const char *engine = stepper->engine->type->name;
  if (scheme->engine && scheme->engine != stepper->engine->type)
    return HalexFailAt(HalexSettingsPlace(stepper->settings, "exponential.engine"),
                       "the scheme %s does not work with the engine %s, only with: %s", scheme->name, engine,
                       scheme->engine->name);

  const char *reason = NULL;
  const bool whole = scheme->use == HALEX_USES_JACOBIAN;
  if (whole)
    PetscCall(offer(stepper, stepper->system->parts & ~HALEX_PARTS_FORCING, t, u, &reason));
  else
    PetscCall(choose_linear_part(stepper, t, u, &reason));
  if (!reason)
    return PETSC_SUCCESS;
  return HalexFailAt(HalexSettingsPlace(stepper->settings, "exponential.engine"),
                     "the engine %s cannot take the %s of this problem, which the scheme %s needs: %s",
                     engine, whole ? "Jacobian" : "linear part", scheme->name, reason);
}
