// Diffusive face fluxes of second or fourth order.
//
// The second-order flux is f(i+1/2) = K (q(i+1) - q(i)) / distance, for the argument q and a mean K of the
// coefficient. The fourth-order one is its Richardson extrapolation,
//   F(i+1/2) = 4/3 f(i+1/2) - 1/6 (G(i) + G(i+1)),
// where the wide flux G(i) is the same flux between cells i-1 and i+1. For constant K the term is then
// (-1, 16, -30, 16, -1) / 12, which damps the Nyquist mode.
#include "space/boundary/walls.h"
#include "space/metric.h"
#include "space/terms/closed_walls.h"
#include "space/terms/diffusion.h"

static const double NARROW_WEIGHT = 4.0 / 3;
static const double WIDE_WEIGHT = -1.0 / 6;
// The coefficient of a wide flux is at most this multiple of those of the two narrow fluxes in series.
static const double WIDE_COEFFICIENT_LIMIT = 3;

static HalexExpr drop_derivative(HalexExpr node, void *pool)
{
  return node->op == HALEX_OP_DERIVATIVE ? HalexExprConstant(pool, 0) : NULL;
}

// The second condition that a fourth-order term needs: its inner diffusion terms vanish on a wall with a
// prescribed value, and their normal derivative vanishes on any other.
static HalexExpr wall_argument(const HalexCellClass *cell_class, const HalexTerm *term)
{
  return HalexExprRewrite(cell_class->pool, term->argument, drop_derivative, cell_class->pool);
}

static HalexExpr argument_on_wall(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace wall)
{
  return HalexCellClassAtFace(cell_class, wall_argument(cell_class, term), wall, HalexWallValue, NULL);
}

static bool is_stopped(const HalexCellClass *cell_class, const HalexTerm *term, int axis, int side)
{
  return HalexWallIsSealed(cell_class, axis, side) &&
         HalexClosedWallOfDiffusion(cell_class->pool, term) == HALEX_WALL_STOPS_FLUX;
}

// The argument at a cell, or its ghost value beyond a wall across `axis`.
static HalexExpr extended_argument(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset cell,
                                   int axis)
{
  HalexPool *pool = cell_class->pool;
  const HalexOffset mirror = HalexCellClassMirror(cell_class, cell, axis);
  const HalexExpr inside = HalexDiffusionArgumentAt(cell_class, term, mirror);
  const int side = HalexCellClassBeyond(cell_class, cell, axis);
  if (side < 0)
    return inside;

  const HalexFace wall = HalexCellClassWall(cell_class, cell, axis, side);
  if (HalexWallIsDirichlet(cell_class, term->argument, axis, side))
    return HalexExprBlend(pool, 2, argument_on_wall(cell_class, term, wall), -1, inside);
  if (is_stopped(cell_class, term, axis, side))
    return inside;

  const double distance = PetscAbsReal(HalexMetricCentreDistance(cell_class, mirror, cell, axis));
  const HalexExpr slope = HalexWallOutwardSlope(cell_class, wall_argument(cell_class, term), wall);
  return HalexExprBlend(pool, 1, inside, distance, slope);
}

// (q(b) - q(a)) / distance
static HalexExpr difference_quotient(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset a,
                                     HalexOffset b, int axis)
{
  const HalexExpr at_a = extended_argument(cell_class, term, a, axis);
  const HalexExpr at_b = extended_argument(cell_class, term, b, axis);
  const double distance = HalexMetricCentreDistance(cell_class, a, b, axis);
  return HalexExprScale(cell_class->pool, 1 / distance, HalexExprSubtract(cell_class->pool, at_b, at_a));
}

// Not zero where a and b have no harmonic mean: their signs differ, or their arithmetic mean is zero.
static HalexExpr lack_harmonic_mean(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  const HalexExpr zero = HalexExprConstant(pool, 0);
  const HalexExpr opposed = HalexExprApply(pool, HALEX_OP_LESS, HalexExprMultiply(pool, a, b), zero, NULL);
  const HalexExpr vanishing = HalexExprApply(pool, HALEX_OP_EQUAL, HalexExprMean(pool, a, b), zero, NULL);
  return HalexExprAdd(pool, opposed, vanishing);
}

