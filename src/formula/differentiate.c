// Symbolic derivatives by the chain rule, in one pass over the graph from the symbols to the result:
//   d f(a_1, ..., a_n) = sum over k of (partial f / partial a_k) d a_k.
// Where a product could multiply zero by infinity, as for u * sqrt(u) at 0 or sqrt(max(u, 0)) below 0, it is
// guarded and the zero wins.
#include "formula/functions.h"
#include "formula/pool.h"
#include "formula/walk.h"

// Shorthand that lets the rules below read as formulas. It uses the local variables `pool` and `name`.
#define NUMBER(value) HalexExprConstant(pool, (value))
#define ADD(a, b) HalexExprAdd(pool, (a), (b))
#define SUBTRACT(a, b) HalexExprSubtract(pool, (a), (b))
#define TIMES(a, b) HalexExprMultiply(pool, (a), (b))
#define OVER(a, b) HalexExprDivide(pool, (a), (b))
#define SCALE(factor, a) HalexExprScale(pool, (factor), (a))
#define UNARY(op, a) HalexExprApply(pool, HALEX_OP_##op, (a), NULL, NULL)
#define BINARY(op, a, b) HalexExprApply(pool, HALEX_OP_##op, (a), (b), NULL)
#define IF(condition, a, b) HalexExprApply(pool, HALEX_OP_IF, (condition), (a), (b))
#define CALL(name, a) HalexExprCall(pool, (name), (a), NULL)
#define NAMED(text) (strcmp(name, (text)) == 0)

// C_n'(x) = (C_{n-1}(x) - C_{n+1}(x)) / 2, for the Bessel functions C = J and C = Y.
static HalexExpr bessel_slope(HalexPool *pool, const char *name, HalexExpr order, HalexExpr x)
{
  return SCALE(0.5, SUBTRACT(HalexExprCall(pool, name, ADD(order, NUMBER(-1)), x),
                             HalexExprCall(pool, name, ADD(order, NUMBER(1)), x)));
}

// f'(x), where f = name(x).
static HalexExpr unary_slope(HalexPool *pool, const char *name, HalexExpr f, HalexExpr x)
{
  HalexExpr one = NUMBER(1);
  if (NAMED("exp"))
    return f;
  if (NAMED("log"))
    return OVER(one, x);

  if (NAMED("sin"))
    return CALL("cos", x);
  if (NAMED("cos"))
    return SCALE(-1, CALL("sin", x));
  if (NAMED("tan"))
    return ADD(one, TIMES(f, f));
  if (NAMED("asin"))
    return OVER(one, UNARY(SQRT, SUBTRACT(one, TIMES(x, x))));
  if (NAMED("acos"))
    return OVER(NUMBER(-1), UNARY(SQRT, SUBTRACT(one, TIMES(x, x))));
  if (NAMED("atan"))
    return OVER(one, ADD(one, TIMES(x, x)));

  if (NAMED("sinh"))
    return CALL("cosh", x);
  if (NAMED("cosh"))
    return CALL("sinh", x);
  if (NAMED("tanh"))
    return SUBTRACT(one, TIMES(f, f));
  if (NAMED("asinh"))
    return OVER(one, UNARY(SQRT, ADD(TIMES(x, x), one)));
  if (NAMED("acosh"))
    return OVER(one, UNARY(SQRT, SUBTRACT(TIMES(x, x), one)));
  if (NAMED("atanh"))
    return OVER(one, SUBTRACT(one, TIMES(x, x)));

  if (NAMED("exp2"))
    return SCALE(M_LN2, f);
  if (NAMED("expm1"))
    return CALL("exp", x);
  if (NAMED("log2"))
    return OVER(NUMBER(M_LOG2E), x);
  if (NAMED("log10"))
    return OVER(NUMBER(M_LOG10E), x);
  if (NAMED("log1p"))
    return OVER(one, ADD(one, x));
  if (NAMED("cbrt"))
    return OVER(NUMBER(1. / 3), TIMES(f, f));

  if (NAMED("erf"))
    return SCALE(M_2_SQRTPI, CALL("exp", SCALE(-1, TIMES(x, x))));
  if (NAMED("erfc"))
    return SCALE(-M_2_SQRTPI, CALL("exp", SCALE(-1, TIMES(x, x))));
  if (NAMED("lgamma"))
    return HalexExprCall(pool, "polygamma", NUMBER(0), x);
  if (NAMED("tgamma"))
    return TIMES(f, HalexExprCall(pool, "polygamma", NUMBER(0), x));

  if (NAMED("j0"))
    return SCALE(-1, CALL("j1", x));
  if (NAMED("y0"))
    return SCALE(-1, CALL("y1", x));
  if (NAMED("j1"))
    return bessel_slope(pool, "jn", one, x);
  if (NAMED("y1"))
    return bessel_slope(pool, "yn", one, x);
  return NUMBER(0); // floor, ceil, round and trunc
}

