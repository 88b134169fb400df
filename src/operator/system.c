#include "operator/system.h"

#include "base/counters.h"

#include <math.h>
#include <stdio.h>

PetscErrorCode HalexSystemEvaluate(HalexSystem *system, HalexParts parts, double t, const double *u,
                                   double *f)
{
  HalexCountersGet()->evaluations++;
  PetscCall(HalexEventBegin(HALEX_EVENT_EVALUATE));
  const PetscErrorCode status = system->ops->evaluate(system, parts & system->parts, t, u, f);
  PetscCall(HalexEventEnd(HALEX_EVENT_EVALUATE));
  return status;
}

PetscErrorCode HalexSystemLinearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                    HalexOperator **jacobian)
{
  PetscCall(HalexEventBegin(HALEX_EVENT_LINEARISE));
  parts &= system->parts & ~(HalexParts)HALEX_PARTS_FORCING;
  const PetscErrorCode status = system->ops->linearise(system, parts, t, u, jacobian);
  PetscCall(HalexEventEnd(HALEX_EVENT_LINEARISE));
  return status;
}

PetscErrorCode HalexSystemDrift(HalexSystem *system, double t, const double *u, const double *f,
                                double *drift)
{
  if (system->drifting_parts) return system->ops->drift(system, t, u, f, drift);
  HalexVectorCombine(system->layout.size, drift, 0, NULL, NULL);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSystemCrossingRate(HalexSystem *system, double t, const double *u, double *rate)
{
  *rate = 0;
  return system->ops->crossing_rate ? system->ops->crossing_rate(system, t, u, rate) : PETSC_SUCCESS;
}

PetscErrorCode HalexSystemDestroy(HalexSystem **system)
{
  if (*system) PetscCall((*system)->ops->destroy(*system));
  *system = NULL;
  return PETSC_SUCCESS;
}

void HalexSystemDescribe(const HalexSystem *system, PetscInt entry, size_t size, char text[])
{
  if (!system->grid || !system->model) {
    int rank = 0;
    MPI_Comm_rank(system->layout.comm, &rank);
    snprintf(text, size, "entry %" PetscInt_FMT " on rank %d", entry, rank);
    return;
  }
  char cell[256];
  HalexGridDescribeCell(system->grid, entry % system->layout.cells, sizeof cell, cell);
  snprintf(text, size, "%s at %s", system->model->fields[entry / system->layout.cells].name, cell);
}

PetscErrorCode HalexSystemCheckFinite(const HalexSystem *system, const double *u, PetscErrorCode code,
                                      const char *what)
{
  const double own = HalexVectorLargest(system->layout.size, u);
  double largest = own;
  PetscCall(HalexReduce(system->layout.comm, MPI_MAX, 1, &largest));
  if (isfinite(largest)) return PETSC_SUCCESS;
  PetscErrorCode status = PETSC_SUCCESS;
  if (!isfinite(own)) {
    PetscInt entry = 0;
    while (isfinite(u[entry])) entry++;
    char where[512];
    HalexSystemDescribe(system, entry, sizeof where, where);
    status = HalexFail(code, "%s is not finite for %s", what, where);
  }
  return HalexErrorAgree(system->layout.comm, status);
}
