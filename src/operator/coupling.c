// The blocks form a directed graph over the fields, whose strongly connected components (Tarjan 1972) make
// the operator block triangular. A block between two components can be scaled to nothing. Within a component,
// Osborne's (1960) iteration makes the sum of each field's row equal to that of its column.
#include "operator/coupling.h"

#include <math.h>

// The iteration ends when no row differs from its column by more than this factor, or after so many sweeps.
static const double BALANCED = 1.05;
enum { MOST_SWEEPS = 100 };

// The arrays have one number for each field.
typedef struct {
  HalexCouplings *couplings;
  double rate;
  double *units;
  int *visits, *earliest; // when it was reached, from 1; and the earliest open field that it leads to
  int *open;              // a stack of the fields that have no component yet
  int visit_count, open_count;
} ComponentSearch;

// The search also proposes units, which make each block that it follows as large as its mirror, or else as
// the typical rate. The iteration so starts from the same matrix whatever the units were.
static void visit(ComponentSearch *search,
                  int field) // NOLINT(misc-no-recursion): as deep as the fields are many
{
  HalexCouplings *couplings = search->couplings;
  search->visit_count++;
  search->visits[field] = search->visit_count;
  search->earliest[field] = search->visit_count;
  search->open[search->open_count++] = field;

  for (int b = couplings->row_starts[field]; b < couplings->row_starts[field + 1]; b++) {
    const HalexCoupling *block = &couplings->blocks[b];
    const int next = block->column;
    if (block->size == 0)
      continue;
    if (!search->visits[next]) {
      const double back = block->mirror < 0 ? 0 : couplings->blocks[block->mirror].size;
      const double balanced = back > 0 ? sqrt(back) * sqrt(block->size) : search->rate;
      search->units[next] = search->units[field] + log(balanced) - log(block->size);
      visit(search, next);
    }
    if (couplings->components[next] < 0)
      search->earliest[field] = PetscMin(search->earliest[field], search->earliest[next]);
  }

  while (search->earliest[field] == search->visits[field] && couplings->components[field] < 0)
    couplings->components[search->open[--search->open_count]] = field;
}

static bool is_in_cycle(const HalexCouplings *couplings, const HalexCoupling *block)
{
  return block->size > 0 && couplings->components[block->row] == couplings->components[block->column];
}

// Sets the factors and the sums of the rows and columns for the given logarithms of the units.
static void apply_units(HalexCouplings *couplings, const double units[], double columns[])
{
  // A factor stays finite however small its block is.
  const double most_logarithm = 600;
  for (int f = 0; f < couplings->fields; f++) {
    couplings->exchange_rates[f] = 0;
    columns[f] = 0;
  }
  for (HalexCoupling *block = couplings->blocks; block < couplings->blocks + couplings->count; block++) {
    const double logarithm = fmin(units[block->column] - units[block->row], most_logarithm);
    block->factor = is_in_cycle(couplings, block) ? exp(logarithm) : 0;
    couplings->exchange_rates[block->row] += block->factor * block->size;
    columns[block->column] += block->factor * block->size;
  }
}

static PetscErrorCode balance(HalexCouplings *couplings, double rate, HalexArena *arena)
{
  const int fields = couplings->fields;
  ComponentSearch search = {.couplings = couplings, .rate = rate > 0 ? rate : 1};
  PetscCall(HalexArenaNew(arena, 2 * fields, &search.units));
  PetscCall(HalexArenaNew(arena, 3 * fields, &search.visits));
  search.earliest = search.visits + fields;
  search.open = search.earliest + fields;

  for (int f = 0; f < fields; f++)
    couplings->components[f] = -1;
  for (int f = 0; f < fields; f++)
    if (!search.visits[f])
      visit(&search, f);

  // All fields move at once, so each goes half of the way.
  double *columns = search.units + fields;
  double imbalance = INFINITY;
  for (int sweep = 0; sweep < MOST_SWEEPS && imbalance > log(BALANCED); sweep++) {
    apply_units(couplings, search.units, columns);
    imbalance = 0;
    for (int f = 0; f < fields; f++) {
      const double excess = log(couplings->exchange_rates[f]) - log(columns[f]);
      if (!isfinite(excess))
        continue;
      search.units[f] += excess / 4;
      imbalance = fmax(imbalance, fabs(excess));
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCouplingsBalance(HalexCouplings *couplings, double rate)
{
  HalexArena arena = {0};
  const PetscErrorCode status = balance(couplings, rate, &arena);
  HalexArenaFree(&arena);
  return status;
}

// Gaussian elimination finds the positive units in which every row of a component but the last sums to zero,
// if the pivots before the last are negative. The last pivot is then the sum of the last row.
static double eliminate(const HalexCouplings *couplings, double *matrix)
{
  const ptrdiff_t n = couplings->fields;
  double growth = 0;
  for (ptrdiff_t p = 0; p < n; p++) {
    const double pivot = matrix[p * n + p];
    bool last = true;
    for (ptrdiff_t row = p + 1; row < n; row++) {
      last &= couplings->components[row] != couplings->components[p];
      if (matrix[row * n + p] == 0)
        continue;
      const double multiple = -matrix[row * n + p] / pivot;
      for (ptrdiff_t column = p + 1; column < n; column++)
        matrix[row * n + column] += multiple * matrix[p * n + column];
    }
    if (!isfinite(pivot) || (!last && pivot >= 0))
      return INFINITY;
    growth = fmax(growth, pivot);
  }
  return growth;
}

PetscErrorCode HalexCouplingsBoundGrowth(const HalexCouplings *couplings, const double diagonal[],
                                         double *growth)
{
  const ptrdiff_t n = couplings->fields;
  HalexArena arena = {0};
  double *matrix;
  PetscCall(HalexArenaNew(&arena, n * n, &matrix));
  for (ptrdiff_t f = 0; f < n; f++)
    matrix[f * n + f] = diagonal[f];
  for (const HalexCoupling *block = couplings->blocks; block < couplings->blocks + couplings->count; block++)
    if (is_in_cycle(couplings, block))
      matrix[block->row * n + block->column] = block->size;

  *growth = eliminate(couplings, matrix);
  HalexArenaFree(&arena);
  return PETSC_SUCCESS;
}
