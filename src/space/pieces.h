// The semi-discrete system as a list of formulas, each added to one field over one box of cells.
#pragma once

#include "operator/system.h"
#include "space/advection.h"

typedef struct {
  HalexParts part;
  int target;      // the field; for an inflow, (field * axis_count + axis) * 2 + side
  HalexBox region; // in the whole domain, so the list is the same on all ranks
  HalexExpr formula;
} HalexPiece;

typedef struct {
  HalexArena arena;
  int count;
  HalexPiece *items;
} HalexPieces;

PetscErrorCode HalexPiecesAdd(HalexPieces *pieces, HalexPiece piece);

// The formula of a linear part may still hold boundary data, which its HALEX_PART_BOUNDARY twin repeats:
// only its derivatives count. `inflows` gets the rates into each cell beside a wall.
PetscErrorCode HalexPiecesBuild(const HalexModel *model, const HalexGrid *grid, int current_count,
                                const HalexCurrent currents[], HalexPieces *pieces, HalexPieces *inflows);
