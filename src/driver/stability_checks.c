// An unstable fixed step shows as growth that the equation does not account for: over a step, log(|next| /
// |u|) should be about h (u . F) / (u . u).
#include "driver/stability_checks.h"

#include "base/counters.h"

#include <math.h>

// So many examined steps in a row must be unexplained for a warning.
enum { STRIKES = 2 };
// A step is examined each time that the solution has grown by this factor.
static const double EXAMINED_GROWTH = 4;
// Growth is explained if the equation accounts for this share of it.
static const double EXPLAINED_SHARE = 0.1;
// Growth by this factor is taken for a blow-up, in the wording of a failure.
static const double BLOWN_UP = 1e30;

// d log|u| / dt by the equation, where `size` is about that of u.
static PetscErrorCode growth_rate(HalexStabilityChecks *checks, HalexSystem *system, double t,
                                  const double *u, double size, double *rate)
{
  double *f, sums[2] = {0};
  PetscCall(HalexWorkGet(&checks->work, system->layout.size, 0, &f));
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, t, u, f));
  for (PetscInt i = 0; i < system->layout.size; i++) {
    const double scaled = u[i] / size;
    sums[0] += scaled * (f[i] / size);
    sums[1] += scaled * scaled;
  }
  PetscCall(HalexReduce(system->layout.comm, MPI_SUM, 2, sums));
  *rate = sums[0] / sums[1];
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStabilityCheckGrowth(HalexStabilityChecks *checks, const HalexStepper *stepper,
                                         const HalexStep *step, const HalexFieldNorms norms[])
{
  HalexSystem *system = stepper->system;
  double from = 0;
  double to = 0;
  for (int f = 0; f < system->layout.fields; f++) {
    from = hypot(from, norms[f].start);
    to = hypot(to, norms[f].end);
  }
  if (checks->first == 0)
    checks->first = from;
  if (checks->level == 0)
    checks->level = from;
  if (stepper->exact || checks->strikes == STRIKES || from == 0 || !(to > EXAMINED_GROWTH * checks->level))
    return PETSC_SUCCESS;

  checks->level = to;
  double rates[2];
  PetscCall(growth_rate(checks, system, step->t, step->u, from, &rates[0]));
  PetscCall(growth_rate(checks, system, step->t + step->h, step->next, to, &rates[1]));
  const bool explained = step->h * fmax(rates[0], rates[1]) > EXPLAINED_SHARE * log(to / from);

  checks->strikes = explained ? 0 : checks->strikes + 1;
  if (checks->strikes == STRIKES)
    HalexWarn("at t = %.9g the solution grows although the equation does not make it grow: %s looks unstable "
              "with a step of %.3g; take a shorter step, or adaptive ones",
              step->t + step->h, stepper->scheme->name, step->h);
  return PETSC_SUCCESS;
}

bool HalexStabilityHasBlownUp(const HalexStabilityChecks *checks, int fields, const HalexFieldNorms norms[])
{
  for (int f = 0; f < fields && checks->first > 0; f++)
    if (norms[f].start > BLOWN_UP * checks->first)
      return true;
  return false;
}
