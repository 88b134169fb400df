#include "engine/tensor/parts.h"

#include "base/counters.h"
#include "base/random.h"

#include <math.h>

static void sum_row_sizes(const HalexOperator *op, double *scratch, double *sizes)
{
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(op->stencil, &count, &entries);
  for (int e = 0; e < count; e++) {
    double *row = sizes + (ptrdiff_t)entries[e].row * op->layout.cells;
    HalexStencilGet(op->stencil, e, scratch);
    for (PetscInt i = 0; i < op->layout.cells; i++) row[i] += fabs(scratch[i]);
  }
}

// Each row is judged by its own size, so that weak coefficients are not hidden by strong ones elsewhere.
static PetscErrorCode test_products(HalexOperator *a, HalexOperator *b, HalexArena *arena, bool *commute)
{
  enum { RANDOM, ONCE, AB, BA, A_SIZE, B_SIZE, VECTORS };
  const PetscInt size = a->layout.size;
  const int rank = HalexStencilGrid(a->stencil)->rank;
  double *v[VECTORS], differs = 0;
  for (int k = 0; k < VECTORS; k++) PetscCall(HalexArenaNew(arena, size, &v[k]));
  for (PetscInt i = 0; i < size; i++) v[RANDOM][i] = HalexRandomUniform(1, rank, i) - 0.5;
  PetscCall(HalexOperatorApply(b, v[RANDOM], v[ONCE]));
  PetscCall(HalexOperatorApply(a, v[ONCE], v[AB]));
  PetscCall(HalexOperatorApply(a, v[RANDOM], v[ONCE]));
  PetscCall(HalexOperatorApply(b, v[ONCE], v[BA]));
  sum_row_sizes(a, v[ONCE], v[A_SIZE]);
  sum_row_sizes(b, v[ONCE], v[B_SIZE]);
  for (PetscInt i = 0; i < size; i++)
    if (!(fabs(v[AB][i] - v[BA][i]) <= 2e-14 * v[A_SIZE][i] * v[B_SIZE][i])) differs = 1;
  PetscCall(HalexReduce(a->layout.comm, MPI_MAX, 1, &differs));
  *commute = differs == 0;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStencilsCommute(HalexOperator *a, HalexOperator *b, bool *commute)
{
  HalexArena arena = {0};
  const PetscErrorCode status = test_products(a, b, &arena, commute);
  HalexArenaFree(&arena);
  return status;
}
