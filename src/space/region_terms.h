// The semi-discrete system as a list of formulas, each added to one field over one box of cells.
#pragma once

#include "operator/system.h"
#include "space/terms/advection.h"

typedef struct {
  HalexParts part;
  int target;      // the field; for an inflow, (field * axis_count + axis) * 2 + side
  HalexBox region; // in the whole domain, so the list is the same on all ranks
  HalexExpr formula;
  bool is_repeated; // it is the boundary data of a linear term, whose own formula holds them too
} HalexRegionTerm;

// All zeros is an empty list. Free its arena afterwards.
typedef struct {
  HalexArena arena;
  int count;
  HalexRegionTerm *items;
} HalexRegionTerms;

// A term that is zero or has no cells is left out.
PetscErrorCode HalexRegionTermsAdd(HalexRegionTerms *terms, HalexRegionTerm term);

// Not collective. The formula of a linear part may still hold boundary data, which a term of
// HALEX_PART_BOUNDARY repeats, so only its derivatives count. `inflows` gets the rates into each cell beside
// a wall.
PetscErrorCode HalexRegionTermsBuild(const HalexModel *model, const HalexGrid *grid, int current_count,
                                     const HalexCurrent currents[], HalexRegionTerms *terms,
                                     HalexRegionTerms *inflows);
