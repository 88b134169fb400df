// Forward differentiation in interval arithmetic (Moore 1966): for w = f(a, b),
//   [w] = f([a], [b])   and   [w'] = f_a([a], [b]) [a'] + f_b([a], [b]) [b'].
// A jump that may lie in the region has the slope [0, infinity] in its direction. So a [w'] of one sign
// proves that w is monotone in time in every cell of the region, with or without jumps.
#include "space/pulses/graph.h"

#include "formula/functions.h"

// A power up to this one is as tame as the products in a rate law.
enum { HIGHEST_PLAIN_POWER = 4 };

static const HalexInterval ZERO = {0, 0}, ONE = {1, 1}, EITHER_SIGN = {-1, 1}, UPWARD_JUMP = {0, INFINITY};

// The partial derivatives of a library function, as formulas in the scalars 0 and 1.
struct HalexPartials {
  int count;
  HalexVisit *visits;
  HalexInterval *bounds;
  int roots[2];
};

static const HalexFunction *function_of(HalexExpr node)
{
  static const HalexFunction none = {0};
  return node->op == HALEX_OP_FUNCTION ? HalexFunctionGet(node->function) : &none;
}

static HalexShape shape_of_function(const HalexFunction *function)
{
  double (*f)(double) = function->unary;
  if (function->traits & HALEX_FUNCTION_JUMPS)
    return HALEX_SHAPE_JUMP;
  if (f == sin || f == cos)
    return HALEX_SHAPE_WAVE;
  if (f == log || f == log2 || f == log10 || f == cbrt)
    return HALEX_SHAPE_POWER;
  return function->binary == hypot ? HALEX_SHAPE_PLAIN : HALEX_SHAPE_CURVE;
}

static HalexShape shape_of_power(HalexExpr exponent)
{
  if (exponent->op != HALEX_OP_CONSTANT || exponent->value != floor(exponent->value))
    return HALEX_SHAPE_POWER;
  if (exponent->value < 0)
    return HALEX_SHAPE_POLE;
  return exponent->value <= HIGHEST_PLAIN_POWER ? HALEX_SHAPE_PLAIN : HALEX_SHAPE_POWER;
}

HalexShape HalexShapeOf(HalexExpr node, unsigned watched)
{
  if (!(node->uses & watched))
    return HALEX_SHAPE_PLAIN;

  switch (node->op) {
  case HALEX_OP_LESS:
  case HALEX_OP_LESS_EQUAL:
  case HALEX_OP_EQUAL:
  case HALEX_OP_SIGN:
    return HALEX_SHAPE_JUMP;
  case HALEX_OP_MIN:
  case HALEX_OP_MAX:
  case HALEX_OP_ABS:
    return HALEX_SHAPE_KINK;
  case HALEX_OP_DIVIDE:
    return node->args[1]->uses & watched ? HALEX_SHAPE_POLE : HALEX_SHAPE_PLAIN;
  case HALEX_OP_POWER:
    return shape_of_power(node->args[1]);
  case HALEX_OP_SQRT:
    return HALEX_SHAPE_POWER;
  case HALEX_OP_FUNCTION:
    return shape_of_function(function_of(node));
  default:
    return HALEX_SHAPE_PLAIN;
  }
}

// An operation that is affine in its one changing argument only repeats the peaks of that argument.
static bool may_peak(HalexExpr node, unsigned watched)
{
  if (!(node->uses & watched) || node->arity == 0)
    return false;

  int changing = 0;
  for (int a = 0; a < node->arity; a++)
    changing += (node->args[a]->uses & (watched | HALEX_USES(HALEX_SYMBOL_TIME))) != 0;
  const bool is_arithmetic = node->op >= HALEX_OP_ADD && node->op <= HALEX_OP_NEGATE;
  return changing > 1 || !is_arithmetic || HalexShapeOf(node, watched) != HALEX_SHAPE_PLAIN;
}

static HalexAxisSet axes_of(const HalexSignalGraph *graph, const HalexVisit *visit)
{
  const HalexExpr node = visit->node;
  if (node->op == HALEX_OP_SYMBOL && node->symbol.kind == HALEX_SYMBOL_COORDINATE)
    return 1U << (unsigned)node->symbol.index;
  if (node->op == HALEX_OP_SYMBOL && node->symbol.kind != HALEX_SYMBOL_TIME)
    return ~0U;

  HalexAxisSet axes = 0;
  for (int a = 0; a < node->arity; a++)
    axes |= graph->facts[visit->args[a]].axes;
  return axes;
}

