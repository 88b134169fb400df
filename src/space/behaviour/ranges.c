// Interval arithmetic with bisection (Moore 1966): a bound that is too wide because a symbol occurs twice
// narrows as the interval of that symbol is cut.
#include "space/behaviour/ranges.h"

#include "formula/functions.h"

// A proof takes at most 2^MOST_CUTS bounds, and cuts only the first few symbols of a formula.
enum { MOST_CUTS = 6, MOST_CUT_SYMBOLS = 3 };

// NULL for a symbol that has no interval of its own.
static HalexInterval *interval_of(HalexRanges *ranges, HalexSymbol symbol)
{
  switch (symbol.kind) {
  case HALEX_SYMBOL_FIELD:
    return &ranges->fields[symbol.index];
  case HALEX_SYMBOL_DATA:
    return &ranges->inputs[symbol.index];
  case HALEX_SYMBOL_COORDINATE:
    return &ranges->coordinates[symbol.index];
  case HALEX_SYMBOL_TIME:
    return &ranges->time;
  default:
    return NULL;
  }
}

static HalexInterval range_of(HalexSymbol symbol, void *context)
{
  HalexRanges *ranges = context;
  if (symbol.kind == HALEX_SYMBOL_FLOW) {
    const HalexInterval *faces = &ranges->inputs[HalexInputsFlow(ranges->model, symbol.index, 0)];
    return HalexIntervalHull(faces[0], faces[1]);
  }

  const HalexInterval *interval = interval_of(ranges, symbol);
  return interval ? *interval : HALEX_WHOLE_LINE;
}

HalexInterval HalexRangesBound(HalexRanges *ranges, HalexExpr formula)
{
  if (formula->op == HALEX_OP_CONSTANT && !isnan(formula->value))
    return HalexIntervalPoint(formula->value);

  HalexInterval bound;
  const PetscErrorCode status = HalexExprBound(formula, range_of, ranges, &bound);
  if (!ranges->status)
    ranges->status = status;
  return bound;
}

typedef struct {
  HalexRanges *ranges;
  HalexExpr formula;
  double sign, least;
  int count;
  HalexInterval *cut[MOST_CUT_SYMBOLS]; // the intervals that are halved, in turn
} SignProof;

static HalexExpr note_symbol_to_cut(HalexExpr node, void *context)
{
  SignProof *proof = context;
  if (proof->count == MOST_CUT_SYMBOLS)
    return node;
  if (node->op != HALEX_OP_SYMBOL)
    return NULL;

  HalexInterval *interval = interval_of(proof->ranges, node->symbol);
  if (interval && interval->lower < interval->upper && isfinite(interval->upper - interval->lower))
    proof->cut[proof->count++] = interval;
  return node;
}

static bool prove_by_halves(SignProof *proof, int cuts)
{
  const HalexInterval bound = HalexRangesBound(proof->ranges, proof->formula);
  const double lowest = proof->sign > 0 ? bound.lower : -bound.upper;
  const double highest = proof->sign > 0 ? bound.upper : -bound.lower;
  if (lowest >= proof->least)
    return true;
  if (highest < proof->least || cuts == MOST_CUTS)
    return false;

  if (cuts == 0)
    HalexExprRewrite(proof->ranges->model->pool, proof->formula, note_symbol_to_cut, proof);
  if (proof->count == 0)
    return false;

  HalexInterval *interval = proof->cut[cuts % proof->count];
  const HalexInterval whole = *interval;
  const double middle = whole.lower / 2 + whole.upper / 2;
  *interval = (HalexInterval){whole.lower, middle};
  bool proven = prove_by_halves(proof, cuts + 1);
  *interval = (HalexInterval){middle, whole.upper};
  proven = proven && prove_by_halves(proof, cuts + 1);
  *interval = whole;
  return proven;
}

bool HalexRangesProve(HalexRanges *ranges, HalexExpr formula, double sign, double least)
{
  SignProof proof = {.ranges = ranges, .formula = formula, .sign = sign, .least = least};
  return prove_by_halves(&proof, 0);
}

typedef struct {
  HalexExpr symbol, value;
} SymbolValue;

static HalexExpr put_value(HalexExpr node, void *context)
{
  const SymbolValue *given = context;
  if (node == given->symbol)
    return given->value;
  return node->uses & given->symbol->uses ? NULL : node;
}

HalexExpr HalexExprWithValue(HalexPool *pool, HalexExpr formula, HalexExpr symbol, double value)
{
  SymbolValue given = {symbol, HalexExprConstant(pool, value)};
  return HalexExprRewrite(pool, formula, put_value, &given);
}

typedef struct {
  unsigned kinds;
  bool found;
} JumpSearch;

static HalexExpr note_jump(HalexExpr node, void *context)
{
  JumpSearch *search = context;
  if (!(node->uses & search->kinds))
    return node;

  const HalexOp op = node->op;
  search->found |= op == HALEX_OP_LESS || op == HALEX_OP_LESS_EQUAL || op == HALEX_OP_EQUAL ||
                   op == HALEX_OP_SIGN || op == HALEX_OP_RANDOM;
  if (op == HALEX_OP_FUNCTION)
    search->found |= (HalexFunctionGet(node->function)->traits & HALEX_FUNCTION_JUMPS) != 0;
  return NULL;
}

bool HalexExprMayJump(HalexPool *pool, HalexExpr formula, unsigned kinds)
{
  JumpSearch search = {.kinds = kinds};
  HalexExprRewrite(pool, formula, note_jump, &search);
  return search.found;
}
