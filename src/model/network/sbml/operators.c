// The operators and constants of the MathML that SBML allows. True is 1 and false is 0, and any number but 0
// counts as true.
#include "base/error.h"

#ifdef HALEX_HAVE_SBML
#include "model/network/sbml/sbml.h"

#include <limits.h>
#include <math.h>

// SBML Level 3 fixes this value, which is older than that of today's SI.
static const double avogadro = 6.02214179e23;

typedef enum { PLAIN, RECIPROCAL_OF_RESULT, RECIPROCAL_OF_ARGUMENT } ElementaryForm;

// Functions of one argument, in terms of the math library: sec x = 1 / cos x, and arcsec x = arccos(1 / x).
static const struct {
  ASTNodeType_t type;
  ElementaryForm form;
  const char *name;
} elementary[] = {
    {AST_FUNCTION_EXP, PLAIN, "exp"},
    {AST_FUNCTION_LN, PLAIN, "log"},
    {AST_FUNCTION_FLOOR, PLAIN, "floor"},
    {AST_FUNCTION_CEILING, PLAIN, "ceil"},
    {AST_FUNCTION_SIN, PLAIN, "sin"},
    {AST_FUNCTION_COS, PLAIN, "cos"},
    {AST_FUNCTION_TAN, PLAIN, "tan"},
    {AST_FUNCTION_SINH, PLAIN, "sinh"},
    {AST_FUNCTION_COSH, PLAIN, "cosh"},
    {AST_FUNCTION_TANH, PLAIN, "tanh"},
    {AST_FUNCTION_ARCSIN, PLAIN, "asin"},
    {AST_FUNCTION_ARCCOS, PLAIN, "acos"},
    {AST_FUNCTION_ARCTAN, PLAIN, "atan"},
    {AST_FUNCTION_ARCSINH, PLAIN, "asinh"},
    {AST_FUNCTION_ARCCOSH, PLAIN, "acosh"},
    {AST_FUNCTION_ARCTANH, PLAIN, "atanh"},
    {AST_FUNCTION_CSC, RECIPROCAL_OF_RESULT, "sin"},
    {AST_FUNCTION_SEC, RECIPROCAL_OF_RESULT, "cos"},
    {AST_FUNCTION_COT, RECIPROCAL_OF_RESULT, "tan"},
    {AST_FUNCTION_CSCH, RECIPROCAL_OF_RESULT, "sinh"},
    {AST_FUNCTION_SECH, RECIPROCAL_OF_RESULT, "cosh"},
    {AST_FUNCTION_COTH, RECIPROCAL_OF_RESULT, "tanh"},
    {AST_FUNCTION_ARCCSC, RECIPROCAL_OF_ARGUMENT, "asin"},
    {AST_FUNCTION_ARCSEC, RECIPROCAL_OF_ARGUMENT, "acos"},
    {AST_FUNCTION_ARCCOT, RECIPROCAL_OF_ARGUMENT, "atan"},
    {AST_FUNCTION_ARCCSCH, RECIPROCAL_OF_ARGUMENT, "asinh"},
    {AST_FUNCTION_ARCSECH, RECIPROCAL_OF_ARGUMENT, "acosh"},
    {AST_FUNCTION_ARCCOTH, RECIPROCAL_OF_ARGUMENT, "atanh"},
};

