// Diffusion terms, du/dt = factor * d/d(axis) (coefficient * d(argument)/d(inner_axis)). One changes a cell
// by
//   du/dt = factor * (area / volume) * (F(i + 1/2) - F(i - 1/2)),
// with the face fluxes F of diffusive_flux.c. An argument that holds diffusion terms makes a fourth-order
// term, and is discretised in the same way first. A drift takes its fluxes from drift.c.
#include "space/terms/diffusion.h"

#include "space/boundary/walls.h"
#include "space/metric.h"
#include "space/terms/drift.h"
#include "space/terms/splitting.h"
#include "space/terms/term_type.h"

#include <math.h>

static bool is_diffusion(const HalexTerm *term)
{
  return term->kind == HALEX_TERM_DIFFUSION;
}

static bool is_fourth_order(const HalexTerm *term)
{
  return term->argument->uses & HALEX_USES_DERIVATIVE;
}

static bool recognises(const HalexTerm *summand, int derivatives)
{
  (void)summand;
  return derivatives == 2;
}

// The argument may hold pointwise terms and diffusion terms, but those may hold no more.
static PetscErrorCode check(const HalexTermSorter *sorter, const HalexTerm *term)
{
  static const char advice[] =
      "halex takes first and second derivatives, and fourth ones such as lap(lap(u))";
  if (!is_fourth_order(term))
    return PETSC_SUCCESS;
  if (HalexTermSorterIsNested(sorter))
    return HalexTermSorterRefuse(sorter, "a derivative above the fourth", advice);

  int count;
  HalexTerm *inner;
  PetscCall(HalexTermSorterSortArgument(sorter, term->argument, &count, &inner));
  for (int k = 0; k < count; k++)
    if (!is_diffusion(&inner[k]) && !HalexTermTypeOf(&inner[k])->is_pointwise)
      return HalexTermSorterRefuse(sorter, "a third derivative", advice);
  return PETSC_SUCCESS;
}

static HalexExpr formula(HalexPool *pool, const HalexTerm *term)
{
  const HalexExpr gradient = HalexExprDerivative(pool, term->inner_axis, term->argument);
  const HalexExpr flux = HalexExprMultiply(pool, term->coefficient, gradient);
  return HalexExprMultiply(pool, term->factor, HalexExprDerivative(pool, term->axis, flux));
}

static PetscErrorCode sort_argument(const HalexModel *model, const HalexTerm *term, HalexArena *arena,
                                    int *count, HalexTerm **inner)
{
  const HalexPlace file = {model->path, 0, 0};
  return HalexTermsSort(model->pool, term->argument, file, "in a fourth-order term", arena, count, inner);
}

