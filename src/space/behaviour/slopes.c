// The Jacobian of the reactions as formulas, and its strongly connected components (Tarjan 1972).
//
// Interval arithmetic cannot find the sign of the derivative of w / (K + w), in which w occurs several times.
// So saturating rates are first written as 1 - 1 / (1 + w / K).
#include "space/behaviour/analysis.h"
#include "space/formulas.h"

// Beyond so many entries the derivatives would cost more than they can save.
enum { MOST_SLOPES = 20000 };
// How deep in a product a factor is sought. Shared parts can double the work with each level.
enum { DEEPEST_FACTOR = 8 };

// product / factor, or NULL if that is not one of its factors.
static HalexExpr without_factor(HalexPool *pool, HalexExpr product, HalexExpr factor, int depth)
{
  if (product == factor)
    return HalexExprConstant(pool, 1);
  const HalexOp op = product->op;
  if (depth == DEEPEST_FACTOR || (op != HALEX_OP_MULTIPLY && op != HALEX_OP_DIVIDE && op != HALEX_OP_NEGATE))
    return NULL;

  const HalexExpr first = without_factor(pool, product->args[0], factor, depth + 1);
  if (first)
    return HalexExprApply(pool, op, first, product->args[1], NULL);
  const HalexExpr second =
      op == HALEX_OP_MULTIPLY ? without_factor(pool, product->args[1], factor, depth + 1) : NULL;
  return second ? HalexExprMultiply(pool, product->args[0], second) : NULL;
}

// rest * v / (K + c v) = (rest / c) * (1 - 1 / (1 + c v / K))
static HalexExpr rewrite_saturation(HalexExpr node, void *context)
{
  HalexPool *pool = context;
  if (!HalexExprHasFields(node))
    return node;
  if (node->op != HALEX_OP_DIVIDE || node->args[1]->op != HALEX_OP_ADD)
    return NULL;

  for (int k = 0; k < 2; k++) {
    const HalexExpr w = node->args[1]->args[k];
    const HalexExpr half_saturation = node->args[1]->args[1 - k];
    if (!HalexExprHasFields(w) || HalexExprHasFields(half_saturation))
      continue;
    const bool is_scaled = w->op == HALEX_OP_MULTIPLY && w->args[0]->op == HALEX_OP_CONSTANT;
    const HalexExpr rest = without_factor(pool, node->args[0], is_scaled ? w->args[1] : w, 0);
    if (!rest)
      continue;

    const HalexExpr one = HalexExprConstant(pool, 1);
    const HalexExpr divisor = HalexExprAdd(pool, one, HalexExprDivide(pool, w, half_saturation));
    const HalexExpr saturation = HalexExprSubtract(pool, one, HalexExprDivide(pool, one, divisor));
    const HalexExpr others = HalexExprRewrite(pool, rest, rewrite_saturation, pool);
    return HalexExprScale(pool, is_scaled ? 1 / w->args[0]->value : 1,
                          HalexExprMultiply(pool, others, saturation));
  }
  return NULL;
}

static PetscErrorCode differentiate(HalexAnalysis *analysis, int field)
{
  HalexPool *pool = analysis->model->pool;
  HalexFieldAnalysis *result = &analysis->fields[field];
  const HalexExpr reaction = HalexExprRewrite(pool, result->reaction, rewrite_saturation, pool);
  result->own_slope = HalexExprDifferentiate(pool, reaction, HalexFieldSymbol(pool, field));

  PetscCall(HalexArenaNew(analysis->arena, result->fields_in_use.count, &result->slopes));
  for (int k = 0; k < result->fields_in_use.count; k++) {
    const HalexExpr other = result->fields_in_use.items[k];
    const HalexExpr slope = HalexExprDifferentiate(pool, reaction, other);
    if (other->symbol.index != field && !HalexExprIs(slope, 0))
      result->slopes[result->slope_count++] = (HalexReactionSlope){other->symbol.index, slope};
  }
  return PETSC_SUCCESS;
}

typedef struct {
  HalexAnalysis *analysis;
  int *order; // in which the fields were reached, from 1; 0 for one that has not been
  int reached;
  int *stack; // the fields that have been reached and have no component yet
  int waiting;
  int *members; // the free part of the array that the components share
} CycleSearch;

// Returns the earliest of the waiting fields that feed this one.
static int search_from(CycleSearch *search, int field)
{
  HalexAnalysis *analysis = search->analysis;
  const HalexFieldAnalysis *own = &analysis->fields[field];
  const int bottom = search->waiting;
  search->stack[search->waiting++] = field;
  search->reached++;
  search->order[field] = search->reached;

  int earliest = search->reached;
  for (int k = 0; k < own->slope_count; k++) {
    const int other = own->slopes[k].field;
    const int found = search->order[other] ? search->order[other] : search_from(search, other);
    if (analysis->fields[other].component < 0)
      earliest = PetscMin(earliest, found);
  }
  if (earliest < search->order[field])
    return earliest;

  HalexReactionComponent *component = &analysis->components[analysis->component_count];
  *component = (HalexReactionComponent){search->waiting - bottom, search->members};
  for (int k = 0; k < component->count; k++) {
    component->fields[k] = search->stack[bottom + k];
    analysis->fields[component->fields[k]].component = analysis->component_count;
  }
  search->members += component->count;
  search->waiting = bottom;
  analysis->component_count++;
  return earliest;
}

PetscErrorCode HalexAnalysisFindSlopes(HalexAnalysis *analysis)
{
  const int fields = analysis->model->field_count;
  int entries = 0;
  for (int f = 0; f < fields; f++)
    entries += analysis->fields[f].fields_in_use.count;
  analysis->has_slopes = entries <= MOST_SLOPES;
  if (!analysis->has_slopes)
    return PETSC_SUCCESS;

  for (int f = 0; f < fields; f++) {
    PetscCall(differentiate(analysis, f));
    analysis->fields[f].component = -1;
  }

  CycleSearch search = {.analysis = analysis};
  PetscCall(HalexArenaNew(analysis->arena, fields, &analysis->components));
  PetscCall(HalexArenaNew(analysis->arena, fields, &search.order));
  PetscCall(HalexArenaNew(analysis->arena, fields, &search.stack));
  PetscCall(HalexArenaNew(analysis->arena, fields, &search.members));
  for (int f = 0; f < fields; f++)
    if (!search.order[f])
      search_from(&search, f);
  return PETSC_SUCCESS;
}
