// There are two methods. Iterative refinement solves with the rounded matrix, by the distributed solvers of
// the engine rational, and takes its residuals in double-double arithmetic. It converges while the condition
// number of Skeel (1979),
//   | |M^-1| |M| s | / |s|,   M = I - shift J,   s = the sizes of the fields,
// is well below 1 / epsilon. Beyond that, and for narrow grids, where it is the faster of the two, every rank
// factorises the whole matrix in double-double arithmetic.
#include "scheme/rosenbrock/stage_solver.h"

#include "base/counters.h"
#include "engine/rational/resolvent.h"
#include "grid/gather.h"
#include "scheme/rosenbrock/sparse_lu.h"

#include <float.h>

// The cuts across the grid (see HalexResolventCut) and the numbers of unknowns up to which the factorisation
// in double-double arithmetic is preferred, and is possible within seconds and a gigabyte.
static const double PREFERRED_CUT = 100, PREFERRED_UNKNOWNS = 1e5;
static const double WIDEST_CUT = 1200, MOST_UNKNOWNS = 5e5;

// Refinement is used if a pass gains three digits. It ends with a correction of this relative size, which
// leaves an error of the product of the two.
static const double LARGEST_CONTRACTION = 1e-3, LAST_CORRECTION = 1e-5;
static const double INNER_TOLERANCE = 1e-7;
enum { MOST_PASSES = 8 };

// The unit round-off of each arithmetic, and a relative error that is not worth a solve to estimate.
static const double DOUBLE_UNIT = DBL_EPSILON / 2, DOUBLE_DOUBLE_UNIT = DBL_EPSILON * DBL_EPSILON / 4;
static const double NEGLIGIBLE = 1e-9;

struct HalexStageSolver {
  HalexArena arena;
  HalexSystem *system;
  const HalexDoubleDouble *jacobian;
  double shift;
  bool direct; // the method for this shift

  // This rank's nonzeros: their place in `jacobian`, their local row, and their row and column among all
  // ranks.
  PetscInt count;
  int64_t *slots;
  PetscInt *rows, *global_rows, *global_columns;
  HalexGather *gather; // of the entry of a vector that each nonzero multiplies
  double *operands;

  double *sizes, *maxima;       // of each field, with room for two sets in `maxima`
  double *rounded, *correction; // vectors
  HalexDoubleDouble *residual;

  HalexOperator *op; // the Jacobian in double precision
  HalexResolvent resolvent;

  HalexSparseLu *lu; // NULL until it is needed
  HalexDoubleDouble *all_values, *whole_vector;
  int *value_counts, *value_starts, *vector_counts, *vector_starts; // for each rank
};

static PetscErrorCode share_counts(HalexStageSolver *self, PetscInt own, int **counts, int **starts)
{
  const HalexGrid *grid = self->system->grid;
  const int count = (int)own;
  PetscCall(HalexArenaNew(&self->arena, grid->size, counts));
  PetscCall(HalexArenaNew(&self->arena, grid->size + 1, starts));
  PetscCallMPI(MPI_Allgather(&count, 1, MPI_INT, *counts, 1, MPI_INT, grid->comm));
  for (int r = 0; r < grid->size; r++)
    (*starts)[r + 1] = (*starts)[r] + (*counts)[r];
  return PETSC_SUCCESS;
}

