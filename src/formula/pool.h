// How the constructors reach the pool.
#pragma once

#include "formula/expr.h"

// The one node equal to `node`, as it stands. The pool fills in uses, id, depth and affine.
HalexExpr HalexPoolIntern(HalexPool *pool, struct HalexNode node);
// Remember the first failure, with the current error message, and return a constant.
HalexExpr HalexPoolFail(HalexPool *pool, PetscErrorCode code);

// The operation of `like`, which may belong to another pool, on other arguments; simplified.
HalexExpr HalexExprRebuild(HalexPool *pool, HalexExpr like, const HalexExpr args[3]);
