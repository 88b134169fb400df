// A stencil operator on this rank's cells and a wide halo around them. Each product there spoils one reach
// of the halo, so `depth` products need no exchange. The box neither wraps nor touches another rank.
#pragma once

#include "operator/restrict.h"

// A zeroed HalexHalo is ready.
typedef struct {
  HalexArena arena;
  int depth; // 0 if a halo worth having would add too many cells
  int fields;
  HalexBox owned, box;
  HalexRestriction *restriction; // onto the box
  int strip_count, piece_count;
  HalexBox strips[2 * HALEX_MAX_AXES], pieces[2 * HALEX_MAX_AXES]; // what is sent and what arrives
  HalexGather *gather;
  double *outgoing, *incoming;
  uint64_t shape; // a fingerprint of the grid and the entries that it was built for
} HalexHalo;

// Collective. Fit the halo to a stencil operator, and fetch the coefficients that have changed.
PetscErrorCode HalexHaloUpdate(HalexHalo *halo, const HalexOperator *op);
// Collective. Refresh the halos of two vectors on the box, in one exchange.
PetscErrorCode HalexHaloExchange(HalexHalo *halo, double *const vectors[2]);
// The owned cells of a vector on the box, and the sum of their squares.
void HalexHaloExtract(const HalexHalo *halo, const double *vector, double *owned);
double HalexHaloSquares(const HalexHalo *halo, const double *vector);
PetscErrorCode HalexHaloFree(HalexHalo *halo);
