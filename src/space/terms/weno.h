// Weighted essentially non-oscillatory reconstruction (Jiang and Shu 1996), as formulas. The values are those
// of 3 or 5 cells, listed from upwind to downwind.
#pragma once

#include "formula/expr.h"

#define HALEX_WENO_MOST_CELLS 5
#define HALEX_WENO_MOST_CANDIDATES ((HALEX_WENO_MOST_CELLS + 1) / 2)

// What decides the weights. A NULL indicator is zero, so an epsilon alone gives the linear weights.
typedef struct {
  HalexExpr epsilon;
  HalexExpr indicators[HALEX_WENO_MOST_CANDIDATES];
} HalexWenoSmoothness;

// a - b, written so that it shares its subtraction with b - a in a stencil that runs the other way.
HalexExpr HalexWenoDifference(HalexPool *pool, HalexExpr a, HalexExpr b);
// Add the smoothness indicators of scale * values.
void HalexWenoAddIndicators(HalexPool *pool, int count, const HalexExpr values[], HalexExpr scale,
                            HalexWenoSmoothness *smoothness);
// The value on the downwind face of the middle cell.
HalexExpr HalexWenoReconstruct(HalexPool *pool, int count, const HalexExpr values[],
                               const HalexWenoSmoothness *smoothness);
