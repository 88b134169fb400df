#include "run/auto_noise.h"

#include "base/counters.h"

#include <math.h>

// A cell is empty below this share of the field's largest value.
static const double EMPTY = 1e-9;

// Clear the marks of the entries that are not negligible within their field.
static PetscErrorCode keep_negligible(const HalexLayout *layout, const double *values, double *marks,
                                      double largest[])
{
  for (int f = 0; f < layout->fields; f++)
    largest[f] = HalexVectorLargest(layout->cells, values + f * layout->cells);
  PetscCall(HalexReduce(layout->comm, MPI_MAX, layout->fields, largest));
  for (int f = 0; f < layout->fields; f++)
    for (PetscInt i = f * layout->cells; i < (f + 1) * layout->cells; i++)
      if (fabs(values[i]) > EMPTY * largest[f]) marks[i] = 0;
  return PETSC_SUCCESS;
}

// The largest row sum of the reactions' Jacobian among the entries that are empty and not being filled.
// The right-hand side is taken at |u|, so that a cell where a field changes sign counts as being filled.
static PetscErrorCode find_growth(const HalexSituation *situation, HalexArena *arena, double *growth)
{
  HalexSystem *system = situation->system;
  const HalexLayout *layout = &system->layout;
  double *marks;
  PetscCall(HalexErrorAgree(layout->comm,
                            HalexArenaNew(arena, 3 * (size_t)layout->size + (size_t)layout->fields, &marks)));
  double *rates = marks + layout->size, *sizes = rates + layout->size, *largest = sizes + layout->size;
  for (PetscInt i = 0; i < layout->size; i++) marks[i] = 1, sizes[i] = fabs(situation->u[i]);
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, situation->t, sizes, rates));
  PetscCall(keep_negligible(layout, situation->u, marks, largest));
  PetscCall(keep_negligible(layout, rates, marks, largest));
  double any = HalexVectorLargest(layout->size, marks);
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 1, &any));
  if (any == 0) return PETSC_SUCCESS;
  HalexOperator *op;
  PetscCall(HalexSystemLinearise(system, HALEX_PARTS_REACTION, situation->t, situation->u, &op));
  PetscCall(HalexOperatorApply(op, marks, rates));
  for (PetscInt i = 0; i < layout->size; i++) *growth = fmax(*growth, marks[i] * rates[i]);
  return HalexReduce(layout->comm, MPI_MAX, 1, growth);
}

PetscErrorCode HalexNoiseGrowth(const HalexSituation *situation, double *growth)
{
  *growth = 0;
  if (!(situation->system->parts & HALEX_PART_NONLINEAR_REACTION)) return PETSC_SUCCESS;
  HalexArena arena = {0};
  const PetscErrorCode status = find_growth(situation, &arena, growth);
  HalexArenaFree(&arena);
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}
