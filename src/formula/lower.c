#include "formula/lower.h"

#include "formula/functions.h"
#include "formula/pool.h"
#include "formula/walk.h"

enum { LARGEST_POWER = 16 };

static HalexExpr whole_power(HalexPool *pool, HalexExpr base, int n)
{
  if (n == 0) return HalexExprConstant(pool, 1);
  if (n % 2) return HalexExprMultiply(pool, base, whole_power(pool, base, n - 1));
  HalexExpr half = whole_power(pool, base, n / 2);
  return HalexExprMultiply(pool, half, half);
}

// NULL if the power is best left to the math library.
static HalexExpr expand_power(HalexPool *pool, HalexExpr base, HalexExpr exponent)
{
  const double size = fabs(exponent->value);
  if (exponent->op != HALEX_OP_CONSTANT || !(size <= LARGEST_POWER) || 2 * size != floor(2 * size))
    return NULL;
  HalexExpr result = whole_power(pool, base, (int)size);
  if (size != floor(size))
    result = HalexExprMultiply(pool, result, HalexExprApply(pool, HALEX_OP_SQRT, base, NULL, NULL));
  return exponent->value > 0 ? result : HalexExprDivide(pool, HalexExprConstant(pool, 1), result);
}

static HalexExpr lower(HalexPool *pool, HalexExpr node, HalexExpr args[3], bool exact)
{
  HalexExpr a = args[0], b = args[1];
  if (node->op == HALEX_OP_POWER && a->op != HALEX_OP_CONSTANT) {
    HalexExpr expanded = expand_power(pool, a, b);
    if (expanded) return expanded;
  }
  if (node->op == HALEX_OP_DIVIDE && !exact && b->op == HALEX_OP_CONSTANT && a->op != HALEX_OP_CONSTANT &&
      isnormal(1 / b->value))
    return HalexExprScale(pool, 1 / b->value, a);
  if ((node->op == HALEX_OP_ADD || node->op == HALEX_OP_MULTIPLY) && a->id > b->id) args[0] = b, args[1] = a;
  return HalexExprRebuild(pool, node, args);
}

// Whether the last bit of an argument can decide the result: 49 / 49 is 1, but 49 * (1 / 49) is less.
static bool is_touchy(HalexExpr node)
{
  if (node->op == HALEX_OP_FUNCTION)
    return HalexFunctionGet(node->function)->traits & (HALEX_FUNCTION_JUMPS | HALEX_FUNCTION_STEEP);
  if (node->op == HALEX_OP_POWER)
    return node->args[1]->op != HALEX_OP_CONSTANT || node->args[1]->value != floor(node->args[1]->value);
  return node->op == HALEX_OP_LESS || node->op == HALEX_OP_LESS_EQUAL || node->op == HALEX_OP_EQUAL ||
         node->op == HALEX_OP_SIGN || node->op == HALEX_OP_SQRT || node->op == HALEX_OP_RANDOM;
}

static PetscErrorCode lower_all(HalexPool *pool, HalexWalk *walk, int count, const HalexExpr exprs[],
                                HalexExpr lowered[])
{
  int *roots;
  bool *exact;
  PetscCall(HalexArenaNew(&walk->arena, count, &roots));
  for (int k = 0; k < count; k++) PetscCall(HalexWalkAdd(walk, exprs[k], NULL, NULL, &roots[k]));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &exact));
  for (int v = walk->count - 1; v >= 0; v--) {
    const HalexVisit *visit = &walk->visits[v];
    if (visit->node->op == HALEX_OP_IF) exact[visit->args[0]] = true;
    if (!exact[v] && !is_touchy(visit->node)) continue;
    for (int k = 0; k < visit->node->arity; k++) exact[visit->args[k]] = true;
  }
  for (int v = 0; v < walk->count; v++) {
    HalexExpr args[3];
    HalexWalkResults(walk, &walk->visits[v], args);
    walk->visits[v].result = lower(pool, walk->visits[v].node, args, exact[v]);
  }
  for (int k = 0; k < count; k++) lowered[k] = walk->visits[roots[k]].result;
  return HalexPoolStatus(pool);
}

PetscErrorCode HalexExprLower(HalexPool *pool, int count, const HalexExpr exprs[], HalexExpr lowered[])
{
  HalexWalk walk = {0};
  const PetscErrorCode status = lower_all(pool, &walk, count, exprs, lowered);
  HalexArenaFree(&walk.arena);
  return status;
}