// Move the visits of a walk to the arena, and free the walk. `status` is that of the work on it so far.
static PetscErrorCode keep_visits(PetscErrorCode status, HalexWalk *walk, HalexArena *arena, int *count,
                                  HalexVisit **visits)
{
  *count = walk->count;
  if (!status)
    status = HalexArenaNew(arena, walk->count, visits);
  if (!status && walk->count > 0)
    memcpy(*visits, walk->visits, (size_t)walk->count * sizeof **visits);
  HalexArenaFree(&walk->arena);
  return status;
}

static PetscErrorCode build_partials(HalexPool *pool, HalexExpr node, HalexArena *arena,
                                     struct HalexPartials *partials)
{
  HalexExpr args[2] = {NULL, NULL};
  for (int a = 0; a < node->arity; a++)
    args[a] = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_SCALAR, .index = a});
  const HalexExpr call = HalexExprCall(pool, function_of(node)->name, args[0], args[1]);

  HalexWalk walk = {0};
  PetscErrorCode status = PETSC_SUCCESS;
  for (int a = 0; a < node->arity && !status; a++)
    status =
        HalexWalkAdd(&walk, HalexExprDifferentiate(pool, call, args[a]), NULL, NULL, &partials->roots[a]);
  PetscCall(keep_visits(status, &walk, arena, &partials->count, &partials->visits));
  return HalexArenaNew(arena, partials->count, &partials->bounds);
}

static PetscErrorCode allocate(HalexSignalGraph *graph, HalexArena *arena)
{
  int function_count = 0;
  while (HalexFunctionGet(function_count))
    function_count++;

  PetscCall(HalexArenaNew(arena, function_count, &graph->partials));
  PetscCall(HalexArenaNew(arena, graph->count, &graph->facts));
  PetscCall(HalexArenaNew(arena, graph->count, &graph->bounds));
  PetscCall(HalexArenaNew(arena, graph->count, &graph->changes));
  PetscCall(HalexArenaNew(arena, graph->count, &graph->sharp));
  PetscCall(HalexArenaNew(arena, graph->count, &graph->abrupt));
  PetscCall(HalexArenaNew(arena, graph->count, &graph->values));
  return HalexArenaNew(arena, graph->count, &graph->marks);
}

PetscErrorCode HalexSignalGraphCreate(HalexPool *pool, int root_count, const HalexExpr roots[],
                                      unsigned watched, HalexArena *arena, HalexSignalGraph *graph)
{
  PetscCall(HalexArenaNew(arena, root_count, &graph->roots));
  HalexWalk walk = {0};
  PetscErrorCode status = PETSC_SUCCESS;
  for (int r = 0; r < root_count && !status; r++)
    status = HalexWalkAdd(&walk, roots[r], NULL, NULL, &graph->roots[r]);
  PetscCall(keep_visits(status, &walk, arena, &graph->count, &graph->visits));
  PetscCall(allocate(graph, arena));

  for (int k = 0; k < graph->count; k++) {
    const HalexExpr node = graph->visits[k].node;
    graph->facts[k] = (HalexOperationFacts){.shape = HalexShapeOf(node, watched),
                                            .rate_of = -1,
                                            .may_peak = may_peak(node, watched),
                                            .axes = axes_of(graph, &graph->visits[k])};
    if (node->op == HALEX_OP_FUNCTION && !graph->partials[node->function].count)
      PetscCall(build_partials(pool, node, arena, &graph->partials[node->function]));
  }
  for (int r = 0; r < root_count; r++)
    graph->facts[graph->roots[r]].is_root = true;
  return HalexPoolStatus(pool);
}

static bool is_point(HalexInterval a)
{
  return a.lower == a.upper;
}

static bool is_zero(HalexInterval a)
{
  return a.lower == 0 && a.upper == 0;
}

// The least absolute value.
static double least_size(HalexInterval a)
{
  return HalexMax(HalexMax(a.lower, -a.upper), 0);
}

static HalexInterval apply(HalexOp op, HalexInterval a, HalexInterval b)
{
  return HalexIntervalApply(op, 0, a, b, b);
}

static HalexInterval plus(HalexInterval a, HalexInterval b)
{
  return is_zero(b) ? a : apply(HALEX_OP_ADD, a, b);
}

static HalexInterval minus(HalexInterval a, HalexInterval b)
{
  return is_zero(b) ? a : apply(HALEX_OP_SUBTRACT, a, b);
}

