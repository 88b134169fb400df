// Making a stencil and storing its coefficients. A product is limited by the memory that it reads, so a
// lasting coefficient is stored as compactly as it allows: chunks of zeros not at all, equal chunks once,
// and a symmetric coefficient as a shifted view of its mirror entry's.
#include "operator/stencil_impl.h"

#include "base/random.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

// Whole rows, so that constant coefficients repeat from chunk to chunk, and whole vectors where that is
// cheap. A chunk of each array of a sweep should fit in the first-level cache.
static PetscInt chunk_length(const HalexBox *owned)
{
  enum { TARGET_LENGTH = 512, LANES = 8 }; // 4 KiB, and the doubles in the widest SIMD vector
  const PetscInt row = PetscMax(HalexBoxExtent(owned, 0), 1);
  if (row == HalexBoxVolume(owned))
    return TARGET_LENGTH;

  // A long row is cut into equal parts.
  for (PetscInt parts = row / TARGET_LENGTH; parts > 1; parts--)
    if (row % parts == 0)
      return row / parts;

  // Coefficients that do not depend on the later axes repeat only if the chunks tile a plane.
  const int64_t plane = owned->axes > 2 ? HalexBoxStride(owned, 2) : 0;
  if (plane > 0 && plane <= TARGET_LENGTH)
    return (PetscInt)(plane * (TARGET_LENGTH / plane));
  for (int64_t parts = (plane + TARGET_LENGTH - 1) / TARGET_LENGTH;
       parts > 0 && plane <= 4 * parts * TARGET_LENGTH; parts--)
    if (plane / row % parts == 0)
      return (PetscInt)(plane / parts);

  // Otherwise take enough rows to reach the target, and a few more if that fills the last vector.
  PetscInt length = row * ((TARGET_LENGTH + row - 1) / row);
  while (length % LANES != 0 && length + row <= 2 * TARGET_LENGTH)
    length += row;
  return length;
}

int HalexStencilRim(const HalexStencil *stencil, int entry, HalexBox rim[2 * HALEX_MAX_AXES])
{
  HalexBox inside = stencil->grid->owned;
  for (int a = 0; a < inside.axes; a++) {
    inside.lower[a] -= stencil->entries[entry].offset[a];
    inside.upper[a] -= stencil->entries[entry].offset[a];
  }
  return HalexBoxSubtract(&stencil->grid->owned, &inside, rim);
}

bool HalexStencilSource(const HalexStencil *stencil, int entry, const PetscInt cell[], int *rank,
                        PetscInt *offset)
{
  const HalexGrid *grid = stencil->grid;
  PetscInt index[HALEX_MAX_AXES] = {0};
  for (int a = 0; a < grid->geometry.axis_count; a++)
    index[a] = cell[a] + stencil->entries[entry].offset[a];
  if (!HalexGridFind(grid, index, rank, offset))
    return false;

  if (stencil->entries[entry].column == 0)
    return true;
  const HalexBox theirs = HalexGridBoxOfRank(grid, *rank);
  *offset += stencil->entries[entry].column * (PetscInt)HalexBoxVolume(&theirs);
  return true;
}

// Whether no entry reaches another rank or wraps around.
static bool is_closed(const HalexStencil *stencil)
{
  const HalexGrid *grid = stencil->grid;
  PetscInt reach[HALEX_MAX_AXES];
  HalexStencilReach(stencil, reach);
  for (int a = 0; a < grid->geometry.axis_count; a++)
    if (reach[a] > 0 && (grid->wraps[a] || grid->parts[a] > 1))
      return false;
  return true;
}

// List the cells that read beyond the owned box, entry by entry, and set up the gather of what they read.
static PetscErrorCode find_links(HalexStencil *stencil, HalexArena *scratch)
{
  int64_t most = 0;
  HalexBox rim[2 * HALEX_MAX_AXES];
  for (int e = 0; e < stencil->count; e++)
    for (int b = HalexStencilRim(stencil, e, rim) - 1; b >= 0; b--)
      most += HalexBoxVolume(&rim[b]);

  int *ranks;
  PetscInt *offsets;
  PetscInt count = 0;
  PetscCall(HalexArenaNew(scratch, most, &ranks));
  PetscCall(HalexArenaNew(scratch, most, &offsets));
  PetscCall(HalexArenaNew(&stencil->arena, most, &stencil->link_cells));

  for (int e = 0; e < stencil->count; e++) {
    stencil->coefficients[e].first_link = count;
    for (int b = HalexStencilRim(stencil, e, rim) - 1; b >= 0; b--) {
      HalexForEachCell (at, &rim[b]) {
        if (HalexStencilSource(stencil, e, at.index, &ranks[count], &offsets[count]))
          stencil->link_cells[count++] = (PetscInt)HalexBoxOffset(&stencil->grid->owned, at.index);
      }
    }
    stencil->coefficients[e].link_count = count - stencil->coefficients[e].first_link;
  }

  stencil->link_count = count;
  PetscCall(HalexArenaNew(&stencil->arena, count, &stencil->link_values));
  PetscCall(HalexArenaNew(&stencil->arena, count, &stencil->ghosts));
  return HalexGatherCreateList(&stencil->op.layout, count, ranks, offsets, &stencil->gather);
}

