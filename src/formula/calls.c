// The meaning of calls and operators. Each checks the shapes of its arguments and builds expressions item by
// item, so that vectors and tensors exist only while a formula is parsed.
#include "formula/calls.h"

#include "formula/functions.h"

#include <limits.h>
#include <stdio.h>

// The most axes that one derivative, such as dxxy(w) or diff(w, x, x, y), may name.
enum { HIGHEST_DERIVATIVE = 8 };

// The values of HalexValue's rank.
enum { SCALAR, VECTOR, TENSOR };

// Build the result of a call, which starts as a zeroed scalar. The number of arguments has been checked.
typedef PetscErrorCode CallBuilder(const HalexCall *call, HalexOp op, int count, const HalexValue args[],
                                   HalexValue *result);

typedef struct {
  const char *name;
  int least, most; // arguments
  CallBuilder *build;
  HalexOp op;
} BuiltinFunction;

static const char *const rank_names[] = {[SCALAR] = "a scalar", [VECTOR] = "a vector", [TENSOR] = "a tensor"};

int HalexValueSize(const HalexScope *scope, int rank)
{
  if (rank == SCALAR)
    return 1;
  return rank == VECTOR ? scope->axis_count : scope->axis_count * scope->axis_count;
}

static PetscErrorCode need_scalars(const HalexCall *call, int count, const HalexValue args[])
{
  for (int k = 0; k < count; k++)
    if (args[k].rank != SCALAR)
      return HalexFailAt(call->place, "'%s' takes scalars but is given %s %s", call->name,
                         rank_names[args[k].rank], call->where);
  return PETSC_SUCCESS;
}

static PetscErrorCode need_grid(const HalexCall *call)
{
  if (call->scope->axis_count)
    return PETSC_SUCCESS;
  return HalexFailAt(call->place, "'%s' needs the grid and cannot stand %s", call->name, call->where);
}

// A function of scalars. One of two arguments folds over any more: min(a, b, c) = min(min(a, b), c).
static PetscErrorCode build_op(const HalexCall *call, HalexOp op, int count, const HalexValue args[],
                               HalexValue *result)
{
  HalexPool *pool = call->scope->pool;
  PetscCall(need_scalars(call, count, args));

  HalexExpr value = args[0].items[0];
  if (op == HALEX_OP_FUNCTION)
    value = HalexExprCall(pool, call->name, value, count > 1 ? args[1].items[0] : NULL);
  else if (count == 1)
    value = HalexExprApply(pool, op, value, NULL, NULL);
  else
    for (int k = 1; k < count; k++)
      value = HalexExprApply(pool, op, value, args[k].items[0], NULL);

  result->items[0] = value;
  return PETSC_SUCCESS;
}

static PetscErrorCode build_if(const HalexCall *call, HalexOp op, int count, const HalexValue args[],
                               HalexValue *result)
{
  (void)count;
  if (args[0].rank != SCALAR || args[1].rank != args[2].rank)
    return HalexFailAt(call->place, "'if' takes a scalar condition and two values of one shape %s",
                       call->where);

  result->rank = args[1].rank;
  for (int k = 0; k < HalexValueSize(call->scope, result->rank); k++)
    result->items[k] =
        HalexExprApply(call->scope->pool, op, args[0].items[0], args[1].items[k], args[2].items[k]);
  return PETSC_SUCCESS;
}

// random(seed) is a function of the seed and of the cell's number, so it is the same on any partition.
static PetscErrorCode build_random(const HalexCall *call, HalexOp op, int count, const HalexValue args[],
                                   HalexValue *result)
{
  HalexPool *pool = call->scope->pool;
  PetscCall(need_scalars(call, count, args));
  if (args[0].items[0]->op != HALEX_OP_CONSTANT)
    return HalexFailAt(call->place, "the seed of 'random' must be a constant %s", call->where);

  HalexExpr cell = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_CELL});
  result->items[0] = HalexExprApply(pool, op, args[0].items[0], cell, NULL);
  return PETSC_SUCCESS;
}

static PetscErrorCode build_grad(const HalexCall *call, HalexOp op, int count, const HalexValue args[],
                                 HalexValue *result)
{
  (void)op;
  PetscCall(need_grid(call));
  PetscCall(need_scalars(call, count, args));

  result->rank = VECTOR;
  for (int a = 0; a < call->scope->axis_count; a++)
    result->items[a] = HalexExprDerivative(call->scope->pool, a, args[0].items[0]);
  return PETSC_SUCCESS;
}

