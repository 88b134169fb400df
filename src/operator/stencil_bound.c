// Gershgorin's discs of the rows, of the columns and of the symmetric part (Bendixson 1902), and the
// estimates of HalexSpectrum.
//
// The likely right end is the largest signed sum of a row or column, since transport neither makes nor
// amplifies constants. A pointwise coupling a, b between two fields moves eigenvalues by about sqrt(a b),
// along the real or the imaginary axis, whatever the units of the fields.
//
// The discs do depend on those units. So they are taken in the balanced units of coupling.h as well, unless
// those are about the same, and the tighter bounds hold.
#include "base/counters.h"
#include "base/simd.h"
#include "operator/stencil_impl.h"

#include <math.h>
#include <string.h>

// A skew part below this share of the norm is round-off.
static const double SYMMETRY_TOLERANCE = 1e-14;

// Balancing is skipped if it would change no block by more than the first factor, or only pointwise ones that
// add up to less than the second share of the norm.
static const double WELL_SCALED = 2, NEGLIGIBLE_COUPLING = 0.05;

// The discs are taken of three matrices: A (ROW), its transpose (COLUMN) and their MEAN. The lists below keep
// these in that order, so that one loop serves all three.
enum { SIDES = 3 };

// Sums over the entries of a row that have offsets: of their absolute values (SIZE), and with signs (SUM).
enum { ROW_SIZE, COLUMN_SIZE, MEAN_SIZE, ROW_SUM, COLUMN_SUM, SUMS };

// Extremes over all cells. All are maxima, so the left ends are negated.
enum {
  ROW_LEFT,
  COLUMN_LEFT,
  MEAN_LEFT,
  ROW_RIGHT,
  COLUMN_RIGHT,
  MEAN_RIGHT,
  ROW_LIKELY,
  COLUMN_LIKELY,
  MEAN_LIKELY, // only fills the place of the third side
  NORM,
  SKEW,            // row sum of |A - A^T| / 2 over the entries with offsets
  NEGATIVE,        // minus an entry off the diagonal
  COUPLING_HEIGHT, // how far pointwise couplings move eigenvalues off the real axis
  COUPLING_SKEW,   // |a - b| of a pointwise coupling
  EXTREMES
};

// What the entries with offsets contribute. A Jacobian often changes only in the others.
struct HalexBoundCache {
  HalexArena arena;
  HalexGather *gather;
  HalexBox padded;
  int64_t version;
  double *sums[SUMS];
  double skew, negative;
};

// Scratch arrays, each as long as a chunk: what pointwise couplings add to the radius on each side, and how
// far they move eigenvalues along the real axis (SHIFT) and the imaginary one (HEIGHT).
enum { COUPLED_ROW, COUPLED_COLUMN, COUPLED_MEAN, SHIFT, HEIGHT, ZEROS, SCRATCH };

// The entry that holds the transposed coefficient.
static HalexEntry mirror_of(const HalexEntry *entry)
{
  HalexEntry mirror = {entry->column, entry->row, {0}};
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    mirror.offset[a] = -entry->offset[a];
  return mirror;
}

static void get_or_zero(const HalexStencil *stencil, int entry, double *values)
{
  if (entry >= 0)
    HalexStencilGet(stencil, entry, values);
  else
    memset(values, 0, (size_t)stencil->op.layout.cells * sizeof *values);
}

// The transpose's coefficient for `entry`: that of the mirrored entry, at the neighbour.
static PetscErrorCode get_transposed(const HalexStencil *stencil, const HalexEntry *entry, double *padded,
                                     double *values)
{
  const struct HalexBoundCache *cache = stencil->bound_cache;
  const HalexEntry mirror = mirror_of(entry);
  const int number = HalexStencilFind(stencil, &mirror);
  get_or_zero(stencil, number, values);
  if (number < 0)
    return PETSC_SUCCESS;

  PetscCall(HalexGatherRun(cache->gather, values, padded));
  HalexBox shifted = cache->padded;
  for (int a = 0; a < shifted.axes; a++) {
    shifted.lower[a] -= entry->offset[a];
    shifted.upper[a] -= entry->offset[a];
  }
  HalexBoxCopy(&stencil->grid->owned, &shifted, padded, &stencil->grid->owned, values);
  return PETSC_SUCCESS;
}

