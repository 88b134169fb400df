// Gaussian elimination row by row, in PETSc's nested dissection order, on the pattern of A + A^T. The
// elimination tree gives the pattern of the factors (Liu 1990). There is no pivoting: the identity keeps the
// pivots of a dissipative problem away from zero, and 32 digits leave much room for growth.
#include "scheme/rosenbrock/sparse_lu.h"

#include <petscmat.h>

// For each row, the items from starts[row] up to starts[row + 1].
typedef struct {
  int64_t *starts;
  PetscInt *items;
} RowLists;

// The two halves lie in separate arrays, so that loops over them vectorise.
typedef struct {
  double *high, *low;
} SplitArray;

struct HalexSparseLu {
  PetscInt n;
  PetscInt *position;      // of each unknown in the order of elimination; all below is in that order
  RowLists given;          // the numbers of the entries of A
  PetscInt *given_columns; // by those numbers

  // The columns of L and of U, without the diagonal and in increasing order.
  RowLists lower, upper;
  PetscInt *runs; // for each entry of U, how many consecutive columns start there
  HalexDoubleDouble *lower_values, *inverse_pivots, *permuted;
  SplitArray upper_values, row;
};

// The lists of `items` by their `keys`, each in the given order. NULL items stand for 0, 1, 2, ...
static PetscErrorCode sort_into_rows(HalexArena *arena, PetscInt n, PetscInt count, const PetscInt keys[],
                                     const PetscInt items[], RowLists *lists)
{
  PetscCall(HalexArenaNew(arena, n + 2, &lists->starts));
  PetscCall(HalexArenaNew(arena, count, &lists->items));
  for (PetscInt k = 0; k < count; k++)
    lists->starts[keys[k] + 2]++;
  for (PetscInt i = 0; i < n; i++)
    lists->starts[i + 2] += lists->starts[i + 1];
  for (PetscInt k = 0; k < count; k++)
    lists->items[lists->starts[keys[k] + 1]++] = items ? items[k] : k;
  return PETSC_SUCCESS;
}