// 2 a b / (a + b), which is zero beside an impermeable cell. Where that fails it is (a + b) / 2.
static HalexExpr harmonic_mean(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (a == b)
    return a;

  const HalexExpr mean = HalexExprMean(pool, a, b);
  const HalexExpr harmonic = HalexExprMultiply(pool, a, HalexExprDivide(pool, b, mean));
  return HalexExprApply(pool, HALEX_OP_IF, lack_harmonic_mean(pool, a, b), mean, harmonic);
}

// A coefficient that uses the fields is taken at their mean, and any other has its harmonic mean.
static HalexExpr coefficient_between(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset a,
                                     HalexOffset b)
{
  a = HalexCellClassMirror(cell_class, a, term->axis);
  b = HalexCellClassMirror(cell_class, b, term->axis);
  if (HalexExprHasFields(term->coefficient))
    return HalexCellClassBetween(cell_class, term->coefficient, a, b, term->axis);
  return harmonic_mean(cell_class->pool, HalexCellClassAtCell(cell_class, term->coefficient, a),
                       HalexCellClassAtCell(cell_class, term->coefficient, b));
}

// The gradient inside a cell over that between it and another, which carry the same flux:
// 2 K(other) / (K(cell) + K(other)), between 0 and 2.
static HalexExpr gradient_ratio(const HalexCellClass *cell_class, const HalexTerm *diagonal, HalexOffset cell,
                                HalexOffset other)
{
  HalexPool *pool = cell_class->pool;
  const HalexExpr one = HalexExprConstant(pool, 1);
  other = HalexCellClassMirror(cell_class, other, diagonal->axis);
  const HalexExpr own = HalexCellClassAtCell(cell_class, diagonal->coefficient, cell);
  const HalexExpr next = HalexCellClassAtCell(cell_class, diagonal->coefficient, other);
  if (own == next)
    return one;

  const HalexExpr undefined = lack_harmonic_mean(pool, own, next);
  const HalexExpr ratio = HalexExprDivide(pool, next, HalexExprMean(pool, own, next));
  return HalexExprApply(pool, HALEX_OP_IF, undefined, one, ratio);
}

// Along the inner axis: between two cells, or between the faces above them that lie on a wall.
static HalexExpr slope_between(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset a,
                               HalexOffset b, bool on_wall)
{
  if (!on_wall)
    return difference_quotient(cell_class, term, a, b, term->inner_axis);

  const HalexExpr at_a = argument_on_wall(cell_class, term, (HalexFace){a, term->axis});
  const HalexExpr at_b = argument_on_wall(cell_class, term, (HalexFace){b, term->axis});
  const double distance = HalexMetricCentreDistance(cell_class, a, b, term->inner_axis);
  return HalexExprScale(cell_class->pool, 1 / distance, HalexExprSubtract(cell_class->pool, at_b, at_a));
}