// The other operators, with the least and the most operands that they take.
static const struct {
  ASTNodeType_t type;
  int least;
  int most;
} arities[] = {
    {AST_CONSTANT_E, 0, 0},
    {AST_CONSTANT_PI, 0, 0},
    {AST_CONSTANT_TRUE, 0, 0},
    {AST_CONSTANT_FALSE, 0, 0},
    {AST_NAME_AVOGADRO, 0, 0},
    {AST_PLUS, 0, INT_MAX},
    {AST_TIMES, 0, INT_MAX},
    {AST_MINUS, 1, 2},
    {AST_DIVIDE, 2, 2},
    {AST_POWER, 2, 2},
    {AST_FUNCTION_POWER, 2, 2},
    {AST_FUNCTION_ROOT, 1, 2},
    {AST_FUNCTION_LOG, 1, 2},
    {AST_FUNCTION_ABS, 1, 1},
    {AST_FUNCTION_FACTORIAL, 1, 1},
    {AST_FUNCTION_QUOTIENT, 2, 2},
    {AST_FUNCTION_REM, 2, 2},
    {AST_FUNCTION_MIN, 1, INT_MAX},
    {AST_FUNCTION_MAX, 1, INT_MAX},
    {AST_FUNCTION_PIECEWISE, 1, INT_MAX},
    {AST_LOGICAL_AND, 0, INT_MAX},
    {AST_LOGICAL_OR, 0, INT_MAX},
    {AST_LOGICAL_XOR, 0, INT_MAX},
    {AST_LOGICAL_NOT, 1, 1},
    {AST_LOGICAL_IMPLIES, 2, 2},
    {AST_RELATIONAL_EQ, 2, INT_MAX},
    {AST_RELATIONAL_LT, 2, INT_MAX},
    {AST_RELATIONAL_LEQ, 2, INT_MAX},
    {AST_RELATIONAL_GT, 2, INT_MAX},
    {AST_RELATIONAL_GEQ, 2, INT_MAX},
    {AST_RELATIONAL_NEQ, 2, 2},
};

static HalexExpr binary(HalexPool *pool, HalexOp op, HalexExpr a, HalexExpr b)
{
  return HalexExprApply(pool, op, a, b, NULL);
}

static HalexExpr reciprocal(HalexPool *pool, HalexExpr x)
{
  return HalexExprDivide(pool, HalexExprConstant(pool, 1), x);
}

static HalexExpr apply_elementary(HalexPool *pool, const char *name, ElementaryForm form, HalexExpr x)
{
  HalexExpr argument = form == RECIPROCAL_OF_ARGUMENT ? reciprocal(pool, x) : x;
  HalexExpr result = HalexExprCall(pool, name, argument, NULL);
  return form == RECIPROCAL_OF_RESULT ? reciprocal(pool, result) : result;
}

// ((a op b) op c) ..., or `empty` if there are no operands.
static HalexExpr fold(HalexPool *pool, HalexOp op, double empty, int count, const HalexSbmlValue operands[])
{
  HalexExpr result = count ? operands[0].expr : HalexExprConstant(pool, empty);
  for (int k = 1; k < count; k++)
    result = binary(pool, op, result, operands[k].expr);
  return result;
}

static HalexExpr negation(HalexPool *pool, HalexExpr x)
{
  return binary(pool, HALEX_OP_EQUAL, x, HalexExprConstant(pool, 0));
}

// 1 or 0.
static HalexExpr truth(HalexPool *pool, HalexExpr x)
{
  const bool is_comparison =
      x->op == HALEX_OP_LESS || x->op == HALEX_OP_LESS_EQUAL || x->op == HALEX_OP_EQUAL;
  return is_comparison ? x : negation(pool, negation(pool, x));
}

// `and`, `or` and `xor` are true if all, any and an odd number of their operands are.
static HalexExpr connective(HalexPool *pool, ASTNodeType_t type, int count, const HalexSbmlValue operands[])
{
  if (count == 0)
    return HalexExprConstant(pool, type == AST_LOGICAL_AND);

  HalexExpr result = truth(pool, operands[0].expr);
  for (int k = 1; k < count; k++) {
    HalexExpr next = truth(pool, operands[k].expr);
    if (type == AST_LOGICAL_AND)
      result = HalexExprMultiply(pool, result, next);
    else if (type == AST_LOGICAL_OR)
      result = binary(pool, HALEX_OP_MAX, result, next);
    else
      result = negation(pool, binary(pool, HALEX_OP_EQUAL, result, next));
  }
  return result;
}

