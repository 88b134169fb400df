// Constant factors and coefficients go into the polynomials, and sums in an argument are taken apart, so that
//   lap(u^3 - u - e lap(u)) = lap (u^3 - u) + (-e lap^2) u.
// A coefficient that varies stands in a formula between a gradient and a divergence.
#include "space/spectral/expansion.h"

#include "space/formulas.h"
#include "space/spectral/walls.h"
#include "space/terms/term_type.h"

typedef struct {
  const HalexModel *model;
  HalexPool *pool;
  HalexArena *arena;
  HalexSpectralExpansion *expansion;
  HalexAxisSet *axes; // for each field, those along which its walls matter
  int field;
} Expander;

// factor * P(d/dx) argument
typedef struct {
  HalexExpr factor, argument;
  HalexWeights polynomial;
} Summand;

typedef struct {
  int count;
  Summand *items;
} SummandList;

// constant * varying * the derivative of the given orders
typedef struct {
  double constant;
  HalexExpr varying;
  HalexEntry orders;
} Prefix;

static PetscErrorCode add_term(const Expander *self, Prefix prefix, const HalexTerm *term, SummandList *list);

static Prefix empty_prefix(const Expander *self)
{
  return (Prefix){1, HalexExprConstant(self->pool, 1), {self->field, self->field, {0}}};
}

static Prefix times(const Expander *self, Prefix prefix, HalexExpr factor)
{
  const HalexFactors factors = HalexFactorsOf(self->pool, factor);
  prefix.constant *= factors.constant;
  prefix.varying = HalexExprMultiply(self->pool, prefix.varying,
                                     HalexExprDivide(self->pool, factors.numerator, factors.divisor));
  return prefix;
}

static Prefix differentiated(Prefix prefix, int axis)
{
  prefix.orders.offset[axis]++;
  return prefix;
}

// Summands with the same factor and argument share their polynomial, and so their transforms.
static PetscErrorCode append(const Expander *self, Prefix prefix, HalexExpr argument, SummandList *list)
{
  if (argument->op == HALEX_OP_CONSTANT || prefix.constant == 0)
    return PETSC_SUCCESS;

  int k = 0;
  while (k < list->count && (list->items[k].factor != prefix.varying || list->items[k].argument != argument))
    k++;
  if (k == list->count) {
    PetscCall(HalexArenaGrow(self->arena, list->count, &list->items));
    list->items[list->count++] = (Summand){.factor = prefix.varying, .argument = argument};
  }
  return HalexWeightsAdd(self->arena, &list->items[k].polynomial, &prefix.orders, prefix.constant);
}

static bool is_same_polynomial(const HalexWeights *a, const HalexWeights *b)
{
  for (int k = 0; k < a->count; k++) {
    const int other = HalexWeightsFind(b, &a->items[k].entry);
    if (other < 0 || b->items[other].value != a->items[k].value)
      return false;
  }
  return a->count == b->count;
}

static PetscErrorCode push(const Expander *self, HalexSpectralDerivative derivative,
                           HalexSpectralDerivatives *list)
{
  PetscCall(HalexArenaGrow(self->arena, list->count, &list->items));
  list->items[list->count++] = derivative;
  return PETSC_SUCCESS;
}

// The symbol of an inner derivative, which is appended if it is new.
static PetscErrorCode find_inner(const Expander *self, HalexSpectralDerivative wanted, HalexExpr *symbol)
{
  HalexSpectralDerivatives *inner = &self->expansion->inner;
  int k = 0;
  for (; k < inner->count; k++) {
    const HalexSpectralDerivative *item = &inner->items[k];
    if (item->argument == wanted.argument && item->operation == wanted.operation &&
        item->axis == wanted.axis && is_same_polynomial(&item->polynomial, &wanted.polynomial))
      break;
  }
  *symbol = HalexFieldSymbol(self->pool, self->model->field_count + k);
  wanted.field = self->field;
  return k < inner->count ? PETSC_SUCCESS : push(self, wanted, inner);
}

// Add a summand to a pointwise formula, with its derivative as an inner one.
static PetscErrorCode add_as_formula(const Expander *self, const Summand *summand, HalexExpr *sum)
{
  const HalexSpectralDerivative inner = {.argument = summand->argument, .polynomial = summand->polynomial};
  HalexExpr value;
  if (HalexSpectralIsOrderZero(&summand->polynomial))
    value = HalexExprScale(self->pool, summand->polynomial.items[0].value, summand->argument);
  else
    PetscCall(find_inner(self, inner, &value));
  *sum = HalexExprAdd(self->pool, *sum, HalexExprMultiply(self->pool, summand->factor, value));
  return PETSC_SUCCESS;
}

static PetscErrorCode add_all_as_formula(const Expander *self, const SummandList *list, HalexExpr *sum)
{
  for (int k = 0; k < list->count; k++)
    PetscCall(add_as_formula(self, &list->items[k], sum));
  return PETSC_SUCCESS;
}

