// A pass makes several terms as a wavefront: each term trails the one before by as many chunks as the
// stencil reaches. The coefficients and both vectors then come from memory once per pass and from the cache
// otherwise, and no cell is computed twice. The depth of a pass does not change the result.
#include "engine/recurrence.h"

#include "base/counters.h"
#include "base/simd.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

enum { DEEPEST = 12, FIRST_SUM = 2, FIRST_INPUT = FIRST_SUM + HALEX_PHI_OUTPUTS };

static double cache_bytes(void)
{
  static long bytes;
#ifdef _SC_LEVEL2_CACHE_SIZE
  if (!bytes) bytes = sysconf(_SC_LEVEL2_CACHE_SIZE);
#endif
  if (bytes <= 0) bytes = 1L << 20U;
  return (double)bytes;
}

// What a term and its sums read, per cell.
static double bytes_per_cell(const HalexRecurrence *recurrence)
{
  const HalexOperator *op = recurrence->leg->op;
  const HalexEntry *entries;
  int count;
  HalexStencilEntries(op->stencil, &count, &entries);
  const int vectors = 2 + recurrence->leg->input_count + recurrence->sum_count - recurrence->first_sum;
  return (double)sizeof(double) * (count + op->layout.fields * vectors);
}

// As many terms as keep the wavefront in the second-level cache or, failing that, in a share of the third.
static int pass_depth(const HalexRecurrence *recurrence, const HalexChunks *chunks)
{
  const double chunk = bytes_per_cell(recurrence) * chunks->length, step = chunk * PetscMax(chunks->lag, 1);
  const double near = 0.6 * cache_bytes() / step, far = 8 * cache_bytes() / step;
  // Arrays that all fit in that share gain nothing from the deepest passes.
  const int most = chunk * chunks->count <= 8 * cache_bytes() ? DEEPEST / 2 : DEEPEST;
  return (int)fmax(fmin(near >= 3 ? near : far, most), 1);
}

static PetscErrorCode choose_arrays(HalexRecurrence *recurrence, int expected)
{
  // Copying to and from the wider box costs as much as several terms.
  enum { FEWEST_TERMS = 24, FEWEST_CELLS = 1 << 14 };
  HalexOperator *op = recurrence->local = recurrence->leg->op;
  recurrence->padded = false;
  if (!op->stencil || HalexStencilChunks(op->stencil).closed || expected < FEWEST_TERMS) return PETSC_SUCCESS;
  if (HalexStencilGrid(op->stencil)->size == 1 && op->layout.size < FEWEST_CELLS) return PETSC_SUCCESS;
  PetscCall(HalexHaloUpdate(&recurrence->halo, op));
  recurrence->padded = recurrence->halo.depth > 0;
  if (recurrence->padded) recurrence->local = recurrence->halo.restriction->operators[0];
  return PETSC_SUCCESS;
}