// a < b < c means a < b and b < c. With `swapped`, it is a > b > c.
static HalexExpr chain(HalexPool *pool, HalexOp op, bool swapped, int count, const HalexSbmlValue operands[])
{
  HalexExpr all = HalexExprConstant(pool, 1);
  for (int k = 1; k < count; k++) {
    HalexExpr left = operands[k - 1].expr;
    HalexExpr right = operands[k].expr;
    HalexExpr holds = swapped ? binary(pool, op, right, left) : binary(pool, op, left, right);
    all = HalexExprMultiply(pool, all, holds);
  }
  return all;
}

// The operands are pairs of a value and its condition, and then perhaps the value otherwise. The first true
// condition counts. SBML leaves the value open if there is none: a start then has no value, and a rate is 0.
static HalexExpr piecewise(HalexPool *pool, HalexSbmlPhase phase, int count, const HalexSbmlValue operands[])
{
  HalexExpr undefined = HalexExprConstant(pool, phase == HALEX_SBML_AT_START ? NAN : 0);
  HalexExpr result = count % 2 ? operands[count - 1].expr : undefined;
  for (int k = count - count % 2 - 2; k >= 0; k -= 2)
    result = HalexExprApply(pool, HALEX_OP_IF, operands[k + 1].expr, operands[k].expr, result);
  return result;
}

// A logarithm or a root that is a whole number comes out exactly where it can, since `floor` or a comparison
// would magnify its round-off.
static HalexExpr logarithm(HalexPool *pool, HalexExpr base, HalexExpr x)
{
  if (HalexExprIs(base, 10))
    return HalexExprCall(pool, "log10", x, NULL);
  if (HalexExprIs(base, 2))
    return HalexExprCall(pool, "log2", x, NULL);

  HalexExpr result =
      HalexExprDivide(pool, HalexExprCall(pool, "log", x, NULL), HalexExprCall(pool, "log", base, NULL));
  const bool constant = base->op == HALEX_OP_CONSTANT && x->op == HALEX_OP_CONSTANT;
  if (constant && pow(base->value, round(result->value)) == x->value)
    return HalexExprConstant(pool, round(result->value));
  return result;
}

// A negative number has a real root if the degree is odd.
static HalexExpr root(HalexPool *pool, HalexExpr degree, HalexExpr x)
{
  const bool odd = degree->op == HALEX_OP_CONSTANT && fabs(fmod(degree->value, 2)) == 1;
  HalexExpr radicand = odd ? HalexExprApply(pool, HALEX_OP_ABS, x, NULL, NULL) : x;
  HalexExpr result = binary(pool, HALEX_OP_POWER, radicand, reciprocal(pool, degree));
  if (odd)
    result = HalexExprMultiply(pool, HalexExprApply(pool, HALEX_OP_SIGN, x, NULL, NULL), result);

  const bool constant = degree->op == HALEX_OP_CONSTANT && x->op == HALEX_OP_CONSTANT;
  if (constant && pow(round(result->value), degree->value) == x->value)
    return HalexExprConstant(pool, round(result->value));
  return result;
}

