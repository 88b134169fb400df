// Where errors certainly do not grow. Transport of a field by itself does not amplify them, so it is the
// Jacobian J of the reactions that decides. A component of it contracts if its comparison matrix is stable
// (growth.c), or if for some weights w > 0 the logarithmic norm that belongs to sum w_i |e_i|,
//   max over j of  J_jj + sum over i != j of (w_i / w_j) |J_ij|,
// is not positive (Dahlquist 1958). That holds for a + b -> c although no entry is bounded. To see it, each
// entry is written as a sum of constants times shapes, such as -k times b, and the sum is bounded shape by
// shape: what a field gives to others through a shape it must lose through the same.
#include "space/behaviour/analysis.h"
#include "space/formulas.h"

// Growth by no more than e to this power over the run is not much.
static const double LITTLE_GROWTH = 1;
// A field feeds another evenly if the slope varies by no more than this factor.
static const double EVEN_FEED = 100;
// Weights that change by less than this share have settled.
static const double SETTLED = 1e-13;
// A formula with more summands, or a deeper product, is a shape as it stands.
enum { MOST_SUMMANDS = 64, DEEPEST_SHAPE = 16 };
// Weights pass along a chain of fields by at least one link in each sweep.
enum { MOST_SWEEPS = 64 };

// constant * shape is a summand of the derivative of the reaction of `row`.
typedef struct {
  int row;
  double constant;
  HalexExpr shape;
} SlopeSummand;

// All the summands of the derivatives with respect to one field, with like ones gathered.
typedef struct {
  int count;
  SlopeSummand *summands;
} SlopeColumn;

typedef struct {
  HalexAnalysis *analysis;
  HalexArena *scratch;
  double rate; // of growth that is not much
  SlopeColumn *columns;
  double *weights;
} ContractionTest;

static SlopeSummand *find_summand(const SlopeColumn *column, int row, HalexExpr shape)
{
  for (int k = 0; k < column->count; k++)
    if (column->summands[k].row == row && column->summands[k].shape == shape)
      return &column->summands[k];
  return NULL;
}

static PetscErrorCode add_summand(const ContractionTest *test, SlopeColumn *column, SlopeSummand summand)
{
  HalexPool *pool = test->analysis->model->pool;
  if (summand.shape->depth <= DEEPEST_SHAPE) {
    const HalexFactors factors = HalexFactorsOf(pool, summand.shape);
    summand.constant *= factors.constant;
    summand.shape = HalexExprDivide(pool, factors.numerator, factors.divisor);
  }

  SlopeSummand *like = find_summand(column, summand.row, summand.shape);
  if (like) {
    like->constant += summand.constant;
    return PETSC_SUCCESS;
  }
  PetscCall(HalexArenaGrow(test->scratch, column->count, &column->summands));
  column->summands[column->count++] = summand;
  return PETSC_SUCCESS;
}

// *splits counts down the sums that may still be taken apart.
static PetscErrorCode add_sum(const ContractionTest *test, SlopeColumn *column, SlopeSummand sum, int *splits)
{
  const HalexOp op = sum.shape->op;
  const HalexExpr first = sum.shape->args[0];
  const HalexExpr second = sum.shape->args[1];
  const int row = sum.row;
  if (op == HALEX_OP_NEGATE)
    return add_sum(test, column, (SlopeSummand){row, -sum.constant, first}, splits);
  if (op == HALEX_OP_MULTIPLY && first->op == HALEX_OP_CONSTANT)
    return add_sum(test, column, (SlopeSummand){row, sum.constant * first->value, second}, splits);
  if (op == HALEX_OP_DIVIDE && second->op == HALEX_OP_CONSTANT)
    return add_sum(test, column, (SlopeSummand){row, sum.constant / second->value, first}, splits);
  if ((op != HALEX_OP_ADD && op != HALEX_OP_SUBTRACT) || *splits == 0)
    return add_summand(test, column, sum);

  *splits -= 1;
  PetscCall(add_sum(test, column, (SlopeSummand){row, sum.constant, first}, splits));
  const double constant = op == HALEX_OP_ADD ? sum.constant : -sum.constant;
  return add_sum(test, column, (SlopeSummand){row, constant, second}, splits);
}

