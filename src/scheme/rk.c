// Explicit references: Euler, and the TVD Runge-Kutta schemes of Shu and Osher (1988) as Butcher tableaux.
#include "scheme/scheme.h"

enum { STAGES = 3 };

typedef struct {
  int stages;
  double c[STAGES], a[STAGES][STAGES], b[STAGES];
  double e[STAGES]; // b less the embedded weights
} Butcher;

// out = u + h * sum of weights[j] * slopes[j]
static void add_slopes(PetscInt size, double *out, const double *u, double h, const double weights[],
                       double *const slopes[])
{
  double scaled[STAGES + 1] = {1};
  const double *vectors[STAGES + 1] = {u};
  for (int j = 0; j < STAGES; j++) scaled[j + 1] = h * weights[j], vectors[j + 1] = slopes[j];
  HalexVectorCombine(size, out, STAGES + 1, scaled, vectors);
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  const Butcher *table = stepper->scheme->table;
  const PetscInt size = stepper->system->layout.size;
  double *slopes[STAGES] = {0};
  for (int i = 0; i < table->stages; i++) {
    if (i) add_slopes(size, step->next, step->u, step->h, table->a[i], slopes);
    PetscCall(HalexStepperVector(stepper, i, &slopes[i]));
    PetscCall(HalexSystemEvaluate(stepper->system, HALEX_PARTS_ALL, step->t + table->c[i] * step->h,
                                  i ? step->next : step->u, slopes[i]));
  }
  add_slopes(size, step->next, step->u, step->h, table->b, slopes);
  if (step->error) add_slopes(size, step->error, NULL, step->h, table->e, slopes);
  return PETSC_SUCCESS;
}

const HalexScheme HalexSchemeEuler = {
    .name = "euler",
    .summary = "explicit Euler",
    .order = 1,
    .table = &(const Butcher){.stages = 1, .b = {1}},
    .step = take_step,
};

const HalexScheme HalexSchemeRk2 = {
    .name = "rk2",
    .summary = "explicit TVD Runge-Kutta, two stages",
    .order = 2,
    .estimate_order = 1,
    .table = &(const Butcher){2, .c = {0, 1}, .a = {{0}, {1}}, .b = {0.5, 0.5}, .e = {-0.5, 0.5}},
    .step = take_step,
};

const HalexScheme HalexSchemeRk3 = {
    .name = "rk3",
    .summary = "explicit TVD Runge-Kutta, three stages",
    .order = 3,
    .estimate_order = 2,
    .table = &(const Butcher){3, .c = {0, 1, 0.5}, .a = {{0}, {1}, {0.25, 0.25}},
                              .b = {1.0 / 6, 1.0 / 6, 2.0 / 3}, .e = {-1.0 / 3, -1.0 / 3, 2.0 / 3}},
    .step = take_step,
};