static PetscErrorCode sort(const Expander *self, HalexExpr argument, int *count, HalexTerm **terms)
{
  const HalexPlace file = {self->model->path, 0, 0};
  return HalexTermsSort(self->pool, argument, file, "under a derivative", self->arena, count, terms);
}

// An argument as a pointwise formula in the fields and the inner derivatives.
static PetscErrorCode as_formula(const Expander *self, HalexExpr argument, HalexExpr *formula)
{
  *formula = argument;
  if (!(argument->uses & HALEX_USES_DERIVATIVE))
    return PETSC_SUCCESS;

  int count;
  HalexTerm *terms;
  PetscCall(sort(self, argument, &count, &terms));

  SummandList derivatives = {0};
  *formula = HalexExprConstant(self->pool, 0);
  for (const HalexTerm *term = terms; term < terms + count; term++) {
    if (HalexTermTypeOf(term)->is_pointwise)
      *formula = HalexExprAdd(self->pool, *formula, HalexTermFormOf(term->kind)->formula(self->pool, term));
    else
      PetscCall(add_term(self, empty_prefix(self), term, &derivatives));
  }
  return add_all_as_formula(self, &derivatives, formula);
}

static bool is_field(const Expander *self, HalexExpr formula)
{
  return formula->op == HALEX_OP_SYMBOL && formula->symbol.kind == HALEX_SYMBOL_FIELD &&
         formula->symbol.index < self->model->field_count;
}

// The prefix applied to an argument. Multiples of fields, and derivatives with constant coefficients, become
// summands of their own. All the rest make one.
static PetscErrorCode add_argument(const Expander *self, Prefix prefix, HalexExpr argument, SummandList *list)
{
  int count;
  HalexTerm *terms;
  PetscCall(sort(self, argument, &count, &terms));

  SummandList varying = {0};
  HalexExpr rest = HalexExprConstant(self->pool, 0);
  for (const HalexTerm *term = terms; term < terms + count; term++) {
    if (!HalexTermTypeOf(term)->is_pointwise) {
      const bool constant =
          term->factor->op == HALEX_OP_CONSTANT && term->coefficient->op == HALEX_OP_CONSTANT;
      PetscCall(constant ? add_term(self, prefix, term, list)
                         : add_term(self, empty_prefix(self), term, &varying));
      continue;
    }

    const HalexExpr formula = HalexTermFormOf(term->kind)->formula(self->pool, term);
    const Prefix scaled = times(self, empty_prefix(self), formula);
    if (is_field(self, scaled.varying))
      PetscCall(append(self, times(self, prefix, HalexExprConstant(self->pool, scaled.constant)),
                       scaled.varying, list));
    else
      rest = HalexExprAdd(self->pool, rest, formula);
  }

  PetscCall(add_all_as_formula(self, &varying, &rest));
  return append(self, prefix, rest, list);
}

// d/d(axis) (K dw/d(inner_axis)) with a K that varies in space.
static PetscErrorCode add_varying(const Expander *self, Prefix prefix, const HalexTerm *term,
                                  SummandList *list)
{
  HalexSpectralDerivative gradient = {.operation = HALEX_SPECTRAL_GRADIENT, .axis = term->inner_axis};
  HalexExpr slope;
  PetscCall(as_formula(self, term->argument, &gradient.argument));
  PetscCall(find_inner(self, gradient, &slope));

  const HalexSpectralDerivative divergence = {.operation = HALEX_SPECTRAL_DIVERGENCE,
                                              .axis = term->axis,
                                              .argument =
                                                  HalexExprMultiply(self->pool, term->coefficient, slope)};
  HalexExpr rate;
  PetscCall(find_inner(self, divergence, &rate));
  return append(self, prefix, rate, list);
}

// The prefix holds a derivative only if the term's factor and coefficient are constants.
static PetscErrorCode add_term(const Expander *self, Prefix prefix, const HalexTerm *term, SummandList *list)
{
  PetscCall(HalexSpectralWallsCheck(self->model, self->field, term, self->axes));
  prefix = times(self, prefix, term->factor);
  if (HalexTermTypeOf(term)->is_upwinded)
    return add_argument(self, differentiated(prefix, term->axis), term->argument, list);
  if (!HalexSpectralIsUniform(term->coefficient))
    return add_varying(self, prefix, term, list);

  prefix =
      differentiated(differentiated(times(self, prefix, term->coefficient), term->axis), term->inner_axis);
  return add_argument(self, prefix, term->argument, list);
}

