// The discretisation is symbolic: the right-hand side at a cell is one formula in the values of nearby
// cells. Differentiating it gives the exact Jacobian, and evaluating those derivatives once gives the
// stencil of a linear term. A cell class is a set of cells that share such a formula, since they see the
// walls alike. A side is 0 for the lower and 1 for the upper.
#pragma once

#include "model/model.h"
#include "space/formulas.h"

// Where a value is taken, in cells from the cell whose formula is being built.
typedef struct {
  int shift[HALEX_MAX_AXES];
} HalexOffset;

#define HALEX_OWN_CELL ((HalexOffset){{0}})

// The face between a cell and the next one along an axis.
typedef struct {
  HalexOffset lower;
  int axis;
} HalexFace;

// More room than any stencil or jump needs.
#define HALEX_NO_WALL 10000

typedef struct {
  const HalexModel *model;
  HalexPool *pool;
  int field;                   // whose equation this is
  int room[HALEX_MAX_AXES][2]; // cells between the own cell and the wall on each side, or HALEX_NO_WALL
  bool cut[HALEX_MAX_AXES][2]; // that wall is the no-flux edge of a subdomain
} HalexCellClass;

static inline HalexOffset HalexOffsetMove(HalexOffset offset, int axis, int cells)
{
  offset.shift[axis] += cells;
  return offset;
}

static inline HalexFace HalexFaceOf(HalexOffset cell, int axis, int side)
{
  return (HalexFace){HalexOffsetMove(cell, axis, side - 1), axis};
}

// The side whose wall a cell lies beyond, or -1.
int HalexCellClassBeyond(const HalexCellClass *cell_class, HalexOffset offset, int axis);
// The side whose wall this face is, or -1.
int HalexCellClassWallSide(const HalexCellClass *cell_class, HalexFace face);
// The cell that one beyond a wall mirrors, or the cell itself.
HalexOffset HalexCellClassMirror(const HalexCellClass *cell_class, HalexOffset offset, int axis);
// The wall on one side of the line of cells through a given one.
HalexFace HalexCellClassWall(const HalexCellClass *cell_class, HalexOffset offset, int axis, int side);

// The value of a field in a cell.
HalexExpr HalexCellClassField(const HalexCellClass *cell_class, int field, HalexOffset offset);
// A derivative-free formula at a cell centre.
HalexExpr HalexCellClassAtCell(const HalexCellClass *cell_class, HalexExpr expr, HalexOffset offset);
// Halfway between two cells on one axis, with fields and data averaged.
HalexExpr HalexCellClassBetween(const HalexCellClass *cell_class, HalexExpr expr, HalexOffset a,
                                HalexOffset b, int axis);

// On a face, with data averaged to it, and each field as the callback gives it. Without a callback the
// fields are averaged too.
typedef HalexExpr (*HalexFaceState)(const HalexCellClass *cell_class, int field, HalexFace face,
                                    const void *context);
HalexExpr HalexCellClassAtFace(const HalexCellClass *cell_class, HalexExpr expr, HalexFace face,
                               HalexFaceState state, const void *context);