static PetscErrorCode add_entry(const ContractionTest *test, int row, int column, HalexExpr slope)
{
  int splits = MOST_SUMMANDS;
  return add_sum(test, &test->columns[column], (SlopeSummand){row, 1, slope}, &splits);
}

static PetscErrorCode find_columns(ContractionTest *test)
{
  const int fields = test->analysis->model->field_count;
  PetscCall(HalexArenaNew(test->scratch, fields, &test->columns));
  PetscCall(HalexArenaNew(test->scratch, fields, &test->weights));
  for (int f = 0; f < fields; f++) {
    const HalexFieldAnalysis *row = &test->analysis->fields[f];
    test->weights[f] = 1;
    PetscCall(add_entry(test, f, f, row->own_slope));
    for (int k = 0; k < row->slope_count; k++)
      PetscCall(add_entry(test, f, row->slopes[k].field, row->slopes[k].formula));
  }
  return PETSC_SUCCESS;
}

static HalexInterval bound_summand(const ContractionTest *test, const SlopeSummand *summand)
{
  const HalexInterval constant = HalexIntervalPoint(summand->constant);
  const HalexInterval shape = HalexRangesBound(&test->analysis->ranges, summand->shape);
  return HalexIntervalApply(HALEX_OP_MULTIPLY, 0, constant, shape, shape);
}

// Whether the field loses through the shape of this summand of its column.
static bool is_lost(const ContractionTest *test, int field, const SlopeSummand *summand)
{
  const SlopeSummand *loss = find_summand(&test->columns[field], field, summand->shape);
  return loss && loss->constant != 0 && bound_summand(test, loss).upper <= 0;
}

static bool share_component(const ContractionTest *test, int a, int b)
{
  return test->analysis->fields[a].component == test->analysis->fields[b].component;
}

// Whether a field hardly grows by itself, and gives to its component only through shapes that it loses by.
static bool can_be_balanced(const ContractionTest *test, int field)
{
  const SlopeColumn *column = &test->columns[field];
  double growth = 0;
  for (int k = 0; k < column->count; k++) {
    const SlopeSummand *summand = &column->summands[k];
    if (summand->row == field)
      growth += fmax(bound_summand(test, summand).upper, 0);
    else if (share_component(test, summand->row, field) && !is_lost(test, field, summand))
      return false;
  }
  return growth <= test->rate;
}

// The least weight at which the field's losses make up for what it gives.
static double balancing_weight(const ContractionTest *test, int field)
{
  const SlopeColumn *column = &test->columns[field];
  double weight = 0;
  for (int k = 0; k < column->count; k++) {
    const SlopeSummand *loss = &column->summands[k];
    double given = 0;
    for (int i = 0; i < column->count && loss->row == field; i++) {
      const SlopeSummand *gift = &column->summands[i];
      if (i != k && gift->shape == loss->shape && share_component(test, gift->row, field))
        given += test->weights[gift->row] * fabs(gift->constant);
    }
    if (given > 0)
      weight = fmax(weight, given / fabs(loss->constant));
  }
  return weight;
}

static bool has_balancing_weights(const ContractionTest *test, const HalexReactionComponent *component)
{
  for (int k = 0; k < component->count; k++)
    if (!can_be_balanced(test, component->fields[k]))
      return false;

  for (int sweep = 0; sweep < MOST_SWEEPS; sweep++) {
    bool settled = true;
    for (int k = 0; k < component->count; k++) {
      double *weight = &test->weights[component->fields[k]];
      const double needed = balancing_weight(test, component->fields[k]);
      settled &= isfinite(needed) && needed <= *weight * (1 + SETTLED);
      *weight = fmax(*weight, needed);
    }
    if (settled)
      return true;
  }
  return false;
}