// The partial derivative of f = name(a, b) with respect to a (k = 0) or b (k = 1).
static HalexExpr binary_slope(HalexPool *pool, const char *name, HalexExpr f, int k)
{
  HalexExpr a = f->args[0];
  HalexExpr b = f->args[1];

  if (NAMED("atan2"))
    return OVER(k ? SCALE(-1, a) : b, ADD(TIMES(a, a), TIMES(b, b)));
  if (NAMED("hypot"))
    return IF(f, OVER(f->args[k], f), NUMBER(0));
  if (NAMED("fmod")) // f = a - n b for a whole number n
    return k ? CALL("round", OVER(SUBTRACT(f, a), b)) : NUMBER(1);
  if (NAMED("copysign"))
    return k ? NUMBER(0) : TIMES(UNARY(SIGN, a), UNARY(SIGN, f));

  // What is left are the special functions of order a, which is a whole number.
  if (k == 0)
    return NUMBER(0);
  if (NAMED("polygamma"))
    return HalexExprCall(pool, name, ADD(a, NUMBER(1)), b);
  return bessel_slope(pool, name, a, b);
}

// The partial derivative of an operation with respect to its argument k.
static HalexExpr slope(HalexPool *pool, HalexExpr f, int k)
{
  HalexExpr a = f->args[0];
  HalexExpr b = f->args[1];

  switch (f->op) {
  case HALEX_OP_MULTIPLY:
    return f->args[1 - k];
  case HALEX_OP_ABS:
    return UNARY(SIGN, a);
  case HALEX_OP_SQRT:
    return OVER(NUMBER(0.5), f);
  case HALEX_OP_POWER:
    // a^b log(a) and b a^(b - 1), each taken as 0 where its first factor is.
    if (k == 1)
      return IF(f, TIMES(f, CALL("log", a)), NUMBER(0));
    return IF(b, TIMES(b, BINARY(POWER, a, SUBTRACT(b, NUMBER(1)))), NUMBER(0));
  case HALEX_OP_FUNCTION: {
    const char *name = HalexFunctionGet(f->function)->name;
    return b ? binary_slope(pool, name, f, k) : unary_slope(pool, name, f, a);
  }
  default:
    return NUMBER(0);
  }
}

// Whether the slope can be infinite where the value is finite.
static bool is_steep(HalexExpr f)
{
  if (f->op == HALEX_OP_FUNCTION)
    return HalexFunctionGet(f->function)->traits & HALEX_FUNCTION_STEEP;
  if (f->op != HALEX_OP_POWER)
    return f->op == HALEX_OP_SQRT;

  HalexExpr base = f->args[0];
  HalexExpr exponent = f->args[1];
  if (base->op == HALEX_OP_CONSTANT)
    return false;
  return exponent->op != HALEX_OP_CONSTANT || (exponent->value > 0 && exponent->value < 1);
}

// outer * inner. If one factor may be infinite, the result is 0 wherever the other is.
static HalexExpr guarded_product(HalexPool *pool, HalexExpr outer, bool steep_outer, HalexExpr inner,
                                 bool steep_inner)
{
  HalexExpr result = TIMES(outer, inner);
  if (steep_inner)
    result = IF(outer, result, NUMBER(0));
  return steep_outer ? IF(inner, result, NUMBER(0)) : result;
}

