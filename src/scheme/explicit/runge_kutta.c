// One step of an explicit Runge-Kutta scheme, by the formulas in the header. The fewer vectors a step
// touches, the faster it is. So the first slopes wait in `next` and `error`, and the last is never stored.
#include "scheme/explicit/runge_kutta.h"

enum {
  // With the origin and the register beside it, these hold the arguments and the slopes.
  SECOND_ARGUMENT = HALEX_FIRST_REGISTER + 2,
  THIRD_SLOPE,
  SPARE_SLOPE
};

typedef struct {
  HalexStageVector arguments[2];
  HalexStageVector slopes[HALEX_STAGE_INPUTS];
} RungeKuttaVectors;

// target = base + h sum over j <= i of weights[j] k_j, in the stage that evaluates k_i
static HalexStageResult sum_of_slopes(const RungeKuttaVectors *vectors, HalexStageVector target,
                                      HalexStageVector base, double h, const double weights[], int i)
{
  HalexStageResult result = {.target = target, .base = base, .slope = h * weights[i]};
  for (int j = 0; j < i; j++) {
    result.inputs[j] = weights[j] != 0 ? vectors->slopes[j] : HALEX_NO_VECTOR;
    result.weights[j] = h * weights[j];
  }
  return result;
}

static void add_result(HalexStage *stage, HalexStageResult result)
{
  stage->results[stage->result_count++] = result;
}

int HalexRungeKuttaStages(const HalexButcherTableau *tableau, const HalexStep *step, HalexStageVector origin,
                          HalexStage stages[HALEX_BUTCHER_STAGES])
{
  const HalexStageVector beside = origin == HALEX_FIRST_REGISTER ? origin + 1 : HALEX_FIRST_REGISTER;
  const RungeKuttaVectors vectors = {
      .arguments = {beside, (HalexStageVector)SECOND_ARGUMENT},
      .slopes = {HALEX_VECTOR_NEXT, step->error ? HALEX_VECTOR_ERROR : (HalexStageVector)SPARE_SLOPE,
                 (HalexStageVector)THIRD_SLOPE}};
  const int last = tableau->stages - 1;
  const int count = tableau->stages + (step->error ? tableau->estimate_stages : 0);
  const double h = step->h;

  for (int i = 0; i < count; i++) {
    HalexStage *stage = &stages[i];
    *stage = (HalexStage){.t = step->t + tableau->c[i] * h,
                          .argument = i == 0 ? origin : vectors.arguments[(i - 1) % 2]};
    if (i + 1 < count)
      add_result(stage, sum_of_slopes(&vectors, vectors.arguments[i % 2], origin, h, tableau->a[i + 1], i));

    if (i < last)
      add_result(stage, (HalexStageResult){.target = vectors.slopes[i], .slope = 1});
    if (i == last)
      add_result(stage, sum_of_slopes(&vectors, HALEX_VECTOR_NEXT, origin, h, tableau->b, i));
    if (i == last && step->error)
      add_result(stage, sum_of_slopes(&vectors, HALEX_VECTOR_ERROR, HALEX_NO_VECTOR, h, tableau->e, i));
    if (i > last)
      add_result(stage,
                 (HalexStageResult){HALEX_VECTOR_ERROR, HALEX_VECTOR_ERROR, .slope = h * tableau->e[i]});
  }
  return count;
}

PetscErrorCode HalexStepperRunStages(HalexStepper *stepper, const HalexStep *step, int count,
                                     const HalexStage stages[])
{
  const HalexStageList list = {count, stages, step->u, step->next, step->error};
  return HalexStagesRun(stepper->system, &list, &stepper->work);
}

PetscErrorCode HalexRungeKuttaStep(HalexStepper *stepper, const HalexStep *step)
{
  HalexStage stages[1 + HALEX_BUTCHER_STAGES] = {HalexStageOfStart(HALEX_FIRST_REGISTER)};
  const int count = HalexRungeKuttaStages(stepper->scheme->table, step, HALEX_FIRST_REGISTER, stages + 1);
  return HalexStepperRunStages(stepper, step, 1 + count, stages);
}
