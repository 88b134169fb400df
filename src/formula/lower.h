// Lowering: the rewriting of expressions into forms that are cheaper to evaluate.
#pragma once

#include "formula/expr.h"

// Copy expressions into another pool. Small whole and half powers become products and square roots,
// division by a constant becomes multiplication, and a + b and b + a become one node.
PetscErrorCode HalexExprLower(HalexPool *pool, int count, const HalexExpr exprs[], HalexExpr lowered[]);

// Whether an expression has the same value at every cell.
static inline bool HalexExprIsUniform(HalexExpr expr)
{
  return !(expr->uses & ~(HALEX_USES(HALEX_SYMBOL_TIME) | HALEX_USES(HALEX_SYMBOL_SCALAR)));
}
