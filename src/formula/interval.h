// Interval arithmetic: bounds on a formula from bounds on its symbols.
//
// A result holds every value that the operation takes on arguments from the given intervals, where it has a
// value: the square root of [-1, 4] is [0, 2]. Where it has none at all, the result is the whole line. An
// end may be infinite and is never NaN; an argument with a NaN end counts as the whole line. Rounding is to
// nearest, so an end may be off by round-off, and single numbers give exactly what HalexOpEvaluate gives.
// Nothing here is collective.
#pragma once

#include "formula/walk.h"

#include <math.h>

typedef struct {
  double lower, upper;
} HalexInterval;

#define HALEX_WHOLE_LINE ((HalexInterval){-INFINITY, INFINITY})

static inline HalexInterval HalexIntervalPoint(double value)
{
  return (HalexInterval){value, value};
}

// The smallest interval that holds both.
static inline HalexInterval HalexIntervalHull(HalexInterval a, HalexInterval b)
{
  return (HalexInterval){a.lower < b.lower ? a.lower : b.lower, a.upper > b.upper ? a.upper : b.upper};
}

static inline bool HalexIntervalHolds(HalexInterval a, double value)
{
  return a.lower <= value && value <= a.upper;
}

// The largest absolute value.
static inline double HalexIntervalMagnitude(HalexInterval a)
{
  return -a.lower > a.upper ? -a.lower : a.upper;
}

// Any operation from HALEX_OP_ADD on; `function` matters for HALEX_OP_FUNCTION only, and unused arguments
// are ignored. The arguments vary independently, so a square is tight only as a power. 0 times infinity is 0.
HalexInterval HalexIntervalApply(HalexOp op, int function, HalexInterval a, HalexInterval b, HalexInterval c);

// The bound on visit k of a walk, from the `bounds` on the visits before it. This knows x*x and (p*x)*x for
// squares. A symbol, or a spatial derivative, gives the whole line.
HalexInterval HalexIntervalOfVisit(const HalexVisit visits[], int k, const HalexInterval bounds[]);

// A bound on a whole formula. `range` is asked once for each distinct symbol. The bound is tight if no symbol
// occurs twice, and may be too wide otherwise: u/(1 + u) on [0, 9] gives [0, 9].
PetscErrorCode HalexExprBound(HalexExpr expr, HalexInterval (*range)(HalexSymbol symbol, void *context),
                              void *context, HalexInterval *bound);
