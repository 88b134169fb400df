// Arrays laid out for vector instructions. Each row of owned cells starts on a cache line, and is surrounded
// by the ghost cells that the formulas read.
#pragma once

#include "grid/gather.h"

// Doubles in a cache line, and in the widest vector.
#define HALEX_LINE 8

// Where the cells of a box lie in an array: cell `index` at origin + sum of index[a] strides[a].
typedef struct {
  int64_t origin;
  int64_t strides[HALEX_MAX_AXES];
  int64_t volume; // from one field to the next
} HalexStorage;

static inline int64_t HalexStorageOffset(const HalexStorage *storage, int axes, const PetscInt index[])
{
  int64_t offset = storage->origin;
  for (int a = 0; a < axes; a++)
    offset += index[a] * storage->strides[a];
  return offset;
}

// Nothing between the rows.
HalexStorage HalexStoragePlain(const HalexBox *box);
// The cells with index[0] = aligned start cache lines. There is room to read `slack` values before the first
// cell and after the last.
HalexStorage HalexStoragePadded(const HalexBox *box, PetscInt aligned, PetscInt slack);

// The fields of a rank, with a halo of `reach` cells wherever the domain goes on.
HalexStorage HalexStorageOfRank(const HalexGrid *grid, int rank, const PetscInt reach[]);

// Fills the halo of such a vector, but for the ends of the owned rows if the first axis wraps within the
// rank.
typedef struct HalexHaloExchange HalexHaloExchange;
// All collective. *exchange is NULL if no rank has such a halo.
PetscErrorCode HalexHaloExchangeCreate(const HalexGrid *grid, int fields, const PetscInt reach[],
                                       HalexArena *arena, HalexHaloExchange **exchange);
PetscErrorCode HalexHaloExchangeRun(HalexHaloExchange *exchange, double *vector);
PetscErrorCode HalexHaloExchangeDestroy(HalexHaloExchange **exchange);

// Whether the first axis wraps within each rank.
static inline bool HalexRowsWrap(const HalexGrid *grid)
{
  return grid->wraps[0] && grid->parts[0] == 1;
}

// The owned cells of a rank, and their halo.
HalexBox HalexBoxWithHalo(const HalexGrid *grid, const HalexBox *owned, const PetscInt reach[]);