static PetscErrorCode place_inputs(HalexRecurrence *recurrence)
{
  const HalexLeg *leg = recurrence->leg;
  for (int i = 0; i < leg->input_count; i++) {
    recurrence->inputs[i] = leg->inputs[i];
    if (!recurrence->padded || !leg->inputs[i]) continue;
    double *copy;
    PetscCall(HalexWorkGet(&recurrence->work, recurrence->local->layout.size, FIRST_INPUT + i, &copy));
    PetscCall(HalexGatherRun(recurrence->halo.restriction->gather, leg->inputs[i], copy));
    recurrence->inputs[i] = copy;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRecurrenceStart(HalexRecurrence *recurrence, const HalexLeg *leg, const HalexStops *stops,
                                    double alpha, const HalexSeriesTerm terms[], int expected)
{
  recurrence->leg = leg, recurrence->terms = terms, recurrence->alpha = alpha;
  recurrence->last = recurrence->first_sum = 0, recurrence->sum_count = stops->count;
  PetscCall(choose_arrays(recurrence, expected));
  const PetscInt size = recurrence->local->layout.size;
  for (int k = 0; k < 2; k++) PetscCall(HalexWorkGet(&recurrence->work, size, k, &recurrence->y[k]));
  for (int j = 0; j < stops->count; j++) {
    recurrence->sums[j] = recurrence->targets[j] = stops->targets[j];
    if (recurrence->padded)
      PetscCall(HalexWorkGet(&recurrence->work, size, FIRST_SUM + j, &recurrence->sums[j]));
    memset(recurrence->sums[j], 0, (size_t)size * sizeof(double));
  }
  // A wavefront reads cells ahead of it with zero coefficients, so nothing infinite may be left there.
  memset(recurrence->y[1], 0, (size_t)size * sizeof(double));
  if (recurrence->padded && leg->start)
    PetscCall(HalexGatherRun(recurrence->halo.restriction->gather, leg->start, recurrence->y[0]));
  else HalexVectorAdd(size, recurrence->y[0], 1, leg->start, 0, NULL);
  return place_inputs(recurrence);
}

static HalexSweep sweep_of_term(const HalexRecurrence *recurrence, int k)
{
  const HalexSeriesTerm *term = &recurrence->terms[k];
  HalexSweep sweep = {.x = recurrence->y[1 - k % 2],
                      .y = recurrence->y[k % 2],
                      .alpha = recurrence->alpha,
                      .beta = term->beta,
                      .input_count = 1 + recurrence->leg->input_count,
                      .inputs = {recurrence->y[k % 2]},
                      .weights = {term->back}};
  for (int i = 0; i < recurrence->leg->input_count; i++)
    sweep.inputs[i + 1] = recurrence->inputs[i], sweep.weights[i + 1] = term->weights[i];
  return sweep;
}

// sums[j] += even[j] y_0 + odd[j] y_1, on a piece of the arrays.
typedef struct {
  int count;
  double *sums[HALEX_PHI_OUTPUTS], even[HALEX_PHI_OUTPUTS], odd[HALEX_PHI_OUTPUTS];
  const double *y[2];
} Pair;

HALEX_INLINE void add_fixed(const Pair *pair, PetscInt first, PetscInt length, const int count)
{
  const Pair p = *pair;
#pragma omp simd
  for (PetscInt i = first; i < first + length; i++) {
    const double even = p.y[0][i], odd = p.y[1][i];
#pragma GCC unroll 4
    for (int j = 0; j < count; j++) p.sums[j][i] = p.sums[j][i] + p.even[j] * even + p.odd[j] * odd;
  }
}

HALEX_INLINE void add_pair_body(const Pair *pair, PetscInt first, PetscInt length)
{
  if (pair->count == 1) add_fixed(pair, first, length, 1);
  else if (pair->count == 2) add_fixed(pair, first, length, 2);
  else if (pair->count == 3) add_fixed(pair, first, length, 3);
  else add_fixed(pair, first, length, HALEX_PHI_OUTPUTS);
}
HALEX_KERNEL(add_pair, (const Pair *pair, PetscInt first, PetscInt length), (pair, first, length))

// After an odd term k, both it and the one before are at hand.
static Pair pair_of_term(const HalexRecurrence *recurrence, int k)
{
  Pair pair = {.y = {recurrence->y[0], recurrence->y[1]}};
  for (int j = recurrence->first_sum; j < recurrence->sum_count; j++, pair.count++) {
    pair.sums[pair.count] = recurrence->sums[j];
    pair.even[pair.count] = recurrence->terms[k - 1].gains[j];
    pair.odd[pair.count] = recurrence->terms[k].gains[j];
  }
  return pair;
}

static void run_pass(const HalexRecurrence *recurrence, const HalexChunks *chunks, int first, int depth)
{
  const HalexLayout *layout = &recurrence->local->layout;
  HalexSweep sweeps[DEEPEST];
  Pair pairs[DEEPEST];
  for (int d = 0; d < depth; d++)
    sweeps[d] = sweep_of_term(recurrence, first + d), pairs[d] = pair_of_term(recurrence, first + d);
  for (PetscInt front = 0; front < chunks->count + (depth - 1) * chunks->lag; front++)
    for (int d = 0; d < depth; d++) {
      const PetscInt chunk = front - d * chunks->lag, cell = chunk * chunks->length;
      if (chunk < 0 || chunk >= chunks->count) continue;
      HalexStencilSweepChunks(recurrence->local->stencil, &sweeps[d], chunk, chunk + 1);
      for (int field = 0; field < layout->fields && (first + d) % 2 == 1; field++)
        add_pair(&pairs[d], field * layout->cells + cell, PetscMin(chunks->length, layout->cells - cell));
    }
}

static PetscErrorCode run_passes(HalexRecurrence *recurrence, int last)
{
  const HalexChunks chunks = HalexStencilChunks(recurrence->local->stencil);
  const int deepest = pass_depth(recurrence, &chunks);
  HalexCountersGet()->matvecs += last - recurrence->last;
  PetscCall(HalexEventBegin(HALEX_EVENT_PRODUCT));
  for (int passes = (last - recurrence->last + deepest - 1) / deepest; passes > 0; passes--) {
    const int depth = (last - recurrence->last) / passes;
    run_pass(recurrence, &chunks, recurrence->last + 1, depth);
    recurrence->last += depth;
  }
  return HalexEventEnd(HALEX_EVENT_PRODUCT);
}

PetscErrorCode HalexRecurrenceRun(HalexRecurrence *recurrence, int last)
{
  HalexOperator *op = recurrence->local;
  while (recurrence->padded && recurrence->last < last) {
    const int depth = recurrence->halo.depth, used = recurrence->last % depth;
    if (used == 0 && recurrence->last > 0) PetscCall(HalexHaloExchange(&recurrence->halo, recurrence->y));
    PetscCall(run_passes(recurrence, PetscMin(last, recurrence->last + depth - used)));
  }
  if (recurrence->last < last && op->stencil && HalexStencilChunks(op->stencil).closed)
    return run_passes(recurrence, last);
  while (recurrence->last < last) {
    const HalexSweep sweep = sweep_of_term(recurrence, ++recurrence->last);
    PetscCall(HalexOperatorSweep(op, &sweep));
    const Pair pair = pair_of_term(recurrence, recurrence->last);
    if (recurrence->last % 2 == 1) add_pair(&pair, 0, op->layout.size);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRecurrenceMeasure(HalexRecurrence *recurrence, double *size)
{
  const HalexLayout *layout = &recurrence->leg->op->layout;
  double squares[2];
  for (int k = 0; k < 2; k++)
    squares[k] = recurrence->padded ? HalexHaloSquares(&recurrence->halo, recurrence->y[k])
                                    : HalexVectorDot(layout->size, recurrence->y[k], recurrence->y[k]);
  PetscCall(HalexReduce(layout->comm, MPI_SUM, 2, squares));
  *size = sqrt(fmax(squares[0], squares[1]) / ((double)layout->global_cells * layout->fields));
  if (!isfinite(squares[0] + squares[1])) *size = INFINITY;
  return PETSC_SUCCESS;
}

void HalexRecurrenceFinishSum(HalexRecurrence *recurrence)
{
  const int j = recurrence->first_sum++;
  if (recurrence->padded) HalexHaloExtract(&recurrence->halo, recurrence->sums[j], recurrence->targets[j]);
}

PetscErrorCode HalexRecurrenceFree(HalexRecurrence *recurrence)
{
  HalexWorkFree(&recurrence->work);
  return HalexHaloFree(&recurrence->halo);
}
