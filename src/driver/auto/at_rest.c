// The linearly implicit Euler scheme (Hairer and Wanner 1996, IV.9),
//   next = u + (I - h J)^-1 h F(t + h, u).
// A flux limiter switches on differences of any size, so about a steady state J is frozen from noise. It then
// has growing modes that the equations lack, and its exponential limits the step as stability limits an
// explicit one. This scheme damps them, and for a long step it is Newton's method for the steady state.
//
// Its error is taken to be a share of the whole change, so it gets far only while next to nothing happens.
#include "driver/auto/at_rest.h"

#include "engine/rational/resolvent.h"

// For a decaying mode, the error of a step of any size is below this share of its change.
static const double ERROR_SHARE = 0.3;
// The change is no larger than the error allowed, so a few digits of it are enough.
static const double SOLVER_TOLERANCE = 1e-6;
// Data that depend on time are also sampled at this share of the step, which no simple period divides.
static const double SECOND_SAMPLE = 0.381966;

typedef struct {
  HalexResolvent resolvent;
  double spent;
} AtRestState;

// One field that is carried and diffuses cannot grow but by its reactions.
PetscErrorCode HalexAtRestIsSafe(const HalexSituation *situation, bool may_amplify, bool *safe)
{
  HalexSystem *system = situation->system;
  const bool has_limiter = system->grid && system->facts.has_weno;
  *safe = has_limiter && (!may_amplify || system->layout.fields == 1);
  if (!*safe || !may_amplify || !(system->parts & HALEX_PARTS_REACTION))
    return PETSC_SUCCESS;

  HalexOperator *reactions;
  HalexSpectrum spectrum;
  PetscCall(HalexSystemLinearise(system, HALEX_PARTS_REACTION, situation->t, situation->u, &reactions));
  const PetscErrorCode status = HalexOperatorBound(reactions, &spectrum);
  *safe = !status && spectrum.right <= 0;
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}

// The systems are those of the engine rational.
PetscErrorCode HalexAtRestPredict(HalexOperator *jacobian, HalexCostPrediction *cost)
{
  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(jacobian, &spectrum));
  *cost = (HalexCostPrediction){.expected = INFINITY, .least = INFINITY};
  return HalexEngineRational.predict(NULL, &(HalexCostQuery){.op = jacobian, .spectrum = &spectrum}, cost);
}

static double collect_cost(HalexStepper *stepper, const HalexCosts *costs)
{
  (void)costs;
  AtRestState *state = stepper->state;
  const double spent = state->spent;
  state->spent = 0;
  return spent;
}

// change = (I - h J)^-1 F(t, u), at the given time
static PetscErrorCode solve(HalexStepper *stepper, HalexOperator *jacobian, double t, const double *u,
                            double *change)
{
  AtRestState *state = stepper->state;
  double *rate;
  PetscCall(HalexStepperVector(stepper, 0, &rate));
  PetscCall(HalexSystemEvaluate(stepper->system, HALEX_PARTS_ALL, t, u, rate));
  PetscCall(HalexSystemCheckFinite(stepper->system, rate, HALEX_ERR_RETRY, "the right-hand side"));
  return HalexResolventSolve(&state->resolvent, jacobian, rate, SOLVER_TOLERANCE, change);
}

static PetscErrorCode step_with(HalexStepper *stepper, const HalexStep *step, HalexOperator *jacobian)
{
  AtRestState *state = stepper->state;
  const PetscInt size = stepper->system->layout.size;
  const double h = step->h;
  double *slope;
  PetscCall(HalexStepperVector(stepper, 1, &slope));
  PetscCall(HalexResolventSetUp(&state->resolvent, jacobian, h, false));
  PetscCall(solve(stepper, jacobian, step->t + h, step->u, slope));
  HalexVectorAdd(size, step->next, 1, step->u, h, slope);
  HalexVectorAdd(size, step->error, ERROR_SHARE * h, slope, 0, NULL);
  if (!stepper->system->drifting_parts)
    return PETSC_SUCCESS;

  // Add by how much the data at another time would have changed the result.
  HalexVectorAdd(size, step->error, 1, step->error, h, slope);
  PetscCall(solve(stepper, jacobian, step->t + SECOND_SAMPLE * h, step->u, slope));
  HalexVectorAdd(size, step->error, 1, step->error, -h, slope);
  return PETSC_SUCCESS;
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  AtRestState *state = stepper->state;
  HalexOperator *jacobian;
  HalexCostPrediction cost;
  PetscCall(HalexSystemLinearise(stepper->system, HALEX_PARTS_ALL, step->t, step->u, &jacobian));
  PetscCall(HalexAtRestPredict(jacobian, &cost));

  const int64_t before = jacobian->products;
  const PetscErrorCode status = step_with(stepper, step, jacobian);
  state->spent += cost.fixed + cost.per_product * (double)(jacobian->products - before);
  return status;
}

static PetscErrorCode destroy(HalexStepper *stepper)
{
  return HalexResolventFree(&((AtRestState *)stepper->state)->resolvent);
}

const HalexScheme HalexSchemeAtRest = {.name = "implicit-euler",
                                       .summary = "linearly implicit Euler, for a solution at rest",
                                       .order = 1,
                                       .estimate_order = 1,
                                       .bid = {.evaluations = 1, .jacobians = 1, .streams = 10},
                                       .step = take_step,
                                       .collect_cost = collect_cost,
                                       .destroy = destroy,
                                       .state_size = sizeof(AtRestState)};