static PetscErrorCode list_nonzeros(HalexStageSolver *self, const HalexPreciseRates *rates,
                                    HalexArena *scratch)
{
  const HalexGrid *grid = self->system->grid;
  const HalexLayout *layout = &self->system->layout;
  const size_t most = (size_t)rates->entry_count * (size_t)layout->cells;
  int *ranks;
  PetscInt *offsets;
  PetscCall(HalexArenaNew(scratch, most, &ranks));
  PetscCall(HalexArenaNew(scratch, most, &offsets));
  PetscCall(HalexArenaNew(&self->arena, most, &self->slots));
  PetscCall(HalexArenaNew(&self->arena, most, &self->rows));
  PetscCall(HalexArenaNew(&self->arena, most, &self->global_rows));
  PetscCall(HalexArenaNew(&self->arena, most, &self->global_columns));
  PetscCall(HalexArenaNew(&self->arena, most, &self->operands));

  for (int e = 0; e < rates->entry_count; e++) {
    const HalexEntry *entry = &rates->entries[e];
    HalexForEachCell (at, &grid->owned) {
      const PetscInt k = self->count;
      PetscInt index[HALEX_MAX_AXES] = {0};
      for (int a = 0; a < grid->geometry.axis_count; a++)
        index[a] = at.index[a] + entry->offset[a];
      if (!HalexGridFind(grid, index, &ranks[k], &offsets[k]))
        continue;

      const PetscInt cell = (PetscInt)HalexBoxOffset(&grid->owned, at.index);
      offsets[k] += entry->column * (self->vector_counts[ranks[k]] / layout->fields);
      self->slots[k] = (int64_t)e * layout->cells + cell;
      self->rows[k] = entry->row * layout->cells + cell;
      self->global_rows[k] = self->vector_starts[grid->rank] + self->rows[k];
      self->global_columns[k] = self->vector_starts[ranks[k]] + offsets[k];
      self->count++;
    }
  }
  return HalexGatherCreateList(layout, self->count, ranks, offsets, &self->gather);
}

PetscErrorCode HalexStageSolverCreate(HalexSystem *system, const HalexPreciseRates *rates,
                                      HalexStageSolver **solver)
{
  const HalexLayout *layout = &system->layout;
  PetscCall(HalexObjectNew(solver));
  HalexStageSolver *self = *solver;
  self->system = system;
  self->jacobian = rates->jacobian;
  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->sizes));
  PetscCall(HalexArenaNew(&self->arena, 2 * layout->fields, &self->maxima));
  PetscCall(HalexArenaNew(&self->arena, layout->size, &self->rounded));
  PetscCall(HalexArenaNew(&self->arena, layout->size, &self->correction));
  PetscCall(HalexArenaNew(&self->arena, layout->size, &self->residual));
  PetscCall(share_counts(self, layout->size, &self->vector_counts, &self->vector_starts));

  HalexArena scratch = {0};
  const PetscErrorCode status = list_nonzeros(self, rates, &scratch);
  HalexArenaFree(&scratch);
  return status;
}

PetscErrorCode HalexStageSolverDestroy(HalexStageSolver **solver)
{
  HalexStageSolver *self = *solver;
  if (!self)
    return PETSC_SUCCESS;
  *solver = NULL;
  PetscCall(HalexResolventFree(&self->resolvent));
  PetscCall(HalexGatherDestroy(&self->gather));
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

// Every rank has filled in its own part of the array.
static PetscErrorCode share_array(const HalexStageSolver *self, void *array, const int counts[],
                                  const int starts[], MPI_Datatype type)
{
  PetscCallMPI(MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, array, counts, starts, type,
                              self->system->layout.comm));
  return PETSC_SUCCESS;
}

static PetscErrorCode create_factorisation(HalexStageSolver *self)
{
  const HalexGrid *grid = self->system->grid;
  PetscCall(share_counts(self, self->count, &self->value_counts, &self->value_starts));
  const int total = self->value_starts[grid->size];
  const int first = self->value_starts[grid->rank];
  const int unknowns = self->vector_starts[grid->size];

  PetscInt *rows, *columns;
  PetscCall(HalexArenaNew(&self->arena, total, &rows));
  PetscCall(HalexArenaNew(&self->arena, total, &columns));
  PetscCall(HalexArenaNew(&self->arena, total, &self->all_values));
  PetscCall(HalexArenaNew(&self->arena, unknowns, &self->whole_vector));
  PetscCall(PetscArraycpy(rows + first, self->global_rows, self->count));
  PetscCall(PetscArraycpy(columns + first, self->global_columns, self->count));
  PetscCall(share_array(self, rows, self->value_counts, self->value_starts, MPIU_INT));
  PetscCall(share_array(self, columns, self->value_counts, self->value_starts, MPIU_INT));
  return HalexErrorAgree(grid->comm,
                         HalexSparseLuCreate(&self->arena, unknowns, total, rows, columns, &self->lu));
}

static bool fits_within(const HalexStageSolver *self, double cut, double unknowns)
{
  const HalexLayout *layout = &self->system->layout;
  return HalexResolventCut(self->op) <= cut && (double)layout->global_cells * layout->fields <= unknowns;
}