static HalexInterval times(HalexInterval a, HalexInterval b)
{
  return is_zero(a) || is_zero(b) ? ZERO : apply(HALEX_OP_MULTIPLY, a, b);
}

// The bounds on an operation w = f(a, b, c) and on the changes of its arguments.
typedef struct {
  HalexExpr node;
  HalexInterval w, a, b, c;
  HalexInterval da, db, dc;
} ChainRuleTerms;

static ChainRuleTerms chain_rule_terms(const HalexSignalGraph *graph, int k)
{
  const HalexVisit *visit = &graph->visits[k];
  const int *args = visit->args;
  ChainRuleTerms terms = {.node = visit->node, .w = graph->bounds[k]};
  terms.a = graph->bounds[args[0]];
  terms.da = graph->changes[args[0]];
  if (visit->node->arity > 1) {
    terms.b = graph->bounds[args[1]];
    terms.db = graph->changes[args[1]];
  }
  if (visit->node->arity > 2) {
    terms.c = graph->bounds[args[2]];
    terms.dc = graph->changes[args[2]];
  }
  return terms;
}

// The one argument that an `if`, a min or a max takes throughout the region, or -1.
static int chosen_argument(HalexExpr node, HalexInterval a, HalexInterval b)
{
  if (node->op == HALEX_OP_IF && !HalexIntervalHolds(a, 0))
    return 1;
  if (node->op == HALEX_OP_IF)
    return is_point(a) ? 2 : -1;

  const bool is_min = node->op == HALEX_OP_MIN;
  if (!is_min && node->op != HALEX_OP_MAX)
    return -1;
  if (a.upper <= b.lower)
    return is_min ? 0 : 1;
  if (b.upper <= a.lower)
    return is_min ? 1 : 0;
  return -1;
}

// The change of "a is not 0", which rises with an a that is never negative.
static HalexInterval change_of_truth(HalexInterval a, HalexInterval da)
{
  return times(a.lower >= 0 ? UPWARD_JUMP : HALEX_WHOLE_LINE, da);
}

static HalexInterval change_of_choice(const ChainRuleTerms *x)
{
  const HalexInterval changes[] = {x->da, x->db, x->dc};
  const int chosen = chosen_argument(x->node, x->a, x->b);
  if (chosen >= 0)
    return changes[chosen];
  if (x->node->op != HALEX_OP_IF)
    return HalexIntervalHull(x->da, x->db);
  return plus(HalexIntervalHull(x->db, x->dc), times(change_of_truth(x->a, x->da), minus(x->b, x->c)));
}

static HalexInterval call(const char *name, HalexInterval a)
{
  return HalexIntervalApply(HALEX_OP_FUNCTION, HalexFunctionFind(name), a, a, a);
}

// (a^b)' = b a^(b - 1) a' + a^b log(a) b'
static HalexInterval change_of_power(const ChainRuleTerms *x)
{
  const bool is_square = is_point(x->b) && x->b.lower == 2;
  const HalexInterval lower_power = is_square ? x->a : apply(HALEX_OP_POWER, x->a, minus(x->b, ONE));
  const HalexInterval by_base = times(times(x->b, lower_power), x->da);
  return is_zero(x->db) ? by_base : plus(by_base, times(times(x->w, call("log", x->a)), x->db));
}

static HalexInterval change_of_jump_function(const ChainRuleTerms *x)
{
  const HalexFunction *function = function_of(x->node);
  if (function->unary)
    return times(UPWARD_JUMP, x->da);

  if (function->binary == fmod) {
    const HalexInterval quotient = apply(HALEX_OP_DIVIDE, x->a, x->b);
    const double whole = trunc(quotient.lower);
    const bool is_linear = whole == trunc(quotient.upper);
    return is_linear ? minus(x->da, times(HalexIntervalPoint(whole), x->db)) : HALEX_WHOLE_LINE;
  }
  return HalexIntervalHolds(x->b, 0) ? HALEX_WHOLE_LINE : times(EITHER_SIGN, x->da); // copysign
}

