// Each field is divided by about its size at the start before it is squared, so the sums stay in range in any
// units. Only a field that starts at zero, or changes its size beyond measure, may need the slow way.
#include "driver/tolerance/step_norms.h"

#include "base/counters.h"
#include "base/simd.h"

#include <math.h>

enum { END, CHANGE, ERROR, NONZERO, SUMS };
enum { BATCH = 32 }; // fields in one reduction

// A sum of squares of the field between these has lost nothing that matters to overflow or underflow.
static const double LEAST_SUM = 1e-200, MOST_SUM = 1e280;
// Its reciprocal is finite.
static const double LEAST_UNIT = 1e-300;

HALEX_INLINE void sum_squares_body(PetscInt cells, double scale, const double *u, const double *next,
                                   const double *error, double *sums)
{
  double end = 0;
  double change = 0;
  double estimate = 0;
#pragma omp simd reduction(+ : end, change, estimate)
  for (PetscInt i = 0; i < cells; i++) {
    end += PetscSqr(scale * next[i]);
    change += PetscSqr(scale * (next[i] - u[i]));
    estimate += PetscSqr(scale * error[i]);
  }
  sums[END] = end;
  sums[CHANGE] = change;
  sums[ERROR] = estimate;
}
HALEX_KERNEL(sum_squares,
             (PetscInt cells, double scale, const double *u, const double *next, const double *error,
              double *sums),
             (cells, scale, u, next, error, sums))

PetscErrorCode HalexFieldNorm(const HalexLayout *layout, const double *x, int field, double *norm)
{
  const HalexLayout one = {layout->comm, 1, layout->cells, layout->cells, layout->global_cells};
  return HalexVectorFieldNorms(&one, x + (ptrdiff_t)field * layout->cells, norm);
}

static PetscErrorCode measure_slowly(const HalexLayout *layout, int field, const double *u,
                                     const double *next, const double *error, HalexWork *work,
                                     HalexFieldNorms *norms)
{
  const ptrdiff_t first = (ptrdiff_t)field * layout->cells;
  double *change;
  PetscCall(HalexWorkGet(work, layout->cells, 0, &change));
  HalexVectorAdd(layout->cells, change, 1, next + first, -1, u + first);

  PetscCall(HalexFieldNorm(layout, next, field, &norms->end));
  PetscCall(HalexFieldNorm(layout, change, 0, &norms->change));
  return error ? HalexFieldNorm(layout, error, field, &norms->error) : PETSC_SUCCESS;
}

static double unit_of(const HalexFieldNorms *norms)
{
  return norms->start > LEAST_UNIT && isfinite(norms->start) ? ldexp(1, ilogb(norms->start)) : 1;
}

static PetscErrorCode measure_batch(const HalexLayout *layout, int first_field, const double *u,
                                    const double *next, const double *error, HalexWork *work,
                                    HalexFieldNorms norms[])
{
  const int count = PetscMin(BATCH, layout->fields - first_field);
  double sums[BATCH][SUMS];
  for (int k = 0; k < count; k++) {
    const ptrdiff_t at = (ptrdiff_t)(first_field + k) * layout->cells;
    sum_squares(layout->cells, 1 / unit_of(&norms[first_field + k]), u + at, next + at,
                (error ? error : next) + at, sums[k]);
    sums[k][NONZERO] = sums[k][END] != 0 || HalexVectorLargest(layout->cells, next + at) > 0;
  }
  PetscCall(HalexReduce(layout->comm, MPI_SUM, count * SUMS, &sums[0][0]));

  const double cells = (double)layout->global_cells;
  for (int k = 0; k < count; k++) {
    HalexFieldNorms *field = &norms[first_field + k];
    const double unit = unit_of(field);
    field->end = unit * sqrt(sums[k][END] / cells);
    field->change = unit * sqrt(sums[k][CHANGE] / cells);
    field->error = error ? unit * sqrt(sums[k][ERROR] / cells) : 0;

    const bool small = sums[k][END] < LEAST_SUM && sums[k][NONZERO] > 0;
    if (small || !(sums[k][END] + sums[k][ERROR] < MOST_SUM))
      PetscCall(measure_slowly(layout, first_field + k, u, next, error, work, field));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStepNormsMeasure(const HalexLayout *layout, const double *u, const double *next,
                                     const double *error, HalexWork *work, HalexFieldNorms norms[])
{
  for (int first = 0; first < layout->fields; first += BATCH)
    PetscCall(measure_batch(layout, first, u, next, error, work, norms));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStepNormsStart(const HalexLayout *layout, const double *u, HalexFieldNorms norms[])
{
  for (int f = 0; f < layout->fields; f++)
    PetscCall(HalexFieldNorm(layout, u, f, &norms[f].start));
  return PETSC_SUCCESS;
}
