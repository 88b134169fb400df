// The offsets of a stencil say which axes belong together. What they do not say is how to divide the
// diagonal, and the entries along an axis that several pairs share. A division is proposed, and then tested.
#include "engine/tensor/parts.h"

#include "base/counters.h"
#include "grid/gather.h"

#include <float.h>
#include <math.h>
#include <stdio.h>

// Row sums that differ by at most this share of the row's size are equal but for round-off.
static const double row_sum_tolerance = 16 * DBL_EPSILON;

typedef struct {
  HalexArena arena;
  HalexOperator *op;
  const HalexGrid *grid;
  HalexTensorParts *parts;
  int count; // of the stencil's entries

  const HalexEntry *entries;
  HalexAxisSet *supports;                          // per entry; empty on the diagonal and if it is all zeros
  double shares[HALEX_MOST_PARTS][HALEX_MAX_AXES]; // a part's share of the entries along one axis

  // Over the owned cells.
  double *values;   // scratch
  double *row_sums; // what no part has taken yet of a field's row sums
  double *sizes;    // the sums of the magnitudes in its rows
  double *profile;  // the diagonal of the part in hand
} TensorSplitter;

// Keep only the sets that lie inside no other.
static void add_set(HalexTensorParts *parts, HalexAxisSet set)
{
  for (int p = 0; p < parts->count; p++)
    if (!(set & ~parts->axes[p]))
      return;

  int kept = 0;
  for (int p = 0; p < parts->count; p++)
    if (parts->axes[p] & ~set)
      parts->axes[kept++] = parts->axes[p];
  parts->axes[kept] = set;
  parts->count = kept + 1;
}

// Collective. The support of an entry is the set of axes along which it reaches. The largest supports are the
// first parts.
static PetscErrorCode find_supports(TensorSplitter *splitter)
{
  double *largest;
  PetscCall(HalexArenaNew(&splitter->arena, splitter->count, &largest));
  PetscCall(HalexArenaNew(&splitter->arena, splitter->count, &splitter->supports));

  for (int e = 0; e < splitter->count; e++) {
    HalexStencilGet(splitter->op->stencil, e, splitter->values);
    largest[e] = HalexVectorLargest(splitter->op->layout.cells, splitter->values);
  }
  PetscCall(HalexReduce(splitter->grid->comm, MPI_MAX, splitter->count, largest));

  for (int e = 0; e < splitter->count; e++) {
    splitter->parts->coupled |= splitter->entries[e].row != splitter->entries[e].column;
    if (largest[e] > 0)
      splitter->supports[e] = HalexAxisSetOf(splitter->entries[e].offset);
    add_set(splitter->parts, splitter->supports[e]);
  }
  return PETSC_SUCCESS;
}

// A cross derivative alone grows without bound, so each pair needs enough of the diffusion along its axes.
// Shares in proportion to the correlations do that if the correlations at each axis sum to at most 1. Sets
// *joined to the axes that cannot be kept apart, if any.
static PetscErrorCode share_axes(TensorSplitter *splitter, HalexAxisSet *joined)
{
  HalexTensorParts *parts = splitter->parts;
  *joined = 0;
  for (int a = 0; a < splitter->grid->geometry.axis_count && !*joined; a++) {
    int sharing = 0;
    for (int p = 0; p < parts->count; p++)
      sharing += HalexAxisSetHas(parts->axes[p], a);

    double total = 0;
    HalexAxisSet sharing_axes = 0;
    for (int p = 0; p < parts->count; p++) {
      double *share = &splitter->shares[p][a];
      *share = HalexAxisSetHas(parts->axes[p], a);
      if (*share == 0)
        continue;
      if (sharing > 1 && __builtin_popcount(parts->axes[p]) == 2)
        PetscCall(HalexStencilCorrelation(splitter->op, parts->axes[p], share));
      total += *share;
      sharing_axes |= parts->axes[p];
    }
    for (int p = 0; p < parts->count && sharing; p++)
      splitter->shares[p][a] /= total;

    if (total > 1)
      *joined = sharing_axes;
    if (total > 1 && !*parts->obstacle)
      snprintf(parts->obstacle, sizeof parts->obstacle, "its couplings with %s cannot be shared among pairs",
               splitter->grid->geometry.axes[a].name);
  }
  return PETSC_SUCCESS;
}