// Add one coefficient of A, and the same one of its transpose, to the sums.
HALEX_INLINE void add_pair_body(PetscInt cells, const double *own, const double *mirror,
                                double *const sums[SUMS], double *skew, double *negative)
{
  double *row_size = sums[ROW_SIZE];
  double *column_size = sums[COLUMN_SIZE];
  double *mean_size = sums[MEAN_SIZE];
  double *row_sum = sums[ROW_SUM];
  double *column_sum = sums[COLUMN_SUM];
  double most = *negative;
#pragma omp simd reduction(max : most)
  for (PetscInt i = 0; i < cells; i++) {
    row_size[i] += fabs(own[i]);
    column_size[i] += fabs(mirror[i]);
    row_sum[i] += own[i];
    column_sum[i] += mirror[i];
    mean_size[i] += fabs(own[i] + mirror[i]) / 2;
    skew[i] += fabs(own[i] - mirror[i]) / 2;
    most = PetscMax(most, -own[i]);
  }
  *negative = most;
}
HALEX_KERNEL(add_pair,
             (PetscInt cells, const double *own, const double *mirror, double *const sums[SUMS], double *skew,
              double *negative),
             (cells, own, mirror, sums, skew, negative))

// The entries of a row of A, then those that only the same row of the transpose has.
static bool pair_of_row(const HalexStencil *stencil, int row, int number, HalexEntry *entry)
{
  if (number < stencil->count) {
    *entry = stencil->entries[number];
    return entry->row == row;
  }
  *entry = mirror_of(&stencil->entries[number - stencil->count]);
  return entry->row == row && HalexStencilFind(stencil, entry) < 0;
}

