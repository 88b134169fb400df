#include "scheme/doubts.h"

#include "base/counters.h"
#include "model/model.h"

#include <math.h>

enum { STRIKES = 2 };
static const double EXAMINED_GROWTH = 4, UNCONTROLLED = 100;

// d log|u| / dt by the equation, where `size` is about that of u.
static PetscErrorCode growth_rate(HalexDoubts *doubts, HalexSystem *system, double t, const double *u,
                                  double size, double *rate)
{
  double *f, sums[2] = {0};
  PetscCall(HalexWorkGet(&doubts->work, system->layout.size, 0, &f));
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, t, u, f));
  for (PetscInt i = 0; i < system->layout.size; i++) {
    const double scaled = u[i] / size;
    sums[0] += scaled * (f[i] / size), sums[1] += scaled * scaled;
  }
  PetscCall(HalexReduce(system->layout.comm, MPI_SUM, 2, sums));
  *rate = sums[0] / sums[1];
  return PETSC_SUCCESS;
}

static double total(int fields, const double norms[])
{
  double sum = 0;
  for (int f = 0; f < fields; f++) sum = hypot(sum, norms[f]);
  return sum;
}

PetscErrorCode HalexDoubtGrowth(HalexDoubts *doubts, const HalexStepper *stepper, const HalexStep *step,
                                const double before[], const double after[])
{
  HalexSystem *system = stepper->system;
  const double from = total(system->layout.fields, before), to = total(system->layout.fields, after);
  if (doubts->level == 0) doubts->level = from;
  if (stepper->exact || doubts->strikes == STRIKES || from == 0 || !(to > EXAMINED_GROWTH * doubts->level))
    return PETSC_SUCCESS;
  doubts->level = to;
  double rates[2];
  PetscCall(growth_rate(doubts, system, step->t, step->u, from, &rates[0]));
  PetscCall(growth_rate(doubts, system, step->t + step->h, step->next, to, &rates[1]));
  const bool explained = step->h * fmax(rates[0], rates[1]) > 0.1 * log(to / from);
  doubts->strikes = explained ? 0 : doubts->strikes + 1;
  if (doubts->strikes == STRIKES)
    HalexWarn("at t = %.9g the solution grows although the equation does not make it grow: %s looks unstable "
              "with a step of %.3g; take a shorter step, or adaptive ones",
              step->t + step->h, stepper->scheme->name, step->h);
  return PETSC_SUCCESS;
}

void HalexDoubtSmallFields(const HalexStepper *stepper, const double peaks[])
{
  const HalexModel *model = stepper->system->model;
  const double atol = stepper->settings->time.rtol / 100;
  if (!model || model->network || stepper->exact || HalexModelHas(model, "time.atol")) return;
  for (int f = 0; f < model->field_count; f++) {
    if (peaks[f] == 0 || peaks[f] > UNCONTROLLED * atol) continue;
    HalexWarn(
        "%s never exceeds %.2g in root mean square, so the default time.atol of %.2g hardly controls its "
        "error; if it matters, give time.atol for its size",
        model->fields[f].name, peaks[f], atol);
    return;
  }
}
