// Finite-volume transport operators, and sums of phi functions from the dense exponential of the augmented
// matrix (Al-Mohy and Higham 2011).
#include "engine/reference.h"

#include "base/dense.h"
#include "base/random.h"
#include "support/check.h"

// Of the face above a cell along an axis, or of the cell itself for axis 3.
static double random_at(const HalexGrid *grid, uint64_t seed, int axis, const PetscInt cell[])
{
  PetscInt index[HALEX_MAX_AXES] = {0};
  for (int a = 0; a < grid->geometry.axis_count; a++)
    index[a] = HalexGridWrap(grid, a, cell[a]);
  return HalexRandomUniform(seed, (uint64_t)axis, (uint64_t)HalexBoxOffset(&grid->whole, index));
}

// Add what crosses the face on one side (-1 or 1) of a cell to its own coefficient and its neighbour's.
static void add_face(const Transport *transport, const HalexGrid *grid, HalexCursor at, int axis, int side,
                     double *own, double *neighbour)
{
  const PetscInt other = at.index[axis] + side;
  if (!transport->periodic && (other < 0 || other >= transport->cells[axis]))
    return;

  at.index[axis] = PetscMin(at.index[axis], other);
  const double diffusivity =
      transport->diffusion * pow(10, -transport->decades * random_at(grid, 1, axis, at.index));
  const double outflow = side * transport->velocity[axis];
  *own -= diffusivity + (transport->central ? outflow / 2 : fmax(outflow, 0));
  *neighbour += diffusivity - (transport->central ? outflow / 2 : fmin(outflow, 0));
}

static double coefficient(const Transport *transport, const HalexGrid *grid, const HalexEntry *entry,
                          HalexCursor at)
{
  if (entry->row != entry->column)
    return transport->coupling[entry->row];

  double own = 0;
  double neighbour = 0;
  double unused = 0;
  bool diagonal = true;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    diagonal = diagonal && entry->offset[a] == 0;
    for (int side = -1; side <= 1; side += 2)
      add_face(transport, grid, at, a, side, &own, entry->offset[a] == side ? &neighbour : &unused);
  }

  const double capacity = transport->capacity ? pow(transport->capacity, random_at(grid, 2, 3, at.index)) : 1;
  return (diagonal ? own + transport->rate : neighbour) / capacity;
}

Sample sample_create(const Transport *transport)
{
  HalexAxis axes[3];
  int axis_count = 0;
  int count = 0;
  for (; axis_count < 3 && transport->cells[axis_count] > 0; axis_count++) {
    const PetscInt cells = transport->cells[axis_count];
    axes[axis_count] = (HalexAxis){"x", 0, (double)cells, cells, transport->periodic};
  }

  const int fields = transport->coupling[0] != 0 || transport->coupling[1] != 0 ? 2 : 1;
  HalexEntry entries[16] = {{0}};
  for (int f = 0; f < fields; f++) {
    for (int column = 0; column < fields; column++)
      entries[count++] = (HalexEntry){f, column, {0}};
    for (int k = 0; k < 2 * axis_count; k++, count++) {
      entries[count].row = f;
      entries[count].column = f;
      entries[count].offset[k / 2] = k % 2 ? 1 : -1;
    }
  }

  Sample sample;
  assert_ok(grid_of_axes(PETSC_COMM_WORLD, axis_count, axes, &sample.grid));
  assert_ok(HalexStencilCreate(sample.grid, fields, count, entries, &sample.op));

  HalexArena arena = {0};
  double *values;
  assert_ok(HalexArenaNew(&arena, sample.op->layout.cells, &values));
  for (int e = 0; e < count; e++) {
    double *value = values;
    HalexForEachCell (at, &sample.grid->owned)
      *value++ = coefficient(transport, sample.grid, &entries[e], at);
    assert_ok(HalexStencilSet(sample.op->stencil, e, values, true));
  }
  HalexArenaFree(&arena);
  return sample;
}

void sample_destroy(Sample *sample)
{
  assert_ok(HalexOperatorDestroy(&sample->op));
  HalexGridDestroy(&sample->grid);
}

void fill_vector(const Sample *sample, uint64_t seed, bool smooth, double *x)
{
  const HalexGrid *grid = sample->grid;
  for (int f = 0; f < sample->op->layout.fields; f++) {
    HalexForEachCell (at, &grid->owned) {
      double squares = 0;
      for (int a = 0; a < grid->geometry.axis_count; a++)
        squares += PetscSqr((at.index[a] + 0.5) / grid->geometry.axes[a].cells - 0.4 -
                            0.2 * HalexRandomUniform(seed, f, a));
      *x++ = smooth ? exp(-60 * squares) : random_at(grid, 100 + 2 * seed + f, 3, at.index);
    }
  }
}

void dense_phi_sum(HalexOperator *op, const HalexPhiSum *sum)
{
  enum { TAIL = HALEX_PHI_TERMS - 1 };
  const PetscInt size = op->layout.size;
  const int unknowns = (int)op->layout.global_cells * op->layout.fields;
  const int n = unknowns + TAIL;
  int first = (int)size;
  MPI_Scan(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_SUM, op->layout.comm);
  first -= (int)size;

  HalexArena arena = {0};
  double *matrix, *unit, *result;
  assert_ok(HalexArenaNew(&arena, n * (n + 1), &matrix));
  assert_ok(HalexArenaNew(&arena, n, &unit));
  assert_ok(HalexArenaNew(&arena, n, &result));

  // Column j of A is its product with unit vector j. Each rank fills its own rows.
  for (ptrdiff_t j = 0; j < unknowns; j++) {
    unit[j] = 1;
    assert_ok(HalexOperatorApply(op, unit + first, matrix + j * n + first));
    unit[j] = 0;
  }

  // The start goes into a spare last column, so that one reduction brings everything.
  double *start = matrix + (ptrdiff_t)n * n;
  for (int k = 0; k < HALEX_PHI_TERMS; k++)
    HalexVectorAdd(size, (k ? matrix + (ptrdiff_t)(unknowns + k - 1) * n : start) + first, 1, sum->v[k], 0,
                   NULL);
  MPI_Allreduce(MPI_IN_PLACE, matrix, n * (n + 1), MPI_DOUBLE, MPI_SUM, op->layout.comm);

  // The tail starts as (1, 0, ...), and each of its entries is the integral of the one before.
  start[unknowns] = 1;
  for (ptrdiff_t j = unknowns; j < n - 1; j++)
    matrix[j * n + j + 1] = 1;

  for (int j = 0; j < sum->output_count; j++) {
    assert_ok(HalexDensePhiAction(n, matrix, n, sum->tau[j], start, 1, result));
    HalexVectorAdd(size, sum->w[j], 1, result + first, 0, NULL);
  }
  HalexArenaFree(&arena);
}

double distance(const HalexOperator *op, const double *x, const double *y)
{
  HalexArena arena = {0};
  double *difference, norm;
  assert_ok(HalexArenaNew(&arena, op->layout.size, &difference));
  HalexVectorAdd(op->layout.size, difference, 1, x, -1, y);
  assert_ok(HalexVectorNorms(&op->layout, 1, (const double *const[]){difference}, &norm));
  HalexArenaFree(&arena);
  return norm;
}
