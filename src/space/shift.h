// Formulas that differ only by where they are taken, such as the fluxes through the two faces of a cell.
#pragma once

#include "base/box.h"
#include "formula/expr.h"

// A formula at a cell is its `formula` at the cell that lies `shift` further on.
typedef struct {
  HalexExpr formula;
  int shift[HALEX_MAX_AXES];
  HalexAxisSet axes;   // along which it may vary
  bool is_of_one_cell; // all its symbols are taken at the centre of one cell
  bool has_calls;      // of the math library
} HalexShiftedFormula;

// The shape's formula reads its own cell or those above it, so it is the same for all shifts of `expr`.
PetscErrorCode HalexExprShape(HalexPool *pool, HalexExpr expr, int axis_count, HalexShiftedFormula *shape);
