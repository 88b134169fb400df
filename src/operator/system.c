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

PetscErrorCode HalexSystemEvaluateModes(HalexSystem *system, HalexParts parts, double t, const double *u,
                                        double *f)
{
  HalexCountersGet()->evaluations++;
  PetscCall(HalexEventBegin(HALEX_EVENT_EVALUATE));
  const PetscErrorCode status = system->ops->evaluate_modes(system, parts & system->parts, t, u, f);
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

PetscErrorCode HalexSystemBoundRateCheaply(HalexSystem *system, HalexRateKind kind, double t, const double *u,
                                           double *rate)
{
  *rate = NAN;
  if (!system->ops->bound_rate || system->facts.opaque_terms)
    return PETSC_SUCCESS;
  return system->ops->bound_rate(system, kind, t, u, rate);
}

PetscErrorCode HalexSystemBoundRate(HalexSystem *system, HalexRateKind kind, double t, const double *u,
                                    double *rate)
{
  PetscCall(HalexSystemBoundRateCheaply(system, kind, t, u, rate));
  if (isfinite(*rate))
    return PETSC_SUCCESS;

  HalexOperator *jacobian;
  HalexSpectrum spectrum;
  const bool is_decay = kind == HALEX_RATE_OF_DECAY;
  PetscCall(HalexSystemLinearise(system, is_decay ? HALEX_PARTS_ALL : HALEX_PART_NONLINEAR_REACTION, t, u,
                                 &jacobian));
  PetscCall(HalexOperatorBound(jacobian, &spectrum));
  *rate = is_decay ? fmax(fmax(-spectrum.left, spectrum.height), 0) : spectrum.norm;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSystemFindStageRunner(HalexSystem *system, struct HalexStageRunner **runner)
{
  *runner = NULL;
  if (!HalexSystemFusesStages(system))
    return PETSC_SUCCESS;
  return system->ops->find_stage_runner(system, runner);
}

PetscErrorCode HalexSystemDrift(HalexSystem *system, double t, const double *u, const double *f,
                                double *drift)
{
  if (system->drifting_parts)
    return system->ops->drift(system, t, u, f, drift);
  HalexVectorCombine(system->layout.size, drift, 0, NULL, NULL);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSystemCrossingRate(HalexSystem *system, double t, const double *u, double *rate)
{
  *rate = 0;
  return system->ops->crossing_rate ? system->ops->crossing_rate(system, t, u, rate) : PETSC_SUCCESS;
}

PetscErrorCode HalexSystemFindBreakpoint(HalexSystem *system, double t, double end,
                                         HalexBreakpoint *breakpoint)
{
  *breakpoint = (HalexBreakpoint){INFINITY, INFINITY};
  if (!system->ops->find_breakpoint)
    return PETSC_SUCCESS;
  return system->ops->find_breakpoint(system, t, end, breakpoint);
}

PetscErrorCode HalexSystemCheckCrossings(HalexSystem *system, const HalexStepPath *path, double *share)
{
  *share = 1;
  if (!system->ops->check_crossings)
    return PETSC_SUCCESS;
  return system->ops->check_crossings(system, path, share);
}

PetscErrorCode HalexSystemFindBehaviour(HalexSystem *system, double t, double end, const double *u,
                                        HalexFieldBehaviour behaviour[])
{
  for (int f = 0; f < system->layout.fields; f++)
    behaviour[f] = (HalexFieldBehaviour){.lower = -INFINITY,
                                         .upper = INFINITY,
                                         .growth_at_lower = INFINITY,
                                         .growth_at_upper = INFINITY,
                                         .growth_at_zero = INFINITY,
                                         .decay_at_zero = INFINITY,
                                         .may_amplify = true};
  if (!system->ops->find_behaviour)
    return PETSC_SUCCESS;
  return system->ops->find_behaviour(system, t, end, u, behaviour);
}

PetscErrorCode HalexSystemRoundOff(HalexSystem *system, double t, const double *u, double *bound)
{
  if (system->ops->round_off)
    return system->ops->round_off(system, t, u, bound);
  return PetscArrayzero(bound, system->layout.size);
}

PetscErrorCode HalexSystemFindConserved(HalexSystem *system, HalexConservedSums *sums)
{
  *sums = (HalexConservedSums){0};
  if (!system->ops->find_conserved)
    return PETSC_SUCCESS;
  return system->ops->find_conserved(system, sums);
}

bool HalexSystemHasKink(const HalexSystem *system, double t)
{
  return system->ops->has_kink && system->ops->has_kink(system, t);
}

PetscErrorCode HalexSystemCapacity(HalexSystem *system, int field, double capacity[])
{
  if (system->ops->capacity)
    return system->ops->capacity(system, field, capacity);
  for (PetscInt i = 0; i < system->layout.cells; i++)
    capacity[i] = 1;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSystemInflows(HalexSystem *system, double t, const double *u, double inflows[])
{
  return system->ops->inflows(system, t, u, inflows);
}

PetscErrorCode HalexSystemDestroy(HalexSystem **system)
{
  if (*system)
    PetscCall((*system)->ops->destroy(*system));
  *system = NULL;
  return PETSC_SUCCESS;
}

void HalexSystemDescribe(const HalexSystem *system, PetscInt entry, size_t size, char text[])
{
  if (!system->grid || !system->facts.field_names) {
    int rank = 0;
    MPI_Comm_rank(system->layout.comm, &rank);
    snprintf(text, size, "entry %" PetscInt_FMT " on rank %d", entry, rank);
    return;
  }
  char cell[256];
  HalexGridDescribeCell(system->grid, entry % system->layout.cells, sizeof cell, cell);
  snprintf(text, size, "%s at %s", system->facts.field_names[entry / system->layout.cells], cell);
}

PetscErrorCode HalexSystemCheckFinite(const HalexSystem *system, const double *u, PetscErrorCode code,
                                      const char *what)
{
  const double own = HalexVectorLargest(system->layout.size, u);
  double largest = own;
  PetscCall(HalexReduce(system->layout.comm, MPI_MAX, 1, &largest));
  if (isfinite(largest))
    return PETSC_SUCCESS;
  PetscErrorCode status = PETSC_SUCCESS;
  if (!isfinite(own)) {
    PetscInt entry = 0;
    while (isfinite(u[entry]))
      entry++;
    char where[512];
    HalexSystemDescribe(system, entry, sizeof where, where);
    status = HalexFail(code, "%s is not finite for %s", what, where);
  }
  return HalexErrorAgree(system->layout.comm, status);
}