static HalexInterval change_of_function(const HalexSignalGraph *graph, const ChainRuleTerms *x)
{
  const HalexFunction *function = function_of(x->node);
  if (function->traits & HALEX_FUNCTION_JUMPS)
    return change_of_jump_function(x);
  if (function->unary == exp)
    return times(x->w, x->da);

  // The derivative knows nothing of the cut of atan2, or of the poles of tan.
  const bool has_cut = function->binary == atan2 && x->w.upper - x->w.lower >= 2 * PETSC_PI;
  if (has_cut || (x->w.lower == -INFINITY && x->w.upper == INFINITY))
    return HALEX_WHOLE_LINE;

  const struct HalexPartials *partials = &graph->partials[x->node->function];
  for (int k = 0; k < partials->count; k++) {
    const HalexExpr node = partials->visits[k].node;
    if (node->op == HALEX_OP_SYMBOL)
      partials->bounds[k] = node->symbol.index ? x->b : x->a;
    else
      partials->bounds[k] = HalexIntervalOfVisit(partials->visits, k, partials->bounds);
  }
  return plus(times(partials->bounds[partials->roots[0]], x->da),
              times(partials->bounds[partials->roots[1]], x->db));
}

static HalexInterval change_of(const HalexSignalGraph *graph, const ChainRuleTerms *x)
{
  switch (x->node->op) {
  case HALEX_OP_ADD:
    return plus(x->da, x->db);
  case HALEX_OP_SUBTRACT:
    return minus(x->da, x->db);
  case HALEX_OP_NEGATE:
    return minus(ZERO, x->da);
  case HALEX_OP_MULTIPLY:
    return plus(times(x->b, x->da), times(x->a, x->db));
  case HALEX_OP_DIVIDE:
    return apply(HALEX_OP_DIVIDE, minus(x->da, times(x->w, x->db)), x->b);
  case HALEX_OP_POWER:
    return x->b.lower < 0 && HalexIntervalHolds(x->a, 0) ? HALEX_WHOLE_LINE : change_of_power(x);
  case HALEX_OP_SQRT:
    return apply(HALEX_OP_DIVIDE, x->da, plus(x->w, x->w));
  case HALEX_OP_LESS:
  case HALEX_OP_LESS_EQUAL:
    return times(UPWARD_JUMP, minus(x->db, x->da));
  case HALEX_OP_EQUAL:
    return minus(ZERO, change_of_truth(minus(x->a, x->b), minus(x->da, x->db)));
  case HALEX_OP_SIGN:
    return times(UPWARD_JUMP, x->da);
  case HALEX_OP_ABS:
    return times(apply(HALEX_OP_SIGN, x->a, x->a), x->da);
  case HALEX_OP_IF:
  case HALEX_OP_MIN:
  case HALEX_OP_MAX:
    return change_of_choice(x);
  case HALEX_OP_FUNCTION:
    return change_of_function(graph, x);
  default:
    return HALEX_WHOLE_LINE;
  }
}

// Whether the logarithm of a power, or of the argument of a root or a logarithm, may change by more than 1.
static bool is_power_sharp(const ChainRuleTerms *x)
{
  const double exponent = fmax(HalexIntervalMagnitude(x->b), 1);
  if (exponent * HalexIntervalMagnitude(x->da) > least_size(x->a))
    return true;
  return !is_zero(x->db) && HalexIntervalMagnitude(times(call("log", x->a), x->db)) > 1;
}

// Every test compares like with like, and so holds in any units. `dw` is the change of the result.
static bool is_sharp(HalexShape shape, const ChainRuleTerms *x, HalexInterval dw)
{
  switch (shape) {
  case HALEX_SHAPE_JUMP:
    return isinf(HalexIntervalMagnitude(dw));
  case HALEX_SHAPE_KINK:
    return x->node->op == HALEX_OP_ABS ? x->a.lower < 0 && x->a.upper > 0
                                       : chosen_argument(x->node, x->a, x->b) < 0;
  case HALEX_SHAPE_POLE:
    return x->node->op == HALEX_OP_DIVIDE ? HalexIntervalMagnitude(x->db) > least_size(x->b)
                                          : is_power_sharp(x);
  case HALEX_SHAPE_POWER:
    return is_power_sharp(x);
  case HALEX_SHAPE_WAVE:
  case HALEX_SHAPE_CURVE:
    if (function_of(x->node)->binary == atan2)
      return HalexIntervalMagnitude(dw) > 1;
    return HalexIntervalMagnitude(x->da) > 1 || HalexIntervalMagnitude(x->db) > 1;
  default:
    return false;
  }
}