// The fraction of an entry that goes to a part. The diagonal is divided separately.
static double share_of(const TensorSplitter *splitter, int part, int entry)
{
  const HalexAxisSet support = splitter->supports[entry];
  if (!support || support & ~splitter->parts->axes[part])
    return 0;
  return __builtin_popcount(support) == 1 ? splitter->shares[part][__builtin_ctz(support)] : 1;
}

// Its first entries are the diagonals of the fields.
static PetscErrorCode create_part(TensorSplitter *splitter, int part)
{
  const HalexLayout *layout = &splitter->op->layout;
  HalexOperator **op = &splitter->parts->operators[part];
  HalexEntry *entries;
  int count = 0;
  PetscCall(HalexArenaNew(&splitter->arena, splitter->count + layout->fields, &entries));
  for (int field = 0; field < layout->fields; field++)
    entries[count++] = (HalexEntry){field, field, {0}};
  for (int e = 0; e < splitter->count; e++)
    if (share_of(splitter, part, e) > 0)
      entries[count++] = splitter->entries[e];
  PetscCall(HalexStencilCreate(splitter->grid, layout->fields, count, entries, op));

  for (int e = 0; e < splitter->count; e++) {
    const double share = share_of(splitter, part, e);
    if (share == 0)
      continue;
    HalexStencilGet(splitter->op->stencil, e, splitter->values);
    HalexVectorAdd(layout->cells, splitter->values, share, splitter->values, 0, NULL);
    const int number = HalexStencilFind((*op)->stencil, &splitter->entries[e]);
    PetscCall(HalexStencilSet((*op)->stencil, number, splitter->values, true));
  }
  return PETSC_SUCCESS;
}

// profile = row_sums as a function of these axes alone, with the other indices held at the middle of the
// domain.
static PetscErrorCode take_profile(const TensorSplitter *splitter, HalexAxisSet axes)
{
  const HalexGrid *grid = splitter->grid;
  HalexBox box = grid->owned;
  int64_t strides[HALEX_MAX_AXES] = {0};
  for (int a = 0; a < box.axes; a++) {
    const PetscInt middle = (grid->domain.lower[a] + grid->domain.upper[a]) / 2;
    if (!HalexAxisSetHas(axes, a)) {
      box.lower[a] = middle;
      box.upper[a] = middle + 1;
    }
    strides[a] = HalexAxisSetHas(axes, a) ? HalexBoxStride(&box, a) : 0;
  }

  HalexGather *gather;
  PetscCall(HalexGatherCreate(grid, 1, 1, &box, &gather));
  PetscCall(HalexGatherRun(gather, splitter->row_sums, splitter->values));

  // A stride of zero repeats the values along the other axes.
  double *profile = splitter->profile;
  HalexForEachRow (row, &grid->owned) {
    int64_t start = 0;
    for (int a = 1; a < box.axes; a++)
      start += strides[a] * (row.index[a] - box.lower[a]);
    for (PetscInt i = 0; i < HalexBoxExtent(&grid->owned, 0); i++)
      *profile++ = splitter->values[start + i * strides[0]];
  }
  return HalexGatherDestroy(&gather);
}

// Each part's diagonal cancels its other entries. What is left over, the row sums, comes from reactions and
// sides: each part in turn takes what varies along its axes, and the last takes all that remains.
static PetscErrorCode divide_diagonal(TensorSplitter *splitter, int field)
{
  const HalexTensorParts *parts = splitter->parts;
  const PetscInt cells = splitter->op->layout.cells;
  double *row_sums = splitter->row_sums;
  double *profile = splitter->profile;
  HalexStencilSumRows(splitter->op, field, splitter->values, row_sums, splitter->sizes);

  for (int p = 0; p < parts->count; p++) {
    PetscCall(take_profile(splitter, parts->axes[p]));
    if (p < parts->count - 1) {
      double largest = -INFINITY;
      for (PetscInt i = 0; i < cells; i++)
        largest = PetscMax(largest, profile[i]);
      PetscCall(HalexReduce(splitter->grid->comm, MPI_MAX, 1, &largest));
      for (PetscInt i = 0; i < cells; i++) {
        profile[i] -= largest;
        row_sums[i] -= profile[i];
      }
    } else {
      for (PetscInt i = 0; i < cells; i++)
        if (!(fabs(row_sums[i] - profile[i]) <= row_sum_tolerance * splitter->sizes[i]))
          profile[i] = row_sums[i];
    }

    for (int e = 0; e < splitter->count; e++) {
      if (splitter->entries[e].row != field || share_of(splitter, p, e) == 0)
        continue;
      HalexStencilGet(splitter->op->stencil, e, splitter->values);
      HalexVectorAdd(cells, profile, 1, profile, -share_of(splitter, p, e), splitter->values);
    }
    PetscCall(HalexStencilSet(parts->operators[p]->stencil, field, profile, true));
  }
  return PETSC_SUCCESS;
}