// The derivative of f, where d holds those of its arguments and `steep` says which of them may be infinite.
static HalexExpr derive(HalexPool *pool, HalexExpr f, const HalexExpr d[3], const bool steep[3])
{
  HalexExpr a = f->args[0];
  HalexExpr b = f->args[1];

  switch (f->op) {
  case HALEX_OP_DERIVATIVE:
  case HALEX_OP_ADD:
  case HALEX_OP_SUBTRACT:
  case HALEX_OP_NEGATE: // all four are linear
    return HalexExprRebuild(pool, f, d);
  case HALEX_OP_DIVIDE: // (a/b)' = (a' - f b') / b
    return OVER(SUBTRACT(d[0], guarded_product(pool, f, false, d[1], steep[1])), b);
  case HALEX_OP_IF:
    return IF(a, d[1], d[2]);
  // At a tie the two take different sides, so that min + max keeps the derivative of the sum.
  case HALEX_OP_MIN:
    return IF(BINARY(LESS, b, a), d[1], d[0]);
  case HALEX_OP_MAX:
    return IF(BINARY(LESS, b, a), d[0], d[1]);
  default:
    break;
  }

  // (a a)' = 2 a a'
  if (f->op == HALEX_OP_MULTIPLY && a == b)
    return SCALE(2, guarded_product(pool, a, false, d[0], steep[0]));

  HalexExpr sum = NUMBER(0);
  for (int k = 0; k < f->arity; k++)
    if (!HalexExprIs(d[k], 0))
      sum = ADD(sum, guarded_product(pool, slope(pool, f, k), is_steep(f), d[k], steep[k]));
  return sum;
}

typedef struct {
  HalexPool *pool;
  HalexExpr symbol;
  HalexExpr zero, one; // constants of the pool
} IndependentVariable;

// 1 for the variable, the rate of varying data in time, 0 for a node that cannot contain it, and otherwise
// NULL.
static HalexExpr known_derivative(HalexExpr node, void *context)
{
  const IndependentVariable *variable = context;
  if (node == variable->symbol)
    return variable->one;

  const bool is_varying_data = node->op == HALEX_OP_SYMBOL && node->symbol.kind == HALEX_SYMBOL_VARYING_DATA;
  if (is_varying_data && variable->symbol->symbol.kind == HALEX_SYMBOL_TIME) {
    HalexSymbol rate = node->symbol;
    rate.kind = HALEX_SYMBOL_DATA_RATE;
    return HalexExprSymbol(variable->pool, rate);
  }

  // A node is younger than all that it contains.
  const bool is_independent =
      node->arity == 0 || node->id < variable->symbol->id || !(node->uses & variable->symbol->uses);
  return is_independent ? variable->zero : NULL;
}

// Give each visit its derivative as its result.
static PetscErrorCode derive_all(HalexPool *pool, HalexWalk *walk)
{
  bool *steep; // whether the derivative of a visit may be infinite
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &steep));

  for (int v = 0; v < walk->count; v++) {
    HalexVisit *visit = &walk->visits[v];
    if (visit->result)
      continue;

    HalexExpr d[3];
    HalexWalkResults(walk, visit, d);
    bool steep_args[3] = {false};
    bool varies = false;
    for (int k = 0; k < visit->node->arity; k++) {
      steep_args[k] = steep[visit->args[k]];
      varies = varies || !HalexExprIs(d[k], 0);
    }

    visit->result = varies ? derive(pool, visit->node, d, steep_args) : NUMBER(0);
    steep[v] = visit->result->op != HALEX_OP_CONSTANT &&
               (is_steep(visit->node) || steep_args[0] || steep_args[1] || steep_args[2]);
  }
  return PETSC_SUCCESS;
}

HalexExpr HalexExprDifferentiate(HalexPool *pool, HalexExpr expr, HalexExpr symbol)
{
  IndependentVariable variable = {pool, symbol, NUMBER(0), NUMBER(1)};
  HalexWalk walk = {0};
  int root;
  PetscErrorCode status = HalexWalkAdd(&walk, expr, known_derivative, &variable, &root);
  if (!status)
    status = derive_all(pool, &walk);

  HalexExpr result = status ? HalexPoolFail(pool, status) : walk.visits[root].result;
  HalexArenaFree(&walk.arena);
  return result;
}