// Fill the cache from the entries with offsets.
static PetscErrorCode sum_transport(const HalexStencil *stencil, HalexArena *arena)
{
  struct HalexBoundCache *cache = stencil->bound_cache;
  const PetscInt cells = stencil->op.layout.cells;
  double *padded, *sums[SUMS], *own, *mirror, *skew;
  PetscCall(HalexArenaNew(arena, cells, &own));
  PetscCall(HalexArenaNew(arena, cells, &mirror));
  PetscCall(HalexArenaNew(arena, cells, &skew));
  PetscCall(HalexArenaNew(arena, HalexBoxVolume(&cache->padded), &padded));

  cache->skew = 0;
  cache->negative = 0;
  for (int row = 0; row < stencil->op.layout.fields; row++) {
    for (int k = 0; k < SUMS; k++)
      sums[k] = memset(cache->sums[k] + (ptrdiff_t)row * cells, 0, (size_t)cells * sizeof(double));
    memset(skew, 0, (size_t)cells * sizeof *skew);
    for (int e = 0; e < 2 * stencil->count; e++) {
      HalexEntry entry;
      if (!pair_of_row(stencil, row, e, &entry) || !HalexEntryHasOffset(&entry))
        continue;
      get_or_zero(stencil, HalexStencilFind(stencil, &entry), own);
      PetscCall(get_transposed(stencil, &entry, padded, mirror));
      add_pair(cells, own, mirror, sums, skew, &cache->negative);
    }
    cache->skew = fmax(cache->skew, HalexVectorLargest(cells, skew));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode refresh_cache(HalexStencil *stencil, HalexArena *arena)
{
  if (!stencil->bound_cache) {
    PetscInt reach[HALEX_MAX_AXES];
    HalexStencilReach(stencil, reach);
    PetscCall(HalexObjectNew(&stencil->bound_cache));
    struct HalexBoundCache *cache = stencil->bound_cache;
    cache->padded = HalexBoxGrow(&stencil->grid->owned, reach);
    PetscCall(HalexGatherCreate(stencil->grid, 1, 1, &cache->padded, &cache->gather));
    for (int k = 0; k < SUMS; k++)
      PetscCall(HalexArenaNew(&cache->arena, stencil->op.layout.size, &cache->sums[k]));
  }

  // Versions only rise, so the largest tells whether any of these entries has changed.
  int64_t version = 0;
  for (int e = 0; e < stencil->count; e++)
    if (HalexEntryHasOffset(&stencil->entries[e]))
      version = PetscMax(version, stencil->coefficients[e].version);
  if (version != stencil->bound_cache->version)
    PetscCall(sum_transport(stencil, arena));
  stencil->bound_cache->version = version;
  return PETSC_SUCCESS;
}

// `signed_share` is 1 where the coupling is the centre of a cross-diffusion stencil, whose sum matters.
HALEX_INLINE void add_coupling_body(PetscInt cells, const double *own, const double *mirror,
                                    double *const scratch[SCRATCH], double signed_share,
                                    double extremes[EXTREMES])
{
  double *row = scratch[COUPLED_ROW];
  double *column = scratch[COUPLED_COLUMN];
  double *mean = scratch[COUPLED_MEAN];
  double *shift = scratch[SHIFT];
  double *height = scratch[HEIGHT];
  double negative = extremes[NEGATIVE];
  double skew = extremes[COUPLING_SKEW];
#pragma omp simd reduction(max : negative, skew)
  for (PetscInt i = 0; i < cells; i++) {
    const double product = own[i] * mirror[i];
    const double root = sqrt(fabs(product));
    row[i] += fabs(own[i]);
    column[i] += fabs(mirror[i]);
    mean[i] += fabs(own[i] + mirror[i]) / 2;
    shift[i] += signed_share * own[i] + (1 - signed_share) * (product > 0 ? root : 0);
    height[i] += product < 0 ? root : 0;
    negative = PetscMax(negative, -own[i]);
    skew = PetscMax(skew, fabs(own[i] - mirror[i]));
  }
  extremes[NEGATIVE] = negative;
  extremes[COUPLING_SKEW] = skew;
}
HALEX_KERNEL(add_coupling,
             (PetscInt cells, const double *own, const double *mirror, double *const scratch[SCRATCH],
              double signed_share, double extremes[EXTREMES]),
             (cells, own, mirror, scratch, signed_share, extremes))

// The discs of one side. `extremes` is shifted by the side, so that its ROW members are that side's own.
HALEX_INLINE void add_discs_body(PetscInt cells, const double *diagonal, const double *shift,
                                 const double *coupled, const double *sizes, const double *sums,
                                 double *extremes, double *norm)
{
  double left = extremes[ROW_LEFT];
  double right = extremes[ROW_RIGHT];
  double likely = extremes[ROW_LIKELY];
  double most = *norm;
#pragma omp simd reduction(max : left, right, likely, most)
  for (PetscInt i = 0; i < cells; i++) {
    const double radius = sizes[i] + coupled[i];
    const double size = radius + fabs(diagonal[i]);
    left = PetscMax(left, radius - diagonal[i]);
    right = PetscMax(right, radius + diagonal[i]);
    likely = PetscMax(likely, diagonal[i] + sums[i] + shift[i]);
    most = PetscMax(most, size < INFINITY ? size : INFINITY);
  }
  extremes[ROW_LEFT] = left;
  extremes[ROW_RIGHT] = right;
  extremes[ROW_LIKELY] = likely;
  *norm = most;
}
HALEX_KERNEL(add_discs,
             (PetscInt cells, const double *diagonal, const double *shift, const double *coupled,
              const double *sizes, const double *sums, double *extremes, double *norm),
             (cells, diagonal, shift, coupled, sizes, sums, extremes, norm))

// Whether `column` enters `row` from other cells.
static bool is_transported(const HalexStencil *stencil, int row, int column)
{
  for (int k = stencil->row_starts[row]; k < stencil->row_starts[row + 1]; k++) {
    const HalexEntry *entry = &stencil->entries[stencil->by_row[k]];
    if (entry->column == column && HalexEntryHasOffset(entry))
      return true;
  }
  return false;
}

// A chunk of the coefficient by which `column` enters `row` in the same cell, or NULL for zeros.
static const double *pointwise(const HalexStencil *stencil, int row, int column, PetscInt chunk)
{
  for (int k = stencil->row_starts[row]; k < stencil->row_starts[row + 1]; k++) {
    const HalexEntry *entry = &stencil->entries[stencil->by_row[k]];
    if (entry->column == column && !HalexEntryHasOffset(entry))
      return stencil->coefficients[stencil->by_row[k]].chunks[chunk];
  }
  return NULL;
}

// Add the discs of one field on one chunk to the extremes.
static void add_chunk(const HalexStencil *stencil, int row, PetscInt chunk, double *const scratch[SCRATCH],
                      double extremes[EXTREMES])
{
  const HalexLayout *layout = &stencil->op.layout;
  const PetscInt cell = chunk * stencil->chunks.length;
  const PetscInt cells = PetscMin(stencil->chunks.length, layout->cells - cell);
  const double *zeros = scratch[ZEROS];
  const double *diagonal = pointwise(stencil, row, row, chunk);
  for (int k = COUPLED_ROW; k <= HEIGHT; k++)
    memset(scratch[k], 0, (size_t)cells * sizeof(double));

  for (int column = 0; column < layout->fields; column++) {
    const double *own = pointwise(stencil, row, column, chunk),
                 *mirror = pointwise(stencil, column, row, chunk);
    if (column != row && (own || mirror))
      add_coupling(cells, own ? own : zeros, mirror ? mirror : zeros, scratch,
                   is_transported(stencil, row, column), extremes);
  }
  extremes[COUPLING_HEIGHT] = fmax(extremes[COUPLING_HEIGHT], HalexVectorLargest(cells, scratch[HEIGHT]));

  double *const *sums = stencil->bound_cache->sums;
  const ptrdiff_t first = (ptrdiff_t)row * layout->cells + cell;
  for (int side = 0; side < SIDES; side++)
    add_discs(cells, diagonal ? diagonal : zeros, scratch[SHIFT], scratch[COUPLED_ROW + side],
              sums[ROW_SIZE + side] + first, sums[ROW_SUM + side % 2] + first, extremes + side,
              &extremes[NORM]);
}

static PetscErrorCode find_extremes(HalexStencil *stencil, HalexArena *arena, double extremes[EXTREMES])
{
  double *scratch[SCRATCH];
  for (int k = 0; k < SCRATCH; k++)
    PetscCall(HalexArenaNew(arena, stencil->chunks.length, &scratch[k]));
  PetscCall(refresh_cache(stencil, arena));

  for (int k = 0; k < EXTREMES; k++)
    extremes[k] = k < NORM ? -INFINITY : 0;
  extremes[SKEW] = stencil->bound_cache->skew;
  extremes[NEGATIVE] = stencil->bound_cache->negative;

  for (int row = 0; row < stencil->op.layout.fields; row++)
    for (PetscInt chunk = 0; chunk < stencil->chunks.count; chunk++)
      add_chunk(stencil, row, chunk, scratch, extremes);
  return HalexReduce(stencil->op.layout.comm, MPI_MAX, EXTREMES, extremes);
}

static PetscErrorCode bound_by_discs(HalexOperator *op, HalexSpectrum *spectrum)
{
  HalexArena arena = {0};
  double most[EXTREMES];
  const PetscErrorCode status = find_extremes(op->stencil, &arena, most);
  HalexArenaFree(&arena);
  PetscCall(status);

  // Each side gives a valid bound, so take the tightest.
  spectrum->left = -fmin(most[MEAN_LEFT], fmin(most[ROW_LEFT], most[COLUMN_LEFT]));
  spectrum->right = fmin(most[MEAN_RIGHT], fmin(most[ROW_RIGHT], most[COLUMN_RIGHT]));
  spectrum->likely_right =
      fmax(spectrum->left, fmin(spectrum->right, fmin(most[ROW_LIKELY], most[COLUMN_LIKELY])));

  spectrum->norm = most[NORM];
  spectrum->symmetric = most[SKEW] + most[COUPLING_SKEW] <= SYMMETRY_TOLERANCE * most[NORM];
  spectrum->height =
      spectrum->symmetric ? 0 : fmin(most[SKEW], op->stencil->height_cap) + most[COUPLING_HEIGHT];
  spectrum->monotone = most[NEGATIVE] <= 0;
  return PETSC_SUCCESS;
}

static bool gains_by_balancing(const HalexCouplings *couplings, double norm)
{
  double unbalanced = 0;
  for (const HalexCoupling *block = couplings->blocks; block < couplings->blocks + couplings->count;
       block++) {
    if (block->size == 0 || (block->factor < WELL_SCALED && block->factor > 1 / WELL_SCALED))
      continue;
    if (block->transports)
      return true;
    unbalanced += block->size;
  }
  return unbalanced > NEGLIGIBLE_COUPLING * norm;
}

static PetscErrorCode tighten_by_balancing(HalexStencil *stencil, HalexSpectrum *spectrum)
{
  HalexOperator *op;
  HalexSpectrum balanced;
  PetscCall(HalexStencilBalanced(stencil, &op));
  PetscCall(bound_by_discs(op, &balanced));
  if (!isfinite(balanced.norm))
    return PETSC_SUCCESS;

  spectrum->left = fmax(spectrum->left, balanced.left);
  spectrum->right = fmin(spectrum->right, balanced.right);
  spectrum->likely_right = balanced.likely_right;
  spectrum->height = fmin(spectrum->height, balanced.height);
  spectrum->norm = fmin(spectrum->norm, balanced.norm);
  return PETSC_SUCCESS;
}

// The largest signed sum of a row (or, by `side`, a column) of one field's own block, on this rank.
static double largest_own_sum(const HalexStencil *stencil, int side, int field)
{
  const double *sums = stencil->bound_cache->sums[side] + (ptrdiff_t)field * stencil->op.layout.cells;
  double most = -INFINITY;
  for (PetscInt chunk = 0; chunk < stencil->chunks.count; chunk++) {
    const double *diagonal = pointwise(stencil, field, field, chunk);
    const PetscInt length = HalexStencilChunkLength(stencil, chunk);
#pragma omp simd reduction(max : most)
    for (PetscInt i = 0; i < length; i++)
      most = PetscMax(most, sums[i] + (diagonal ? diagonal[i] : 0));
    sums += length;
  }
  return most;
}

// Fields that only exchange what they hold cannot grow, but the discs show that only in the units in which
// their sum is conserved. For a monotone operator with pointwise couplings, those units can be found.
static PetscErrorCode tighten_by_conservation(const HalexStencil *stencil, const HalexCouplings *couplings,
                                              HalexArena *arena, HalexSpectrum *spectrum)
{
  const int fields = couplings->fields;
  for (int b = 0; b < couplings->count; b++)
    if (couplings->blocks[b].transports)
      return PETSC_SUCCESS;

  double *sums;
  PetscCall(HalexArenaNew(arena, 2 * fields, &sums));
  for (int f = 0; f < fields; f++) {
    sums[f] = largest_own_sum(stencil, ROW_SUM, f);
    sums[fields + f] = largest_own_sum(stencil, COLUMN_SUM, f);
  }
  PetscCall(HalexReduce(stencil->op.layout.comm, MPI_MAX, 2 * fields, sums));

  for (ptrdiff_t side = 0; side < 2; side++) {
    double growth;
    PetscCall(HalexCouplingsBoundGrowth(couplings, sums + side * fields, &growth));
    spectrum->right = fmin(spectrum->right, growth);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStencilBound(HalexOperator *op, HalexSpectrum *spectrum)
{
  PetscCall(bound_by_discs(op, spectrum));
  if (op->layout.fields == 1 || !isfinite(spectrum->norm))
    return PETSC_SUCCESS;

  const HalexCouplings *couplings;
  PetscCall(HalexStencilCouplings(op->stencil, &couplings));
  if (gains_by_balancing(couplings, spectrum->norm))
    PetscCall(tighten_by_balancing(op->stencil, spectrum));

  HalexArena arena = {0};
  PetscErrorCode status = PETSC_SUCCESS;
  if (couplings->count > 0 && spectrum->monotone && spectrum->right > 0)
    status = tighten_by_conservation(op->stencil, couplings, &arena, spectrum);
  HalexArenaFree(&arena);

  // Round-off may have crossed two ends that are equal.
  spectrum->left = fmin(spectrum->left, spectrum->right);
  spectrum->likely_right = PetscClipInterval(spectrum->likely_right, spectrum->left, spectrum->right);
  return status;
}

PetscErrorCode HalexStencilBoundCacheDestroy(HalexStencil *stencil)
{
  if (!stencil->bound_cache)
    return PETSC_SUCCESS;
  PetscCall(HalexGatherDestroy(&stencil->bound_cache->gather));
  HalexArenaFree(&stencil->bound_cache->arena);
  stencil->bound_cache = NULL;
  return PETSC_SUCCESS;
}
