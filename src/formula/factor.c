#include "formula/factor.h"

#include "formula/pool.h"
#include "formula/walk.h"

#include <math.h>

// A formula as factor * rest.
typedef struct {
  double factor;
  HalexExpr rest;
} FactoredExpr;

// (a - b) - (b - c) = (a + c) - 2 b takes one operation less, and is still 0 where the three are equal.
static HalexExpr difference(HalexPool *pool, HalexExpr first, HalexExpr second)
{
  if (first->op != HALEX_OP_SUBTRACT || second->op != HALEX_OP_SUBTRACT || first->args[1] != second->args[0])
    return HalexExprSubtract(pool, first, second);
  return HalexExprSubtract(pool, HalexExprAdd(pool, first->args[0], second->args[1]),
                           HalexExprScale(pool, 2, first->args[1]));
}

static FactoredExpr factor_node(HalexPool *pool, HalexExpr node, const FactoredExpr args[3])
{
  const FactoredExpr a = args[0];
  const FactoredExpr b = args[1];
  if (node->op == HALEX_OP_CONSTANT && isnormal(node->value))
    return (FactoredExpr){node->value, HalexExprConstant(pool, 1)};
  if (node->op == HALEX_OP_NEGATE)
    return (FactoredExpr){-a.factor, a.rest};
  if (node->op == HALEX_OP_MULTIPLY && isnormal(a.factor * b.factor))
    return (FactoredExpr){a.factor * b.factor, HalexExprMultiply(pool, a.rest, b.rest)};

  const bool is_sum = node->arity == 2 && (node->op == HALEX_OP_ADD || node->op == HALEX_OP_SUBTRACT);
  if (is_sum && fabs(a.factor) == fabs(b.factor)) {
    const bool adds = (node->op == HALEX_OP_ADD) == (a.factor == b.factor);
    return (FactoredExpr){a.factor, (adds ? HalexExprAdd : difference)(pool, a.rest, b.rest)};
  }

  HalexExpr whole[3] = {0};
  for (int k = 0; k < node->arity; k++)
    whole[k] = HalexExprScale(pool, args[k].factor, args[k].rest);
  return (FactoredExpr){1, HalexExprRebuild(pool, node, whole)};
}

HalexExpr HalexExprFactorConstants(HalexPool *pool, HalexExpr expr)
{
  HalexWalk walk = {0};
  FactoredExpr *factored;
  int root;
  PetscErrorCode status = HalexWalkAdd(&walk, expr, NULL, NULL, &root);
  if (!status)
    status = HalexArenaNew(&walk.arena, walk.count, &factored);

  for (int v = 0; v < walk.count && !status; v++) {
    const HalexVisit *visit = &walk.visits[v];
    FactoredExpr args[3] = {0};
    for (int k = 0; k < visit->node->arity; k++)
      args[k] = factored[visit->args[k]];
    factored[v] = factor_node(pool, visit->node, args);
  }

  HalexExpr result =
      status ? HalexPoolFail(pool, status) : HalexExprScale(pool, factored[root].factor, factored[root].rest);
  HalexArenaFree(&walk.arena);
  return result;
}
