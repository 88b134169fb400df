// The conditions of the maximum principle for one field (Smoller 1983, chapter 14). Where the field first
// touches a bound b its gradient vanishes, so that
//   f d/dx (c d/dx a(u))   points inwards if f c a' >= 0,
//   f d/dx a(u, x)         is the pointwise rate f (partial a / partial x) at u = b, and
//   a u + b du/dn = g      lets nothing out if g - a u points inwards, with a and b not negative.
// Any other flux must vanish at u = b, which is to say that it points both inwards and outwards.
#include "space/behaviour/analysis.h"
#include "space/boundary/kinds.h"
#include "space/terms/term_type.h"

typedef struct {
  HalexAnalysis *analysis;
  HalexPool *pool;
  int field;
  HalexExpr u;
  HalexFieldAnalysis *result;
  HalexExpr divergence; // the sum of the pointwise rates that advection amounts to
  HalexExpr wall_flux[HALEX_MAX_AXES];
  HalexAxisSet flux_axes;
} ConditionBuilder;

static const unsigned USES_ARRAYS =
    HALEX_USES(HALEX_SYMBOL_DATA) | HALEX_USES(HALEX_SYMBOL_FLOW) | HALEX_USES(HALEX_SYMBOL_CELL);
static const unsigned USES_COORDINATES = HALEX_USES(HALEX_SYMBOL_COORDINATE);

static PetscErrorCode append(const ConditionBuilder *builder, HalexFormulaList *list, HalexExpr formula)
{
  if (HalexExprIs(formula, 0) || (list->count > 0 && list->items[list->count - 1] == formula))
    return PETSC_SUCCESS;
  PetscCall(HalexArenaGrow(builder->analysis->arena, list->count, &list->items));
  list->items[list->count++] = formula;
  return PETSC_SUCCESS;
}

static PetscErrorCode require_vanishing(const ConditionBuilder *builder, HalexExpr formula)
{
  PetscCall(append(builder, &builder->result->rates, formula));
  return append(builder, &builder->result->rates, HalexExprScale(builder->pool, -1, formula));
}

static bool reads_other_fields(const ConditionBuilder *builder, HalexExpr formula)
{
  const int first = HalexExprNextField(builder->pool, formula, -1);
  return first >= 0 && (first != builder->field || HalexExprNextField(builder->pool, formula, first) >= 0);
}

static HalexExpr coordinate(HalexPool *pool, int axis)
{
  return HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_COORDINATE, .index = axis});
}

static void note_not_monotone(const ConditionBuilder *builder)
{
  builder->result->is_monotone = false;
  builder->result->keeps_zero = false;
}

static PetscErrorCode add_advection(ConditionBuilder *builder, const HalexTerm *term)
{
  HalexPool *pool = builder->pool;
  const HalexExpr flux = term->argument;
  const bool is_coupled = reads_other_fields(builder, flux);
  if (is_coupled || builder->analysis->model->settings.space.advection != HALEX_ADVECTION_UPWIND)
    note_not_monotone(builder);
  if (is_coupled || (flux->uses & USES_ARRAYS) || HalexExprMayJump(pool, flux, USES_COORDINATES))
    return require_vanishing(builder, flux);

  // The difference of the fluxes through two faces is the divergence only to the order of the grid.
  const HalexExpr slope = HalexExprDifferentiate(pool, flux, coordinate(pool, term->axis));
  if (!HalexExprIs(slope, 0)) {
    builder->result->is_monotone = false;
    builder->result->keeps_zero &= HalexExprIs(HalexExprWithoutFields(pool, flux), 0);
  }

  HalexExpr *wall_flux = &builder->wall_flux[term->axis];
  builder->divergence = HalexExprAdd(pool, builder->divergence, HalexExprMultiply(pool, term->factor, slope));
  *wall_flux = HalexExprAdd(pool, *wall_flux, HalexExprMultiply(pool, term->factor, flux));
  return PETSC_SUCCESS;
}

// Mixed derivatives are taken to be part of a tensor that is positive definite.
static PetscErrorCode add_diffusion(const ConditionBuilder *builder, const HalexTerm *term)
{
  HalexPool *pool = builder->pool;
  const HalexExpr argument = term->argument;
  if (argument->uses & HALEX_USES_DERIVATIVE) {
    builder->result->has_principle = false;
    return PETSC_SUCCESS;
  }
  if (!HalexExprUsesField(pool, argument, builder->field)) {
    note_not_monotone(builder);
    return require_vanishing(builder, HalexExprMultiply(pool, term->factor, term->coefficient));
  }

  const HalexSpaceSettings *space = &builder->analysis->model->settings.space;
  if (term->axis != term->inner_axis || space->diffusion_order == 4 || space->is_spectral)
    note_not_monotone(builder);
  if (reads_other_fields(builder, argument) || (argument->uses & (USES_ARRAYS | USES_COORDINATES)))
    PetscCall(require_vanishing(builder, argument));
  const HalexExpr diffusivity = HalexTermTypeOf(term)->diffusivity(pool, builder->field, term, term->axis);
  return append(builder, &builder->result->diffusivities, diffusivity);
}