// Cut the cells into chunks, turn each offset into a shift in the vector, and sort the entries by row.
static PetscErrorCode lay_out(HalexStencil *stencil)
{
  const HalexLayout *layout = &stencil->op.layout;
  const HalexBox *owned = &stencil->grid->owned;
  HalexChunks *chunks = &stencil->chunks;
  chunks->length = chunk_length(owned);
  chunks->count = (layout->cells + chunks->length - 1) / chunks->length;
  chunks->closed = is_closed(stencil);

  PetscCall(HalexArenaNew(&stencil->arena, stencil->count, &stencil->coefficients));
  for (int e = 0; e < stencil->count; e++) {
    int64_t distance = 0;
    for (int a = 0; a < owned->axes; a++)
      distance += stencil->entries[e].offset[a] * HalexBoxStride(owned, a);
    chunks->lag = PetscMax(chunks->lag, (PetscInt)((llabs(distance) + chunks->length - 1) / chunks->length));
    stencil->coefficients[e].shift = distance + (int64_t)stencil->entries[e].column * layout->cells;
    PetscCall(HalexArenaNew(&stencil->arena, chunks->count, &stencil->coefficients[e].chunks));
  }

  PetscCall(HalexArenaNew(&stencil->arena, stencil->count, &stencil->by_row));
  PetscCall(HalexArenaNew(&stencil->arena, layout->fields + 1, &stencil->row_starts));
  for (int row = 0, placed = 0; row < layout->fields; row++) {
    for (int e = 0; e < stencil->count; e++)
      if (stencil->entries[e].row == row)
        stencil->by_row[placed++] = e;
    stencil->row_starts[row + 1] = placed;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexOperator *op)
{
  HalexStencil *stencil = op->stencil;
  PetscCall(HalexGatherDestroy(&stencil->gather));
  PetscCall(HalexStencilBoundCacheDestroy(stencil));
  PetscCall(HalexStencilUnitsDestroy(stencil));
  for (int e = 0; e < stencil->count; e++) {
    HalexArenaFree(&stencil->coefficients[e].arena);
    HalexArenaFree(&stencil->coefficients[e].inherited);
  }
  HalexArenaFree(&stencil->arena);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStencilCreate(const HalexGrid *grid, int fields, int entry_count,
                                  const HalexEntry entries[], HalexOperator **op)
{
  static const HalexOperatorOps ops = {.sweep = HalexStencilSweep,
                                       .bound = HalexStencilBound,
                                       .assemble = HalexStencilAssemble,
                                       .destroy = destroy};
  HalexStencil *stencil;
  PetscCall(HalexObjectNew(&stencil));
  stencil->op = (HalexOperator){.ops = &ops, .layout = HalexGridLayout(grid, fields), .stencil = stencil};
  stencil->grid = grid;
  stencil->count = entry_count;
  stencil->height_cap = INFINITY;
  PetscCall(HalexArenaNew(&stencil->arena, entry_count, &stencil->entries));
  for (int e = 0; e < entry_count; e++)
    stencil->entries[e] = entries[e];

  PetscCall(lay_out(stencil));
  HalexOperatorTouch(&stencil->op);
  stencil->op.identity = stencil->op.version;
  *op = &stencil->op;
  if (stencil->chunks.closed)
    return PETSC_SUCCESS;

  HalexArena scratch = {0};
  const PetscErrorCode status = find_links(stencil, &scratch);
  HalexArenaFree(&scratch);
  return status;
}

const HalexGrid *HalexStencilGrid(const HalexStencil *stencil)
{
  return stencil->grid;
}

void HalexStencilEntries(const HalexStencil *stencil, int *count, const HalexEntry **entries)
{
  *count = stencil->count;
  *entries = stencil->entries;
}

int HalexStencilFind(const HalexStencil *stencil, const HalexEntry *entry)
{
  for (int k = stencil->row_starts[entry->row]; k < stencil->row_starts[entry->row + 1]; k++) {
    const HalexEntry *own = &stencil->entries[stencil->by_row[k]];
    if (own->column == entry->column &&
        memcmp(own->offset, entry->offset,
               (size_t)stencil->grid->geometry.axis_count * sizeof own->offset[0]) == 0)
      return stencil->by_row[k];
  }
  return -1;
}

void HalexStencilReach(const HalexStencil *stencil, PetscInt reach[])
{
  for (int a = 0; a < stencil->grid->geometry.axis_count; a++) {
    reach[a] = 0;
    for (int e = 0; e < stencil->count; e++)
      reach[a] = PetscMax(reach[a], abs(stencil->entries[e].offset[a]));
  }
}

// A sum of bit patterns, weighted by position. Equal chunks have equal fingerprints.
static uint64_t fingerprint(PetscInt length, const double *values)
{
  uint64_t sum = 0;
  uint64_t running = 0;
  for (PetscInt i = 0; i < length; i++) {
    uint64_t bits;
    memcpy(&bits, &values[i], sizeof bits);
    running += bits ^ (bits >> 32U);
    sum += running;
  }
  return HalexRandomMix(sum) ^ running;
}

// Point equal chunks at the first of them, and count the distinct ones.
static PetscErrorCode share_chunks(const HalexStencil *stencil, HalexCoefficient *coefficient,
                                   PetscInt *distinct)
{
  const size_t slots = 2 * (size_t)stencil->chunks.count + 1;
  const double **table;
  PetscCall(HalexArenaNew(&coefficient->arena, slots, &table));

  *distinct = 0;
  for (PetscInt c = 0; c < stencil->chunks.count; c++) {
    const PetscInt length = HalexStencilChunkLength(stencil, c);
    const double *values = coefficient->chunks[c];

    // Most chunks of a constant coefficient repeat the one before.
    const double *before = c > 0 ? coefficient->chunks[c - 1] : NULL;
    if (before && memcmp(before, values, (size_t)length * sizeof *values) == 0) {
      coefficient->chunks[c] = before;
      continue;
    }
    if (HalexVectorLargest(length, values) == 0) {
      coefficient->chunks[c] = NULL;
      continue;
    }

    // A hash table with linear probing, which is never more than half full.
    size_t slot = fingerprint(length, values) % slots;
    while (table[slot] && memcmp(table[slot], values, (size_t)length * sizeof *values) != 0)
      slot = (slot + 1) % slots;
    if (!table[slot]) {
      table[slot] = values;
      *distinct += 1;
    }
    coefficient->chunks[c] = table[slot];
  }
  return PETSC_SUCCESS;
}

// Store only the distinct chunks, if that saves at least half of the memory.
static PetscErrorCode compress(const HalexStencil *stencil, HalexCoefficient *coefficient)
{
  const PetscInt length = stencil->chunks.length;
  PetscInt distinct;
  PetscCall(share_chunks(stencil, coefficient, &distinct));
  if (distinct > stencil->chunks.count / 2)
    return PETSC_SUCCESS;

  HalexArena arena = {0};
  double *packed;
  PetscCall(HalexArenaNew(&arena, distinct * length, &packed));
  for (PetscInt c = 0; c < stencil->chunks.count; c++) {
    const double *values = coefficient->chunks[c];
    if (!values)
      continue;
    const ptrdiff_t original = (values - coefficient->dense) / length;
    if (original == c) {
      coefficient->chunks[c] =
          memcpy(packed, values, (size_t)HalexStencilChunkLength(stencil, c) * sizeof *values);
      packed += length;
    } else
      coefficient->chunks[c] = coefficient->chunks[original];
  }

  HalexArenaFree(&coefficient->arena);
  coefficient->arena = arena;
  coefficient->dense = NULL;
  return PETSC_SUCCESS;
}

// The entry between the same fields with the opposite offset, or -1.
static int find_opposite(const HalexStencil *stencil, int entry)
{
  HalexEntry mirror = stencil->entries[entry];
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    mirror.offset[a] *= -1;
  return HalexStencilFind(stencil, &mirror);
}

// A symmetric coefficient is its mirror entry's, shifted. Chunks that can read that one's storage do so, and
// the rest, at an end of the array, get copies.
static PetscErrorCode borrow_mirror(HalexStencil *stencil, int entry)
{
  HalexCoefficient *own = &stencil->coefficients[entry];
  const int lender = find_opposite(stencil, entry);
  if (lender < 0 || lender == entry || !stencil->coefficients[lender].dense)
    return PETSC_SUCCESS;

  // own[i] must equal theirs[i + distance] from first to end, and that must cover half of the cells.
  const PetscInt cells = stencil->op.layout.cells;
  const int64_t distance = own->shift - (int64_t)stencil->entries[entry].column * cells;
  const int64_t first = PetscMax(-distance, 0);
  const int64_t end = PetscMin(cells - distance, cells);
  const double *theirs = stencil->coefficients[lender].dense;
  if (2 * (end - first) < cells)
    return PETSC_SUCCESS;
  for (int64_t i = first; i < end; i++)
    if (own->dense[i] != theirs[i + distance])
      return PETSC_SUCCESS;

  HalexArena arena = {0};
  for (PetscInt c = 0; c < stencil->chunks.count; c++) {
    const PetscInt start = c * stencil->chunks.length;
    const PetscInt length = HalexStencilChunkLength(stencil, c);
    double *copy;
    if (!own->chunks[c])
      continue;
    if (start >= first && start + length <= end) {
      own->chunks[c] = theirs + (start + distance);
      continue;
    }
    PetscCall(HalexArenaNew(&arena, length, &copy));
    own->chunks[c] = memcpy(copy, own->chunks[c], (size_t)length * sizeof *copy);
  }

  HalexArenaFree(&own->arena);
  own->arena = arena;
  own->dense = NULL;
  own->lender = lender + 1;
  return PETSC_SUCCESS;
}

// Before an entry changes, the one that reads its storage takes that over.
static void release_storage_to_mirror(HalexStencil *stencil, int entry)
{
  const int borrower = find_opposite(stencil, entry);
  HalexCoefficient *own = &stencil->coefficients[entry];
  own->lender = 0;
  if (borrower < 0 || stencil->coefficients[borrower].lender != entry + 1)
    return;

  HalexArenaFree(&stencil->coefficients[borrower].inherited);
  stencil->coefficients[borrower].inherited = own->arena;
  stencil->coefficients[borrower].lender = 0;
  own->arena = (HalexArena){0};
  own->dense = NULL;
}

PetscErrorCode HalexStencilSet(HalexStencil *stencil, int entry, const double values[], bool lasting)
{
  HalexCoefficient *coefficient = &stencil->coefficients[entry];
  release_storage_to_mirror(stencil, entry);
  HalexArenaFree(&coefficient->inherited);
  if (!coefficient->dense || lasting) {
    HalexArenaFree(&coefficient->arena);
    PetscCall(HalexArenaNew(&coefficient->arena, stencil->op.layout.cells, &coefficient->dense));
  }
  memcpy(coefficient->dense, values, (size_t)stencil->op.layout.cells * sizeof *values);

  // What reaches beyond the owned box moves to the links, and is zero in the local part.
  for (PetscInt k = coefficient->first_link; k < coefficient->first_link + coefficient->link_count; k++)
    stencil->link_values[k] = values[stencil->link_cells[k]];
  HalexBox rim[2 * HALEX_MAX_AXES];
  for (int b = HalexStencilRim(stencil, entry, rim) - 1; b >= 0; b--) {
    HalexForEachRow (row, &rim[b])
      memset(coefficient->dense + HalexBoxOffset(&stencil->grid->owned, row.index), 0,
             (size_t)HalexBoxExtent(&rim[b], 0) * sizeof *values);
  }

  for (PetscInt c = 0; c < stencil->chunks.count; c++)
    coefficient->chunks[c] = coefficient->dense + (ptrdiff_t)c * stencil->chunks.length;
  HalexOperatorTouch(&stencil->op);
  coefficient->version = stencil->op.version;

  if (lasting)
    PetscCall(compress(stencil, coefficient));
  return lasting && coefficient->dense ? borrow_mirror(stencil, entry) : PETSC_SUCCESS;
}

void HalexStencilGet(const HalexStencil *stencil, int entry, double values[])
{
  const HalexCoefficient *coefficient = &stencil->coefficients[entry];
  for (PetscInt c = 0; c < stencil->chunks.count; c++) {
    double *target = values + (ptrdiff_t)c * stencil->chunks.length;
    const size_t bytes = (size_t)HalexStencilChunkLength(stencil, c) * sizeof *values;
    if (coefficient->chunks[c])
      memcpy(target, coefficient->chunks[c], bytes);
    else
      memset(target, 0, bytes);
  }
  for (PetscInt k = coefficient->first_link; k < coefficient->first_link + coefficient->link_count; k++)
    values[stencil->link_cells[k]] = stencil->link_values[k];
}

int64_t HalexStencilEntryVersion(const HalexStencil *stencil, int entry)
{
  return stencil->coefficients[entry].version;
}

void HalexStencilCapHeight(HalexStencil *stencil, double height)
{
  stencil->height_cap = height;
  HalexOperatorTouch(&stencil->op);
}

HalexChunks HalexStencilChunks(const HalexStencil *stencil)
{
  return stencil->chunks;
}
