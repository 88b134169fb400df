#include "space/terms/splitting.h"

#include "space/formulas.h"
#include "space/terms/term_type.h"

static bool has_derivative(HalexExpr formula)
{
  return formula->uses & HALEX_USES_DERIVATIVE;
}

static bool is_diffusion(const HalexTerm *term)
{
  return HalexTermTypeOf(term)->has_face_flux && !HalexTermTypeOf(term)->is_upwinded;
}

static bool has_constant_factors(const HalexTerm *term)
{
  return term->factor->op == HALEX_OP_CONSTANT && term->coefficient->op == HALEX_OP_CONSTANT;
}

static bool is_multiple_of_field(HalexPool *pool, HalexExpr formula)
{
  const HalexFactors factors = HalexFactorsOf(pool, formula);
  return factors.numerator->op == HALEX_OP_SYMBOL && factors.numerator->symbol.kind == HALEX_SYMBOL_FIELD &&
         HalexExprIs(factors.divisor, 1);
}

// Summands that are linear with constant coefficients go to *linear, and the others to *rest. Those of the
// first that make a diffusivity negative go to *backward instead.
static void sort_summands(HalexPool *pool, double weight, int count, const HalexTerm summands[],
                          HalexExpr *linear, HalexExpr *backward, HalexExpr *rest)
{
  for (const HalexTerm *summand = summands; summand < summands + count; summand++) {
    const HalexExpr formula = HalexTermFormOf(summand->kind)->formula(pool, summand);
    HalexExpr *sum = rest;
    if (has_constant_factors(summand) && is_multiple_of_field(pool, summand->argument))
      sum =
          !has_derivative(formula) && weight * HalexFactorsOf(pool, formula).constant < 0 ? backward : linear;
    *sum = HalexExprAdd(pool, *sum, formula);
  }
}

// The share of the argument that goes into the exponential, and the rest.
static void sort_argument(const HalexModel *model, const HalexTerm *term, HalexExpr *linear, HalexExpr *rest)
{
  HalexPool *pool = model->pool;
  *linear = HalexExprConstant(pool, 0);
  *rest = term->argument;

  // The model has sorted the same sum, and reported any fault in it.
  HalexArena arena = {0};
  HalexTerm *inner;
  int count;
  if (has_constant_factors(term) &&
      !HalexTermsSort(pool, term->argument, (HalexPlace){0}, "under a derivative", &arena, &count, &inner)) {
    HalexExpr backward = *linear;
    *rest = *linear;
    sort_summands(pool, term->factor->value * term->coefficient->value, count, inner, linear, &backward,
                  rest);
    HalexExpr *sum = (*rest)->affine ? linear : rest;
    *sum = HalexExprAdd(pool, *sum, backward);
  }
  HalexArenaFree(&arena);
}

// How an open wall closes a term depends on what stands under its derivative. There both shares must hold the
// field itself, and nothing else that varies.
bool HalexDiffusionSplit(const HalexModel *model, int field, const HalexTerm *term, HalexTerm *linear,
                         HalexTerm *rest)
{
  HalexPool *pool = model->pool;
  const unsigned allowed = HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES_DERIVATIVE;
  const bool is_own = !(term->argument->uses & ~allowed) &&
                      HalexExprNextField(pool, term->argument, -1) == field &&
                      HalexExprNextField(pool, term->argument, field) < 0;
  bool has_walls = !model->geometry.axes[term->axis].periodic;
  has_walls |= !model->geometry.axes[term->inner_axis].periodic;
  bool is_sealed = term->axis == term->inner_axis && term->factor->op == HALEX_OP_CONSTANT;
  for (int side = 0; side < 2; side++)
    is_sealed &= model->fields[field].boundary[term->axis][side].kind == HALEX_BOUNDARY_NO_FLUX;
  if (!has_derivative(term->argument) || term->is_drift || (has_walls && !is_sealed && !is_own))
    return false;

  *linear = *term;
  *rest = *term;
  sort_argument(model, term, &linear->argument, &rest->argument);
  return has_derivative(linear->argument) && !has_derivative(rest->argument) &&
         HalexExprHasFields(rest->argument) && !rest->argument->affine;
}

bool HalexDiffusionHasFourthOrder(const HalexModel *model)
{
  for (const HalexField *field = model->fields; field < model->fields + model->field_count; field++)
    for (int k = 0; k < field->term_count; k++)
      if (has_derivative(field->terms[k].argument))
        return true;
  return false;
}

// The axes along which a field has each kind of diffusion.
typedef struct {
  HalexAxisSet linear, linear_fourth; // of the field itself, with constant coefficients
  HalexAxisSet drift, nonlinear, nonlinear_fourth;
} DiffusionAxes;

static DiffusionAxes find_axes(const HalexModel *model, int field)
{
  const bool is_spectral = model->settings.space.is_spectral;
  DiffusionAxes axes = {0};
  for (int k = 0; k < model->fields[field].term_count; k++) {
    const HalexTerm *term = &model->fields[field].terms[k];
    const HalexAxisSet axis = 1U << (unsigned)term->axis;
    if (!is_diffusion(term))
      continue;

    HalexTerm linear = *term;
    HalexTerm rest = *term;
    sort_argument(model, term, &linear.argument, &rest.argument);
    if (HalexExprUsesField(model->pool, linear.argument, field)) {
      axes.linear |= axis;
      axes.linear_fourth |= has_derivative(linear.argument) ? axis : 0;
    }
    if (rest.argument->op == HALEX_OP_CONSTANT)
      continue;

    // An upwinded drift keeps a field positive only with short steps, so there it counts as any other term.
    const bool splits = is_spectral ? !has_derivative(rest.argument)
                                    : HalexDiffusionSplit(model, field, term, &linear, &rest);
    if (has_derivative(term->argument) && !splits)
      axes.nonlinear_fourth |= axis;
    else if (term->is_drift && is_spectral)
      axes.drift |= axis;
    else
      axes.nonlinear |= axis;
  }
  return axes;
}

bool HalexDiffusionLinearLeads(const HalexModel *model)
{
  if (!model->settings.space.is_spectral && !HalexDiffusionHasFourthOrder(model))
    return false;

  bool any = false;
  for (int field = 0; field < model->field_count; field++) {
    const DiffusionAxes axes = find_axes(model, field);
    if (axes.nonlinear_fourth || (axes.nonlinear & ~axes.linear_fourth) || (axes.drift & ~axes.linear))
      return false;
    any |= axes.nonlinear || axes.drift;
  }
  return any;
}