// A term without a face flux moves the field from cell to cell at a rate that is not negative.
static PetscErrorCode add_transport(ConditionBuilder *builder, const HalexTerm *term)
{
  const HalexTermType *type = HalexTermTypeOf(term);
  const HalexExpr parts[] = {term->factor, term->coefficient, term->argument};
  for (int k = 0; k < HALEX_COUNT(parts); k++)
    builder->result->transport_is_own &= !reads_other_fields(builder, parts[k]);
  if (!type->has_face_flux)
    return require_vanishing(builder, term->argument);

  builder->flux_axes |= HalexTermTraitsOf(builder->analysis->model, term).axes;
  return type->is_upwinded ? add_advection(builder, term) : add_diffusion(builder, term);
}

static PetscErrorCode add_wall(const ConditionBuilder *builder, int axis, int side)
{
  HalexPool *pool = builder->pool;
  HalexFieldAnalysis *result = builder->result;
  const HalexModel *model = builder->analysis->model;
  const HalexBoundary *wall = &model->fields[builder->field].boundary[axis][side];
  const HalexExpr x = coordinate(pool, axis);
  const double position = side ? model->geometry.axes[axis].upper : model->geometry.axes[axis].lower;

  // What a sealed wall holds back stays in the cell beside it.
  if (HalexBoundaryTypeOf(wall->kind)->blocks_transport) {
    const HalexExpr held = HalexExprScale(pool, side ? -1 : 1, builder->wall_flux[axis]);
    PetscCall(append(builder, &result->rates, HalexExprWithValue(pool, held, x, position)));
  }

  const double sign = wall->b->op == HALEX_OP_CONSTANT && wall->b->value < 0 ? -1 : 1;
  const HalexExpr excess = HalexExprSubtract(pool, wall->g, HalexExprMultiply(pool, wall->a, builder->u));
  const HalexExpr inflow = HalexExprWithValue(pool, HalexExprScale(pool, sign, excess), x, position);
  result->transport_is_own &= !reads_other_fields(builder, inflow);
  PetscCall(append(builder, &result->rates, inflow));
  PetscCall(append(builder, &result->wall_slopes, HalexExprDifferentiate(pool, inflow, builder->u)));
  PetscCall(append(builder, &result->diffusivities, HalexExprScale(pool, sign, wall->a)));
  return append(builder, &result->diffusivities, HalexExprScale(pool, sign, wall->b));
}

static HalexExpr drop_derivative(HalexExpr node, void *pool)
{
  if (node->op == HALEX_OP_DERIVATIVE)
    return HalexExprConstant(pool, 0);
  return node->uses & HALEX_USES_DERIVATIVE ? NULL : node;
}

// The equation as written keeps the factors that its terms have multiplied out, and so gives tighter bounds.
// A network has no equation but its terms.
static HalexExpr find_reaction(const HalexModel *model, const HalexField *field)
{
  if (!model->network)
    return HalexExprRewrite(model->pool, field->equation, drop_derivative, model->pool);

  HalexExpr sum = HalexExprConstant(model->pool, 0);
  for (int k = 0; k < field->term_count; k++) {
    const HalexTermType *type = HalexTermTypeOf(&field->terms[k]);
    if (type->is_pointwise)
      sum = HalexExprAdd(model->pool, sum, type->form.formula(model->pool, &field->terms[k]));
  }
  return sum;
}

static PetscErrorCode list_fields_in_use(const ConditionBuilder *builder)
{
  HalexFieldAnalysis *result = builder->result;
  HalexExpr all = builder->analysis->model->fields[builder->field].equation;
  for (int k = 0; k < result->rates.count; k++)
    all = HalexExprAdd(builder->pool, all,
                       HalexExprApply(builder->pool, HALEX_OP_ABS, result->rates.items[k], NULL, NULL));
  return HalexExprSymbols(all, HALEX_SYMBOL_FIELD, builder->analysis->arena, &result->fields_in_use.count,
                          &result->fields_in_use.items);
}

PetscErrorCode HalexAnalysisFindConditions(HalexAnalysis *analysis, int field)
{
  const HalexModel *model = analysis->model;
  const HalexField *equation = &model->fields[field];
  HalexFieldAnalysis *result = &analysis->fields[field];
  *result = (HalexFieldAnalysis){.reaction = find_reaction(model, equation),
                                 .has_principle = true,
                                 .is_monotone = true,
                                 .keeps_zero = true,
                                 .transport_is_own = true};

  const HalexExpr zero = HalexExprConstant(model->pool, 0);
  ConditionBuilder builder = {.analysis = analysis,
                              .pool = model->pool,
                              .field = field,
                              .u = HalexFieldSymbol(model->pool, field),
                              .result = result,
                              .divergence = zero};
  for (int axis = 0; axis < HALEX_MAX_AXES; axis++)
    builder.wall_flux[axis] = zero;

  PetscCall(append(&builder, &result->rates, result->reaction));
  for (int k = 0; k < equation->term_count; k++)
    if (!HalexTermTypeOf(&equation->terms[k])->is_pointwise)
      PetscCall(add_transport(&builder, &equation->terms[k]));
  PetscCall(append(&builder, &result->rates, builder.divergence));

  for (int axis = 0; axis < model->geometry.axis_count; axis++) {
    const bool has_walls = HalexAxisSetHas(builder.flux_axes, axis) && !model->geometry.axes[axis].periodic;
    for (int side = 0; side < 2 && has_walls; side++)
      PetscCall(add_wall(&builder, axis, side));
  }
  return list_fields_in_use(&builder);
}
