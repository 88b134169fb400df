// Linear combinations, inner products and norms. Their speed is set by memory traffic, so a combination takes
// several vectors in each pass, and several norms share each reduction.
#include "base/vector.h"

#include "base/counters.h"
#include "base/simd.h"

#include <math.h>
#include <string.h>

enum {
  GROUP = 6,      // the most vectors that one pass of a combination reads
  LANES = 32,     // independent partial sums of an inner product: four AVX-512 registers
  NORM_BATCH = 16 // the most norms in one reduction
};

// A sum of squares is trusted between these bounds, which stay well inside the range of doubles. A rank's
// share below SMALLEST_SHARE may have lost terms to underflow; beside a total of SMALLEST_TOTAL or more, the
// loss is far below round-off.
static const double LARGEST_SUM = 1e280;
static const double SMALLEST_SHARE = 1e-280;
static const double SMALLEST_TOTAL = 1e-250;

// One pass, for a count that is known at compile time, so that the inner loop unrolls.
HALEX_INLINE void combine_fixed(PetscInt size, double *out, const int count, const double *weights,
                                const double *const *vectors)
{
  double w[GROUP];
  const double *v[GROUP];
  for (int k = 0; k < count; k++) {
    w[k] = weights[k];
    v[k] = vectors[k];
  }

#pragma omp simd
  for (PetscInt i = 0; i < size; i++) {
    double sum = w[0] * v[0][i];
#pragma GCC unroll 8
    for (int k = 1; k < count; k++)
      sum += w[k] * v[k][i];
    out[i] = sum;
  }
}

HALEX_INLINE void combine_body(PetscInt size, double *out, int count, const double *w, const double *const *v)
{
  if (count == 0)
    memset(out, 0, (size_t)size * sizeof *out);
  else if (count == 1)
    combine_fixed(size, out, 1, w, v);
  else if (count == 2)
    combine_fixed(size, out, 2, w, v);
  else if (count == 3)
    combine_fixed(size, out, 3, w, v);
  else if (count == 4)
    combine_fixed(size, out, 4, w, v);
  else if (count == 5)
    combine_fixed(size, out, 5, w, v);
  else
    combine_fixed(size, out, GROUP, w, v);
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
    if (vectors[k] == out)
      w[0] += weights[k];
  int pending = w[0] != 0 ? 1 : 0;

  // Whenever the group is full, its sum goes to out, and out opens the next group.
  for (int k = 0; k < count; k++) {
    if (!vectors[k] || vectors[k] == out || weights[k] == 0)
      continue;
    if (pending == GROUP) {
      combine(size, out, pending, w, v);
      w[0] = 1;
      v[0] = out;
      pending = 1;
    }
    w[pending] = weights[k];
    v[pending] = vectors[k];
    pending++;
  }

  const bool unchanged = pending == 1 && v[0] == out && w[0] == 1;
  if (!unchanged)
    combine(size, out, pending, w, v);
}

void HalexVectorAdd(PetscInt size, double *out, double a, const double *x, double b, const double *y)
{
  HalexVectorCombine(size, out, 2, (const double[]){a, b}, (const double *const[]){x, y});
}

HALEX_INLINE void dot_body(PetscInt size, const double *x, const double *y, double *result)
{
  double lanes[LANES] = {0};
  PetscInt i = 0;
  for (; i + LANES <= size; i += LANES)
    for (int k = 0; k < LANES; k++)
      lanes[k] += x[i + k] * y[i + k];

  double sum = 0;
  for (; i < size; i++)
    sum += x[i] * y[i];
  for (int k = 0; k < LANES; k++)
    sum += lanes[k];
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
    bits &= INT64_MAX; // clears the sign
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

// A compiler may not reorder a single running minimum, so each lane keeps its own.
HALEX_INLINE void extremes_body(PetscInt size, const double *x, double *least, double *greatest)
{
  double lows[LANES];
  double highs[LANES];
  for (int k = 0; k < LANES; k++) {
    lows[k] = INFINITY;
    highs[k] = -INFINITY;
  }

  PetscInt i = 0;
  for (; i + LANES <= size; i += LANES) {
#pragma GCC unroll 1
    for (int k = 0; k < LANES; k++) {
      lows[k] = x[i + k] < lows[k] ? x[i + k] : lows[k];
      highs[k] = x[i + k] > highs[k] ? x[i + k] : highs[k];
    }
  }
  for (; i < size; i++) {
    lows[0] = x[i] < lows[0] ? x[i] : lows[0];
    highs[0] = x[i] > highs[0] ? x[i] : highs[0];
  }

  *least = lows[0];
  *greatest = highs[0];
  for (int k = 1; k < LANES; k++) {
    *least = lows[k] < *least ? lows[k] : *least;
    *greatest = highs[k] > *greatest ? highs[k] : *greatest;
  }
}
HALEX_KERNEL(extremes, (PetscInt size, const double *x, double *least, double *greatest),
             (size, x, least, greatest))

PetscErrorCode HalexVectorExtremes(const HalexLayout *layout, int count, const double *x,
                                   HalexExtremes found[])
{
  // With its sign turned, the least entry is a maximum too.
  for (int k = 0; k < count; k++) {
    extremes(layout->cells, x + k * layout->cells, &found[k].least, &found[k].greatest);
    found[k].least = -found[k].least;
  }
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 2 * count, (double *)found));
  for (int k = 0; k < count; k++)
    found[k].least = -found[k].least;
  return PETSC_SUCCESS;
}

