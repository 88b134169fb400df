#include "driver/auto/method.h"

#include "driver/auto/engine.h"

#include <math.h>

// To foresee the engine by: the first adaptive step as a share of an output interval, and a sum's tolerance.
static const double FIRST_STEP_SHARE = 1e-6, TYPICAL_TOLERANCE = 1e-8;

static bool engine_chooses(const HalexMethod *method)
{
  return method->stepper->engine && method->engine->type == &HalexEngineAuto;
}

// So that the engine has a name before its first sum.
static PetscErrorCode prepare_choice(const HalexSituation *situation, HalexMethod *method)
{
  const HalexSettings *settings = situation->settings;
  HalexEngineChoice *choice = HalexEngineAutoChoice(method->engine);
  choice->constant = !(method->stepper->stiff_parts & HALEX_PARTS_NONLINEAR);
  choice->transform = situation->costs.transform;
  choice->last = "none";

  HalexOperator *op;
  PetscCall(HalexStepperOperator(method->stepper, situation->t, situation->u, &op));
  const double span = (settings->time.end - settings->time.start) / PetscMax(settings->output.count - 1, 1);
  const double adaptive_step = method->stepper->exact ? span : FIRST_STEP_SHARE * span;
  const double tau = settings->time.dt > 0 ? settings->time.dt : adaptive_step;
  if (!op || !(tau > 0 && isfinite(tau)))
    return PETSC_SUCCESS;

  const double tolerance = settings->exponential.tol > 0 ? settings->exponential.tol : TYPICAL_TOLERANCE;
  return HalexEngineAutoForesee(method->engine, op, tau, tolerance);
}

static PetscErrorCode set_up(const HalexSituation *situation, const HalexScheme *scheme,
                             const HalexEngineType *engine, HalexMethod *method)
{
  PetscCall(HalexEngineCreate(engine ? engine : &HalexEngineAuto, situation->settings, &method->engine));
  PetscCall(HalexStepperCreate(scheme, situation->system, method->engine, situation->settings, situation->t,
                               situation->u, &method->stepper));
  return engine_chooses(method) ? prepare_choice(situation, method) : PETSC_SUCCESS;
}

PetscErrorCode HalexMethodCreate(const HalexSituation *situation, const HalexScheme *scheme,
                                 const HalexEngineType *engine, const char *reason, HalexMethod **method)
{
  PetscCall(HalexObjectNew(method));
  (*method)->reason = reason;
  const PetscErrorCode status = set_up(situation, scheme, engine, *method);
  if (status)
    PetscCall(HalexMethodDestroy(method));
  return status;
}

PetscErrorCode HalexMethodAttempt(const HalexSituation *situation, const HalexScheme *scheme,
                                  const HalexEngineType *engine, const char *reason, HalexMethod **method)
{
  const PetscErrorCode status = HalexMethodCreate(situation, scheme, engine, reason, method);
  return status == HALEX_ERR_INPUT ? PETSC_SUCCESS : status;
}

PetscErrorCode HalexMethodDestroy(HalexMethod **method)
{
  if (!*method)
    return PETSC_SUCCESS;
  PetscCall(HalexStepperDestroy(&(*method)->stepper));
  PetscCall(HalexEngineDestroy(&(*method)->engine));
  HalexArenaFree(&(*method)->arena);
  *method = NULL;
  return PETSC_SUCCESS;
}

void HalexMethodPriceTransforms(HalexMethod *method, double cost)
{
  if (engine_chooses(method))
    HalexEngineAutoChoice(method->engine)->transform = cost;
}

const char *HalexMethodEngine(const HalexMethod *method)
{
  if (engine_chooses(method))
    return HalexEngineAutoChoice(method->engine)->last;
  return method->stepper->engine ? method->engine->type->name : "none";
}

double HalexMethodCollectCost(HalexMethod *method, const HalexCosts *costs)
{
  if (method->stepper->scheme->collect_cost)
    return method->stepper->scheme->collect_cost(method->stepper, costs);
  if (!engine_chooses(method))
    return 0;
  HalexEngineChoice *choice = HalexEngineAutoChoice(method->engine);
  const double spent = choice->spent;
  choice->spent = 0;
  return spent;
}