// A double-double travels as a complex number, which is also a pair of doubles.
static PetscErrorCode factorise(HalexStageSolver *self)
{
  if (!self->lu)
    PetscCall(create_factorisation(self));
  HalexDoubleDouble *own = self->all_values + self->value_starts[self->system->grid->rank];
  for (PetscInt k = 0; k < self->count; k++)
    own[k] = self->jacobian[self->slots[k]];
  PetscCall(
      share_array(self, self->all_values, self->value_counts, self->value_starts, MPI_C_DOUBLE_COMPLEX));

  HalexSparseLuFactorise(self->lu, -self->shift, self->all_values);
  self->direct = true;
  return PETSC_SUCCESS;
}

static PetscErrorCode solve_directly(HalexStageSolver *self, const HalexDoubleDouble b[], double x[])
{
  const PetscInt size = self->system->layout.size;
  HalexDoubleDouble *own = self->whole_vector + self->vector_starts[self->system->grid->rank];
  PetscCall(PetscArraycpy(own, b, size));
  PetscCall(
      share_array(self, self->whole_vector, self->vector_counts, self->vector_starts, MPI_C_DOUBLE_COMPLEX));

  HalexSparseLuSolve(self->lu, self->whole_vector);
  HalexOperatorCountProducts(self->op, 1);
  for (PetscInt i = 0; i < size; i++)
    x[i] = own[i].high;
  return PETSC_SUCCESS;
}

static PetscErrorCode solve_rounded(HalexStageSolver *self, const HalexDoubleDouble b[], double x[])
{
  for (PetscInt i = 0; i < self->system->layout.size; i++)
    self->rounded[i] = b[i].high;
  return HalexResolventSolve(&self->resolvent, self->op, self->rounded, INNER_TOLERANCE, x);
}

static PetscErrorCode find_maxima(const HalexLayout *layout, const double *x, double maxima[])
{
  for (int f = 0; f < layout->fields; f++)
    maxima[f] = HalexVectorLargest(layout->cells, x + (ptrdiff_t)f * layout->cells);
  return HalexReduce(layout->comm, MPI_MAX, layout->fields, maxima);
}

// The largest ratio of a field of x to the size of that field.
static PetscErrorCode relative_size(HalexStageSolver *self, const double *x, double *ratio)
{
  PetscCall(find_maxima(&self->system->layout, x, self->maxima));
  *ratio = 0;
  for (int f = 0; f < self->system->layout.fields; f++)
    if (self->sizes[f] > 0)
      *ratio = fmax(*ratio, self->maxima[f] / self->sizes[f]);
  return PETSC_SUCCESS;
}

// Estimate the condition number times the unit round-off of the present method, by solving for |M| s. Unequal
// factors on the fields keep that from cancelling in a difference of fields. The result is at most about 1.
static PetscErrorCode estimate_round_off(HalexStageSolver *self, double negligible, double *round_off)
{
  const HalexLayout *layout = &self->system->layout;
  const double unit = self->direct ? DOUBLE_DOUBLE_UNIT : DOUBLE_UNIT;
  double *noise = self->correction;
  for (PetscInt i = 0; i < layout->size; i++)
    noise[i] = self->sizes[i / layout->cells];
  PetscCall(HalexGatherRun(self->gather, noise, self->operands));
  PetscCall(PetscArrayzero(noise, layout->size));
  for (PetscInt k = 0; k < self->count; k++)
    noise[self->rows[k]] +=
        unit * self->shift * fabs(self->jacobian[self->slots[k]].high) * self->operands[k];

  PetscCall(relative_size(self, noise, round_off));
  if (*round_off <= negligible) {
    *round_off = 0;
    return PETSC_SUCCESS;
  }

  for (PetscInt i = 0; i < layout->size; i++)
    self->residual[i] = HalexDdOf(noise[i] / (double)(1 + i / layout->cells % 3));
  PetscCall(self->direct ? solve_directly(self, self->residual, noise)
                         : solve_rounded(self, self->residual, noise));
  return relative_size(self, noise, round_off);
}

