// The constructors. A rule may give a value where the formula had none, as 0 * x = 0 does, but never
// changes one beyond round-off. Sums and products keep their order, and nothing is distributed.
#include "formula/functions.h"
#include "formula/pool.h"

static bool is_constant(HalexExpr expr)
{
  return expr->op == HALEX_OP_CONSTANT;
}

// The node of an operation with no rule applied, but that an operation on constants becomes its value.
static HalexExpr intern(HalexPool *pool, HalexOp op, int function, HalexExpr a, HalexExpr b, HalexExpr c)
{
  if (is_constant(a) && (!b || is_constant(b)) && (!c || is_constant(c))) {
    const double value = HalexOpEvaluate(op, function, a->value, b ? b->value : 0, c ? c->value : 0);
    return HalexExprConstant(pool, value);
  }

  struct HalexNode node = {.op = op, .arity = 1, .args = {a, b, c}, .function = function};
  if (b)
    node.arity = 2;
  if (c)
    node.arity = 3;
  return HalexPoolIntern(pool, node);
}

static HalexExpr unary(HalexPool *pool, HalexOp op, HalexExpr a)
{
  return intern(pool, op, 0, a, NULL, NULL);
}

static HalexExpr binary(HalexPool *pool, HalexOp op, HalexExpr a, HalexExpr b)
{
  return intern(pool, op, 0, a, b, NULL);
}

HalexExpr HalexExprConstant(HalexPool *pool, double value)
{
  // The pool compares bits, so all NaNs become one, and -0 becomes 0.
  double canonical = value;
  if (isnan(value))
    canonical = NAN;
  else if (value == 0)
    canonical = 0;
  return HalexPoolIntern(pool, (struct HalexNode){.op = HALEX_OP_CONSTANT, .value = canonical});
}

HalexExpr HalexExprSymbol(HalexPool *pool, HalexSymbol symbol)
{
  return HalexPoolIntern(pool, (struct HalexNode){.op = HALEX_OP_SYMBOL, .symbol = symbol});
}

HalexExpr HalexExprDerivative(HalexPool *pool, int axis, HalexExpr of)
{
  if (is_constant(of))
    return HalexExprConstant(pool, 0 * of->value); // NaN unless the constant is finite
  return HalexPoolIntern(
      pool, (struct HalexNode){.op = HALEX_OP_DERIVATIVE, .arity = 1, .args = {of}, .axis = axis});
}

// Write expr as a constant factor times a rest, and return the rest. A product keeps its constant first.
static HalexExpr split_factor(HalexExpr expr, double *factor)
{
  *factor = 1;
  if (expr->op == HALEX_OP_NEGATE) {
    *factor = -1;
    return expr->args[0];
  }
  if (expr->op != HALEX_OP_MULTIPLY || !is_constant(expr->args[0]))
    return expr;
  *factor = expr->args[0]->value;
  return expr->args[1];
}

HalexExpr HalexExprScale(HalexPool *pool, double factor, HalexExpr a)
{
  if (is_constant(a))
    return HalexExprConstant(pool, factor * a->value);
  if (factor == 0)
    return HalexExprConstant(pool, 0);

  // p (q x) = (p q) x, unless p q overflows or underflows.
  double inner;
  HalexExpr rest = split_factor(a, &inner);
  if (isnormal(factor * inner)) {
    factor *= inner;
    a = rest;
  }
  if (factor == 1)
    return a;

  // p (q / x) = (p q) / x
  if (a->op == HALEX_OP_DIVIDE && is_constant(a->args[0]) && isnormal(factor * a->args[0]->value))
    return binary(pool, HALEX_OP_DIVIDE, HalexExprConstant(pool, factor * a->args[0]->value), a->args[1]);

  if (factor == -1)
    return unary(pool, HALEX_OP_NEGATE, a);
  return binary(pool, HALEX_OP_MULTIPLY, HalexExprConstant(pool, factor), a);
}

