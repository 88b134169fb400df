// Strength reduction before compilation. It may change a value by round-off, so a division stays a division
// wherever the last bit could decide a result.
#include "formula/lower.h"

#include "formula/functions.h"
#include "formula/pool.h"
#include "formula/walk.h"

// Higher powers go to the math library, since the round-off of repeated products grows with the exponent.
enum { LARGEST_POWER = 16 };

// base^n by repeated squaring.
static HalexExpr whole_power(HalexPool *pool, HalexExpr base, int n)
{
  if (n == 0)
    return HalexExprConstant(pool, 1);
  if (n % 2)
    return HalexExprMultiply(pool, base, whole_power(pool, base, n - 1));
  HalexExpr half = whole_power(pool, base, n / 2);
  return HalexExprMultiply(pool, half, half);
}

// base^(n + 1/2) = base^n sqrt(base) and base^(-p) = 1 / base^p. NULL if the power is best left to the math
// library.
static HalexExpr expand_power(HalexPool *pool, HalexExpr base, HalexExpr exponent)
{
  if (exponent->op != HALEX_OP_CONSTANT)
    return NULL;
  const double size = fabs(exponent->value);
  const bool is_whole_or_half = 2 * size == floor(2 * size);
  if (!is_whole_or_half || size > LARGEST_POWER)
    return NULL;

  HalexExpr result = whole_power(pool, base, (int)size);
  if (size != floor(size))
    result = HalexExprMultiply(pool, result, HalexExprApply(pool, HALEX_OP_SQRT, base, NULL, NULL));
  return exponent->value > 0 ? result : HalexExprDivide(pool, HalexExprConstant(pool, 1), result);
}

// The operation of `node` on arguments that are lowered already. With `exact`, a division is kept.
static HalexExpr lower_node(HalexPool *pool, HalexExpr node, HalexExpr args[3], bool exact)
{
  HalexExpr a = args[0];
  HalexExpr b = args[1];

  if (node->op == HALEX_OP_POWER && a->op != HALEX_OP_CONSTANT) {
    HalexExpr expanded = expand_power(pool, a, b);
    if (expanded)
      return expanded;
  }

  const bool divides_by_constant =
      node->op == HALEX_OP_DIVIDE && b->op == HALEX_OP_CONSTANT && a->op != HALEX_OP_CONSTANT;
  if (divides_by_constant && !exact && isnormal(1 / b->value))
    return HalexExprScale(pool, 1 / b->value, a);

  const bool commutes = node->op == HALEX_OP_ADD || node->op == HALEX_OP_MULTIPLY;
  if (commutes && a->id > b->id) {
    args[0] = b;
    args[1] = a;
  }
  return HalexExprRebuild(pool, node, args);
}

// Whether the last bit of an argument can decide the result: 49 / 49 is 1, but 49 * (1 / 49) is less.
static bool is_sensitive_to_round_off(HalexExpr node)
{
  if (node->op == HALEX_OP_FUNCTION)
    return HalexFunctionGet(node->function)->traits & (HALEX_FUNCTION_JUMPS | HALEX_FUNCTION_STEEP);
  if (node->op == HALEX_OP_POWER)
    return node->args[1]->op != HALEX_OP_CONSTANT || node->args[1]->value != floor(node->args[1]->value);
  return node->op == HALEX_OP_LESS || node->op == HALEX_OP_LESS_EQUAL || node->op == HALEX_OP_EQUAL ||
         node->op == HALEX_OP_SIGN || node->op == HALEX_OP_SQRT || node->op == HALEX_OP_RANDOM;
}

// Mark the visits that feed a condition or an operation that is sensitive to round-off. Going backwards
// meets each node before its arguments.
static void mark_exact(const HalexWalk *walk, bool exact[])
{
  for (int v = walk->count - 1; v >= 0; v--) {
    const HalexVisit *visit = &walk->visits[v];
    if (visit->node->op == HALEX_OP_IF)
      exact[visit->args[0]] = true;
    if (exact[v] || is_sensitive_to_round_off(visit->node))
      for (int k = 0; k < visit->node->arity; k++)
        exact[visit->args[k]] = true;
  }
}

static PetscErrorCode lower_all(HalexPool *pool, HalexWalk *walk, int count, const HalexExpr exprs[],
                                HalexExpr lowered[])
{
  int *roots;
  PetscCall(HalexArenaNew(&walk->arena, count, &roots));
  for (int k = 0; k < count; k++)
    PetscCall(HalexWalkAdd(walk, exprs[k], NULL, NULL, &roots[k]));

  bool *exact;
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &exact));
  mark_exact(walk, exact);

  for (int v = 0; v < walk->count; v++) {
    HalexExpr args[3];
    HalexWalkResults(walk, &walk->visits[v], args);
    walk->visits[v].result = lower_node(pool, walk->visits[v].node, args, exact[v]);
  }

  for (int k = 0; k < count; k++)
    lowered[k] = walk->visits[roots[k]].result;
  return HalexPoolStatus(pool);
}

PetscErrorCode HalexExprLower(HalexPool *pool, int count, const HalexExpr exprs[], HalexExpr lowered[])
{
  HalexWalk walk = {0};
  const PetscErrorCode status = lower_all(pool, &walk, count, exprs, lowered);
  HalexArenaFree(&walk.arena);
  return status;
}