static PetscErrorCode try_refinement(HalexStageSolver *self, double t, const double *u, bool *converges)
{
  double contraction = INFINITY;
  PetscCall(HalexSystemLinearise(self->system, HALEX_PARTS_ALL, t, u, &self->op));
  PetscCall(HalexResolventSetUp(&self->resolvent, self->op, self->shift, false));
  const PetscErrorCode status = estimate_round_off(self, LARGEST_CONTRACTION, &contraction);
  *converges = !status && contraction <= LARGEST_CONTRACTION;
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}

PetscErrorCode HalexStageSolverSetUp(HalexStageSolver *self, double t, const double *u, double shift,
                                     double *round_off)
{
  // A shift that has grown will not find the matrix better conditioned.
  const bool stays_direct = self->direct && shift >= self->shift;
  self->shift = shift;
  self->direct = false;
  *round_off = 0;
  PetscCall(find_maxima(&self->system->layout, u, self->sizes));
  if (!self->op)
    PetscCall(HalexSystemLinearise(self->system, HALEX_PARTS_ALL, t, u, &self->op));

  if (!stays_direct && !fits_within(self, PREFERRED_CUT, PREFERRED_UNKNOWNS)) {
    bool converges;
    PetscCall(try_refinement(self, t, u, &converges));
    if (converges)
      return PETSC_SUCCESS;
  }
  if (!fits_within(self, WIDEST_CUT, MOST_UNKNOWNS)) {
    *round_off = INFINITY;
    return PETSC_SUCCESS;
  }

  PetscCall(factorise(self));
  return estimate_round_off(self, NEGLIGIBLE, round_off);
}

// residual = b - x + shift J x, where the operands hold x.
HALEX_INLINE void form_residual_body(HalexStageSolver *self, const HalexDoubleDouble b[], const double x[])
{
  HalexDoubleDouble *residual = self->residual;
  const PetscInt size = self->system->layout.size;
  for (PetscInt i = 0; i < size; i++)
    residual[i] = HalexDdOf(0);
  for (PetscInt k = 0; k < self->count; k++) {
    const HalexDoubleDouble product = HalexDdScale(self->operands[k], self->jacobian[self->slots[k]]);
    residual[self->rows[k]] = HalexDdAdd(residual[self->rows[k]], product);
  }
  for (PetscInt i = 0; i < size; i++)
    residual[i] = HalexDdAdd(HalexDdSubtract(b[i], HalexDdOf(x[i])), HalexDdScale(self->shift, residual[i]));
}
HALEX_KERNEL(form_residual, (HalexStageSolver * self, const HalexDoubleDouble b[], const double x[]),
             (self, b, x))

static PetscErrorCode refine(HalexStageSolver *self, const HalexDoubleDouble b[], double x[])
{
  const HalexLayout *layout = &self->system->layout;
  double *corrections = self->maxima;
  double *solutions = self->maxima + layout->fields;
  PetscCall(solve_rounded(self, b, x));

  for (int pass = 0; pass < MOST_PASSES; pass++) {
    PetscCall(HalexGatherRun(self->gather, x, self->operands));
    form_residual(self, b, x);
    PetscCall(solve_rounded(self, self->residual, self->correction));
    HalexVectorAdd(layout->size, x, 1, x, 1, self->correction);

    PetscCall(find_maxima(layout, self->correction, corrections));
    PetscCall(find_maxima(layout, x, solutions));
    bool converged = true;
    for (int f = 0; f < layout->fields; f++)
      converged &= corrections[f] <= LAST_CORRECTION * solutions[f] + DBL_EPSILON * self->sizes[f];
    if (converged)
      return PETSC_SUCCESS;
  }
  return HalexFail(HALEX_ERR_RETRY, "the iterative refinement of a stage does not converge");
}

PetscErrorCode HalexStageSolverSolve(HalexStageSolver *self, const HalexDoubleDouble b[], double x[])
{
  if (!self->direct) {
    const PetscErrorCode status = refine(self, b, x);
    if (status != HALEX_ERR_RETRY || !fits_within(self, WIDEST_CUT, MOST_UNKNOWNS))
      return status;
    PetscCall(factorise(self));
  }
  return solve_directly(self, b, x);
}
