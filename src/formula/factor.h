// Taking constant factors out of sums and products.
#pragma once

#include "formula/expr.h"

// p (q a - q b) becomes (p q) (a - b), and x (p y) becomes p (x y). This changes the round-off, so it is for
// the formulas of a discretisation, where the same width of a cell divides again and again.
HalexExpr HalexExprFactorConstants(HalexPool *pool, HalexExpr expr);
