// A closed wall stops fluxes. The term a dw/dx is the derivative of a flux if a is constant along x, or if it
// is a weight of the whole equation, such as one over a porosity. Any other a leaves nothing conserved, and
// cutting w off at the wall would put a source of size a w / h into the cell beside it. Such a term reads the
// value on the wall instead, so that a uniform field stays uniform.
//
// A prescribed inflow stands for the diffusion and the flow together. So there only those terms read the wall
// that are part of a diffusion term written out by the product rule, as c_r / r is in c_rr + c_r / r.
#include "space/terms/closed_walls.h"

#include "space/boundary/kinds.h"
#include "space/boundary/walls.h"
#include "space/metric.h"
#include "space/space.h"
#include "space/terms/term_type.h"

#include <math.h>

// Two ways of writing one coefficient agree to this share.
static const double SAME_VALUE = 1e-9;

static bool varies_along(HalexPool *pool, HalexExpr expr, int axis)
{
  return HalexExprHasFields(expr) || HalexExprDependsOnPosition(pool, expr, axis);
}

// They differ by no more than a factor that is constant along the axis.
static bool are_proportional(HalexPool *pool, HalexExpr a, HalexExpr b, int axis)
{
  const HalexFactors first = HalexFactorsOf(pool, a);
  const HalexFactors second = HalexFactorsOf(pool, b);
  const HalexExpr pairs[2][2] = {{first.numerator, second.numerator}, {first.divisor, second.divisor}};
  for (int k = 0; k < 2; k++) {
    const bool varies = varies_along(pool, pairs[k][0], axis) || varies_along(pool, pairs[k][1], axis);
    if (varies && pairs[k][0] != pairs[k][1])
      return false;
  }
  return true;
}

static bool share_a_field(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  for (int f = HalexExprNextField(pool, a, -1); f >= 0; f = HalexExprNextField(pool, a, f))
    if (HalexExprUsesField(pool, b, f))
      return true;
  return false;
}

// A second derivative along the term's axis, of a field that the term differentiates.
static bool diffuses_the_same(HalexPool *pool, const HalexTerm *term, const HalexTerm *other)
{
  const HalexTermType *type = HalexTermTypeOf(other);
  return type->has_face_flux && !type->is_upwinded && !other->is_drift && other->axis == term->axis &&
         other->inner_axis == term->axis && share_a_field(pool, term->argument, other->argument);
}

// Whether b w_xx + a w_x is (b w_x)_x, or has the form (m w_x)_x / m of a round coordinate.
static bool follows_from_product_rule(const HalexModel *model, const HalexTerm *term, HalexExpr b)
{
  HalexPool *pool = model->pool;
  const HalexExpr x =
      HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_COORDINATE, .index = term->axis});
  const double a = HalexExprAtSomePoint(&model->geometry, term->factor);
  const double slope = HalexExprAtSomePoint(&model->geometry, HalexExprDifferentiate(pool, b, x));
  if (fabs(a - slope) < SAME_VALUE * fabs(a))
    return true;

  const HalexExpr divisor = HalexFactorsOf(pool, term->factor).divisor;
  const bool is_geometric = divisor->uses == HALEX_USES(HALEX_SYMBOL_COORDINATE) &&
                            HalexExprDependsOnPosition(pool, divisor, term->axis);
  return is_geometric && a / HalexExprAtSomePoint(&model->geometry, b) > 0;
}

// Whether the factor of a term that has no diffusion beside it only divides by the field's capacity.
static bool divides_by_capacity(const HalexModel *model, int field, const HalexTerm *term)
{
  const HalexFactors factors = HalexFactorsOf(model->pool, term->factor);
  return !varies_along(model->pool, factors.numerator, term->axis) &&
         factors.divisor == HalexSpaceCapacity(model, field);
}

