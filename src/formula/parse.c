// The parser: recursive descent with precedence climbing. From loosest to tightest, the operators are
//   or,   and,   not,   comparisons,   + -,   * /,   a sign,   ^.
// Binary operators group from the left, except that ^ groups from the right and comparisons form chains.
#include "formula/calls.h"
#include "formula/lexer.h"

#include <string.h>

typedef enum {
  LEVEL_OR,
  LEVEL_AND,
  LEVEL_NOT,
  LEVEL_COMPARE,
  LEVEL_SUM,
  LEVEL_PRODUCT,
  LEVEL_SIGN,
  LEVEL_POWER
} Precedence;

typedef struct {
  const char *name;
  Precedence level;
} InfixOperator;

static const InfixOperator operators[] = {{"or", LEVEL_OR},      {"and", LEVEL_AND},    {"<", LEVEL_COMPARE},
                                          {"<=", LEVEL_COMPARE}, {">", LEVEL_COMPARE},  {">=", LEVEL_COMPARE},
                                          {"==", LEVEL_COMPARE}, {"!=", LEVEL_COMPARE}, {"+", LEVEL_SUM},
                                          {"-", LEVEL_SUM},      {"*", LEVEL_PRODUCT},  {"/", LEVEL_PRODUCT},
                                          {"^", LEVEL_POWER}};

typedef struct {
  const HalexScope *scope;
  HalexLexer lexer;
  int nesting; // limited, since each level takes room on the call stack

  // The items of the lists that are still open.
  HalexArena arena;
  int height, capacity;
  HalexValue *stack;
} FormulaParser;

static PetscErrorCode parse_from(FormulaParser *parser, Precedence level, HalexValue *value);

static bool is_at(const FormulaParser *parser, const char *text)
{
  return strcmp(parser->lexer.token.text, text) == 0;
}

// The operator that the current token stands for, or NULL.
static const InfixOperator *operator_at(const FormulaParser *parser)
{
  for (int k = 0; k < HALEX_COUNT(operators); k++)
    if (is_at(parser, operators[k].name))
      return &operators[k];
  return NULL;
}

// A call that is blamed on the current token if it fails.
static HalexCall call_at(const FormulaParser *parser, const char *name)
{
  return (HalexCall){
      .scope = parser->scope, .name = name, .place = parser->lexer.token.place, .where = parser->lexer.where};
}

static HalexValue constant_value(const FormulaParser *parser, double value)
{
  return (HalexValue){.items = {HalexExprConstant(parser->scope->pool, value)}};
}

// A whole value has been read, and what follows can neither continue nor end it.
static PetscErrorCode refuse_next_token(const FormulaParser *parser)
{
  const HalexToken *token = &parser->lexer.token;
  const char *where = parser->lexer.where;
  if (token->kind != HALEX_TOKEN_SIGN || is_at(parser, "("))
    return HalexFailAt(token->place, "an operator is missing before '%s' %s (a product needs '*')",
                       token->text, where);
  return HalexFailAt(token->place, "unexpected '%s' %s%s", token->text, where,
                     is_at(parser, ",") ? " (a decimal point is written '.')" : "");
}

static PetscErrorCode close_bracket(FormulaParser *parser, const char *closing, HalexPlace opened)
{
  if (is_at(parser, closing))
    return HalexLexerAdvance(&parser->lexer);
  if (parser->lexer.token.kind != HALEX_TOKEN_END)
    return refuse_next_token(parser);
  return HalexFailAt(opened, "this bracket is never closed by '%s' %s", closing, parser->lexer.where);
}

// parse_from, one level of nesting deeper.
static PetscErrorCode parse_nested(FormulaParser *parser, Precedence level, HalexValue *value)
{
  if (parser->nesting == HALEX_MAX_BRACKETS)
    return HalexFailAt(parser->lexer.token.place, "the nesting passes the limit of %d levels %s",
                       HALEX_MAX_BRACKETS, parser->lexer.where);

  parser->nesting++;
  PetscCall(parse_from(parser, level, value));
  parser->nesting--;
  return PETSC_SUCCESS;
}

static PetscErrorCode push_item(FormulaParser *parser, const HalexValue *item)
{
  if (parser->height == parser->capacity) {
    PetscCall(HalexArenaGrow(&parser->arena, parser->capacity, &parser->stack));
    parser->capacity++;
  }
  parser->stack[parser->height++] = *item;
  return PETSC_SUCCESS;
}

