#include "space/formulas.h"

#include "formula/functions.h"
#include "formula/interval.h"

#include <string.h>

// A deeper product stays whole, which is always correct and bounds the recursion.
enum { DEEPEST_PRODUCT = 64 };

// The golden section, as a share of each axis.
static const double SOME_POINT = 0.3819660112501051;

HalexExpr HalexFieldSymbol(HalexPool *pool, int field)
{
  return HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_FIELD, .index = field});
}

typedef struct {
  int after;
  int least; // of the fields past `after` that have been seen, or -1
} FieldSearch;

static HalexExpr note_field(HalexExpr node, void *context)
{
  FieldSearch *search = context;
  if (!HalexExprHasFields(node))
    return node;

  const int field = node->op == HALEX_OP_SYMBOL ? node->symbol.index : -1;
  if (field > search->after && (search->least < 0 || field < search->least))
    search->least = field;
  return NULL;
}

int HalexExprNextField(HalexPool *pool, HalexExpr expr, int after)
{
  FieldSearch search = {after, -1};
  HalexExprRewrite(pool, expr, note_field, &search);
  return search.least;
}

bool HalexExprUsesField(HalexPool *pool, HalexExpr expr, int field)
{
  return HalexExprNextField(pool, expr, field - 1) == field;
}

static HalexExpr zero_field(HalexExpr node, void *pool)
{
  if (!HalexExprHasFields(node))
    return node;
  return node->op == HALEX_OP_SYMBOL ? HalexExprConstant(pool, 0) : NULL;
}

HalexExpr HalexExprWithoutFields(HalexPool *pool, HalexExpr expr)
{
  return HalexExprRewrite(pool, expr, zero_field, pool);
}

typedef struct {
  HalexExpr symbol, value;
} SymbolSubstitution;

static HalexExpr substitute(HalexExpr node, void *context)
{
  const SymbolSubstitution *substitution = context;
  if (node == substitution->symbol)
    return substitution->value;
  return node->uses & substitution->symbol->uses ? NULL : node;
}

HalexExpr HalexExprWithoutField(HalexPool *pool, HalexExpr expr, int field)
{
  SymbolSubstitution substitution = {HalexFieldSymbol(pool, field), HalexExprConstant(pool, 0)};
  return HalexExprRewrite(pool, expr, substitute, &substitution);
}

bool HalexExprDependsOnPosition(HalexPool *pool, HalexExpr expr, int axis)
{
  const unsigned by_cell =
      HALEX_USES(HALEX_SYMBOL_DATA) | HALEX_USES(HALEX_SYMBOL_FLOW) | HALEX_USES(HALEX_SYMBOL_CELL);
  if (expr->uses & by_cell)
    return true;

  const HalexExpr x = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_COORDINATE, .index = axis});
  SymbolSubstitution substitution = {x, HalexExprConstant(pool, 1)};
  return HalexExprRewrite(pool, expr, substitute, &substitution) != expr;
}

static bool is_discontinuous(HalexExpr node)
{
  static const char *const names[] = {"floor", "ceil", "round", "trunc", "fmod", "copysign"};
  for (int k = 0; node->op == HALEX_OP_FUNCTION && k < HALEX_COUNT(names); k++)
    if (strcmp(HalexFunctionGet(node->function)->name, names[k]) == 0)
      return true;
  return node->op == HALEX_OP_LESS || node->op == HALEX_OP_LESS_EQUAL || node->op == HALEX_OP_EQUAL ||
         node->op == HALEX_OP_SIGN;
}

static HalexExpr note_jump(HalexExpr node, void *context)
{
  bool *jumps = context;
  if (!(node->uses & HALEX_USES(HALEX_SYMBOL_COORDINATE)))
    return node;
  *jumps = *jumps || is_discontinuous(node);
  return NULL;
}

bool HalexExprJumpsInSpace(HalexPool *pool, HalexExpr expr)
{
  bool jumps = false;
  HalexExprRewrite(pool, expr, note_jump, &jumps);
  return jumps;
}

static HalexInterval symbol_at_some_point(HalexSymbol symbol, void *geometry)
{
  if (symbol.kind != HALEX_SYMBOL_COORDINATE)
    return HalexIntervalPoint(1);
  const HalexAxis *axis = &((const HalexGeometry *)geometry)->axes[symbol.index];
  return HalexIntervalPoint(axis->lower + SOME_POINT * (axis->upper - axis->lower));
}

double HalexExprAtSomePoint(const HalexGeometry *geometry, HalexExpr expr)
{
  HalexInterval bound;
  const PetscErrorCode status = HalexExprBound(expr, symbol_at_some_point, (void *)geometry, &bound);
  return !status && bound.lower == bound.upper ? bound.lower : NAN;
}

PetscErrorCode HalexExprIsLinear(HalexPool *pool, HalexExpr expr, bool *linear)
{
  const bool changes = expr->uses & (HALEX_USES(HALEX_SYMBOL_TIME) | HALEX_USES(HALEX_SYMBOL_SCALAR));
  *linear = expr->affine;
  if (!*linear || !changes)
    return PETSC_SUCCESS;

  HalexArena arena = {0};
  int count = 0;
  HalexExpr *symbols;
  const PetscErrorCode status = HalexExprSymbols(expr, HALEX_SYMBOL_FIELD, &arena, &count, &symbols);
  for (int k = 0; !status && k < count; k++)
    *linear &= HalexExprIsStatic(HalexExprDifferentiate(pool, expr, symbols[k]));
  HalexArenaFree(&arena);
  return status;
}

HalexExpr HalexExprMean(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  return a == b ? a : HalexExprScale(pool, 0.5, HalexExprAdd(pool, a, b));
}

HalexExpr HalexExprMin(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  return HalexExprApply(pool, HALEX_OP_MIN, a, b, NULL);
}

HalexExpr HalexExprMax(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  return HalexExprApply(pool, HALEX_OP_MAX, a, b, NULL);
}

HalexExpr HalexExprAbs(HalexPool *pool, HalexExpr a)
{
  return HalexExprApply(pool, HALEX_OP_ABS, a, NULL, NULL);
}

HalexExpr HalexExprBlend(HalexPool *pool, double a, HalexExpr x, double b, HalexExpr y)
{
  return HalexExprAdd(pool, HalexExprScale(pool, a, x), HalexExprScale(pool, b, y));
}

HalexFactors HalexFactorsOf(HalexPool *pool, HalexExpr product)
{
  const HalexExpr one = HalexExprConstant(pool, 1);
  if (product->op == HALEX_OP_CONSTANT)
    return (HalexFactors){product->value, one, one};

  const bool divides = product->op == HALEX_OP_DIVIDE;
  const bool splits = divides || product->op == HALEX_OP_MULTIPLY || product->op == HALEX_OP_NEGATE;
  if (!splits || product->depth > DEEPEST_PRODUCT)
    return (HalexFactors){1, product, one};

  // A negation is a product with -1.
  const HalexFactors a = HalexFactorsOf(pool, product->args[0]);
  const HalexFactors b =
      product->arity == 2 ? HalexFactorsOf(pool, product->args[1]) : (HalexFactors){-1, one, one};
  return (HalexFactors){divides ? a.constant / b.constant : a.constant * b.constant,
                        HalexExprMultiply(pool, a.numerator, divides ? b.divisor : b.numerator),
                        HalexExprMultiply(pool, a.divisor, divides ? b.numerator : b.divisor)};
}
