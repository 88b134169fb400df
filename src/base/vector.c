#include "base/vector.h"

#include "base/counters.h"
#include "base/simd.h"

#include <math.h>
#include <string.h>

enum { GROUP = 6, LANES = 32, NORM_BATCH = 16 };

HALEX_INLINE void combine_fixed(PetscInt size, double *out, const int count, const double *weights,
                                const double *const *vectors)
{
  double w[GROUP];
  const double *v[GROUP];
  for (int k = 0; k < count; k++) w[k] = weights[k], v[k] = vectors[k];
#pragma omp simd
  for (PetscInt i = 0; i < size; i++) {
    double sum = w[0] * v[0][i];
#pragma GCC unroll 8
    for (int k = 1; k < count; k++) sum += w[k] * v[k][i];
    out[i] = sum;
  }
}

HALEX_INLINE void combine_body(PetscInt size, double *out, int count, const double *w, const double *const *v)
{
  if (count == 0) memset(out, 0, (size_t)size * sizeof *out);
  else if (count == 1) combine_fixed(size, out, 1, w, v);
  else if (count == 2) combine_fixed(size, out, 2, w, v);
  else if (count == 3) combine_fixed(size, out, 3, w, v);
  else if (count == 4) combine_fixed(size, out, 4, w, v);
  else if (count == 5) combine_fixed(size, out, 5, w, v);
  else combine_fixed(size, out, GROUP, w, v);
}
HALEX_KERNEL(combine, (PetscInt size, double *out, int count, const double *w, const double *const *v),
             (size, out, count, w, v))

void HalexVectorCombine(PetscInt size, double *out, int count, const double weights[],
                        const double *const vectors[])
{
  // The old contents of out go first, before any pass overwrites them.
  double w[GROUP] = {0};
  const double *v[GROUP] = {out};
  for (int k = 0; k < count; k++)
    if (vectors[k] == out) w[0] += weights[k];
  int held = w[0] != 0;
  for (int k = 0; k < count; k++) {
    if (!vectors[k] || vectors[k] == out || weights[k] == 0) continue;
    if (held == GROUP) {
      combine(size, out, held, w, v);
      w[0] = 1, v[0] = out, held = 1;
    }
    w[held] = weights[k], v[held++] = vectors[k];
  }
  if (held != 1 || v[0] != out || w[0] != 1) combine(size, out, held, w, v);
}

void HalexVectorAdd(PetscInt size, double *out, double a, const double *x, double b, const double *y)
{
  HalexVectorCombine(size, out, 2, (const double[]){a, b}, (const double *const[]){x, y});
}

HALEX_INLINE void dot_body(PetscInt size, const double *x, const double *y, double *result)
{
  double lanes[LANES] = {0}, sum = 0;
  PetscInt i = 0;
  for (; i + LANES <= size; i += LANES)
    for (int k = 0; k < LANES; k++) lanes[k] += x[i + k] * y[i + k];
  for (; i < size; i++) sum += x[i] * y[i];
  for (int k = 0; k < LANES; k++) sum += lanes[k];
  *result = sum;
}
HALEX_KERNEL(dot, (PetscInt size, const double *x, const double *y, double *result), (size, x, y, result))

double HalexVectorDot(PetscInt size, const double *x, const double *y)
{
  double result;
  dot(size, x, y, &result);
  return result;
}

// Magnitudes order as their bit patterns do, with infinity and NaN above all finite ones.
HALEX_INLINE void largest_body(PetscInt size, const double *x, double *result)
{
  int64_t most = 0;
  for (PetscInt i = 0; i < size; i++) {
    int64_t bits;
    memcpy(&bits, &x[i], sizeof bits);
    bits &= INT64_MAX;
    most = bits > most ? bits : most;
  }
  memcpy(result, &most, sizeof most);
}
HALEX_KERNEL(largest, (PetscInt size, const double *x, double *result), (size, x, result))

double HalexVectorLargest(PetscInt size, const double *x)
{
  double result;
  largest(size, x, &result);
  return isnan(result) ? INFINITY : result;
}

static PetscErrorCode scaled_norms(const HalexLayout *layout, int count, const double *const vectors[],
                                   double norms[])
{
  double scales[NORM_BATCH];
  for (int k = 0; k < count; k++) scales[k] = vectors[k] ? HalexVectorLargest(layout->size, vectors[k]) : 0;
  PetscCall(HalexReduce(layout->comm, MPI_MAX, count, scales));
  for (int k = 0; k < count; k++) {
    norms[k] = 0;
    if (!vectors[k] || scales[k] == 0 || isinf(scales[k])) continue;
    for (PetscInt i = 0; i < layout->size; i++) norms[k] += PetscSqr(vectors[k][i] / scales[k]);
  }
  PetscCall(HalexReduce(layout->comm, MPI_SUM, count, norms));
  const double entries = (double)layout->global_cells * layout->fields;
  for (int k = 0; k < count; k++)
    norms[k] = isinf(scales[k]) ? INFINITY : scales[k] * sqrt(norms[k] / entries);
  return PETSC_SUCCESS;
}

static PetscErrorCode batch_norms(const HalexLayout *layout, int count, const double *const vectors[],
                                  double norms[])
{
  // The last sum counts the shares whose squares left the range of doubles.
  double sums[NORM_BATCH + 1] = {0};
  for (int k = 0; k < count; k++) {
    if (!vectors[k]) continue;
    sums[k] = HalexVectorDot(layout->size, vectors[k], vectors[k]);
    if (!(sums[k] < 1e280) || (sums[k] < 1e-280 && HalexVectorLargest(layout->size, vectors[k]) > 0))
      sums[count]++;
  }
  PetscCall(HalexReduce(layout->comm, MPI_SUM, count + 1, sums));
  for (int k = 0; k < count; k++) {
    if (sums[count] > 0 && vectors[k] && !(sums[k] >= 1e-250 && sums[k] < 1e280))
      return scaled_norms(layout, count, vectors, norms);
    norms[k] = sqrt(sums[k] / ((double)layout->global_cells * layout->fields));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexVectorNorms(const HalexLayout *layout, int count, const double *const vectors[],
                                double norms[])
{
  for (int first = 0; first < count; first += NORM_BATCH)
    PetscCall(batch_norms(layout, PetscMin(NORM_BATCH, count - first), vectors + first, norms + first));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexVectorFieldNorms(const HalexLayout *layout, const double *x, double norms[])
{
  const HalexLayout one = {layout->comm, 1, layout->cells, layout->cells, layout->global_cells};
  for (int first = 0; first < layout->fields; first += NORM_BATCH) {
    const int count = PetscMin(NORM_BATCH, layout->fields - first);
    const double *fields[NORM_BATCH];
    for (int k = 0; k < count; k++) fields[k] = x + (ptrdiff_t)(first + k) * layout->cells;
    PetscCall(batch_norms(&one, count, fields, norms + first));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexWorkGet(HalexWork *work, PetscInt size, int number, double **vector)
{
  if (size > work->size) {
    HalexWorkFree(work);
    work->size = size;
  }
  for (; work->count <= number; work->count++)
    PetscCall(HalexArenaGrow(&work->arena, work->count, &work->vectors));
  if (!work->vectors[number]) PetscCall(HalexArenaNew(&work->arena, work->size, &work->vectors[number]));
  *vector = work->vectors[number];
  return PETSC_SUCCESS;
}

void HalexWorkFree(HalexWork *work)
{
  HalexArenaFree(&work->arena);
  *work = (HalexWork){0};
}
