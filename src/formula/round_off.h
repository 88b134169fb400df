// How far round-off may spoil the value of a formula.
#pragma once

#include "formula/expr.h"

// A formula for a first-order bound on that error. Fields and the time count as rounded too.
PetscErrorCode HalexExprRoundOff(HalexPool *pool, HalexExpr expr, HalexExpr *bound);
