// A stencil in other units of its fields: D^-1 A D for a diagonal D with one number for each field. That
// changes only the entries between different fields, so such a view reads all others from the original.
#include "base/counters.h"
#include "operator/stencil_impl.h"

#include <math.h>

// The couplings of a stencil, and what they are measured from.
struct HalexCouplingCache {
  HalexArena arena;
  HalexCouplings couplings;
  int *blocks;                   // of each entry, or -1 for one within a field
  int64_t *versions;             // of each entry, when `largest` was found
  double *largest;               // this rank's largest magnitude of each entry
  double *reduced;               // the same over all ranks
  double *damping;               // of each field
  int64_t version, damp_version; // of the operator, when the sizes and the damping were found
};

// What a view keeps for one entry between different fields.
struct HalexScaledEntry {
  int64_t version; // of the original entry
  double factor;
  double *storage;
};

static int find_block(const HalexCouplings *couplings, int row, int column)
{
  for (int b = couplings->row_starts[row]; b < couplings->row_starts[row + 1]; b++)
    if (couplings->blocks[b].column == column)
      return b;
  return -1;
}

static void list_blocks(const HalexStencil *stencil, struct HalexCouplingCache *cache)
{
  HalexCouplings *couplings = &cache->couplings;
  for (int row = 0; row < couplings->fields; row++) {
    couplings->row_starts[row + 1] = couplings->count;
    for (int k = stencil->row_starts[row]; k < stencil->row_starts[row + 1]; k++) {
      const int e = stencil->by_row[k];
      const HalexEntry *entry = &stencil->entries[e];
      cache->blocks[e] = find_block(couplings, row, entry->column);
      if (entry->column == row)
        continue;
      if (cache->blocks[e] < 0) {
        cache->blocks[e] = couplings->count++;
        couplings->blocks[cache->blocks[e]] = (HalexCoupling){.row = row, .column = entry->column};
        couplings->row_starts[row + 1] = couplings->count;
      }
      couplings->blocks[cache->blocks[e]].transports |= HalexEntryHasOffset(entry);
    }
  }
  for (HalexCoupling *block = couplings->blocks; block < couplings->blocks + couplings->count; block++)
    block->mirror = find_block(couplings, block->column, block->row);
}

static PetscErrorCode create_cache(HalexStencil *stencil)
{
  const int fields = stencil->op.layout.fields;
  PetscCall(HalexObjectNew(&stencil->coupling_cache));
  struct HalexCouplingCache *cache = stencil->coupling_cache;
  HalexArena *arena = &cache->arena;
  cache->couplings.fields = fields;
  PetscCall(HalexArenaNew(arena, stencil->count, &cache->couplings.blocks));
  PetscCall(HalexArenaNew(arena, fields + 1, &cache->couplings.row_starts));
  PetscCall(HalexArenaNew(arena, fields, &cache->couplings.components));
  PetscCall(HalexArenaNew(arena, fields, &cache->couplings.exchange_rates));
  PetscCall(HalexArenaNew(arena, stencil->count, &cache->blocks));
  PetscCall(HalexArenaNew(arena, stencil->count, &cache->versions));
  PetscCall(HalexArenaNew(arena, stencil->count, &cache->largest));
  PetscCall(HalexArenaNew(arena, stencil->count, &cache->reduced));
  PetscCall(HalexArenaNew(arena, fields, &cache->damping));
  list_blocks(stencil, cache);
  return PETSC_SUCCESS;
}

static double largest_of_entry(const HalexStencil *stencil, int entry)
{
  const HalexCoefficient *coefficient = &stencil->coefficients[entry];
  double largest = 0;
  if (coefficient->link_count > 0)
    largest = HalexVectorLargest(coefficient->link_count, stencil->link_values + coefficient->first_link);
  for (PetscInt c = 0; c < stencil->chunks.count; c++)
    if (coefficient->chunks[c] && (c == 0 || coefficient->chunks[c] != coefficient->chunks[c - 1]))
      largest =
          fmax(largest, HalexVectorLargest(HalexStencilChunkLength(stencil, c), coefficient->chunks[c]));
  return largest;
}

