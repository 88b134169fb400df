// A stepper: a scheme bound to one system and one engine.
#include "scheme/scheme.h"

#include "base/counters.h"
#include "scheme/doubling.h"
#include "scheme/stiff_parts.h"

PetscErrorCode HalexStepperVector(HalexStepper *stepper, int number, double **vector)
{
  return HalexWorkGet(&stepper->work, stepper->system->layout.size, number, vector);
}

PetscErrorCode HalexStepperOperator(HalexStepper *stepper, double t, const double *u, HalexOperator **op)
{
  *op = NULL;
  if (!stepper->stiff_parts)
    return PETSC_SUCCESS;
  const bool whole = stepper->scheme->use == HALEX_USES_JACOBIAN;
  return HalexSystemLinearise(stepper->system, whole ? HALEX_PARTS_ALL : stepper->stiff_parts, t, u, op);
}

PetscErrorCode HalexStepperSum(HalexStepper *stepper, HalexOperator *op, const HalexPhiSum *sum)
{
  if (op)
    return HalexEngineApply(stepper->engine, op, sum);

  // tau^k phi_k(0) = tau^k / k!
  for (int j = 0; j < sum->output_count; j++) {
    double weights[HALEX_PHI_TERMS] = {1};
    for (int k = 1; k < HALEX_PHI_TERMS; k++)
      weights[k] = weights[k - 1] * sum->tau[j] / k;
    HalexVectorCombine(stepper->system->layout.size, sum->w[j], HALEX_PHI_TERMS, weights, sum->v);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(HalexStepper *stepper, double t, const double *u)
{
  const HalexScheme *scheme = stepper->scheme;
  char *state;
  PetscCall(HalexArenaNew(&stepper->arena, scheme->state_size + 1, &state));
  stepper->state = state;

  if (scheme->use != HALEX_USES_NO_ENGINE)
    PetscCall(HalexStiffPartsChoose(stepper, t, u));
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
  if (status)
    PetscCall(HalexStepperDestroy(stepper));
  return status;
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
  const PetscErrorCode status = doubling ? HalexStepByDoubling(stepper, step) : scheme->step(stepper, step);
  PetscCall(HalexEventEnd(HALEX_EVENT_STEP));
  return status;
}

int HalexStepperErrorPower(const HalexStepper *stepper)
{
  return stepper->error_power ? stepper->error_power : HalexSchemeErrorPower(stepper->scheme);
}

PetscErrorCode HalexStepperAccept(HalexStepper *stepper, const HalexStep *step)
{
  return stepper->scheme->accept ? stepper->scheme->accept(stepper, step) : PETSC_SUCCESS;
}

PetscErrorCode HalexStepperDestroy(HalexStepper **stepper)
{
  HalexStepper *self = *stepper;
  if (!self)
    return PETSC_SUCCESS;

  const PetscErrorCode status =
      self->scheme->destroy && self->state ? self->scheme->destroy(self) : PETSC_SUCCESS;
  HalexWorkFree(&self->work);
  HalexWorkFree(&self->doubling_work);
  HalexArenaFree(&self->arena);
  *stepper = NULL;
  return status;
}
