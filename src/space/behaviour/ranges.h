// Bounds on formulas over a box of states, places and times. Nothing here is collective.
#pragma once

#include "formula/interval.h"
#include "space/inputs.h"

typedef struct {
  const HalexModel *model;
  HalexInterval *fields;
  HalexInterval *inputs; // of each array of HalexInputs, over all ranks
  HalexInterval coordinates[HALEX_MAX_AXES];
  HalexInterval time;
  // The first failure to find memory. A bound that fails is the whole line, so check this after a batch.
  PetscErrorCode status;
} HalexRanges;

HalexInterval HalexRangesBound(HalexRanges *ranges, HalexExpr formula);
// Whether sign * formula >= least is certain. The box is halved a few times if one bound does not tell.
bool HalexRangesProve(HalexRanges *ranges, HalexExpr formula, double sign, double least);

static inline bool HalexIntervalIsZero(HalexInterval a)
{
  return a.lower == 0 && a.upper == 0;
}

// The formula with a number in place of one symbol.
HalexExpr HalexExprWithValue(HalexPool *pool, HalexExpr formula, HalexExpr symbol, double value);
// Whether a formula may be discontinuous in the symbols with one of the HALEX_USES flags `kinds`. A
// derivative does not show that.
bool HalexExprMayJump(HalexPool *pool, HalexExpr formula, unsigned kinds);
