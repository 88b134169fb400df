// One step of an explicit Runge-Kutta scheme, by the formulas in the header.
#include "scheme/explicit/runge_kutta.h"

// out = u + h * sum of weights[j] * slopes[j]
static void add_slopes(PetscInt size, double *out, const double *u, double h, const double weights[],
                       double *const slopes[])
{
  double scaled[HALEX_BUTCHER_STAGES + 1] = {1};
  const double *vectors[HALEX_BUTCHER_STAGES + 1] = {u};
  for (int j = 0; j < HALEX_BUTCHER_STAGES; j++) {
    scaled[j + 1] = h * weights[j];
    vectors[j + 1] = slopes[j];
  }
  HalexVectorCombine(size, out, HALEX_BUTCHER_STAGES + 1, scaled, vectors);
}

// The stages pass through step->next.
PetscErrorCode HalexRungeKuttaStep(HalexStepper *stepper, const HalexStep *step)
{
  const HalexButcherTableau *tableau = stepper->scheme->table;
  const PetscInt size = stepper->system->layout.size;
  const int stages = tableau->stages + (step->error ? tableau->estimate_stages : 0);

  double *slopes[HALEX_BUTCHER_STAGES] = {0};
  for (int i = 0; i < stages; i++) {
    const double *stage = step->u;
    if (i > 0) {
      add_slopes(size, step->next, step->u, step->h, tableau->a[i], slopes);
      stage = step->next;
    }
    PetscCall(HalexStepperVector(stepper, i, &slopes[i]));
    PetscCall(HalexSystemEvaluate(stepper->system, HALEX_PARTS_ALL, step->t + tableau->c[i] * step->h, stage,
                                  slopes[i]));
  }

  add_slopes(size, step->next, step->u, step->h, tableau->b, slopes);
  if (step->error)
    add_slopes(size, step->error, NULL, step->h, tableau->e, slopes);
  return PETSC_SUCCESS;
}