HalexExpr HalexExprMultiply(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (is_constant(a))
    return HalexExprScale(pool, a->value, b);
  if (is_constant(b))
    return HalexExprScale(pool, b->value, a);

  // (p x) (q y) = (p q) (x y), where that merges two factors or brings a sign to the front.
  double p;
  double q;
  HalexExpr x = split_factor(a, &p);
  HalexExpr y = split_factor(b, &q);
  const bool gathers = (p != 1 && q != 1) || p * q == -1;
  if (gathers && isnormal(p * q))
    return HalexExprScale(pool, p * q, HalexExprMultiply(pool, x, y));
  return binary(pool, HALEX_OP_MULTIPLY, a, b);
}

HalexExpr HalexExprDivide(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (HalexExprIs(a, 0) && !is_constant(b))
    return a;
  if (HalexExprIs(b, 1) || HalexExprIs(b, -1))
    return HalexExprScale(pool, b->value, a);
  if (a->op == HALEX_OP_NEGATE)
    return HalexExprScale(pool, -1, HalexExprDivide(pool, a->args[0], b));
  return binary(pool, HALEX_OP_DIVIDE, a, b);
}

HalexExpr HalexExprAdd(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (HalexExprIs(a, 0))
    return b;
  if (HalexExprIs(b, 0))
    return a;
  if (b->op == HALEX_OP_NEGATE)
    return HalexExprSubtract(pool, a, b->args[0]);
  if (a->op == HALEX_OP_NEGATE && a->args[0] == b)
    return HalexExprConstant(pool, 0);
  return binary(pool, HALEX_OP_ADD, a, b);
}

HalexExpr HalexExprSubtract(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (HalexExprIs(b, 0))
    return a;
  if (HalexExprIs(a, 0))
    return HalexExprScale(pool, -1, b);
  if (a == b && !is_constant(a))
    return HalexExprConstant(pool, 0);
  if (b->op == HALEX_OP_NEGATE)
    return HalexExprAdd(pool, a, b->args[0]);
  return binary(pool, HALEX_OP_SUBTRACT, a, b);
}

// Powers stay whole until they are compiled: the derivative of u * sqrt(u) is 0 / 0 where that of u^1.5 is 0.
static HalexExpr power(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (is_constant(a))
    return binary(pool, HALEX_OP_POWER, a, b);
  if (HalexExprIs(b, 0))
    return HalexExprConstant(pool, 1);
  if (HalexExprIs(b, 1))
    return a;
  if (HalexExprIs(b, 0.5))
    return unary(pool, HALEX_OP_SQRT, a);
  return binary(pool, HALEX_OP_POWER, a, b);
}

static HalexExpr conditional(HalexPool *pool, HalexExpr condition, HalexExpr a, HalexExpr b)
{
  if (is_constant(condition))
    return condition->value != 0 ? a : b;

  // Within a branch, the same condition is already decided.
  if (a->op == HALEX_OP_IF && a->args[0] == condition)
    a = a->args[1];
  if (b->op == HALEX_OP_IF && b->args[0] == condition)
    b = b->args[2];

  if (a == b)
    return a;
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
    return conditional(pool, a, b, c);
  case HALEX_OP_MIN:
  case HALEX_OP_MAX:
    return a == b ? a : binary(pool, op, a, b);
  case HALEX_OP_ABS:
    if (a->op == HALEX_OP_NEGATE)
      a = a->args[0];
    return a->op == HALEX_OP_ABS ? a : unary(pool, op, a);
  case HALEX_OP_SIGN:
  case HALEX_OP_SQRT:
    return unary(pool, op, a);
  default:
    return binary(pool, op, a, b);
  }
}

HalexExpr HalexExprCall(HalexPool *pool, const char *name, HalexExpr a, HalexExpr b)
{
  const int function = HalexFunctionFind(name);
  const bool takes_two = function >= 0 && HalexFunctionGet(function)->binary != NULL;
  const bool given_two = b != NULL;
  if (function < 0 || takes_two != given_two)
    return HalexPoolFail(pool, HalexFail(HALEX_ERR_INPUT, "there is no function '%s' of %s", name,
                                         given_two ? "two arguments" : "one argument"));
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
