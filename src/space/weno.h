// Weighted essentially non-oscillatory reconstruction (Jiang and Shu 1996), as formulas.
#pragma once

#include "formula/expr.h"

// The value on the downwind face of the middle one of 3 or 5 cells, listed from upwind to downwind.
HalexExpr HalexWenoReconstruct(HalexPool *pool, int count, const HalexExpr values[], double epsilon);