// The operators of one or two operands. With one, `first` and `last` are the same.
static HalexExpr apply_fixed(HalexPool *pool, ASTNodeType_t type, int count, HalexExpr first, HalexExpr last)
{
  switch (type) {
  case AST_MINUS:
    return count == 1 ? HalexExprScale(pool, -1, first) : HalexExprSubtract(pool, first, last);
  case AST_DIVIDE:
    return HalexExprDivide(pool, first, last);
  case AST_POWER:
  case AST_FUNCTION_POWER:
    return binary(pool, HALEX_OP_POWER, first, last);
  case AST_FUNCTION_ROOT:
    return root(pool, count == 1 ? HalexExprConstant(pool, 2) : first, last);
  case AST_FUNCTION_LOG:
    return logarithm(pool, count == 1 ? HalexExprConstant(pool, 10) : first, last);
  case AST_FUNCTION_ABS:
    return HalexExprApply(pool, HALEX_OP_ABS, first, NULL, NULL);
  case AST_FUNCTION_FACTORIAL:
    return HalexExprCall(pool, "tgamma", HalexExprAdd(pool, HalexExprConstant(pool, 1), first), NULL);
  case AST_FUNCTION_QUOTIENT: // towards zero, so that the remainder has the sign of the dividend
    return HalexExprCall(pool, "trunc", HalexExprDivide(pool, first, last), NULL);
  case AST_FUNCTION_REM:
    return HalexExprCall(pool, "fmod", first, last);
  case AST_LOGICAL_NOT:
    return negation(pool, first);
  case AST_LOGICAL_IMPLIES:
    return binary(pool, HALEX_OP_MAX, negation(pool, first), truth(pool, last));
  case AST_RELATIONAL_NEQ:
    return negation(pool, binary(pool, HALEX_OP_EQUAL, first, last));
  default:
    return NULL;
  }
}

static HalexExpr apply(HalexPool *pool, HalexSbmlPhase phase, ASTNodeType_t type, int count,
                       const HalexSbmlValue operands[])
{
  switch (type) {
  case AST_CONSTANT_E:
    return HalexExprConstant(pool, exp(1));
  case AST_CONSTANT_PI:
    return HalexExprConstant(pool, PETSC_PI);
  case AST_CONSTANT_TRUE:
    return HalexExprConstant(pool, 1);
  case AST_CONSTANT_FALSE:
    return HalexExprConstant(pool, 0);
  case AST_NAME_AVOGADRO:
    return HalexExprConstant(pool, avogadro);
  case AST_PLUS:
    return fold(pool, HALEX_OP_ADD, 0, count, operands);
  case AST_TIMES:
    return fold(pool, HALEX_OP_MULTIPLY, 1, count, operands);
  case AST_FUNCTION_MIN:
    return fold(pool, HALEX_OP_MIN, NAN, count, operands);
  case AST_FUNCTION_MAX:
    return fold(pool, HALEX_OP_MAX, NAN, count, operands);
  case AST_FUNCTION_PIECEWISE:
    return piecewise(pool, phase, count, operands);
  case AST_LOGICAL_AND:
  case AST_LOGICAL_OR:
  case AST_LOGICAL_XOR:
    return connective(pool, type, count, operands);
  case AST_RELATIONAL_EQ:
    return chain(pool, HALEX_OP_EQUAL, false, count, operands);
  case AST_RELATIONAL_LT:
  case AST_RELATIONAL_GT:
    return chain(pool, HALEX_OP_LESS, type == AST_RELATIONAL_GT, count, operands);
  case AST_RELATIONAL_LEQ:
  case AST_RELATIONAL_GEQ:
    return chain(pool, HALEX_OP_LESS_EQUAL, type == AST_RELATIONAL_GEQ, count, operands);
  default:
    return apply_fixed(pool, type, count, operands[0].expr, operands[count - 1].expr);
  }
}

bool HalexSbmlApply(HalexPool *pool, HalexSbmlPhase phase, ASTNodeType_t type, int count,
                    const HalexSbmlValue operands[], HalexExpr *result)
{
  *result = NULL;
  for (int k = 0; k < HALEX_COUNT(arities); k++) {
    if (arities[k].type != type)
      continue;
    if (count >= arities[k].least && count <= arities[k].most)
      *result = apply(pool, phase, type, count, operands);
    return true;
  }

  for (int k = 0; k < HALEX_COUNT(elementary); k++) {
    if (elementary[k].type != type)
      continue;
    if (count == 1)
      *result = apply_elementary(pool, elementary[k].name, elementary[k].form, operands[0].expr);
    return true;
  }
  return false;
}
#endif