static PetscErrorCode find_reach_of_argument(const HalexModel *model, const HalexTerm *term,
                                             HalexArena *arena, PetscInt reach[])
{
  int count;
  HalexTerm *inner;
  PetscCall(sort_argument(model, term, arena, &count, &inner));

  for (int k = 0; k < count; k++) {
    PetscInt own[HALEX_MAX_AXES] = {0};
    PetscCall(HalexTermTypeOf(&inner[k])->reach(model, &inner[k], own));
    for (int a = 0; a < model->geometry.axis_count; a++)
      reach[a] = PetscMax(reach[a], own[a]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode find_reach(const HalexModel *model, const HalexTerm *term, PetscInt reach[])
{
  if (is_fourth_order(term)) {
    HalexArena arena = {0};
    const PetscErrorCode status = find_reach_of_argument(model, term, &arena, reach);
    HalexArenaFree(&arena);
    PetscCall(status);
  }

  const int half_width = model->settings.space.diffusion_order == 4 ? 2 : 1;
  reach[term->axis] += half_width;
  if (term->inner_axis != term->axis)
    reach[term->inner_axis] += half_width;
  if (HalexDriftIsUpwinded(model, term))
    reach[term->axis] = PetscMax(reach[term->axis], HalexDriftReach(model));
  return PETSC_SUCCESS;
}

static HalexExpr face_flux(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace face)
{
  if (HalexDriftIsUpwinded(cell_class->model, term))
    return HalexDriftFlux(cell_class, term, face);
  return HalexDiffusionFlux(cell_class, term, face);
}

static HalexExpr term_at(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset cell)
{
  HalexPool *pool = cell_class->pool;
  const HalexExpr upper = face_flux(cell_class, term, HalexFaceOf(cell, term->axis, 1));
  const HalexExpr lower = face_flux(cell_class, term, HalexFaceOf(cell, term->axis, 0));
  const HalexExpr factor = HalexExprScale(pool, HalexMetricAreaOverVolume(cell_class, cell, term->axis),
                                          HalexCellClassAtCell(cell_class, term->factor, cell));
  return HalexExprMultiply(pool, factor, HalexExprSubtract(pool, upper, lower));
}

HalexExpr HalexDiffusionArgumentAt(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset cell)
{
  HalexPool *pool = cell_class->pool;
  if (!is_fourth_order(term))
    return HalexCellClassAtCell(cell_class, term->argument, cell);

  // find_reach has sorted the same sum and reported any fault in it.
  HalexArena arena = {0};
  HalexTerm *inner;
  int count;
  const bool sorted = sort_argument(cell_class->model, term, &arena, &count, &inner) == PETSC_SUCCESS;

  // `check` has let only diffusion terms and pointwise ones through.
  HalexExpr sum = HalexExprConstant(pool, sorted ? 0 : NAN);
  for (int k = 0; sorted && k < count; k++) {
    const HalexExpr plain = HalexExprMultiply(pool, inner[k].factor, inner[k].argument);
    const HalexExpr value = is_diffusion(&inner[k]) ? term_at(cell_class, &inner[k], cell)
                                                    : HalexCellClassAtCell(cell_class, plain, cell);
    sum = HalexExprAdd(pool, sum, value);
  }
  HalexArenaFree(&arena);
  return sum;
}

// A product less its constant factors, which go into `scale`.
static HalexExpr without_constants(HalexPool *pool, HalexExpr product, double *scale)
{
  if (product->op == HALEX_OP_CONSTANT) {
    *scale *= product->value;
    return HalexExprConstant(pool, 1);
  }
  if (product->op == HALEX_OP_NEGATE) {
    *scale = -*scale;
    return without_constants(pool, product->args[0], scale);
  }
  if (product->op != HALEX_OP_MULTIPLY && product->op != HALEX_OP_DIVIDE)
    return product;

  const HalexExpr left = without_constants(pool, product->args[0], scale);
  const HalexExpr right =
      product->op == HALEX_OP_DIVIDE ? product->args[1] : without_constants(pool, product->args[1], scale);
  return HalexExprApply(pool, product->op, left, right, NULL);
}

// The entries of one tensor share their argument and, up to a constant, their factor.
HalexTerm HalexDiffusionDiagonal(const HalexCellClass *cell_class, const HalexTerm *term, int axis)
{
  HalexPool *pool = cell_class->pool;
  HalexTerm diagonal = *term;
  diagonal.axis = axis;
  diagonal.inner_axis = axis;
  diagonal.coefficient = HalexExprConstant(pool, 0);

  const HalexField *equation = &cell_class->model->fields[cell_class->field];
  double own_scale = 1;
  const HalexExpr shape = without_constants(pool, term->factor, &own_scale);
  for (int k = 0; k < equation->term_count; k++) {
    const HalexTerm *other = &equation->terms[k];
    if (!is_diffusion(other) || other->axis != axis || other->inner_axis != axis ||
        other->argument != term->argument)
      continue;
    double scale = 1;
    const HalexExpr other_shape = without_constants(pool, other->factor, &scale);
    if (other_shape == shape)
      diagonal.coefficient = HalexExprBlend(pool, 1, diagonal.coefficient, scale, other->coefficient);
  }

  if (HalexExprHasFields(diagonal.coefficient))
    diagonal.coefficient = HalexExprConstant(pool, 1);
  return diagonal;
}

static HalexExpr rate(const HalexCellClass *cell_class, const void *term)
{
  return term_at(cell_class, term, HALEX_OWN_CELL);
}

static HalexExpr wall_rate(const HalexCellClass *cell_class, const void *context, HalexFace wall,
                           double outward)
{
  HalexPool *pool = cell_class->pool;
  const HalexTerm *term = context;
  if (HalexWallIsSealed(cell_class, wall.axis, HalexCellClassWallSide(cell_class, wall)))
    return HalexExprConstant(pool, 0);

  const HalexExpr factor =
      HalexExprScale(pool, outward, HalexCellClassAtCell(cell_class, term->factor, HALEX_OWN_CELL));
  return HalexExprMultiply(pool, factor, face_flux(cell_class, term, wall));
}

static PetscErrorCode add_transport(const HalexRegionBuilder *builder, int field, const HalexTerm *term)
{
  HalexTransport transport = {.field = field,
                              .axis = term->axis,
                              .linear_part = HALEX_PART_LINEAR_DIFFUSION,
                              .nonlinear_part = HALEX_PART_NONLINEAR_DIFFUSION,
                              .context = term,
                              .rate = rate,
                              .wall_rate = wall_rate};
  PetscCall(find_reach(builder->model, term, transport.reach));
  return HalexRegionBuilderAddTransport(builder, &transport);
}

// A nonlinear fourth-order term gives its linear share to the linear part.
static PetscErrorCode discretise(const HalexRegionBuilder *builder, int field, const HalexTerm *term)
{
  HalexTerm linear, rest;
  if (!HalexDiffusionSplit(builder->model, field, term, &linear, &rest))
    return add_transport(builder, field, term);
  PetscCall(add_transport(builder, field, &linear));
  return add_transport(builder, field, &rest);
}

static HalexTermTraits traits(const HalexModel *model, const HalexTerm *term)
{
  const HalexAxisSet outer = 1U << (unsigned)term->axis;
  const HalexAxisSet inner = 1U << (unsigned)term->inner_axis;
  const HalexAxisSet all = (1U << (unsigned)model->geometry.axis_count) - 1;
  return (HalexTermTraits){
      .axes = is_fourth_order(term) ? all : outer | inner,
      .sloped_walls = outer == inner ? 0 : outer,
      .is_uniform = HalexTermHasConstantCoefficients(term),
      .diffusivity_varies = term->coefficient->uses & HALEX_USES(HALEX_SYMBOL_COORDINATE),
  };
}

// Diffusion of a field by itself has a real spectrum, whatever weights hide its symmetry.
static bool keeps_spectrum_real(const HalexModel *model, int field, const HalexTerm *term)
{
  HalexPool *pool = model->pool;
  const HalexExpr all =
      HalexExprAdd(pool, term->argument, HalexExprMultiply(pool, term->coefficient, term->factor));
  for (int f = HalexExprNextField(pool, all, -1); f >= 0; f = HalexExprNextField(pool, all, f))
    if (f != field)
      return false;
  return !term->is_drift;
}

static HalexCapacityShare capacity_share(HalexPool *pool, const HalexTerm *term)
{
  return (HalexCapacityShare){.capacity = HalexFactorsOf(pool, term->factor).divisor};
}

// factor * coefficient * d(argument)/du
static HalexExpr diffusivity(HalexPool *pool, int field, const HalexTerm *term, int axis)
{
  if (term->axis != axis || term->inner_axis != axis)
    return HalexExprConstant(pool, 0);
  if (is_fourth_order(term))
    return NULL;

  const HalexExpr slope = HalexExprDifferentiate(pool, term->argument, HalexFieldSymbol(pool, field));
  return HalexExprMultiply(pool, HalexExprMultiply(pool, term->factor, term->coefficient), slope);
}

const HalexTermType HalexDiffusionTerm = {
    .form = {.name = "diffusion",
             .recognises = recognises,
             .check = check,
             .formula = formula,
             .is_drift = HalexDriftIsRecognised},
    .has_face_flux = true,
    .reach = find_reach,
    .discretise = discretise,
    .discretise_together = HalexTermNothingTogether,
    .traits = traits,
    .cost = HalexTermStencilCost,
    .keeps_spectrum_real = keeps_spectrum_real,
    .capacity_share = capacity_share,
    .diffusivity = diffusivity,
};
