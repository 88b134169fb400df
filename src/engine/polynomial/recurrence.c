// A pass makes several terms as a wavefront: each term trails the one before by as many chunks as the
// stencil reaches. The coefficients and both vectors then come from memory once per pass and from the cache
// otherwise, and no cell is computed twice. The depth of a pass does not change the result.
#include "engine/polynomial/recurrence.h"

#include "base/counters.h"
#include "base/simd.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

enum { DEEPEST = 12 }; // the most terms in one pass

// The work vectors are the two terms, then the sums, then the inputs.
enum { FIRST_SUM = 2, FIRST_INPUT = FIRST_SUM + HALEX_PHI_OUTPUTS };

// What a wavefront may fill, in units of the second-level cache: most of that, or a share of the third level.
static const double NEAR_CACHE = 0.6;
static const double FAR_CACHE = 8;

// The size of the second-level cache, or 1 MiB if the system does not say.
static double cache_bytes(void)
{
  static long bytes;
#ifdef _SC_LEVEL2_CACHE_SIZE
  if (!bytes)
    bytes = sysconf(_SC_LEVEL2_CACHE_SIZE);
#endif
  if (bytes <= 0)
    bytes = 1L << 20U;
  return (double)bytes;
}

// What a term and its sums read, per cell.
static double bytes_per_cell(const HalexRecurrence *recurrence)
{
  const HalexOperator *op = recurrence->substep->op;
  const HalexEntry *entries;
  int count;
  HalexStencilEntries(op->stencil, &count, &entries);
  const int vectors = 2 + recurrence->substep->input_count + recurrence->sum_count - recurrence->first_sum;
  return (double)sizeof(double) * (count + op->layout.fields * vectors);
}

// As many terms as keep the wavefront in the second-level cache or, failing that, in a share of the third.
static int pass_depth(const HalexRecurrence *recurrence, const HalexChunks *chunks)
{
  const double chunk = bytes_per_cell(recurrence) * chunks->length;
  const double step = chunk * PetscMax(chunks->lag, 1);
  const double near = NEAR_CACHE * cache_bytes() / step;
  const double far = FAR_CACHE * cache_bytes() / step;
  // Arrays that all fit in that share gain nothing from the deepest passes.
  const int most = chunk * chunks->count <= FAR_CACHE * cache_bytes() ? DEEPEST / 2 : DEEPEST;
  return (int)fmax(fmin(near >= 3 ? near : far, most), 1);
}

// Decide whether to work on the owned cells, or on the box of a wide halo.
static PetscErrorCode choose_arrays(HalexRecurrence *recurrence, int expected)
{
  // Copying to and from the wider box costs as much as several terms.
  enum { FEWEST_TERMS = 24, FEWEST_CELLS = 1 << 14 };
  HalexOperator *op = recurrence->substep->op;
  recurrence->local = op;
  recurrence->padded = false;
  if (!op->stencil || HalexStencilChunks(op->stencil).closed || expected < FEWEST_TERMS)
    return PETSC_SUCCESS;
  if (HalexStencilGrid(op->stencil)->size == 1 && op->layout.size < FEWEST_CELLS)
    return PETSC_SUCCESS;

  PetscCall(HalexWideHaloUpdate(&recurrence->halo, op));
  recurrence->padded = recurrence->halo.depth > 0;
  if (recurrence->padded)
    recurrence->local = recurrence->halo.restriction->operators[0];
  return PETSC_SUCCESS;
}

