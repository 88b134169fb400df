// The fields on and beyond a wall, as formulas in the cells inside. A side is 0 (lower) or 1 (upper).
#pragma once

#include "space/cell_class.h"

// Nothing crosses this wall by the transport terms of the class's equation.
bool HalexWallIsSealed(const HalexCellClass *cell_class, int axis, int side);
// All the fields in a formula have a prescribed value on this wall.
bool HalexWallIsDirichlet(const HalexCellClass *cell_class, HalexExpr expr, int axis, int side);
// The conditions on this wall fix a total flux, from which the normal slope does not follow.
bool HalexWallLeavesSlopeOpen(const HalexCellClass *cell_class, int axis, int side);

// A HalexFaceState for a wall: the value that the field's boundary condition gives there.
HalexExpr HalexWallValue(const HalexCellClass *cell_class, int field, HalexFace wall, const void *context);
// A HalexFaceState whose context is the HalexOffset of a cell on the face's line: the value in that cell.
// Beyond a wall it is the ghost value that meets the condition.
HalexExpr HalexCellOrGhostValue(const HalexCellClass *cell_class, int field, HalexFace face,
                                const void *context);
// The outward derivative of a derivative-free formula on a wall, by the chain rule.
HalexExpr HalexWallOutwardSlope(const HalexCellClass *cell_class, HalexExpr expr, HalexFace wall);