static PetscErrorCode order_unknowns(HalexSparseLu *lu, HalexArena *scratch, PetscInt count,
                                     const PetscInt rows[], const PetscInt columns[])
{
  PetscInt *lengths;
  PetscCall(HalexArenaNew(scratch, lu->n, &lengths));
  for (PetscInt k = 0; k < count; k++) {
    lengths[rows[k]]++;
    lengths[columns[k]]++;
  }
  for (PetscInt i = 0; i < lu->n; i++)
    lengths[i] = PetscMin(lengths[i] + 1, lu->n);

  Mat pattern;
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, lu->n, lu->n, 0, lengths, &pattern));
  for (PetscInt i = 0; i < lu->n; i++)
    PetscCall(MatSetValue(pattern, i, i, 1, INSERT_VALUES));
  for (PetscInt k = 0; k < count; k++) {
    PetscCall(MatSetValue(pattern, rows[k], columns[k], 1, INSERT_VALUES));
    PetscCall(MatSetValue(pattern, columns[k], rows[k], 1, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(pattern, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(pattern, MAT_FINAL_ASSEMBLY));

  IS row_order, column_order;
  const PetscInt *order;
  PetscCall(MatGetOrdering(pattern, MATORDERINGND, &row_order, &column_order));
  PetscCall(ISGetIndices(row_order, &order));
  for (PetscInt i = 0; i < lu->n; i++)
    lu->position[order[i]] = i;
  PetscCall(ISRestoreIndices(row_order, &order));
  PetscCall(ISDestroy(&row_order));
  PetscCall(ISDestroy(&column_order));
  return MatDestroy(&pattern);
}

// Row i of L holds the nodes on the paths of the elimination tree from its earlier neighbours up to i. For
// each such node k, advance cursors[k], and store i in row k of U if that has been allocated.
static void trace_fill(HalexSparseLu *lu, const RowLists *earlier, PetscInt parents[], PetscInt visited[],
                       int64_t cursors[])
{
  for (PetscInt i = 0; i < lu->n; i++) {
    parents[i] = -1;
    visited[i] = i;
    for (int64_t p = earlier->starts[i]; p < earlier->starts[i + 1]; p++) {
      for (PetscInt k = earlier->items[p]; visited[k] != i; k = parents[k]) {
        visited[k] = i;
        if (parents[k] < 0)
          parents[k] = i;
        if (lu->upper.items)
          lu->upper.items[cursors[k]] = i;
        cursors[k]++;
      }
    }
  }
}

static PetscErrorCode find_upper(HalexSparseLu *lu, HalexArena *arena, HalexArena *scratch,
                                 const RowLists *earlier)
{
  PetscInt *parents, *visited;
  PetscCall(HalexArenaNew(scratch, lu->n, &parents));
  PetscCall(HalexArenaNew(scratch, lu->n, &visited));
  PetscCall(HalexArenaNew(arena, lu->n + 2, &lu->upper.starts));
  int64_t *starts = lu->upper.starts;

  trace_fill(lu, earlier, parents, visited, starts + 2);
  for (PetscInt i = 0; i < lu->n; i++)
    starts[i + 2] += starts[i + 1];
  PetscCall(HalexArenaNew(arena, starts[lu->n + 1] + 1, &lu->upper.items));
  trace_fill(lu, earlier, parents, visited, starts + 1);
  return PETSC_SUCCESS;
}

// L has the transposed pattern of U.
static PetscErrorCode find_lower_and_runs(HalexSparseLu *lu, HalexArena *arena, HalexArena *scratch)
{
  const RowLists *upper = &lu->upper;
  const int64_t count = upper->starts[lu->n];
  if (count > PETSC_MAX_INT)
    return HalexFail(PETSC_ERR_MEM, "a factorisation with %lld entries is too large", (long long)count);

  PetscInt *rows;
  PetscCall(HalexArenaNew(scratch, count, &rows));
  PetscCall(HalexArenaNew(arena, count, &lu->runs));
  for (PetscInt i = 0; i < lu->n; i++) {
    for (int64_t p = upper->starts[i + 1] - 1; p >= upper->starts[i]; p--) {
      const bool continues = p + 1 < upper->starts[i + 1] && upper->items[p + 1] == upper->items[p] + 1;
      lu->runs[p] = continues ? lu->runs[p + 1] + 1 : 1;
      rows[p] = i;
    }
  }
  return sort_into_rows(arena, lu->n, (PetscInt)count, upper->items, rows, &lu->lower);
}

static PetscErrorCode analyse(HalexSparseLu *lu, HalexArena *arena, HalexArena *scratch, PetscInt count,
                              const PetscInt rows[], const PetscInt columns[])
{
  PetscCall(HalexArenaNew(arena, lu->n, &lu->position));
  PetscCall(order_unknowns(lu, scratch, count, rows, columns));

  PetscInt *given_rows, *later, *sooner;
  PetscCall(HalexArenaNew(arena, count, &lu->given_columns));
  PetscCall(HalexArenaNew(scratch, count, &given_rows));
  PetscCall(HalexArenaNew(scratch, count, &later));
  PetscCall(HalexArenaNew(scratch, count, &sooner));
  for (PetscInt k = 0; k < count; k++) {
    given_rows[k] = lu->position[rows[k]];
    lu->given_columns[k] = lu->position[columns[k]];
    later[k] = PetscMax(given_rows[k], lu->given_columns[k]);
    sooner[k] = PetscMin(given_rows[k], lu->given_columns[k]);
  }

  RowLists earlier;
  PetscCall(sort_into_rows(arena, lu->n, count, given_rows, NULL, &lu->given));
  PetscCall(sort_into_rows(scratch, lu->n, count, later, sooner, &earlier));
  PetscCall(find_upper(lu, arena, scratch, &earlier));
  return find_lower_and_runs(lu, arena, scratch);
}

PetscErrorCode HalexSparseLuCreate(HalexArena *arena, PetscInt n, PetscInt count, const PetscInt rows[],
                                   const PetscInt columns[], HalexSparseLu **lu)
{
  HalexSparseLu *self;
  HalexArena scratch = {0};
  PetscCall(HalexArenaNew(arena, 1, &self));
  self->n = n;
  const PetscErrorCode status = analyse(self, arena, &scratch, count, rows, columns);
  HalexArenaFree(&scratch);
  PetscCall(status);

  const int64_t entries = self->upper.starts[n];
  PetscCall(HalexArenaNew(arena, entries, &self->lower_values));
  PetscCall(HalexArenaNew(arena, entries, &self->upper_values.high));
  PetscCall(HalexArenaNew(arena, entries, &self->upper_values.low));
  PetscCall(HalexArenaNew(arena, n, &self->inverse_pivots));
  PetscCall(HalexArenaNew(arena, n, &self->permuted));
  PetscCall(HalexArenaNew(arena, n, &self->row.high));
  PetscCall(HalexArenaNew(arena, n, &self->row.low));
  *lu = self;
  return PETSC_SUCCESS;
}

HALEX_INLINE HalexDoubleDouble load(SplitArray array, int64_t i)
{
  return (HalexDoubleDouble){array.high[i], array.low[i]};
}

HALEX_INLINE void store(SplitArray array, int64_t i, HalexDoubleDouble value)
{
  array.high[i] = value.high;
  array.low[i] = value.low;
}

// Return an entry of the row at hand, and leave zero for the next row.
HALEX_INLINE HalexDoubleDouble take(SplitArray row, PetscInt column)
{
  const HalexDoubleDouble value = load(row, column);
  store(row, column, HalexDdOf(0));
  return value;
}

// y += multiple * x
HALEX_INLINE void add_multiple(PetscInt length, HalexDoubleDouble multiple, const double *restrict x_high,
                               const double *restrict x_low, double *restrict y_high, double *restrict y_low)
{
  for (PetscInt j = 0; j < length; j++) {
    const HalexDoubleDouble product = HalexDdMultiply(multiple, (HalexDoubleDouble){x_high[j], x_low[j]});
    const HalexDoubleDouble sum = HalexDdAdd((HalexDoubleDouble){y_high[j], y_low[j]}, product);
    y_high[j] = sum.high;
    y_low[j] = sum.low;
  }
}

HALEX_INLINE void factorise_body(HalexSparseLu *lu, double factor, const HalexDoubleDouble values[])
{
  const RowLists *upper = &lu->upper;
  const SplitArray row = lu->row;
  for (PetscInt i = 0; i < lu->n; i++) {
    store(row, i, HalexDdOf(1));
    for (int64_t p = lu->given.starts[i]; p < lu->given.starts[i + 1]; p++) {
      const PetscInt k = lu->given.items[p];
      const PetscInt column = lu->given_columns[k];
      store(row, column, HalexDdAdd(load(row, column), HalexDdScale(factor, values[k])));
    }

    for (int64_t p = lu->lower.starts[i]; p < lu->lower.starts[i + 1]; p++) {
      const PetscInt k = lu->lower.items[p];
      const HalexDoubleDouble multiplier = HalexDdMultiply(take(row, k), lu->inverse_pivots[k]);
      lu->lower_values[p] = multiplier;
      for (int64_t q = upper->starts[k]; q < upper->starts[k + 1] && multiplier.high != 0; q += lu->runs[q])
        add_multiple(lu->runs[q], HalexDdNegate(multiplier), lu->upper_values.high + q,
                     lu->upper_values.low + q, row.high + upper->items[q], row.low + upper->items[q]);
    }

    lu->inverse_pivots[i] = HalexDdDivide(HalexDdOf(1), take(row, i));
    for (int64_t q = upper->starts[i]; q < upper->starts[i + 1]; q++)
      store(lu->upper_values, q, take(row, upper->items[q]));
  }
}
HALEX_KERNEL(factorise, (HalexSparseLu * lu, double factor, const HalexDoubleDouble values[]),
             (lu, factor, values))

void HalexSparseLuFactorise(HalexSparseLu *lu, double factor, const HalexDoubleDouble values[])
{
  factorise(lu, factor, values);
}

HALEX_INLINE void substitute_body(HalexSparseLu *lu)
{
  HalexDoubleDouble *x = lu->permuted;
  for (PetscInt i = 0; i < lu->n; i++) {
    HalexDoubleDouble sum = x[i];
    for (int64_t p = lu->lower.starts[i]; p < lu->lower.starts[i + 1]; p++)
      sum = HalexDdSubtract(sum, HalexDdMultiply(lu->lower_values[p], x[lu->lower.items[p]]));
    x[i] = sum;
  }

  for (PetscInt i = lu->n - 1; i >= 0; i--) {
    HalexDoubleDouble sum = x[i];
    for (int64_t q = lu->upper.starts[i]; q < lu->upper.starts[i + 1]; q++)
      sum = HalexDdSubtract(sum, HalexDdMultiply(load(lu->upper_values, q), x[lu->upper.items[q]]));
    x[i] = HalexDdMultiply(sum, lu->inverse_pivots[i]);
  }
}
HALEX_KERNEL(substitute, (HalexSparseLu * lu), (lu))

void HalexSparseLuSolve(HalexSparseLu *lu, HalexDoubleDouble b[])
{
  for (PetscInt i = 0; i < lu->n; i++)
    lu->permuted[lu->position[i]] = b[i];
  substitute(lu);
  for (PetscInt i = 0; i < lu->n; i++)
    b[i] = lu->permuted[lu->position[i]];
}