// From an opening bracket to its closing one. The items stay valid until the next list is read.
static PetscErrorCode parse_list(FormulaParser *parser, const char *closing, int *count,
                                 const HalexValue **items)
{
  const HalexPlace opened = parser->lexer.token.place;
  const int first = parser->height;
  PetscCall(HalexLexerAdvance(&parser->lexer));

  bool more = !is_at(parser, closing);
  while (more) {
    if (parser->height == HALEX_MAX_DEPTH)
      return HalexFailAt(opened, "a list passes the limit of %d items %s", HALEX_MAX_DEPTH,
                         parser->lexer.where);
    HalexValue item;
    PetscCall(parse_nested(parser, LEVEL_OR, &item));
    PetscCall(push_item(parser, &item));

    more = is_at(parser, ",");
    if (more)
      PetscCall(HalexLexerAdvance(&parser->lexer));
  }

  *count = parser->height - first;
  *items = *count ? parser->stack + first : NULL;
  parser->height = first;
  return close_bracket(parser, closing, opened);
}

// [a, b] is a vector, and [[a, b], [c, d]] is a tensor by rows.
static PetscErrorCode parse_vector(FormulaParser *parser, HalexValue *value)
{
  const HalexPlace place = parser->lexer.token.place;
  const char *where = parser->lexer.where;
  const int axes = parser->scope->axis_count;

  const HalexValue *items;
  int count;
  PetscCall(parse_list(parser, "]", &count, &items));
  if (axes == 0)
    return HalexFailAt(place, "a vector needs the grid and cannot stand %s", where);
  if (count != axes)
    return HalexFailAt(place,
                       "a vector has one item per axis, so %d and not %d, %s (group with round brackets)",
                       axes, count, where);

  const int size = HalexValueSize(parser->scope, items[0].rank);
  value->rank = items[0].rank + 1;
  for (int k = 0; k < count; k++) {
    if (items[k].rank != items[0].rank || items[k].rank > 1)
      return HalexFailAt(place, "the items of [...] must be all scalars or all rows of scalars %s", where);
    for (int j = 0; j < size; j++)
      value->items[k * size + j] = items[k].items[j];
  }
  return PETSC_SUCCESS;
}

// A name stands where a value should, and the scope has none for it.
static PetscErrorCode refuse_name(const HalexCall *call)
{
  const HalexScope *scope = call->scope;
  if (HalexReservedMeaning(call->name))
    return HalexFailAt(call->place, "the function '%s' needs its arguments in round brackets %s", call->name,
                       call->where);

  HalexSuggestion suggestion = {.word = call->name};
  for (int k = 0; k < scope->count; k++)
    HalexSuggestionOffer(&suggestion, scope->names[k].name);
  if (strcmp(call->name, "\u03c0") == 0)
    suggestion.best = "pi";
  if (strcmp(call->name, "e") == 0 && !suggestion.best)
    suggestion.best = "exp(1)";

  return HalexFailAt(call->place, "unknown name '%s' %s%s", call->name, call->where,
                     HalexSuggestionHint(&suggestion));
}

// A name is a function before a bracket, and a value elsewhere.
static PetscErrorCode parse_name(FormulaParser *parser, HalexValue *value)
{
  const HalexToken name = parser->lexer.token;
  const HalexCall call = call_at(parser, name.text);
  PetscCall(HalexLexerAdvance(&parser->lexer));

  if (!is_at(parser, "(")) {
    const HalexName *known = HalexScopeFind(parser->scope, name.text);
    if (!known)
      return refuse_name(&call);
    *value = known->value;
    return PETSC_SUCCESS;
  }

  const HalexValue *args;
  int count;
  PetscCall(HalexCallCheck(&call));
  PetscCall(parse_list(parser, ")", &count, &args));
  return HalexCallFunction(&call, count, args, value);
}

// `not a` is a == 0, and -a is -1 * a.
static PetscErrorCode parse_prefixed(FormulaParser *parser, Precedence level, HalexValue *value)
{
  const bool is_not = is_at(parser, "not");
  const HalexCall call = call_at(parser, is_not ? "==" : "*");
  const double sign = is_at(parser, "-") ? -1 : 1;
  const HalexValue other = constant_value(parser, is_not ? 0 : sign);
  if (is_not && level > LEVEL_NOT)
    return HalexFailAt(call.place, "'not' needs round brackets around it and its operand %s", call.where);

  PetscCall(HalexLexerAdvance(&parser->lexer));
  PetscCall(parse_nested(parser, is_not ? LEVEL_NOT : LEVEL_SIGN, value));
  return HalexCallOperator(&call, value, &other);
}