static PetscErrorCode place_inputs(HalexRecurrence *recurrence)
{
  const HalexSubstep *substep = recurrence->substep;
  for (int i = 0; i < substep->input_count; i++) {
    recurrence->inputs[i] = substep->inputs[i];
    if (!recurrence->padded || !substep->inputs[i])
      continue;
    double *copy;
    PetscCall(HalexWorkGet(&recurrence->work, recurrence->local->layout.size, FIRST_INPUT + i, &copy));
    PetscCall(HalexGatherRun(recurrence->halo.restriction->gather, substep->inputs[i], copy));
    recurrence->inputs[i] = copy;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRecurrenceStart(HalexRecurrence *recurrence, const HalexSubstep *substep,
                                    const HalexStops *stops, double alpha, const HalexSeriesTerm terms[],
                                    int expected)
{
  recurrence->substep = substep;
  recurrence->terms = terms;
  recurrence->alpha = alpha;
  recurrence->last = 0;
  recurrence->first_sum = 0;
  recurrence->sum_count = stops->count;
  PetscCall(choose_arrays(recurrence, expected));

  const PetscInt size = recurrence->local->layout.size;
  for (int k = 0; k < 2; k++)
    PetscCall(HalexWorkGet(&recurrence->work, size, k, &recurrence->y[k]));
  for (int j = 0; j < stops->count; j++) {
    recurrence->targets[j] = stops->targets[j];
    recurrence->sums[j] = stops->targets[j];
    if (recurrence->padded)
      PetscCall(HalexWorkGet(&recurrence->work, size, FIRST_SUM + j, &recurrence->sums[j]));
    memset(recurrence->sums[j], 0, (size_t)size * sizeof(double));
  }

  // A wavefront reads cells ahead of it with zero coefficients, so nothing infinite may be left there.
  memset(recurrence->y[1], 0, (size_t)size * sizeof(double));
  if (recurrence->padded && substep->start)
    PetscCall(HalexGatherRun(recurrence->halo.restriction->gather, substep->start, recurrence->y[0]));
  else
    HalexVectorAdd(size, recurrence->y[0], 1, substep->start, 0, NULL);
  return place_inputs(recurrence);
}

// Term k overwrites term k - 2, which is the first input of its sweep.
static HalexSweep sweep_of_term(const HalexRecurrence *recurrence, int k)
{
  const HalexSeriesTerm *term = &recurrence->terms[k];
  HalexSweep sweep = {.x = recurrence->y[1 - k % 2],
                      .y = recurrence->y[k % 2],
                      .alpha = recurrence->alpha,
                      .beta = term->beta,
                      .input_count = 1 + recurrence->substep->input_count,
                      .inputs = {recurrence->y[k % 2]},
                      .weights = {term->back}};
  for (int i = 0; i < recurrence->substep->input_count; i++) {
    sweep.inputs[i + 1] = recurrence->inputs[i];
    sweep.weights[i + 1] = term->weights[i];
  }
  return sweep;
}

// sums[j] += even[j] y_0 + odd[j] y_1, on a range of the arrays.
typedef struct {
  int count;
  double *sums[HALEX_PHI_OUTPUTS];
  double even[HALEX_PHI_OUTPUTS], odd[HALEX_PHI_OUTPUTS];
  const double *y[2];
} TermPair;

// Inlined with a constant count, so that the inner loop unrolls and the outer one vectorises.
HALEX_INLINE void add_fixed(const TermPair *pair, PetscInt first, PetscInt length, const int count)
{
  const TermPair p = *pair;
#pragma omp simd
  for (PetscInt i = first; i < first + length; i++) {
    const double even = p.y[0][i];
    const double odd = p.y[1][i];
#pragma GCC unroll 4
    for (int j = 0; j < count; j++)
      p.sums[j][i] = p.sums[j][i] + p.even[j] * even + p.odd[j] * odd;
  }
}

HALEX_INLINE void add_pair_body(const TermPair *pair, PetscInt first, PetscInt length)
{
  if (pair->count == 1)
    add_fixed(pair, first, length, 1);
  else if (pair->count == 2)
    add_fixed(pair, first, length, 2);
  else if (pair->count == 3)
    add_fixed(pair, first, length, 3);
  else
    add_fixed(pair, first, length, HALEX_PHI_OUTPUTS);
}
HALEX_KERNEL(add_pair, (const TermPair *pair, PetscInt first, PetscInt length), (pair, first, length))

// After an odd term k, both it and the one before are at hand.
static TermPair pair_of_term(const HalexRecurrence *recurrence, int k)
{
  HALEX_ASSUME(recurrence->first_sum < recurrence->sum_count);
  TermPair pair = {.y = {recurrence->y[0], recurrence->y[1]}};
  for (int j = recurrence->first_sum; j < recurrence->sum_count; j++) {
    pair.sums[pair.count] = recurrence->sums[j];
    pair.even[pair.count] = recurrence->terms[k - 1].gains[j];
    pair.odd[pair.count] = recurrence->terms[k].gains[j];
    pair.count++;
  }
  return pair;
}

// Make `depth` terms from `first` on in one wavefront. Term first + d works d lags behind the front.
static void run_pass(const HalexRecurrence *recurrence, const HalexChunks *chunks, int first, int depth)
{
  const HalexLayout *layout = &recurrence->local->layout;
  HalexSweep sweeps[DEEPEST];
  TermPair pairs[DEEPEST];
  for (int d = 0; d < depth; d++) {
    sweeps[d] = sweep_of_term(recurrence, first + d);
    pairs[d] = pair_of_term(recurrence, first + d);
  }

  for (PetscInt front = 0; front < chunks->count + (depth - 1) * chunks->lag; front++)
    for (int d = 0; d < depth; d++) {
      const PetscInt chunk = front - d * chunks->lag;
      const PetscInt cell = chunk * chunks->length;
      if (chunk < 0 || chunk >= chunks->count)
        continue;
      HalexStencilSweepChunks(recurrence->local->stencil, &sweeps[d], chunk, chunk + 1);
      for (int field = 0; field < layout->fields && (first + d) % 2 == 1; field++)
        add_pair(&pairs[d], field * layout->cells + cell, PetscMin(chunks->length, layout->cells - cell));
    }
}

// Make the terms up to `last` with no exchange, in passes of nearly equal depth.
static PetscErrorCode run_passes(HalexRecurrence *recurrence, int last)
{
  const HalexChunks chunks = HalexStencilChunks(recurrence->local->stencil);
  const int deepest = pass_depth(recurrence, &chunks);
  HalexOperatorCountProducts(recurrence->substep->op, last - recurrence->last);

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

  // On a wide halo, one exchange serves `depth` terms.
  while (recurrence->padded && recurrence->last < last) {
    const int depth = recurrence->halo.depth;
    const int used = recurrence->last % depth;
    if (used == 0 && recurrence->last > 0)
      PetscCall(HalexWideHaloExchange(&recurrence->halo, recurrence->y));
    PetscCall(run_passes(recurrence, PetscMin(last, recurrence->last + depth - used)));
  }

  // A stencil that stays within this rank needs no exchange at all.
  if (recurrence->last < last && op->stencil && HalexStencilChunks(op->stencil).closed)
    return run_passes(recurrence, last);

  // Otherwise each term is a sweep of its own.
  while (recurrence->last < last) {
    recurrence->last++;
    const HalexSweep sweep = sweep_of_term(recurrence, recurrence->last);
    PetscCall(HalexOperatorSweep(op, &sweep));
    const TermPair pair = pair_of_term(recurrence, recurrence->last);
    if (recurrence->last % 2 == 1)
      add_pair(&pair, 0, op->layout.size);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRecurrenceMeasure(HalexRecurrence *recurrence, double *size)
{
  const HalexLayout *layout = &recurrence->substep->op->layout;
  double squares[2];
  for (int k = 0; k < 2; k++)
    squares[k] = recurrence->padded ? HalexWideHaloSquares(&recurrence->halo, recurrence->y[k])
                                    : HalexVectorDot(layout->size, recurrence->y[k], recurrence->y[k]);
  PetscCall(HalexReduce(layout->comm, MPI_SUM, 2, squares));

  *size = sqrt(fmax(squares[0], squares[1]) / ((double)layout->global_cells * layout->fields));
  if (!isfinite(squares[0] + squares[1]))
    *size = INFINITY;
  return PETSC_SUCCESS;
}

void HalexRecurrenceFinishSum(HalexRecurrence *recurrence)
{
  const int j = recurrence->first_sum++;
  if (recurrence->padded)
    HalexWideHaloExtract(&recurrence->halo, recurrence->sums[j], recurrence->targets[j]);
}

PetscErrorCode HalexRecurrenceFree(HalexRecurrence *recurrence)
{
  HalexWorkFree(&recurrence->work);
  return HalexWideHaloFree(&recurrence->halo);
}
