// Values on a face, reconstructed from the cells on one side of it.
#pragma once

#include "space/cell_class.h"
#include "space/terms/weno.h"

typedef struct {
  HalexFace face;
  int from;  // 0 for what comes from the lower side of the face, and 1 for the upper
  int count; // of cells: 1, 3 or 5
} HalexUpwindStencil;

bool HalexAdvectionIsWeno(const HalexModel *model);
// WENO with no weno_epsilon given: its weights measure each field against its range on the grid.
bool HalexAdvectionIsScaleFree(const HalexModel *model);
// How many cells a current reads on each side along its axis.
int HalexAdvectionReach(const HalexModel *model);

static inline HalexUpwindStencil HalexUpwindStencilOf(HalexFace face, int from, int reach)
{
  return (HalexUpwindStencil){face, from, 2 * reach - 1};
}

// Cell number k, counted from the far end.
HalexOffset HalexUpwindStencilCell(const HalexUpwindStencil *stencil, int k);
// A field in those cells, with ghost values beyond a wall.
void HalexUpwindStencilValues(const HalexCellClass *cell_class, const HalexUpwindStencil *stencil, int field,
                              HalexExpr values[]);

// The face value of a quantity with the given values in the cells. Scale-free weights follow the fields that
// the formula `sensed` uses, times `sensitivity`. Any others follow the values themselves.
HalexExpr HalexReconstruct(const HalexCellClass *cell_class, const HalexUpwindStencil *stencil,
                           const HalexExpr values[], HalexExpr sensed, HalexExpr sensitivity);
// The face value of a field. From beyond a wall it is the value on the wall.
HalexExpr HalexReconstructField(const HalexCellClass *cell_class, const HalexUpwindStencil *stencil,
                                int field);