// Sets the sizes of the blocks, and returns a rate that does not depend on the fields' units. Only a cycle
// through three or more fields needs one, so with two the entries within a field are not read.
static PetscErrorCode measure_blocks(HalexStencil *stencil, double *rate)
{
  struct HalexCouplingCache *cache = stencil->coupling_cache;
  HalexCouplings *couplings = &cache->couplings;
  for (int e = 0; e < stencil->count; e++) {
    const bool wanted =
        cache->blocks[e] >= 0 || (couplings->fields > 2 && !HalexEntryHasOffset(&stencil->entries[e]));
    if (wanted && cache->versions[e] != stencil->coefficients[e].version)
      cache->largest[e] = largest_of_entry(stencil, e);
    cache->versions[e] = stencil->coefficients[e].version;
    cache->reduced[e] = cache->largest[e];
  }
  PetscCall(HalexReduce(stencil->op.layout.comm, MPI_MAX, stencil->count, cache->reduced));

  *rate = 0;
  for (int b = 0; b < couplings->count; b++)
    couplings->blocks[b].size = 0;
  for (int e = 0; e < stencil->count; e++) {
    if (!isfinite(cache->reduced[e]))
      return HalexFail(HALEX_ERR_RETRY, "the Jacobian is not finite");
    if (cache->blocks[e] >= 0)
      couplings->blocks[cache->blocks[e]].size += cache->reduced[e];
    else
      *rate = fmax(*rate, cache->reduced[e]);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStencilCouplings(HalexStencil *stencil, const HalexCouplings **couplings)
{
  if (!stencil->coupling_cache)
    PetscCall(create_cache(stencil));
  struct HalexCouplingCache *cache = stencil->coupling_cache;
  *couplings = &cache->couplings;
  if (cache->couplings.count == 0 || cache->version == stencil->op.version)
    return PETSC_SUCCESS;

  double rate;
  PetscCall(measure_blocks(stencil, &rate));
  PetscCall(HalexCouplingsBalance(&cache->couplings, rate));
  cache->version = stencil->op.version;
  return PETSC_SUCCESS;
}

static double sum_of_entry(const HalexStencil *stencil, int entry)
{
  const HalexCoefficient *coefficient = &stencil->coefficients[entry];
  double sum = 0;
  for (PetscInt k = 0; k < coefficient->link_count; k++)
    sum += stencil->link_values[coefficient->first_link + k];
  for (PetscInt c = 0; c < stencil->chunks.count; c++) {
    const double *values = coefficient->chunks[c];
    const PetscInt length = values ? HalexStencilChunkLength(stencil, c) : 0;
#pragma omp simd reduction(+ : sum)
    for (PetscInt i = 0; i < length; i++)
      sum += values[i];
  }
  return sum;
}

PetscErrorCode HalexStencilDamping(HalexStencil *stencil, const double **damping)
{
  const HalexLayout *layout = &stencil->op.layout;
  if (!stencil->coupling_cache)
    PetscCall(create_cache(stencil));
  struct HalexCouplingCache *cache = stencil->coupling_cache;
  *damping = cache->damping;
  if (cache->damp_version == stencil->op.version)
    return PETSC_SUCCESS;

  PetscCall(PetscArrayzero(cache->damping, layout->fields));
  for (int e = 0; e < stencil->count; e++)
    if (cache->blocks[e] < 0)
      cache->damping[stencil->entries[e].row] -= sum_of_entry(stencil, e) / (double)layout->global_cells;
  cache->damp_version = stencil->op.version;
  return HalexReduce(layout->comm, MPI_SUM, layout->fields, cache->damping);
}

// A similarity keeps the eigenvalues and the signs, but not the symmetry.
static PetscErrorCode bound_view(HalexOperator *op, HalexSpectrum *spectrum)
{
  PetscCall(HalexOperatorBound(&op->stencil->original->op, spectrum));
  spectrum->symmetric = false;
  return PETSC_SUCCESS;
}

static PetscErrorCode create_view(HalexStencil *stencil, HalexStencil **created)
{
  // It is destroyed with the original.
  static const HalexOperatorOps ops = {
      .sweep = HalexStencilSweep, .bound = bound_view, .assemble = HalexStencilAssemble};
  HalexStencil *view;
  PetscCall(HalexObjectNew(&view));
  *created = view;
  view->op = (HalexOperator){
      .ops = &ops, .layout = stencil->op.layout, .stencil = view, .identity = stencil->op.identity};
  view->original = stencil;
  view->grid = stencil->grid;
  view->count = stencil->count;
  view->entries = stencil->entries;
  view->by_row = stencil->by_row;
  view->row_starts = stencil->row_starts;
  view->chunks = stencil->chunks;
  view->link_count = stencil->link_count;
  view->link_cells = stencil->link_cells;
  view->ghosts = stencil->ghosts;
  view->gather = stencil->gather;

  PetscCall(HalexArenaNew(&view->arena, view->link_count, &view->link_values));
  PetscCall(HalexArenaNew(&view->arena, view->count, &view->coefficients));
  PetscCall(HalexArenaNew(&view->arena, view->count, &view->scaled_entries));
  for (int e = 0; e < view->count; e++) {
    const HalexCoefficient *from = &stencil->coefficients[e];
    view->coefficients[e] = (HalexCoefficient){.shift = from->shift,
                                               .chunks = from->chunks,
                                               .first_link = from->first_link,
                                               .link_count = from->link_count};
    if (stencil->coupling_cache->blocks[e] < 0)
      continue;
    PetscCall(HalexArenaNew(&view->arena, view->chunks.count, &view->coefficients[e].chunks));
    PetscCall(HalexArenaNew(&view->arena, view->op.layout.cells, &view->scaled_entries[e].storage));
  }
  HalexOperatorTouch(&view->op);
  return PETSC_SUCCESS;
}

// A run of equal chunks stays shared.
static void scale_chunks(HalexStencil *view, int entry, double factor)
{
  const double *const *from = view->original->coefficients[entry].chunks;
  const double **to = view->coefficients[entry].chunks;
  for (PetscInt c = 0; c < view->chunks.count; c++) {
    double *storage = view->scaled_entries[entry].storage + (ptrdiff_t)c * view->chunks.length;
    if (!from[c] || factor == 0) {
      to[c] = NULL;
    } else if (factor == 1) {
      to[c] = from[c];
    } else if (c > 0 && from[c] == from[c - 1]) {
      to[c] = to[c - 1];
    } else {
      HalexVectorAdd(HalexStencilChunkLength(view, c), storage, factor, from[c], 0, NULL);
      to[c] = storage;
    }
  }
}

static void update_entry(HalexStencil *view, int entry, double factor)
{
  const HalexStencil *original = view->original;
  const HalexCoefficient *from = &original->coefficients[entry];
  struct HalexScaledEntry *scaled = &view->scaled_entries[entry];
  if (from->version == 0 || (scaled->version == from->version && scaled->factor == factor))
    return;

  scaled->version = from->version;
  scaled->factor = factor;
  for (PetscInt k = from->first_link; k < from->first_link + from->link_count; k++)
    view->link_values[k] = factor * original->link_values[k];

  const bool coupling = original->coupling_cache->blocks[entry] >= 0;
  if (coupling)
    scale_chunks(view, entry, factor);
  HalexOperatorTouch(&view->op);
  view->coefficients[entry].version = coupling ? view->op.version : from->version;
}

// Block b is multiplied by factors[b].
static PetscErrorCode update_view(HalexStencil *stencil, const double factors[], HalexStencil **view)
{
  if (!*view)
    PetscCall(create_view(stencil, view));
  for (int e = 0; e < stencil->count; e++) {
    const int block = stencil->coupling_cache->blocks[e];
    update_entry(*view, e, block < 0 ? 1 : factors[block]);
  }
  if ((*view)->height_cap != stencil->height_cap)
    HalexStencilCapHeight(*view, stencil->height_cap);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStencilBalanced(HalexStencil *stencil, HalexOperator **balanced)
{
  const HalexCouplings *couplings;
  PetscCall(HalexStencilCouplings(stencil, &couplings));
  *balanced = &stencil->op;
  if (couplings->count == 0)
    return PETSC_SUCCESS;

  double *factors = stencil->coupling_cache->reduced;
  for (int b = 0; b < couplings->count; b++)
    factors[b] = couplings->blocks[b].factor;
  PetscCall(update_view(stencil, factors, &stencil->balanced));
  *balanced = &stencil->balanced->op;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStencilInUnits(HalexStencil *stencil, const int exponents[], HalexOperator **scaled)
{
  const HalexCouplings *couplings;
  PetscCall(HalexStencilCouplings(stencil, &couplings));

  double *factors = stencil->coupling_cache->reduced;
  bool changes = false;
  for (int b = 0; b < couplings->count; b++) {
    const HalexCoupling *block = &couplings->blocks[b];
    factors[b] = block->size > 0 ? ldexp(1, exponents[block->column] - exponents[block->row]) : 1;
    changes |= factors[b] != 1;
  }

  if (changes)
    PetscCall(update_view(stencil, factors, &stencil->in_units));
  *scaled = changes ? &stencil->in_units->op : &stencil->op;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStencilUnitsDestroy(HalexStencil *stencil) // NOLINT(misc-no-recursion): views of a view
{
  HalexStencil *views[] = {stencil->balanced, stencil->in_units};
  for (int k = 0; k < HALEX_COUNT(views); k++) {
    if (!views[k])
      continue;
    PetscCall(HalexStencilUnitsDestroy(views[k]));
    PetscCall(HalexStencilBoundCacheDestroy(views[k]));
    HalexArenaFree(&views[k]->arena);
  }
  if (stencil->coupling_cache)
    HalexArenaFree(&stencil->coupling_cache->arena);
  return PETSC_SUCCESS;
}