HalexClosedWall HalexClosedWallOfAdvection(const HalexModel *model, int field, const HalexTerm *term,
                                           int side)
{
  HalexPool *pool = model->pool;
  const HalexField *equation = &model->fields[field];
  const int axis = term->axis;
  if (model->geometry.axes[axis].periodic || HalexExprDependsOnPosition(pool, term->argument, axis))
    return HALEX_WALL_STOPS_FLUX;

  HalexExpr diffusion_factor = HalexExprConstant(pool, 0);
  bool is_shared = true;
  for (int k = 0; k < equation->term_count; k++) {
    const HalexTerm *other = &equation->terms[k];
    if (!diffuses_the_same(pool, term, other))
      continue;
    diffusion_factor = HalexExprAdd(pool, diffusion_factor, other->factor);
    is_shared = is_shared && are_proportional(pool, term->factor, other->factor, axis);
  }

  if (HalexExprIs(diffusion_factor, 0)) {
    // The derivative of another field is a flux, as that of the velocity is in K(x) dv/dx of acoustics.
    if (!HalexExprUsesField(pool, term->argument, field) || divides_by_capacity(model, field, term))
      return HALEX_WALL_STOPS_FLUX;
  } else if (is_shared) {
    return HALEX_WALL_STOPS_FLUX;
  } else if (follows_from_product_rule(model, term, diffusion_factor)) {
    return HALEX_WALL_SETS_SLOPE;
  }

  const HalexBoundary *boundary = &equation->boundary[axis][side];
  const bool has_inflow =
      HalexBoundaryTypeOf(boundary->kind)->prescribes_inflow && !HalexExprIs(boundary->g, 0);
  return varies_along(pool, term->factor, axis) && !has_inflow ? HALEX_WALL_SETS_SLOPE
                                                               : HALEX_WALL_STOPS_FLUX;
}

// (r c)_rr / r is diffusion in a sphere, where it is c that has no slope at a closed wall, and not r c.
HalexClosedWall HalexClosedWallOfDiffusion(HalexPool *pool, const HalexTerm *term)
{
  const HalexExpr radius = HalexFactorsOf(pool, term->factor).divisor;
  if (radius->uses != HALEX_USES(HALEX_SYMBOL_COORDINATE) || term->axis != term->inner_axis ||
      term->coefficient->uses || !HalexExprDependsOnPosition(pool, radius, term->axis))
    return HALEX_WALL_STOPS_FLUX;

  const HalexExpr product = HalexFactorsOf(pool, term->argument).numerator;
  const bool cancels =
      product->op == HALEX_OP_MULTIPLY && (product->args[0] == radius || product->args[1] == radius);
  return cancels ? HALEX_WALL_SETS_SLOPE : HALEX_WALL_STOPS_FLUX;
}

bool HalexClosedWallIsCrossed(const HalexModel *model, int field, const HalexTerm *term)
{
  if (model->geometry.axes[term->axis].periodic)
    return false;
  if (!HalexTermTypeOf(term)->is_upwinded)
    return HalexClosedWallOfDiffusion(model->pool, term) == HALEX_WALL_SETS_SLOPE;
  return HalexClosedWallOfAdvection(model, field, term, 0) == HALEX_WALL_SETS_SLOPE ||
         HalexClosedWallOfAdvection(model, field, term, 1) == HALEX_WALL_SETS_SLOPE;
}

// An inflow g is carried by diffusion, so du/dn = g / (capacity * diffusivity).
HalexExpr HalexClosedWallValue(const HalexCellClass *cell_class, int field, HalexFace wall,
                               const void *context)
{
  const HalexModel *model = cell_class->model;
  HalexPool *pool = cell_class->pool;
  const int side = HalexCellClassWallSide(cell_class, wall);
  const HalexBoundary *boundary = &model->fields[field].boundary[wall.axis][side];
  const HalexExpr value = HalexWallValue(cell_class, field, wall, context);
  if (!HalexBoundaryTypeOf(boundary->kind)->prescribes_inflow || cell_class->cut[wall.axis][side])
    return value;

  const HalexOffset inside = HalexCellClassMirror(cell_class, wall.lower, wall.axis);
  const HalexExpr product = HalexExprMultiply(pool, HalexSpaceCapacity(model, field),
                                              HalexSpaceDiffusivity(model, field, wall.axis));
  const HalexExpr conductivity = HalexCellClassAtCell(cell_class, product, inside);
  const HalexExpr inflow = HalexCellClassAtFace(cell_class, boundary->g, wall, NULL, NULL);
  const HalexExpr slope =
      HalexExprApply(pool, HALEX_OP_IF, conductivity, HalexExprDivide(pool, inflow, conductivity),
                     HalexExprConstant(pool, 0));
  return HalexExprBlend(pool, 1, value, HalexMetricWallDistance(cell_class, inside, wall), slope);
}