// The derivative along the inner axis at a cell, over `span` cells each way. Beside a wall without a
// prescribed value it is one-sided, since the tensor tilts the solution there.
static HalexExpr tangential_slope(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset cell,
                                  int span, bool on_wall)
{
  HalexPool *pool = cell_class->pool;
  const int axis = term->inner_axis;
  HalexOffset ends[2] = {HalexOffsetMove(cell, axis, -span), HalexOffsetMove(cell, axis, span)};
  const bool outside[2] = {HalexCellClassBeyond(cell_class, ends[0], axis) >= 0,
                           HalexCellClassBeyond(cell_class, ends[1], axis) >= 0};
  if (span > 1 && (outside[0] || outside[1]))
    return tangential_slope(cell_class, term, cell, 1, on_wall);

  for (int side = 0; side < 2; side++)
    if (outside[side] && (on_wall || !HalexWallIsDirichlet(cell_class, term->argument, axis, side)))
      ends[side] = cell;
  const int cells = ends[1].shift[axis] - ends[0].shift[axis];
  if (cells == 0)
    return HalexExprConstant(pool, 0);

  const HalexTerm diagonal = HalexDiffusionDiagonal(cell_class, term, axis);
  HalexExpr ratios[2];
  for (int side = 0; side < 2; side++)
    ratios[side] = gradient_ratio(cell_class, &diagonal, HalexCellClassMirror(cell_class, cell, term->axis),
                                  HalexCellClassMirror(cell_class, ends[side], term->axis));
  const int wall_side = on_wall ? HalexCellClassWallSide(cell_class, (HalexFace){cell, term->axis}) : -1;
  const bool prescribed = on_wall && HalexWallIsDirichlet(cell_class, term->argument, term->axis, wall_side);
  if (ratios[0] == ratios[1] || prescribed)
    return slope_between(cell_class, term, ends[0], ends[1], on_wall);

  // The mean of the one-sided slopes, each scaled to the gradient inside the cell.
  HalexExpr slope = HalexExprConstant(pool, 0);
  for (int side = 0; side < 2; side++) {
    if (ends[side].shift[axis] == cell.shift[axis])
      continue;
    const HalexExpr one_sided = slope_between(cell_class, term, cell, ends[side], on_wall);
    slope = HalexExprBlend(pool, 1, slope, (double)span / cells,
                           HalexExprMultiply(pool, ratios[side], one_sided));
  }
  return slope;
}

// The second-order flux between two cells.
static HalexExpr flux_between(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset a,
                              HalexOffset b)
{
  HalexPool *pool = cell_class->pool;
  const HalexExpr coefficient = coefficient_between(cell_class, term, a, b);
  if (term->axis == term->inner_axis)
    return HalexExprMultiply(pool, coefficient, difference_quotient(cell_class, term, a, b, term->axis));

  // An off-diagonal entry must weigh the two cells as the harmonic means of the diagonal do. Then each cell
  // adds a positive semidefinite form in its mean fluxes to the energy, and a rough tensor cannot
  // anti-diffuse.
  const HalexTerm diagonal = HalexDiffusionDiagonal(cell_class, term, term->axis);
  const HalexOffset cells[2] = {a, b};
  const int span = b.shift[term->axis] - a.shift[term->axis];
  HalexExpr halves[2];
  for (int k = 0; k < 2; k++) {
    HalexExpr weight = coefficient;
    if (!HalexExprHasFields(term->coefficient))
      weight = HalexExprMultiply(pool, HalexCellClassAtCell(cell_class, term->coefficient, cells[k]),
                                 gradient_ratio(cell_class, &diagonal, cells[k], cells[1 - k]));
    halves[k] = HalexExprMultiply(pool, weight, tangential_slope(cell_class, term, cells[k], span, false));
  }
  return HalexExprMean(pool, halves[0], halves[1]);
}

// G(centre). Across a cell of low K it must shrink too, or it would outweigh the narrow fluxes and
// anti-diffuse. On smooth data the limit is never reached.
static HalexExpr wide_flux(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset centre)
{
  HalexPool *pool = cell_class->pool;
  const HalexOffset a = HalexOffsetMove(centre, term->axis, -1);
  const HalexOffset b = HalexOffsetMove(centre, term->axis, 1);
  const unsigned of_position = ~(HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME));
  if (term->axis != term->inner_axis || !(term->coefficient->uses & of_position))
    return flux_between(cell_class, term, a, b);

  HalexExpr coefficient = coefficient_between(cell_class, term, a, b);
  const HalexExpr in_series = harmonic_mean(pool, coefficient_between(cell_class, term, a, centre),
                                            coefficient_between(cell_class, term, centre, b));
  const HalexExpr limit =
      HalexExprScale(pool, WIDE_COEFFICIENT_LIMIT, HalexExprApply(pool, HALEX_OP_ABS, in_series, NULL, NULL));
  if (in_series != coefficient)
    coefficient = HalexExprApply(pool, HALEX_OP_MIN, coefficient, limit, NULL);
  return HalexExprMultiply(pool, coefficient, difference_quotient(cell_class, term, a, b, term->axis));
}

