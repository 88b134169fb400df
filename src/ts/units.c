// The unit of a component follows the mean of the TS's weights atol + rtol |u| over it.
#include "ts/units.h"

#include "base/counters.h"

#include <math.h>

// Units change in steps of 2^GRAIN, so that entries which are alike are left as they are.
enum { GRAIN = 5, MOST_EXPONENT = 900 };

PetscErrorCode HalexTsUnitsCreate(Vec solution, HalexTsUnits *units)
{
  units->alike = true;
  PetscCall(VecGetLocalSize(solution, &units->size));
  PetscCall(VecGetBlockSize(solution, &units->block_size));
  PetscCall(HalexArenaNew(&units->arena, units->size, &units->values));
  PetscCall(HalexArenaNew(&units->arena, units->block_size, &units->weights));
  for (PetscInt i = 0; i < units->size; i++)
    units->values[i] = 1;

  PetscCall(VecDuplicate(solution, &units->vector));
  return VecSet(units->vector, 1);
}

static PetscErrorCode weigh_components(HalexTsUnits *units, TS ts)
{
  double atol, rtol;
  Vec atols, rtols;
  PetscInt total;
  PetscCall(TSGetTolerances(ts, &atol, &atols, &rtol, &rtols));
  PetscCall(VecGetSize(units->vector, &total));

  // The vector of the units is filled again afterwards.
  Vec solution, weights = units->vector;
  PetscCall(TSGetSolution(ts, &solution));
  PetscCall(VecCopy(solution, weights));
  PetscCall(VecAbs(weights));
  PetscCall(rtols ? VecPointwiseMult(weights, weights, rtols) : VecScale(weights, rtol));
  PetscCall(atols ? VecAXPY(weights, 1, atols) : VecShift(weights, atol));

  const double *array;
  PetscCall(PetscArrayzero(units->weights, units->block_size));
  PetscCall(VecGetArrayRead(weights, &array));
  for (PetscInt i = 0; i < units->size; i++)
    units->weights[i % units->block_size] += array[i] / (double)total;
  PetscCall(VecRestoreArrayRead(weights, &array));
  return HalexReduce(PetscObjectComm((PetscObject)ts), MPI_SUM, (int)units->block_size, units->weights);
}

// Entry i has the weight weights[i % period].
static PetscErrorCode set_units(HalexTsUnits *units, PetscInt period, const double weights[], bool *changed)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)units->vector);
  double least = INFINITY;
  for (PetscInt k = 0; k < period; k++)
    if (weights[k] > 0)
      least = fmin(least, weights[k]);
  PetscCall(HalexReduce(comm, MPI_MIN, 1, &least));

  enum { CHANGED, UNLIKE, FINDINGS };
  double findings[FINDINGS] = {0};
  for (PetscInt i = 0; i < units->size; i++) {
    const double weight = weights[i % period];
    const int above = weight > least ? PetscMin(ilogb(weight / least), MOST_EXPONENT) : 0;
    const double unit = ldexp(1, above / GRAIN * GRAIN);
    findings[CHANGED] += unit != units->values[i];
    findings[UNLIKE] += unit != 1;
    units->values[i] = unit;
  }
  PetscCall(HalexReduce(comm, MPI_MAX, FINDINGS, findings));
  *changed = findings[CHANGED] > 0;
  units->alike = findings[UNLIKE] == 0;

  double *array;
  PetscCall(VecGetArrayWrite(units->vector, &array));
  PetscCall(PetscArraycpy(array, units->values, units->size));
  return VecRestoreArrayWrite(units->vector, &array);
}

PetscErrorCode HalexTsUnitsChoose(HalexTsUnits *units, TS ts, bool *changed)
{
  if (units->block_size > 1) {
    PetscCall(weigh_components(units, ts));
    return set_units(units, units->block_size, units->weights, changed);
  }

  Vec atols;
  *changed = false;
  PetscCall(TSGetTolerances(ts, NULL, &atols, NULL, NULL));
  if (!atols)
    return PETSC_SUCCESS;

  const double *array;
  PetscCall(VecGetArrayRead(atols, &array));
  PetscCall(set_units(units, units->size, array, changed));
  return VecRestoreArrayRead(atols, &array);
}

PetscErrorCode HalexTsUnitsFree(HalexTsUnits *units)
{
  HalexArenaFree(&units->arena);
  return VecDestroy(&units->vector);
}
