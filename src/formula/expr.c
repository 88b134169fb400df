// The constructors. A rule may give a value where the formula had none, as 0 * x = 0 does, but never
// changes one beyond round-off. Sums and products keep their order, and nothing is distributed.
#include "formula/functions.h"
#include "formula/pool.h"

static bool is_constant(HalexExpr expr)
{
  return expr->op == HALEX_OP_CONSTANT;
}

static HalexExpr intern(HalexPool *pool, HalexOp op, int function, HalexExpr a, HalexExpr b, HalexExpr c)
{
  if (is_constant(a) && (!b || is_constant(b)) && (!c || is_constant(c)))
    return HalexExprConstant(pool,
                             HalexOpEvaluate(op, function, a->value, b ? b->value : 0, c ? c->value : 0));
  return HalexPoolIntern(pool, (struct HalexNode){.op = op,
                                                  .arity = c   ? 3
                                                           : b ? 2
                                                               : 1,
                                                  .args = {a, b, c},
                                                  .function = function});
}

static HalexExpr binary(HalexPool *pool, HalexOp op, HalexExpr a, HalexExpr b)
{
  return intern(pool, op, 0, a, b, NULL);
}

HalexExpr HalexExprConstant(HalexPool *pool, double value)
{
  const double canonical = isnan(value) ? NAN : value == 0 ? 0 : value;
  return HalexPoolIntern(pool, (struct HalexNode){.op = HALEX_OP_CONSTANT, .value = canonical});
}

HalexExpr HalexExprSymbol(HalexPool *pool, HalexSymbol symbol)
{
  return HalexPoolIntern(pool, (struct HalexNode){.op = HALEX_OP_SYMBOL, .symbol = symbol});
}

HalexExpr HalexExprDerivative(HalexPool *pool, int axis, HalexExpr of)
{
  if (is_constant(of)) return HalexExprConstant(pool, 0 * of->value);
  return HalexPoolIntern(
      pool, (struct HalexNode){.op = HALEX_OP_DERIVATIVE, .arity = 1, .args = {of}, .axis = axis});
}

// expr = *factor * the result.
static HalexExpr split_factor(HalexExpr expr, double *factor)
{
  *factor = 1;
  if (expr->op == HALEX_OP_NEGATE) {
    *factor = -1;
    return expr->args[0];
  }
  if (expr->op != HALEX_OP_MULTIPLY || !is_constant(expr->args[0])) return expr;
  *factor = expr->args[0]->value;
  return expr->args[1];
}

HalexExpr HalexExprScale(HalexPool *pool, double factor, HalexExpr a)
{
  if (is_constant(a)) return HalexExprConstant(pool, factor * a->value);
  if (factor == 0) return HalexExprConstant(pool, 0);
  double inner;
  HalexExpr rest = split_factor(a, &inner);
  if (isnormal(factor * inner)) factor *= inner, a = rest;
  if (factor == 1) return a;
  if (a->op == HALEX_OP_DIVIDE && is_constant(a->args[0]) && isnormal(factor * a->args[0]->value))
    return binary(pool, HALEX_OP_DIVIDE, HalexExprConstant(pool, factor * a->args[0]->value), a->args[1]);
  if (factor == -1) return intern(pool, HALEX_OP_NEGATE, 0, a, NULL, NULL);
  return binary(pool, HALEX_OP_MULTIPLY, HalexExprConstant(pool, factor), a);
}

HalexExpr HalexExprMultiply(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (is_constant(a)) return HalexExprScale(pool, a->value, b);
  if (is_constant(b)) return HalexExprScale(pool, b->value, a);
  double p, q;
  HalexExpr x = split_factor(a, &p), y = split_factor(b, &q);
  const bool gathers = (p != 1 && q != 1) || p * q == -1;
  if (gathers && isnormal(p * q)) return HalexExprScale(pool, p * q, HalexExprMultiply(pool, x, y));
  return binary(pool, HALEX_OP_MULTIPLY, a, b);
}

HalexExpr HalexExprDivide(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (HalexExprIs(a, 0) && !is_constant(b)) return a;
  if (HalexExprIs(b, 1) || HalexExprIs(b, -1)) return HalexExprScale(pool, b->value, a);
  if (a->op == HALEX_OP_NEGATE) return HalexExprScale(pool, -1, HalexExprDivide(pool, a->args[0], b));
  return binary(pool, HALEX_OP_DIVIDE, a, b);
}