// On one axis a scalar serves as a vector.
static PetscErrorCode build_div(const HalexCall *call, HalexOp op, int count, const HalexValue args[],
                                HalexValue *result)
{
  (void)op;
  (void)count;
  HalexPool *pool = call->scope->pool;
  PetscCall(need_grid(call));
  if (args[0].rank != VECTOR && call->scope->axis_count > 1)
    return HalexFailAt(call->place,
                       "'div' takes a vector, such as K*grad(u) or [vx, vy]*u, but is given %s %s",
                       rank_names[args[0].rank], call->where);

  result->items[0] = HalexExprConstant(pool, 0);
  for (int a = 0; a < call->scope->axis_count; a++)
    result->items[0] = HalexExprAdd(pool, result->items[0], HalexExprDerivative(pool, a, args[0].items[a]));
  return PETSC_SUCCESS;
}

// lap(w) = div(grad(w))
static PetscErrorCode build_lap(const HalexCall *call, HalexOp op, int count, const HalexValue args[],
                                HalexValue *result)
{
  HalexValue gradient = {0};
  PetscCall(build_grad(call, op, count, args, &gradient));
  return build_div(call, op, 1, &gradient, result);
}

// diff(w, x, y) is dx(dy(w)).
static PetscErrorCode build_diff(const HalexCall *call, HalexOp op, int count, const HalexValue args[],
                                 HalexValue *result)
{
  (void)op;
  PetscCall(need_scalars(call, count, args));

  result->items[0] = args[0].items[0];
  for (int k = count - 1; k > 0; k--) {
    HalexExpr axis = args[k].items[0];
    if (axis->op != HALEX_OP_SYMBOL || axis->symbol.kind != HALEX_SYMBOL_COORDINATE)
      return HalexFailAt(call->place, "argument %d of 'diff' must be the name of an axis %s", k + 1,
                         call->where);
    result->items[0] = HalexExprDerivative(call->scope->pool, axis->symbol.index, result->items[0]);
  }
  return PETSC_SUCCESS;
}

// The functions that are not simply those of the math library.
static const BuiltinFunction builtins[] = {
    {"if", 3, 3, build_if, HALEX_OP_IF},
    {"min", 2, INT_MAX, build_op, HALEX_OP_MIN},
    {"max", 2, INT_MAX, build_op, HALEX_OP_MAX},
    {"fmin", 2, 2, build_op, HALEX_OP_MIN},
    {"fmax", 2, 2, build_op, HALEX_OP_MAX},
    {"abs", 1, 1, build_op, HALEX_OP_ABS},
    {"fabs", 1, 1, build_op, HALEX_OP_ABS},
    {"sign", 1, 1, build_op, HALEX_OP_SIGN},
    {"sqrt", 1, 1, build_op, HALEX_OP_SQRT},
    {"pow", 2, 2, build_op, HALEX_OP_POWER},
    {"random", 1, 1, build_random, HALEX_OP_RANDOM},
    {"grad", 1, 1, build_grad, HALEX_OP_DERIVATIVE},
    {"div", 1, 1, build_div, HALEX_OP_DERIVATIVE},
    {"lap", 1, 1, build_lap, HALEX_OP_DERIVATIVE},
    {"diff", 2, 1 + HIGHEST_DERIVATIVE, build_diff, HALEX_OP_DERIVATIVE},
};

// `build` is NULL if there is none of that name.
static BuiltinFunction find_builtin(const char *name)
{
  for (int k = 0; k < HALEX_COUNT(builtins); k++)
    if (strcmp(builtins[k].name, name) == 0)
      return builtins[k];

  const int function = HalexFunctionFind(name);
  if (function < 0)
    return (BuiltinFunction){0};
  const int arity = HalexFunctionGet(function)->unary ? 1 : 2;
  return (BuiltinFunction){name, arity, arity, build_op, HALEX_OP_FUNCTION};
}

// The name of a derivative, such as dxy, read as a list of axes.
typedef struct {
  int readings; // 0 if it is no derivative; more if it is ambiguous, as dxy is with axes x, y and xy
  int order;
  int axes[HIGHEST_DERIVATIVE];
} DerivativeSpelling;

// Extend `partial` by each axis whose name begins `rest`. The search ends at the second complete reading.
static void spell_axes(const HalexScope *scope, const char *rest, DerivativeSpelling partial,
                       DerivativeSpelling *found)
{
  if (!*rest && partial.order) {
    partial.readings = found->readings + 1;
    *found = partial;
  }
  if (partial.order == HIGHEST_DERIVATIVE)
    return;

  partial.order++;
  for (int a = 0; a < scope->axis_count && found->readings < 2; a++) {
    const size_t length = strlen(scope->axes[a]);
    partial.axes[partial.order - 1] = a;
    if (strncmp(rest, scope->axes[a], length) == 0)
      spell_axes(scope, rest + length, partial, found);
  }
}