static bool contracts(const ContractionTest *test, const HalexReactionComponent *component)
{
  HalexAnalysis *analysis = test->analysis;
  if (component->count == 1)
    return HalexRangesProve(&analysis->ranges, analysis->fields[component->fields[0]].own_slope, -1,
                            -test->rate);
  return has_balancing_weights(test, component) || HalexAnalysisIsDominated(analysis, component, test->rate);
}

// A field that has all but died out is no longer followed closely. That does no harm to the fields that it
// feeds if they gain only what it loses, or if they are never much more sensitive to it than at other times.
static bool feeds_evenly(const ContractionTest *test, int field)
{
  const SlopeColumn *column = &test->columns[field];
  for (int k = 0; k < column->count; k++) {
    const SlopeSummand *summand = &column->summands[k];
    if (summand->row == field || HalexExprIsStatic(summand->shape))
      continue;
    if (!(summand->shape->uses & HALEX_USES(HALEX_SYMBOL_TIME)) && is_lost(test, field, summand))
      continue;

    const HalexInterval slope = bound_summand(test, summand);
    const double least = fmax(slope.lower, -slope.upper);
    if (!(HalexIntervalMagnitude(slope) <= EVEN_FEED * least))
      return false;
  }
  return true;
}

// Whether the slopes of the reactions tell the whole story of the errors in this equation.
static bool is_plain(HalexAnalysis *analysis, int field)
{
  const HalexFieldAnalysis *own = &analysis->fields[field];
  const HalexExpr equation = analysis->model->fields[field].equation;
  bool plain = own->has_principle && own->transport_is_own &&
               !HalexExprMayJump(analysis->model->pool, equation, HALEX_USES(HALEX_SYMBOL_FIELD));
  for (int k = 0; k < own->diffusivities.count && plain; k++)
    plain = HalexRangesProve(&analysis->ranges, own->diffusivities.items[k], 1, 0);
  for (int k = 0; k < own->wall_slopes.count && plain; k++)
    plain = HalexRangesProve(&analysis->ranges, own->wall_slopes.items[k], -1, 0);
  return plain;
}

// The field, and all that feed it.
static void mark_amplifying(const HalexAnalysis *analysis, int field, HalexFieldBehaviour behaviour[])
{
  if (behaviour[field].may_amplify)
    return;
  behaviour[field].may_amplify = true;
  const HalexFormulaList *used = &analysis->fields[field].fields_in_use;
  for (int k = 0; k < used->count; k++)
    mark_amplifying(analysis, used->items[k]->symbol.index, behaviour);
}

PetscErrorCode HalexAnalysisFindAmplification(HalexAnalysis *analysis, HalexArena *scratch,
                                              HalexFieldBehaviour behaviour[])
{
  const double duration = analysis->ranges.time.upper - analysis->ranges.time.lower;
  if (!(duration > 0)) {
    for (int k = 0; k < analysis->component_count; k++)
      HalexAnalysisFindGrowth(analysis, &analysis->components[k], INFINITY, behaviour);
    return PETSC_SUCCESS;
  }

  ContractionTest test = {.analysis = analysis, .scratch = scratch, .rate = LITTLE_GROWTH / duration};
  PetscCall(find_columns(&test));
  for (int f = 0; f < analysis->model->field_count; f++)
    behaviour[f].may_amplify = false;

  for (int k = 0; k < analysis->component_count; k++) {
    const HalexReactionComponent *component = &analysis->components[k];
    const bool is_stable = contracts(&test, component);
    HalexAnalysisFindGrowth(analysis, component, is_stable ? test.rate : INFINITY, behaviour);
    for (int i = 0; i < component->count; i++) {
      const int field = component->fields[i];
      if (!is_stable || !is_plain(analysis, field) || !feeds_evenly(&test, field))
        mark_amplifying(analysis, field, behaviour);
    }
  }
  return PETSC_SUCCESS;
}