// rms(x) = s rms(x / s), where s is the largest magnitude in x. Two reductions.
static PetscErrorCode scaled_norms(const HalexLayout *layout, int count, const double *const vectors[],
                                   double norms[])
{
  double scales[NORM_BATCH];
  for (int k = 0; k < count; k++)
    scales[k] = vectors[k] ? HalexVectorLargest(layout->size, vectors[k]) : 0;
  PetscCall(HalexReduce(layout->comm, MPI_MAX, count, scales));

  for (int k = 0; k < count; k++) {
    norms[k] = 0;
    if (!vectors[k] || scales[k] == 0 || isinf(scales[k]))
      continue;
    for (PetscInt i = 0; i < layout->size; i++)
      norms[k] += PetscSqr(vectors[k][i] / scales[k]);
  }
  PetscCall(HalexReduce(layout->comm, MPI_SUM, count, norms));

  const double entries = (double)layout->global_cells * layout->fields;
  for (int k = 0; k < count; k++)
    norms[k] = isinf(scales[k]) ? INFINITY : scales[k] * sqrt(norms[k] / entries);
  return PETSC_SUCCESS;
}

// From the plain sums of squares if they can be trusted, and otherwise by scaling. count <= NORM_BATCH.
static PetscErrorCode batch_norms(const HalexLayout *layout, int count, const double *const vectors[],
                                  double norms[])
{
  // One more sum counts the shares that are out of range. The negated tests catch NaN too.
  double sums[NORM_BATCH + 1] = {0};
  for (int k = 0; k < count; k++) {
    if (!vectors[k])
      continue;
    sums[k] = HalexVectorDot(layout->size, vectors[k], vectors[k]);
    const bool too_large = !(sums[k] < LARGEST_SUM);
    const bool too_small = sums[k] < SMALLEST_SHARE && HalexVectorLargest(layout->size, vectors[k]) > 0;
    if (too_large || too_small)
      sums[count]++;
  }
  PetscCall(HalexReduce(layout->comm, MPI_SUM, count + 1, sums));

  const bool any_share_out_of_range = sums[count] > 0;
  const double entries = (double)layout->global_cells * layout->fields;
  for (int k = 0; k < count; k++) {
    const bool total_in_range = sums[k] >= SMALLEST_TOTAL && sums[k] < LARGEST_SUM;
    if (any_share_out_of_range && vectors[k] && !total_in_range)
      return scaled_norms(layout, count, vectors, norms);
    norms[k] = sqrt(sums[k] / entries);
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
  HalexLayout one_field = *layout;
  one_field.fields = 1;
  one_field.size = layout->cells;

  for (int first = 0; first < layout->fields; first += NORM_BATCH) {
    const int count = PetscMin(NORM_BATCH, layout->fields - first);
    const double *fields[NORM_BATCH];
    for (int k = 0; k < count; k++)
      fields[k] = x + (ptrdiff_t)(first + k) * layout->cells;
    PetscCall(batch_norms(&one_field, count, fields, norms + first));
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
  if (!work->vectors[number])
    PetscCall(HalexArenaNew(&work->arena, work->size, &work->vectors[number]));
  *vector = work->vectors[number];
  return PETSC_SUCCESS;
}

void HalexWorkFree(HalexWork *work)
{
  HalexArenaFree(&work->arena);
  *work = (HalexWork){0};
}