static DerivativeSpelling spell_derivative(const HalexScope *scope, const char *name)
{
  DerivativeSpelling found = {0};
  if (name[0] == 'd')
    spell_axes(scope, name + 1, found, &found);
  return found;
}

bool HalexIsFunction(const HalexScope *scope, const char *name)
{
  return find_builtin(name).build || spell_derivative(scope, name).readings;
}

const char *HalexReservedMeaning(const char *name)
{
  if (strcmp(name, "and") == 0 || strcmp(name, "or") == 0 || strcmp(name, "not") == 0)
    return "an operator";

  const int function = HalexFunctionFind(name);
  if (function >= 0 && (HalexFunctionGet(function)->traits & HALEX_FUNCTION_SHARES_NAME))
    return NULL;
  return find_builtin(name).build ? "a function" : NULL;
}

static PetscErrorCode refuse_unknown_function(const HalexCall *call)
{
  // What other languages call some of the functions.
  static const struct {
    const char *foreign, *ours;
  } synonyms[] = {{"ln", "log"},      {"mod", "fmod"},     {"gamma", "tgamma"}, {"sgn", "sign"},
                  {"rand", "random"}, {"where", "if"},     {"arcsin", "asin"},  {"arccos", "acos"},
                  {"arctan", "atan"}, {"laplacian", "lap"}};

  HalexSuggestion suggestion = {.word = call->name};
  for (int k = 0; k < HALEX_COUNT(builtins); k++)
    HalexSuggestionOffer(&suggestion, builtins[k].name);
  for (int k = 0; HalexFunctionGet(k); k++)
    HalexSuggestionOffer(&suggestion, HalexFunctionGet(k)->name);
  for (int k = 0; k < HALEX_COUNT(synonyms); k++)
    if (strcmp(call->name, synonyms[k].foreign) == 0)
      suggestion.best = synonyms[k].ours;

  return HalexFailAt(call->place, "unknown function '%s' %s%s", call->name, call->where,
                     HalexSuggestionHint(&suggestion));
}

PetscErrorCode HalexCallCheck(const HalexCall *call)
{
  const char *name = call->name;
  if (HalexIsFunction(call->scope, name))
    return PETSC_SUCCESS;

  const HalexName *value = HalexScopeFind(call->scope, name);
  if (value)
    return HalexFailAt(call->place, "'%s' is %s, not a function, %s (to multiply, write %s*(...))", name,
                       value->what, call->where, name);

  const bool looks_like_derivative =
      name[0] == 'd' && name[1] && strspn(name + 1, "xyzt") == strlen(name + 1);
  if (looks_like_derivative)
    return HalexFailAt(call->place, "'%s' is not a derivative along axes of the grid %s", name, call->where);
  return refuse_unknown_function(call);
}

static PetscErrorCode check_count(const HalexCall *call, int count, int least, int most)
{
  if (count >= least && count <= most)
    return PETSC_SUCCESS;

  const int wanted = count < least ? least : most;
  const char *bound = "";
  if (least != most)
    bound = count < least ? "at least " : "at most ";
  return HalexFailAt(call->place, "'%s' takes %s%d argument%s, not %d, %s", call->name, bound, wanted,
                     wanted == 1 ? "" : "s", count, call->where);
}

PetscErrorCode HalexCallFunction(const HalexCall *call, int count, const HalexValue args[],
                                 HalexValue *result)
{
  *result = (HalexValue){0};
  const BuiltinFunction builtin = find_builtin(call->name);
  if (builtin.build) {
    PetscCall(check_count(call, count, builtin.least, builtin.most));
    return builtin.build(call, builtin.op, count, args, result);
  }

  // Any other function is a derivative such as dxy.
  const DerivativeSpelling spelling = spell_derivative(call->scope, call->name);
  if (spelling.readings > 1)
    return HalexFailAt(call->place, "the axes of '%s' can be read in two ways %s (write diff(w, axis, ...))",
                       call->name, call->where);
  PetscCall(check_count(call, count, 1, 1));
  PetscCall(need_scalars(call, count, args));

  result->items[0] = args[0].items[0];
  for (int k = spelling.order - 1; k >= 0; k--)
    result->items[0] = HalexExprDerivative(call->scope->pool, spelling.axes[k], result->items[0]);
  return PETSC_SUCCESS;
}