// The c for which the second-order terms of `linear` hold c times `other`, if that is a negative diffusivity
// beside terms of the fourth order. Otherwise 0.
static double find_backward_share(const HalexWeights *linear, const HalexWeights *other)
{
  bool has_fourth_order = false;
  for (int k = 0; k < linear->count; k++)
    has_fourth_order |= HalexDerivativeOrder(&linear->items[k].entry) == 4;

  double share = 0;
  for (int k = 0; k < other->count && has_fourth_order; k++) {
    const int place = HalexWeightsFind(linear, &other->items[k].entry);
    if (place < 0 || HalexDerivativeOrder(&other->items[k].entry) != 2 || !(linear->items[place].value < 0))
      return 0;
    const double ratio = linear->items[place].value / other->items[k].value;
    if (k > 0 && ratio != share)
      return 0;
    share = ratio;
  }
  return share;
}

// A negative linear diffusivity joins the nonlinear one, for the reason in space/terms/splitting.h.
static void move_backward_diffusion(const Expander *self, const SummandList *list)
{
  const HalexExpr u = HalexFieldSymbol(self->pool, self->field);
  Summand *linear = NULL;
  Summand *nonlinear = NULL;
  for (int k = 0; k < list->count; k++) {
    Summand *summand = &list->items[k];
    if (HalexExprIs(summand->factor, 1) && summand->argument == u)
      linear = summand;
    else if (HalexExprIs(summand->factor, 1) && !summand->argument->affine &&
             HalexExprUsesField(self->pool, summand->argument, self->field))
      nonlinear = summand;
  }

  if (!linear || !nonlinear)
    return;
  const double share = find_backward_share(&linear->polynomial, &nonlinear->polynomial);
  if (share == 0)
    return;
  nonlinear->argument = HalexExprBlend(self->pool, 1, nonlinear->argument, share, u);
  for (int k = 0; k < nonlinear->polynomial.count; k++)
    linear->polynomial.items[HalexWeightsFind(&linear->polynomial, &nonlinear->polynomial.items[k].entry)]
        .value = 0;
}

// The advection or the diffusion of one field. Summands with a varying factor or coefficient add up to one
// pointwise formula, which is a derivative of order zero.
static PetscErrorCode expand_terms(const Expander *self, bool advection)
{
  const HalexField *equation = &self->model->fields[self->field];
  SummandList list = {0};
  for (const HalexTerm *term = equation->terms; term < equation->terms + equation->term_count; term++)
    if (!HalexTermTypeOf(term)->is_pointwise && HalexTermTypeOf(term)->is_upwinded == advection)
      PetscCall(add_term(self, empty_prefix(self), term, &list));
  move_backward_diffusion(self, &list);

  const HalexParts linear = advection ? HALEX_PART_LINEAR_ADVECTION : HALEX_PART_LINEAR_DIFFUSION;
  const HalexParts nonlinear = advection ? HALEX_PART_NONLINEAR_ADVECTION : HALEX_PART_NONLINEAR_DIFFUSION;
  HalexSpectralDerivative pointwise = {
      .field = self->field, .part = nonlinear, .argument = HalexExprConstant(self->pool, 0)};
  for (int k = 0; k < list.count; k++) {
    const Summand *summand = &list.items[k];
    const HalexSpectralDerivative outer = {.field = self->field,
                                           .part = is_field(self, summand->argument) ? linear : nonlinear,
                                           .argument = summand->argument,
                                           .polynomial = summand->polynomial};
    const bool is_outer = HalexExprIs(summand->factor, 1) && !HalexSpectralIsOrderZero(&summand->polynomial);
    PetscCall(is_outer ? push(self, outer, &self->expansion->outer)
                       : add_as_formula(self, summand, &pointwise.argument));
  }
  if (HalexExprIs(pointwise.argument, 0))
    return PETSC_SUCCESS;

  const HalexEntry identity = empty_prefix(self).orders;
  PetscCall(HalexWeightsAdd(self->arena, &pointwise.polynomial, &identity, 1));
  return push(self, pointwise, &self->expansion->outer);
}

static bool has_odd_order(const HalexSpectralDerivatives *list)
{
  for (int k = 0; k < list->count; k++)
    for (int j = 0; j < list->items[k].polynomial.count; j++)
      for (int a = 0; a < HALEX_MAX_AXES; a++)
        if (list->items[k].polynomial.items[j].entry.offset[a] % 2)
          return true;
  return false;
}

PetscErrorCode HalexSpectralExpand(const HalexModel *model, HalexArena *arena,
                                   HalexSpectralExpansion *expansion)
{
  *expansion = (HalexSpectralExpansion){0};
  Expander self = {.model = model, .pool = model->pool, .arena = arena, .expansion = expansion};
  PetscCall(HalexArenaNew(arena, model->field_count, &self.axes));
  for (self.field = 0; self.field < model->field_count; self.field++) {
    PetscCall(expand_terms(&self, false));
    PetscCall(expand_terms(&self, true));
  }

  PetscCall(HalexArenaNew(arena, model->field_count, &expansion->kinds));
  HalexSpectralWallsChooseBasis(model, self.axes, expansion->kinds, &expansion->has_value_walls);
  expansion->skew = has_odd_order(&expansion->inner) || has_odd_order(&expansion->outer);
  return HalexPoolStatus(model->pool);
}
