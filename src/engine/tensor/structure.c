// Two stencils are taken to commute if A B x = B A x for a random x. A stencil's diffusion tensor is half the
// second moment of its coefficients about the cell.
#include "engine/tensor/structure.h"

#include "base/counters.h"
#include "base/random.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

// The round-off allowed in a row of A B x - B A x, relative to the product of its sizes in A and in B.
static const double commutator_tolerance = 2e-14;
// Correlations become shares of a whole, so none may be zero.
static const double least_correlation = 1e-6;
// Stands for the correlation where an axis has no diffusion. Any value above 1 would do.
static const double not_elliptic = 2;

HalexAxisNames HalexAxisSetNames(const HalexGrid *grid, HalexAxisSet set)
{
  HalexAxisNames list = {""};
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    const size_t used = strlen(list.text);
    if (HalexAxisSetHas(set, a))
      snprintf(list.text + used, sizeof list.text - used, "%s%s", used ? ", " : "",
               grid->geometry.axes[a].name);
  }

  HalexAxisNames names;
  snprintf(names.text, sizeof names.text, __builtin_popcount(set) > 1 ? "(%s)" : "%s", list.text);
  return names;
}

void HalexStencilSumRows(const HalexOperator *op, int field, double *scratch, double *sums, double *sizes)
{
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(op->stencil, &count, &entries);

  for (PetscInt i = 0; i < op->layout.cells; i++) {
    sums[i] = 0;
    sizes[i] = 0;
  }
  for (int e = 0; e < count; e++) {
    if (entries[e].row != field)
      continue;
    HalexStencilGet(op->stencil, e, scratch);
    for (PetscInt i = 0; i < op->layout.cells; i++) {
      sums[i] += scratch[i];
      sizes[i] += fabs(scratch[i]);
    }
  }
}

// Each row is judged by its own size, so that weak coefficients are not hidden by strong ones elsewhere.
static PetscErrorCode test_products(HalexOperator *a, HalexOperator *b, HalexArena *arena, bool *commute)
{
  enum { RANDOM, ONCE, AB, BA, A_SIZE, B_SIZE, VECTORS };
  const PetscInt size = a->layout.size;
  const int rank = HalexStencilGrid(a->stencil)->rank;
  double *v[VECTORS];
  for (int k = 0; k < VECTORS; k++)
    PetscCall(HalexArenaNew(arena, size, &v[k]));

  for (PetscInt i = 0; i < size; i++)
    v[RANDOM][i] = HalexRandomUniform(1, rank, i) - 0.5;
  PetscCall(HalexOperatorApply(b, v[RANDOM], v[ONCE]));
  PetscCall(HalexOperatorApply(a, v[ONCE], v[AB]));
  PetscCall(HalexOperatorApply(a, v[RANDOM], v[ONCE]));
  PetscCall(HalexOperatorApply(b, v[ONCE], v[BA]));

  // ONCE and RANDOM are scratch from here on.
  for (int field = 0; field < a->layout.fields; field++) {
    const ptrdiff_t first = (ptrdiff_t)field * a->layout.cells;
    HalexStencilSumRows(a, field, v[ONCE], v[RANDOM], v[A_SIZE] + first);
    HalexStencilSumRows(b, field, v[ONCE], v[RANDOM], v[B_SIZE] + first);
  }

  double differs = 0;
  for (PetscInt i = 0; i < size; i++)
    if (!(fabs(v[AB][i] - v[BA][i]) <= commutator_tolerance * v[A_SIZE][i] * v[B_SIZE][i]))
      differs = 1;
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

// 2 D_ab in cells: the sum over a field's entries of coefficient * offset[a] * offset[b].
static void second_moment(const HalexOperator *op, int field, int a, int b, double *scratch, double *moment)
{
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(op->stencil, &count, &entries);

  memset(moment, 0, (size_t)op->layout.cells * sizeof *moment);
  for (int e = 0; e < count; e++) {
    const int product = entries[e].offset[a] * entries[e].offset[b];
    if (entries[e].row != field || !product)
      continue;
    HalexStencilGet(op->stencil, e, scratch);
    HalexVectorAdd(op->layout.cells, moment, 1, moment, product, scratch);
  }
}

PetscErrorCode HalexStencilCorrelation(const HalexOperator *op, HalexAxisSet pair, double *correlation)
{
  const int a = __builtin_ctz(pair);
  const int b = __builtin_ctz(pair & (pair - 1));
  const PetscInt cells = op->layout.cells;
  HalexArena arena = {0};
  double *scratch;
  PetscCall(HalexArenaNew(&arena, 4 * (size_t)cells, &scratch));
  double *aa = scratch + cells;
  double *bb = aa + cells;
  double *ab = bb + cells;

  *correlation = least_correlation;
  for (int field = 0; field < op->layout.fields; field++) {
    second_moment(op, field, a, a, scratch, aa);
    second_moment(op, field, b, b, scratch, bb);
    second_moment(op, field, a, b, scratch, ab);
    for (PetscInt i = 0; i < cells; i++) {
      const bool diffuses = aa[i] > 0 && bb[i] > 0;
      const bool no_diffusion = aa[i] == 0 && bb[i] == 0 && ab[i] == 0;
      if (!no_diffusion)
        *correlation = fmax(*correlation, diffuses ? fabs(ab[i]) / sqrt(aa[i] * bb[i]) : not_elliptic);
    }
  }
  HalexArenaFree(&arena);
  return HalexReduce(op->layout.comm, MPI_MAX, 1, correlation);
}