// A number, a prefixed operand, a name or a call, a vector, or a formula in round brackets.
static PetscErrorCode parse_operand(FormulaParser *parser, Precedence level, HalexValue *value)
{
  const HalexToken *token = &parser->lexer.token;
  const HalexPlace place = token->place;
  *value = constant_value(parser, token->kind == HALEX_TOKEN_NUMBER ? token->value : 0);
  if (token->kind == HALEX_TOKEN_NUMBER)
    return HalexLexerAdvance(&parser->lexer);
  if (is_at(parser, "not") || is_at(parser, "-") || is_at(parser, "+"))
    return parse_prefixed(parser, level, value);
  if (token->kind == HALEX_TOKEN_NAME && !operator_at(parser))
    return parse_name(parser, value);
  if (is_at(parser, "["))
    return parse_vector(parser, value);

  if (token->kind == HALEX_TOKEN_END)
    return HalexFailAt(place, "a value is missing at the end %s", parser->lexer.where);
  if (!is_at(parser, "("))
    return HalexFailAt(place, "a value is missing before '%s' %s", token->text, parser->lexer.where);

  PetscCall(HalexLexerAdvance(&parser->lexer));
  PetscCall(parse_nested(parser, LEVEL_OR, value));
  return close_bracket(parser, ")", place);
}

// a < b <= c means a < b and b <= c. On entry *value is a.
static PetscErrorCode parse_comparisons(FormulaParser *parser, HalexValue *value)
{
  HalexValue left = *value;
  *value = constant_value(parser, 1);

  for (const InfixOperator *op = operator_at(parser); op && op->level == LEVEL_COMPARE;
       op = operator_at(parser)) {
    const HalexCall compare = call_at(parser, op->name);
    const HalexCall both = call_at(parser, "and");
    HalexValue right;
    PetscCall(HalexLexerAdvance(&parser->lexer));
    PetscCall(parse_from(parser, LEVEL_SUM, &right));

    PetscCall(HalexCallOperator(&compare, &left, &right));
    PetscCall(HalexCallOperator(&both, value, &left));
    left = right;
  }
  return PETSC_SUCCESS;
}

// The failure of the pool, if any. A limit that it has passed is blamed on the current token.
static PetscErrorCode check_pool(const FormulaParser *parser)
{
  const PetscErrorCode status = HalexPoolStatus(parser->scope->pool);
  if (status != HALEX_ERR_INPUT)
    return status;
  return HalexFailAt(parser->lexer.token.place, "%s, %s", HalexErrorMessage(), parser->lexer.where);
}

// An operand, and the operators after it that bind at least as tightly as `level`.
static PetscErrorCode parse_from(FormulaParser *parser, Precedence level, HalexValue *value)
{
  PetscCall(parse_operand(parser, level, value));

  for (const InfixOperator *op = operator_at(parser); op && op->level >= level; op = operator_at(parser)) {
    if (op->level == LEVEL_COMPARE) {
      PetscCall(parse_comparisons(parser, value));
      continue;
    }

    const HalexCall call = call_at(parser, op->name);
    HalexValue right;
    PetscCall(HalexLexerAdvance(&parser->lexer));
    if (op->level == LEVEL_POWER)
      PetscCall(parse_nested(parser, LEVEL_SIGN, &right));
    else
      PetscCall(parse_from(parser, op->level + 1, &right));

    PetscCall(HalexCallOperator(&call, value, &right));
    if (HalexPoolStatus(parser->scope->pool))
      break;
  }
  return check_pool(parser);
}

static PetscErrorCode parse_all(FormulaParser *parser, HalexValue *value)
{
  const HalexToken *token = &parser->lexer.token;
  PetscCall(HalexLexerAdvance(&parser->lexer));
  if (token->kind == HALEX_TOKEN_END)
    return HalexFailAt(token->place, "the formula is empty %s", parser->lexer.where);

  PetscCall(parse_from(parser, LEVEL_OR, value));
  return token->kind == HALEX_TOKEN_END ? PETSC_SUCCESS : refuse_next_token(parser);
}

PetscErrorCode HalexFormulaParse(const HalexScope *scope, const char *text, HalexPlace place,
                                 const char *where, HalexValue *value)
{
  FormulaParser parser = {.scope = scope, .lexer = {.next = text, .place = place, .where = where}};
  const PetscErrorCode status = parse_all(&parser, value);
  HalexArenaFree(&parser.arena);
  return status;
}
