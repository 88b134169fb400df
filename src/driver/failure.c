#include "driver/failure.h"

#include "base/counters.h"

#include <math.h>

PetscErrorCode HalexFailureCheckStart(HalexSystem *system, double t, const double *u, bool blown_up,
                                      double *rate)
{
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, t, u, rate));
  const PetscErrorCode status =
      HalexSystemCheckFinite(system, rate, HALEX_ERR_NUMERIC, "the right-hand side");
  if (!status)
    return PETSC_SUCCESS;
  return HalexFail(status, "%s at t = %.9g%s", HalexErrorMessage(), t,
                   blown_up ? "; the solution has blown up, so the step may be too long" : "");
}

PetscErrorCode HalexFailureAtFastest(HalexSystem *system, double t, const double *u,
                                     const HalexFieldNorms norms[], double *rate)
{
  const HalexLayout *layout = &system->layout;
  PetscCall(HalexFailureCheckStart(system, t, u, false, rate));

  PetscInt fastest = 0;
  double mine = -1;
  for (PetscInt i = 0; i < layout->size; i++) {
    const double speed = rate[i] == 0 ? 0 : fabs(rate[i]) / norms[i / layout->cells].start;
    if (speed > mine) {
      mine = speed;
      fastest = i;
    }
  }

  double most = mine;
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 1, &most));
  PetscErrorCode status = PETSC_SUCCESS;
  if (mine == most) {
    char place[256];
    HalexSystemDescribe(system, fastest, sizeof place, place);
    status = HalexFail(HALEX_ERR_NUMERIC, "the solution changes fastest for %s, and may blow up", place);
  }
  return HalexErrorAgree(layout->comm, status);
}