static HalexExpr is_zero(HalexPool *pool, HalexExpr a)
{
  return HalexExprApply(pool, HALEX_OP_EQUAL, a, HalexExprConstant(pool, 0), NULL);
}

// 1 where a is not zero, else 0.
static HalexExpr truth_value(HalexPool *pool, HalexExpr a)
{
  if (a->op == HALEX_OP_LESS || a->op == HALEX_OP_LESS_EQUAL || a->op == HALEX_OP_EQUAL)
    return a;
  return HalexExprApply(pool, HALEX_OP_IF, a, HalexExprConstant(pool, 1), HalexExprConstant(pool, 0));
}

// The first character tells the operators apart, but for < and <=, and > and >=.
static HalexExpr scalar_operator(HalexPool *pool, const char *name, HalexExpr a, HalexExpr b)
{
  const HalexOp inequality = name[1] == '=' ? HALEX_OP_LESS_EQUAL : HALEX_OP_LESS;
  switch (name[0]) {
  case '+':
    return HalexExprAdd(pool, a, b);
  case '-':
    return HalexExprSubtract(pool, a, b);
  case '*':
    return HalexExprMultiply(pool, a, b);
  case '/':
    return HalexExprDivide(pool, a, b);
  case '^':
    return HalexExprApply(pool, HALEX_OP_POWER, a, b, NULL);
  case '<':
    return HalexExprApply(pool, inequality, a, b, NULL);
  case '>':
    return HalexExprApply(pool, inequality, b, a, NULL);
  case '=':
    return HalexExprApply(pool, HALEX_OP_EQUAL, a, b, NULL);
  case '!': // !=
    return is_zero(pool, HalexExprApply(pool, HALEX_OP_EQUAL, a, b, NULL));
  case 'a': // and
    return HalexExprApply(pool, HALEX_OP_IF, a, truth_value(pool, b), HalexExprConstant(pool, 0));
  default: // or
    return HalexExprApply(pool, HALEX_OP_IF, a, HalexExprConstant(pool, 1), truth_value(pool, b));
  }
}

static void tensor_times_vector(const HalexScope *scope, HalexValue *left, const HalexValue *right)
{
  HalexPool *pool = scope->pool;
  HalexValue result = {.rank = VECTOR};
  for (int row = 0; row < scope->axis_count; row++) {
    HalexExpr sum = HalexExprConstant(pool, 0);
    for (int a = 0; a < scope->axis_count; a++)
      sum = HalexExprAdd(pool, sum,
                         HalexExprMultiply(pool, left->items[row * scope->axis_count + a], right->items[a]));
    result.items[row] = sum;
  }
  *left = result;
}

// Whether an operator applies item by item to values of these ranks.
static bool ranks_fit(char sign, int left, int right)
{
  switch (sign) {
  case '+':
  case '-':
    return left == right;
  case '*':
    return left == SCALAR || right == SCALAR;
  case '/':
    return right == SCALAR;
  default:
    return left == SCALAR && right == SCALAR;
  }
}

static PetscErrorCode refuse_ranks(const HalexCall *call, int left, int right)
{
  const char *hint = "";
  if (call->name[0] == '*' && left == VECTOR && right == VECTOR)
    hint = " (write an inner product out, as vx*dx(u) + vy*dy(u), and a diagonal tensor as [[a, 0], [0, b]])";
  return HalexFailAt(call->place, "'%s' cannot join %s and %s %s%s", call->name, rank_names[left],
                     rank_names[right], call->where, hint);
}

PetscErrorCode HalexCallOperator(const HalexCall *call, HalexValue *left, const HalexValue *right)
{
  const char sign = call->name[0];
  if (sign == '*' && left->rank == TENSOR && right->rank == VECTOR) {
    tensor_times_vector(call->scope, left, right);
    return PETSC_SUCCESS;
  }
  if (!ranks_fit(sign, left->rank, right->rank))
    return refuse_ranks(call, left->rank, right->rank);

  HalexValue result = {.rank = PetscMax(left->rank, right->rank)};
  for (int k = 0; k < HalexValueSize(call->scope, result.rank); k++) {
    HalexExpr a = left->items[left->rank == SCALAR ? 0 : k];
    HalexExpr b = right->items[right->rank == SCALAR ? 0 : k];
    result.items[k] = scalar_operator(call->scope->pool, call->name, a, b);
  }
  *left = result;
  return PETSC_SUCCESS;
}