HalexExpr HalexExprAdd(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (HalexExprIs(a, 0)) return b;
  if (HalexExprIs(b, 0)) return a;
  if (b->op == HALEX_OP_NEGATE) return HalexExprSubtract(pool, a, b->args[0]);
  if (a->op == HALEX_OP_NEGATE && a->args[0] == b) return HalexExprConstant(pool, 0);
  return binary(pool, HALEX_OP_ADD, a, b);
}

HalexExpr HalexExprSubtract(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (HalexExprIs(b, 0)) return a;
  if (HalexExprIs(a, 0)) return HalexExprScale(pool, -1, b);
  if (a == b && !is_constant(a)) return HalexExprConstant(pool, 0);
  if (b->op == HALEX_OP_NEGATE) return HalexExprAdd(pool, a, b->args[0]);
  return binary(pool, HALEX_OP_SUBTRACT, a, b);
}

// Powers stay whole until they are compiled: the derivative of u * sqrt(u) is 0 / 0 where that of u^1.5 is 0.
static HalexExpr power(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (is_constant(a)) return binary(pool, HALEX_OP_POWER, a, b);
  if (HalexExprIs(b, 0)) return HalexExprConstant(pool, 1);
  if (HalexExprIs(b, 1)) return a;
  if (HalexExprIs(b, 0.5)) return intern(pool, HALEX_OP_SQRT, 0, a, NULL, NULL);
  return binary(pool, HALEX_OP_POWER, a, b);
}

static HalexExpr choose(HalexPool *pool, HalexExpr condition, HalexExpr a, HalexExpr b)
{
  if (is_constant(condition)) return condition->value != 0 ? a : b;
  if (a->op == HALEX_OP_IF && a->args[0] == condition) a = a->args[1];
  if (b->op == HALEX_OP_IF && b->args[0] == condition) b = b->args[2];
  if (a == b) return a;
  return intern(pool, HALEX_OP_IF, 0, condition, a, b);
}

HalexExpr HalexExprApply(HalexPool *pool, HalexOp op, HalexExpr a, HalexExpr b, HalexExpr c)
{
  switch (op) {
  case HALEX_OP_ADD:
    return HalexExprAdd(pool, a, b);
  case HALEX_OP_SUBTRACT:
    return HalexExprSubtract(pool, a, b);
  case HALEX_OP_MULTIPLY:
    return HalexExprMultiply(pool, a, b);
  case HALEX_OP_DIVIDE:
    return HalexExprDivide(pool, a, b);
  case HALEX_OP_NEGATE:
    return HalexExprScale(pool, -1, a);
  case HALEX_OP_POWER:
    return power(pool, a, b);
  case HALEX_OP_IF:
    return choose(pool, a, b, c);
  case HALEX_OP_MIN:
  case HALEX_OP_MAX:
    return a == b ? a : binary(pool, op, a, b);
  case HALEX_OP_ABS:
    if (a->op == HALEX_OP_NEGATE) a = a->args[0];
    return a->op == HALEX_OP_ABS ? a : intern(pool, op, 0, a, NULL, NULL);
  case HALEX_OP_SIGN:
  case HALEX_OP_SQRT:
    return intern(pool, op, 0, a, NULL, NULL);
  default:
    return binary(pool, op, a, b);
  }
}

HalexExpr HalexExprCall(HalexPool *pool, const char *name, HalexExpr a, HalexExpr b)
{
  const int function = HalexFunctionFind(name);
  if (function < 0 || !HalexFunctionGet(function)->binary != !b)
    return HalexPoolFail(pool, HalexFail(HALEX_ERR_INPUT, "there is no function '%s' of %s", name,
                                         b ? "two arguments" : "one argument"));
  return intern(pool, HALEX_OP_FUNCTION, function, a, b, NULL);
}

HalexExpr HalexExprRebuild(HalexPool *pool, HalexExpr like, const HalexExpr args[3])
{
  switch (like->op) {
  case HALEX_OP_CONSTANT:
    return HalexExprConstant(pool, like->value);
  case HALEX_OP_SYMBOL:
    return HalexExprSymbol(pool, like->symbol);
  case HALEX_OP_DERIVATIVE:
    return HalexExprDerivative(pool, like->axis, args[0]);
  case HALEX_OP_FUNCTION:
    return intern(pool, like->op, like->function, args[0], args[1], NULL);
  default:
    return HalexExprApply(pool, like->op, args[0], args[1], args[2]);
  }
}
