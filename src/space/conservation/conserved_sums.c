// The conserved sums of a System: the weights of stoichiometry.h, with the capacities and volumes of the
// cells.
#include "base/counters.h"
#include "space/conservation/measure.h"
#include "space/conservation/stoichiometry.h"
#include "space/spaceimpl.h"

#include <math.h>

static bool is_in_a_sum(const HalexStoichiometry *network, int fields, int field)
{
  for (int k = 0; k < network->sum_count; k++)
    if (network->weights[k * fields + field] != 0)
      return true;
  return false;
}

PetscErrorCode HalexSpaceSampleMeasure(HalexSpace *space, HalexExpr capacity, const double *volumes,
                                       const double **measure)
{
  if (HalexExprIs(capacity, 1)) {
    *measure = volumes;
    return PETSC_SUCCESS;
  }

  const HalexSystem *system = &space->system;
  double *values;
  double faults = 0;
  PetscCall(HalexArenaNew(&space->arena, system->layout.cells, &values));
  PetscCall(HalexInputsSample(space->model, system->grid, &space->inputs, capacity, 0, NULL, values));
  for (PetscInt i = 0; i < system->layout.cells; i++) {
    values[i] *= volumes[i];
    faults += !(values[i] >= 0 && isfinite(values[i]));
  }
  PetscCall(HalexReduce(system->layout.comm, MPI_SUM, 1, &faults));
  *measure = faults == 0 ? values : NULL;
  return PETSC_SUCCESS;
}

static PetscErrorCode find_sums(HalexSpace *space, HalexConservedSums *sums)
{
  const HalexGrid *grid = space->system.grid;
  const int fields = space->system.layout.fields;
  const bool is_patch = memcmp(grid->domain.lower, grid->whole.lower, sizeof grid->whole.lower) != 0 ||
                        memcmp(grid->domain.upper, grid->whole.upper, sizeof grid->whole.upper) != 0;
  if (is_patch)
    return PETSC_SUCCESS;

  HalexStoichiometry network;
  PetscCall(
      HalexStoichiometryFind(space->model, &space->terms, &space->inflows, false, &space->arena, &network));
  if (network.sum_count == 0)
    return PETSC_SUCCESS;

  double *volumes;
  const double **measures;
  PetscCall(HalexArenaNew(&space->arena, space->system.layout.cells, &volumes));
  PetscCall(HalexArenaNew(&space->arena, fields, &measures));
  HALEX_ASSUME(volumes != NULL);
  HalexGridVolumes(grid, volumes);
  for (int f = 0; f < fields; f++) {
    if (!is_in_a_sum(&network, fields, f))
      continue;
    if (f > 0 && measures[f - 1] && network.capacities[f] == network.capacities[f - 1])
      measures[f] = measures[f - 1];
    else
      PetscCall(HalexSpaceSampleMeasure(space, network.capacities[f], volumes, &measures[f]));
  }

  // Keep the sums whose fields all have a measure.
  for (int k = 0; k < network.sum_count; k++) {
    const double *weights = network.weights + (ptrdiff_t)k * fields;
    bool measurable = true;
    for (int f = 0; f < fields; f++)
      measurable &= weights[f] == 0 || measures[f];
    if (!measurable)
      continue;
    PetscCall(PetscArraymove(network.weights + (ptrdiff_t)sums->count * fields, weights, fields));
    sums->count++;
  }
  sums->weights = network.weights;
  sums->measures = measures;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceFindConserved(HalexSystem *system, HalexConservedSums *sums)
{
  HalexSpace *space = (HalexSpace *)system;
  if (!space->conserved) {
    PetscCall(HalexArenaNew(&space->arena, 1, &space->conserved));
    PetscCall(find_sums(space, space->conserved));
  }
  *sums = *space->conserved;
  return PETSC_SUCCESS;
}