// A HalexFaceState: a field halfway between a wall and the cell inside it.
static HalexExpr half_cell_state(const HalexCellClass *cell_class, int field, HalexFace wall,
                                 const void *inside)
{
  return HalexExprMean(cell_class->pool, HalexWallValue(cell_class, field, wall, NULL),
                       HalexCellOrGhostValue(cell_class, field, wall, inside));
}

// To a prescribed value the flux crosses the half cell, with that half cell's K. Otherwise the condition
// gives the slope on the wall itself.
static HalexExpr wall_flux(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace wall, int side)
{
  HalexPool *pool = cell_class->pool;
  const HalexExpr on_wall = HalexCellClassAtFace(cell_class, term->coefficient, wall, HalexWallValue, NULL);
  if (term->axis != term->inner_axis)
    return HalexExprMultiply(pool, on_wall, tangential_slope(cell_class, term, wall.lower, 1, true));
  if (!HalexWallIsDirichlet(cell_class, term->argument, wall.axis, side)) {
    const HalexExpr outward = HalexWallOutwardSlope(cell_class, wall_argument(cell_class, term), wall);
    return HalexExprMultiply(pool, on_wall, HalexExprScale(pool, side ? 1 : -1, outward));
  }

  const HalexOffset inside = HalexCellClassMirror(cell_class, wall.lower, wall.axis);
  const HalexExpr in_half_cell =
      HalexExprHasFields(term->coefficient)
          ? HalexCellClassAtFace(cell_class, term->coefficient, wall, half_cell_state, &inside)
          : HalexCellClassAtCell(cell_class, term->coefficient, inside);
  const HalexOffset upper = HalexOffsetMove(wall.lower, wall.axis, 1);
  return HalexExprMultiply(pool, in_half_cell,
                           difference_quotient(cell_class, term, wall.lower, upper, wall.axis));
}

// Where the wall sets the slope of the field, the argument still changes with the position itself.
static HalexExpr closed_wall_flux(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace wall)
{
  HalexPool *pool = cell_class->pool;
  if (HalexClosedWallOfDiffusion(pool, term) == HALEX_WALL_STOPS_FLUX)
    return HalexExprConstant(pool, 0);

  const HalexExpr x =
      HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_COORDINATE, .index = wall.axis});
  const HalexExpr flux =
      HalexExprMultiply(pool, term->coefficient, HalexExprDifferentiate(pool, term->argument, x));
  return HalexCellClassAtFace(cell_class, flux, wall, HalexClosedWallValue, NULL);
}

// Whether the wide fluxes beside a face have ghost values to read where they need them.
static bool can_extrapolate(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace face)
{
  const int axis = face.axis;
  const int wall_side = HalexCellClassWallSide(cell_class, face);
  if (wall_side >= 0 && !HalexWallIsDirichlet(cell_class, term->argument, axis, wall_side))
    return false;

  for (int side = 0; side < 2; side++) {
    const HalexOffset farthest = HalexOffsetMove(face.lower, axis, side ? 2 : -1);
    const bool reads_ghost = HalexCellClassBeyond(cell_class, farthest, axis) == side;
    if (reads_ghost && (axis != term->inner_axis || HalexWallLeavesSlopeOpen(cell_class, axis, side)))
      return false;
  }
  return true;
}

HalexExpr HalexDiffusionFlux(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace face)
{
  HalexPool *pool = cell_class->pool;
  const int side = HalexCellClassWallSide(cell_class, face);
  if (side >= 0 && HalexWallIsSealed(cell_class, face.axis, side))
    return closed_wall_flux(cell_class, term, face);

  const HalexOffset a = face.lower;
  const HalexOffset b = HalexOffsetMove(a, face.axis, 1);
  const HalexExpr narrow =
      side >= 0 ? wall_flux(cell_class, term, face, side) : flux_between(cell_class, term, a, b);
  if (cell_class->model->settings.space.diffusion_order != 4 || !can_extrapolate(cell_class, term, face))
    return narrow;

  const HalexExpr wide = HalexExprAdd(pool, wide_flux(cell_class, term, a), wide_flux(cell_class, term, b));
  return HalexExprBlend(pool, NARROW_WEIGHT, narrow, WIDE_WEIGHT, wide);
}
