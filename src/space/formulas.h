// Small operations on formulas that the whole discretisation uses.
#pragma once

#include "formula/expr.h"
#include "grid/geometry.h"

HalexExpr HalexFieldSymbol(HalexPool *pool, int field);

// The first field after the given one that a formula uses, or -1.
int HalexExprNextField(HalexPool *pool, HalexExpr expr, int after);
bool HalexExprUsesField(HalexPool *pool, HalexExpr expr, int field);
// The formula with every field set to zero.
HalexExpr HalexExprWithoutFields(HalexPool *pool, HalexExpr expr);
// The formula with one field set to zero.
HalexExpr HalexExprWithoutField(HalexPool *pool, HalexExpr expr, int field);
// Whether a formula may change along an axis other than through the fields: by a coordinate or by data.
bool HalexExprDependsOnPosition(HalexPool *pool, HalexExpr expr, int axis);
// Whether a formula may jump from one place to the next, as by a comparison of a coordinate.
bool HalexExprJumpsInSpace(HalexPool *pool, HalexExpr expr);
// Its value at one point of the domain that has no symmetry, with all other symbols 1; or NaN. This tells
// apart formulas that differ in more than their spelling.
double HalexExprAtSomePoint(const HalexGeometry *geometry, HalexExpr expr);
// Whether a formula is A u + b(t) with an A that never changes.
PetscErrorCode HalexExprIsLinear(HalexPool *pool, HalexExpr expr, bool *linear);

// (a + b) / 2
HalexExpr HalexExprMean(HalexPool *pool, HalexExpr a, HalexExpr b);
HalexExpr HalexExprMin(HalexPool *pool, HalexExpr a, HalexExpr b);
HalexExpr HalexExprMax(HalexPool *pool, HalexExpr a, HalexExpr b);
HalexExpr HalexExprAbs(HalexPool *pool, HalexExpr a);
// a x + b y
HalexExpr HalexExprBlend(HalexPool *pool, double a, HalexExpr x, double b, HalexExpr y);

// A product as constant * numerator / divisor.
typedef struct {
  double constant;
  HalexExpr numerator, divisor;
} HalexFactors;
HalexFactors HalexFactorsOf(HalexPool *pool, HalexExpr product);

static inline bool HalexExprHasFields(HalexExpr expr)
{
  return expr->uses & HALEX_USES(HALEX_SYMBOL_FIELD);
}

// It changes neither with time nor with the fields.
static inline bool HalexExprIsStatic(HalexExpr expr)
{
  return !(expr->uses & (HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME) |
                         HALEX_USES(HALEX_SYMBOL_SCALAR)));
}
