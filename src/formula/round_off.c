// Each operation y is rounded by at most epsilon |y|, so to first order a formula F errs by
//   epsilon * sum over y of |y dF/dy|,
// with the derivatives from a reverse sweep (Linnainmaa 1976). The error of a part that several terms share
// then cancels where the terms do, as in k(T) T - 300 k(T).
// A part that never changes has the same error at every evaluation, which is no noise and does not count.
#include "formula/round_off.h"

#include "formula/pool.h"
#include "formula/walk.h"

#include <float.h>

static HalexExpr magnitude(HalexPool *pool, HalexExpr expr)
{
  return HalexExprApply(pool, HALEX_OP_ABS, expr, NULL, NULL);
}

// To differentiate with respect to argument k, it is replaced by a symbol that no formula of a model holds.
static HalexExpr placeholder(HalexPool *pool)
{
  return HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_STORED, .index = -1});
}

typedef struct {
  HalexExpr from, to;
} Replacement;

static HalexExpr replace_node(HalexExpr node, void *context)
{
  const Replacement *replacement = context;
  return node == replacement->from ? replacement->to : NULL;
}

static HalexExpr partial_derivative(HalexPool *pool, HalexExpr node, int k)
{
  HalexExpr args[3] = {node->args[0], node->args[1], node->args[2]};
  Replacement back = {placeholder(pool), args[k]};
  args[k] = back.from;
  const HalexExpr general = HalexExprRebuild(pool, node, args);
  return HalexExprRewrite(pool, HalexExprDifferentiate(pool, general, back.from), replace_node, &back);
}

static bool is_noisy(HalexExpr node)
{
  return node->uses & (HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME));
}

// value, or 0 where `condition` is 0, even if value is not finite there.
static HalexExpr only_where(HalexPool *pool, HalexExpr condition, HalexExpr value)
{
  return HalexExprApply(pool, HALEX_OP_IF, condition, value, HalexExprConstant(pool, 0));
}

// What argument k of a node adds to dF/d(argument), where `adjoint` is dF/d(node).
static HalexExpr pass_down(HalexPool *pool, HalexExpr node, int k, HalexExpr adjoint)
{
  const HalexExpr zero = HalexExprConstant(pool, 0);
  if (node->op == HALEX_OP_IF)
    return HalexExprApply(pool, HALEX_OP_IF, node->args[0], k == 1 ? adjoint : zero, k == 2 ? adjoint : zero);
  return only_where(pool, adjoint, HalexExprMultiply(pool, adjoint, partial_derivative(pool, node, k)));
}

// The result of each visit is its dF/dy.
static HalexExpr sweep_back(HalexPool *pool, HalexWalk *walk, int root)
{
  HalexExpr sum = HalexExprConstant(pool, 0);
  for (int n = 0; n < walk->count; n++)
    walk->visits[n].result = HalexExprConstant(pool, n == root);

  for (int n = walk->count - 1; n >= 0; n--) {
    const HalexVisit *visit = &walk->visits[n];
    const HalexExpr node = visit->node;
    if (!is_noisy(node) || HalexExprIs(visit->result, 0))
      continue;

    // An infinite slope, as that of sqrt(u) at 0, times no error is no error.
    const HalexExpr share = magnitude(pool, HalexExprMultiply(pool, visit->result, node));
    sum = HalexExprAdd(pool, sum, only_where(pool, visit->result, only_where(pool, node, share)));
    for (int k = 0; k < node->arity; k++) {
      HalexVisit *argument = &walk->visits[visit->args[k]];
      if (is_noisy(argument->node))
        argument->result = HalexExprAdd(pool, argument->result, pass_down(pool, node, k, visit->result));
    }
  }
  return sum;
}

PetscErrorCode HalexExprRoundOff(HalexPool *pool, HalexExpr expr, HalexExpr *bound)
{
  HalexWalk walk = {0};
  int root;
  const PetscErrorCode status = HalexWalkAdd(&walk, expr, NULL, NULL, &root);
  if (!status)
    *bound = HalexExprScale(pool, DBL_EPSILON, sweep_back(pool, &walk, root));
  HalexArenaFree(&walk.arena);
  return status ? status : HalexPoolStatus(pool);
}