// Move constants between the diagonals until all parts grow alike, lest one overflow as another vanishes.
static PetscErrorCode balance_growth(const TensorSplitter *splitter)
{
  const HalexTensorParts *parts = splitter->parts;
  double rates[HALEX_MOST_PARTS];
  double mean = 0;

  for (int p = 0; p < parts->count; p++) {
    HalexSpectrum spectrum;
    PetscCall(HalexOperatorBound(parts->operators[p], &spectrum));
    rates[p] = spectrum.likely_right;
    mean += rates[p] / parts->count;
  }

  for (int p = 0; p < parts->count; p++)
    for (int field = 0; field < splitter->op->layout.fields; field++) {
      HalexStencilGet(parts->operators[p]->stencil, field, splitter->values);
      for (PetscInt i = 0; i < splitter->op->layout.cells; i++)
        splitter->values[i] += mean - rates[p];
      PetscCall(HalexStencilSet(parts->operators[p]->stencil, field, splitter->values, true));
    }
  return PETSC_SUCCESS;
}

// Sets *joined to the axes of the first two parts that do not commute, if any.
static PetscErrorCode try_division(TensorSplitter *splitter, HalexAxisSet *joined)
{
  HalexTensorParts *parts = splitter->parts;
  PetscCall(share_axes(splitter, joined));
  if (*joined)
    return PETSC_SUCCESS;

  for (int p = 0; p < parts->count; p++)
    PetscCall(create_part(splitter, p));
  for (int field = 0; field < splitter->op->layout.fields; field++)
    PetscCall(divide_diagonal(splitter, field));

  for (int p = 0; p < parts->count; p++)
    for (int q = p + 1; q < parts->count; q++) {
      bool commute;
      PetscCall(HalexStencilsCommute(parts->operators[p], parts->operators[q], &commute));
      if (commute)
        continue;
      *joined = parts->axes[p] | parts->axes[q];
      snprintf(parts->obstacle, sizeof parts->obstacle, "its parts along %s and along %s do not commute",
               HalexAxisSetNames(splitter->grid, parts->axes[p]).text,
               HalexAxisSetNames(splitter->grid, parts->axes[q]).text);
      return PETSC_SUCCESS;
    }
  return balance_growth(splitter);
}

static PetscErrorCode split(TensorSplitter *splitter)
{
  HalexTensorParts *parts = splitter->parts;
  double **vectors[] = {&splitter->values, &splitter->row_sums, &splitter->sizes, &splitter->profile};
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    PetscCall(HalexArenaNew(&splitter->arena, splitter->op->layout.cells, vectors[k]));

  HalexStencilEntries(splitter->op->stencil, &splitter->count, &splitter->entries);
  PetscCall(find_supports(splitter));
  if (parts->coupled)
    add_set(parts, (1U << (unsigned)splitter->grid->geometry.axis_count) - 1);

  // Join parts until a division passes its test, or only one is left.
  while (parts->count > 1) {
    HalexAxisSet joined;
    PetscCall(try_division(splitter, &joined));
    if (!joined)
      return PETSC_SUCCESS;
    PetscCall(HalexTensorPartsFree(parts));
    add_set(parts, joined);
  }

  parts->count = 1;
  parts->operators[0] = splitter->op;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTensorPartsFind(HalexOperator *op, HalexTensorParts *parts)
{
  *parts = (HalexTensorParts){0};
  TensorSplitter splitter = {.op = op, .grid = HalexStencilGrid(op->stencil), .parts = parts};
  const PetscErrorCode status = split(&splitter);
  HalexArenaFree(&splitter.arena);
  return status;
}

PetscErrorCode HalexTensorPartsFree(HalexTensorParts *parts)
{
  for (int p = 0; p < parts->count && parts->count > 1; p++)
    if (parts->operators[p])
      PetscCall(HalexOperatorDestroy(&parts->operators[p]));
  return PETSC_SUCCESS;
}