static void enclose_operation(HalexSignalGraph *graph, int k)
{
  const HalexVisit *visit = &graph->visits[k];
  graph->bounds[k] = HalexIntervalOfVisit(graph->visits, k, graph->bounds);
  if (HalexIntervalMagnitude(graph->bounds[k]) < graph->facts[k].negligible)
    graph->bounds[k] = ZERO;

  graph->changes[k] = ZERO;
  graph->sharp[k] = false;
  graph->abrupt[k] = false;
  if (is_point(graph->bounds[k]))
    return;
  const ChainRuleTerms terms = chain_rule_terms(graph, k);
  if (is_zero(terms.da) && is_zero(terms.db) && is_zero(terms.dc))
    return;

  graph->changes[k] = change_of(graph, &terms);
  if (is_zero(graph->changes[k]))
    return;
  graph->sharp[k] = is_sharp(graph->facts[k].shape, &terms, graph->changes[k]);
  graph->abrupt[k] = graph->sharp[k];
  const int chosen = chosen_argument(visit->node, terms.a, terms.b);
  for (int a = 0; a < visit->node->arity; a++)
    if (chosen < 0 || a == chosen)
      graph->abrupt[k] |= graph->abrupt[visit->args[a]];
}

void HalexSignalGraphEnclose(HalexSignalGraph *graph, const HalexLiveList *list)
{
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    if (graph->visits[k].node->op != HALEX_OP_SYMBOL)
      enclose_operation(graph, k);
    graph->values[k] = graph->bounds[k].lower; // for evaluations after the operation has left the list
  }
}

static void mark_live_arguments(HalexSignalGraph *graph, const HalexVisit *visit)
{
  const HalexExpr node = visit->node;
  int chosen = -1;
  if (node->arity > 1)
    chosen = chosen_argument(node, graph->bounds[visit->args[0]], graph->bounds[visit->args[1]]);
  for (int a = 0; a < node->arity; a++)
    if (chosen < 0 || a == chosen)
      graph->marks[visit->args[a]] = true;
}

void HalexSignalGraphNarrow(HalexSignalGraph *graph, const HalexLiveList *list, HalexLiveList *narrowed)
{
  for (int i = 0; i < list->count; i++)
    graph->marks[list->positions[i]] = graph->facts[list->positions[i]].is_root;

  for (int i = list->count - 1; i >= 0; i--) {
    const int k = list->positions[i];
    if (is_point(graph->bounds[k]))
      graph->marks[k] = false;
    if (graph->marks[k])
      mark_live_arguments(graph, &graph->visits[k]);
  }

  narrowed->count = 0;
  for (int i = 0; i < list->count; i++)
    if (graph->marks[list->positions[i]])
      narrowed->positions[narrowed->count++] = list->positions[i];
}

void HalexSignalGraphEvaluate(HalexSignalGraph *graph, const HalexLiveList *list)
{
  double *values = graph->values;
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    const HalexExpr node = graph->visits[k].node;
    double args[3] = {0};
    for (int a = 0; a < node->arity; a++)
      args[a] = values[graph->visits[k].args[a]];

    if (node->op == HALEX_OP_CONSTANT)
      values[k] = node->value;
    else if (node->op != HALEX_OP_SYMBOL)
      values[k] = HalexOpEvaluate(node->op, node->function, args[0], args[1], args[2]);
  }
}

// A function that rises at the rate p for a share s of the span, and falls at the rate q for the rest, passes
// both its ends by min(p s, q (1 - s)) <= p q / (p + q).
double HalexSignalGraphExcursion(const HalexSignalGraph *graph, int k)
{
  const double rise = graph->changes[k].upper;
  const double fall = -graph->changes[k].lower;
  if (rise <= 0 || fall <= 0)
    return 0;
  return fmin(1 / (1 / rise + 1 / fall), graph->bounds[k].upper - graph->bounds[k].lower);
}

double HalexSignalGraphPhase(const HalexSignalGraph *graph, int k)
{
  const HalexVisit *visit = &graph->visits[k];
  const HalexFunction *function = function_of(visit->node);
  const double a = graph->values[visit->args[0]];
  const double b = visit->node->arity > 1 ? graph->values[visit->args[1]] : 0;

  switch (graph->facts[k].shape) {
  case HALEX_SHAPE_KINK:
    return a < b;
  case HALEX_SHAPE_POLE:
    return HalexSign(HalexPoleArgument(visit->node) ? b : a);
  case HALEX_SHAPE_WAVE:
    return a;
  default:
    if (function->binary == fmod)
      return round((a - graph->values[k]) / b);
    return function->binary == copysign ? copysign(1, b) : graph->values[k];
  }
}
