// Inside a stencil. Vectors carry no ghost cells. As in PETSc's parallel AIJ, the operator is a local part,
// whose coefficients are zero wherever they would leave the owned box so that it runs over flat arrays,
// plus a short list of links to other ranks and across periodic ends. The local part hides the exchange.
#pragma once

#include "grid/gather.h"
#include "operator/stencil.h"

typedef struct {
  HalexArena arena, inherited; // its own storage, and any that a lender has left to it
  int64_t shift;         // from a cell's position in a field to that of the value it reads in the vector
  const double **chunks; // NULL where a chunk is all zero
  double *dense;         // the storage of a coefficient that is not compressed
  int lender;            // one plus the entry whose storage it reads, or 0
  PetscInt first_link, link_count;
  int64_t version;
} HalexCoefficient;

struct HalexStencil {
  HalexOperator op;
  HalexArena arena;
  const HalexGrid *grid;
  int count; // of entries
  HalexEntry *entries;
  HalexCoefficient *coefficients; // one for each entry
  int *by_row, *row_starts;       // entry numbers in order of row
  HalexChunks chunks;

  // Link k adds link_values[k] * ghosts[k] to the cell link_cells[k]. Those of one entry are consecutive.
  PetscInt link_count;
  PetscInt *link_cells;
  double *link_values, *ghosts;
  HalexGather *gather; // of the ghosts; NULL if the stencil is closed

  struct HalexBoundCache *bound_cache; // NULL until the first bound
  double height_cap;                   // see HalexStencilCapHeight

  // See stencil_units.c. Each is NULL until it is needed.
  struct HalexCouplingCache *coupling_cache;
  HalexStencil *balanced, *in_units;       // its views
  HalexStencil *original;                  // of a view
  struct HalexScaledEntry *scaled_entries; // likewise
};

static inline bool HalexEntryHasOffset(const HalexEntry *entry)
{
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    if (entry->offset[a])
      return true;
  return false;
}

static inline PetscInt HalexStencilChunkLength(const HalexStencil *stencil, PetscInt chunk)
{
  return PetscMin(stencil->chunks.length, stencil->op.layout.cells - chunk * stencil->chunks.length);
}

// The cells whose neighbour through this entry lies outside the owned box. Returns the number of boxes.
int HalexStencilRim(const HalexStencil *stencil, int entry, HalexBox rim[2 * HALEX_MAX_AXES]);
// The rank that owns what a cell reads through an entry, and its position in that rank's vector.
bool HalexStencilSource(const HalexStencil *stencil, int entry, const PetscInt cell[], int *rank,
                        PetscInt *offset);

// All collective: the operations of HalexOperatorOps, and the release of what is cached.
PetscErrorCode HalexStencilSweep(HalexOperator *op, const HalexSweep *sweep);
PetscErrorCode HalexStencilBound(HalexOperator *op, HalexSpectrum *spectrum);
PetscErrorCode HalexStencilBoundCacheDestroy(HalexStencil *stencil);
PetscErrorCode HalexStencilUnitsDestroy(HalexStencil *stencil);
PetscErrorCode HalexStencilAssemble(HalexOperator *op, Mat *matrix);
