// The values at which a field's rates may vanish whatever the other fields do: 0, and the roots of the sums
// that hold this field alone, such as 1 - u in u (1 - u) (u - v). An unstable state is a bound only if it is
// met exactly, so each root is enclosed between neighbouring numbers by bisection.
#include "formula/functions.h"
#include "space/behaviour/analysis.h"

#include <stdlib.h>

// Changes of sign are sought between powers of two, from about 1e-40 to 1e40.
enum { WIDEST_EXPONENT = 132, EXPONENT_STRIDE = 2 };
// These bound the work for a long formula.
enum { MOST_SUMS = 8, MOST_STATES = 16, MOST_SUM_NODES = 64 };

typedef struct {
  HalexWalk walk; // of a formula in one field; its root comes last
  double values[MOST_SUM_NODES];
} UnivariateSum;

static double value_at(UnivariateSum *sum, double u)
{
  for (int k = 0; k < sum->walk.count; k++) {
    const HalexVisit *visit = &sum->walk.visits[k];
    const HalexExpr node = visit->node;
    double args[3] = {0};
    for (int i = 0; i < node->arity; i++)
      args[i] = sum->values[visit->args[i]];

    if (node->arity > 0)
      sum->values[k] = HalexOpEvaluate(node->op, node->function, args[0], args[1], args[2]);
    else
      sum->values[k] = node->op == HALEX_OP_CONSTANT ? node->value : u;
  }
  return sum->values[sum->walk.count - 1];
}

static void add_state(HalexFieldAnalysis *result, double state)
{
  for (int k = 0; k < result->state_count; k++)
    if (result->states[k] == state)
      return;
  if (result->state_count < MOST_STATES)
    result->states[result->state_count++] = state;
}

// The sum has opposite signs at `near` and `far`, which lie on one side of zero.
static void bisect(UnivariateSum *sum, double near, double far, HalexFieldAnalysis *result)
{
  const bool is_negative_near = value_at(sum, near) < 0;
  for (;;) {
    const double middle = far / near > 4 ? copysign(sqrt(near * far), near) : near / 2 + far / 2;
    if (middle == near || middle == far)
      break;
    const double value = value_at(sum, middle);
    if (value == 0) {
      add_state(result, middle);
      return;
    }
    if ((value < 0) == is_negative_near)
      near = middle;
    else
      far = middle;
  }
  add_state(result, near);
  add_state(result, far);
}

static void scan(UnivariateSum *sum, double sign, int stride, HalexFieldAnalysis *result)
{
  double last = NAN;
  for (int exponent = -WIDEST_EXPONENT; exponent <= WIDEST_EXPONENT; exponent += stride) {
    const double u = ldexp(sign, exponent);
    const double value = value_at(sum, u);
    if (value == 0 && fabs(last) > 0)
      add_state(result, u);
    else if ((value < 0 && last > 0) || (value > 0 && last < 0))
      bisect(sum, ldexp(u, -stride), u, result);
    last = value;
  }
}

static PetscErrorCode add_roots(HalexExpr formula, HalexFieldAnalysis *result)
{
  UnivariateSum sum = {0};
  int root;
  const PetscErrorCode status = HalexWalkAdd(&sum.walk, formula, NULL, NULL, &root);
  if (!status && sum.walk.count <= MOST_SUM_NODES) {
    const int stride = formula->affine ? 2 * WIDEST_EXPONENT : EXPONENT_STRIDE;
    scan(&sum, 1, stride, result);
    scan(&sum, -1, stride, result);
  }
  HalexArenaFree(&sum.walk.arena);
  return status;
}

static PetscErrorCode add_roots_of_rates(HalexWalk *walk, int field, HalexFieldAnalysis *result)
{
  int root;
  for (int k = 0; k < result->rates.count; k++)
    PetscCall(HalexWalkAdd(walk, result->rates.items[k], NULL, NULL, &root));

  bool *is_foreign; // the visit holds another symbol
  int sums = 0;
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &is_foreign));
  for (int k = 0; k < walk->count && sums < MOST_SUMS; k++) {
    const HalexExpr node = walk->visits[k].node;
    if (node->op == HALEX_OP_SYMBOL)
      is_foreign[k] = node->symbol.kind != HALEX_SYMBOL_FIELD || node->symbol.index != field;
    for (int i = 0; i < node->arity; i++)
      is_foreign[k] |= is_foreign[walk->visits[k].args[i]];

    if (!is_foreign[k] && (node->op == HALEX_OP_ADD || node->op == HALEX_OP_SUBTRACT)) {
      PetscCall(add_roots(node, result));
      sums++;
    }
  }
  return PETSC_SUCCESS;
}

static int compare_states(const void *a, const void *b)
{
  const double first = *(const double *)a;
  const double second = *(const double *)b;
  return (first > second) - (first < second);
}

PetscErrorCode HalexAnalysisFindStates(HalexAnalysis *analysis, int field)
{
  HalexFieldAnalysis *result = &analysis->fields[field];
  PetscCall(HalexArenaNew(analysis->arena, MOST_STATES, &result->states));
  add_state(result, 0);

  HalexWalk walk = {0};
  const PetscErrorCode status = add_roots_of_rates(&walk, field, result);
  HalexArenaFree(&walk.arena);
  qsort(result->states, (size_t)result->state_count, sizeof *result->states, compare_states);
  return status;
}
