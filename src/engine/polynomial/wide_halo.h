// A stencil operator on this rank's cells and a wide halo around them. Each product there spoils one reach
// of the halo, so `depth` products need no exchange. The box neither wraps nor touches another rank.
#pragma once

#include "operator/restrict.h"

// A zeroed HalexWideHalo is ready.
typedef struct {
  HalexArena arena;
  int depth; // 0 if a halo worth having would add too many cells
  int fields;
  HalexBox owned, box;
  HalexRestriction *restriction; // onto the box
  int strip_count, slab_count;
  HalexBox strips[2 * HALEX_MAX_AXES], slabs[2 * HALEX_MAX_AXES]; // what is sent and what arrives
  HalexGather *gather;
  double *outgoing, *incoming;
  uint64_t shape; // a fingerprint of the grid and the entries that it was built for
} HalexWideHalo;

// Collective. Fit the halo to a stencil operator, and fetch the coefficients that have changed.
PetscErrorCode HalexWideHaloUpdate(HalexWideHalo *halo, const HalexOperator *op);
// Collective. Refresh the halos of two vectors on the box, in one exchange.
PetscErrorCode HalexWideHaloExchange(HalexWideHalo *halo, double *const vectors[2]);
// The owned cells of a vector on the box, and the sum of their squares.
void HalexWideHaloExtract(const HalexWideHalo *halo, const double *vector, double *owned);
double HalexWideHaloSquares(const HalexWideHalo *halo, const double *vector);
PetscErrorCode HalexWideHaloFree(HalexWideHalo *halo);
