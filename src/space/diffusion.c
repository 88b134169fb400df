// The second-order flux f is K times a two-point difference. The fourth-order one is its Richardson
// extrapolation, F(i+1/2) = 4/3 f(i+1/2) - 1/6 (G(i) + G(i+1)), where G(i) is the same flux between cells
// i-1 and i+1. For constant K that is (-1, 16, -30, 16, -1) / 12, which damps the Nyquist mode.
#include "space/diffusion.h"

static PetscErrorCode sort_inner(const HalexModel *model, HalexExpr sum, HalexArena *arena, int *count,
                                 HalexTerm **terms)
{
  return HalexTermsSort(model->pool, sum, (HalexPlace){model->path, 0, 0}, "in a fourth-order term", arena,
                        count, terms);
}

// The argument of a fourth-order term holds diffusion terms of its own.
static HalexExpr argument_at(const HalexSite *site, HalexExpr argument, HalexSpot spot)
{
  if (!(argument->uses & HALEX_USES_DERIVATIVE)) return HalexSiteAtCell(site, argument, spot);
  HalexArena arena = {0};
  HalexTerm *terms;
  int count;
  // HalexDiffusionReach has sorted the same sum and reported any fault in it.
  const bool sorted = sort_inner(site->model, argument, &arena, &count, &terms) == PETSC_SUCCESS;
  HalexExpr sum = HalexExprConstant(site->pool, sorted ? 0 : NAN);
  for (int k = 0; sorted && k < count; k++) {
    const HalexExpr plain = HalexExprMultiply(site->pool, terms[k].factor, terms[k].argument);
    sum = HalexExprAdd(site->pool, sum,
                       terms[k].kind == HALEX_TERM_DIFFUSION ? HalexDiffusionAt(site, &terms[k], spot)
                                                             : HalexSiteAtCell(site, plain, spot));
  }
  HalexArenaFree(&arena);
  return sum;
}

static HalexExpr drop_derivative(HalexExpr node, void *pool)
{
  return node->op == HALEX_OP_DERIVATIVE ? HalexExprConstant(pool, 0) : NULL;
}

// The second condition that a fourth-order term needs: its inner diffusion terms vanish on a wall with a
// prescribed value, and their normal derivative vanishes on any other.
static HalexExpr wall_argument(const HalexSite *site, const HalexTerm *term)
{
  return HalexExprRewrite(site->pool, term->argument, drop_derivative, site->pool);
}

static HalexExpr argument_on_wall(const HalexSite *site, const HalexTerm *term, HalexFace wall)
{
  return HalexSiteAtFace(site, wall_argument(site, term), wall, HalexStateOfWall, NULL);
}

// The argument at a cell, or its mirror image beyond a wall across `axis`.
static HalexExpr extended(const HalexSite *site, const HalexTerm *term, HalexSpot spot, int axis)
{
  const HalexSpot mirror = HalexSiteMirror(site, spot, axis);
  const HalexExpr inside = argument_at(site, term->argument, mirror);
  const int side = HalexSiteBeyond(site, spot, axis);
  if (side < 0) return inside;
  const HalexFace wall = HalexSiteWall(site, spot, axis, side);
  if (HalexSiteIsPinned(site, term->argument, axis, side))
    return HalexExprBlend(site->pool, 2, argument_on_wall(site, term, wall), -1, inside);
  if (HalexSiteIsSealed(site, axis, side)) return inside;
  const double distance = PetscAbsInt(spot.shift[axis] - mirror.shift[axis]) * site->model->axes[axis].width;
  return HalexExprBlend(site->pool, 1, inside, distance,
                        HalexSiteOutwardSlope(site, wall_argument(site, term), wall));
}

static HalexExpr difference(const HalexSite *site, const HalexTerm *term, HalexSpot a, HalexSpot b, int axis)
{
  const double distance = (b.shift[axis] - a.shift[axis]) * site->model->axes[axis].width;
  return HalexExprScale(
      site->pool, 1 / distance,
      HalexExprSubtract(site->pool, extended(site, term, b, axis), extended(site, term, a, axis)));
}

// Harmonic where the signs agree, and so zero beside an impermeable cell; otherwise arithmetic.
static HalexExpr harmonic_mean(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  if (a == b) return a;
  const HalexExpr zero = HalexExprConstant(pool, 0), mean = HalexExprMean(pool, a, b);
  const HalexExpr harmonic = HalexExprMultiply(pool, a, HalexExprDivide(pool, b, mean));
  const HalexExpr opposed = HalexExprApply(pool, HALEX_OP_LESS, HalexExprMultiply(pool, a, b), zero, NULL);
  const HalexExpr vanishing = HalexExprApply(pool, HALEX_OP_EQUAL, mean, zero, NULL);
  return HalexExprApply(pool, HALEX_OP_IF, HalexExprAdd(pool, opposed, vanishing), mean, harmonic);
}

static bool is_free_of_fields(HalexExpr expr)
{
  return !(expr->uses & HALEX_USES(HALEX_SYMBOL_FIELD));
}

static HalexExpr coefficient_between(const HalexSite *site, const HalexTerm *term, HalexSpot a, HalexSpot b)
{
  a = HalexSiteMirror(site, a, term->axis), b = HalexSiteMirror(site, b, term->axis);
  if (!is_free_of_fields(term->coefficient))
    return HalexSiteBetween(site, term->coefficient, a, b, term->axis);
  return harmonic_mean(site->pool, HalexSiteAtCell(site, term->coefficient, a),
                       HalexSiteAtCell(site, term->coefficient, b));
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
  if (product->op != HALEX_OP_MULTIPLY && product->op != HALEX_OP_DIVIDE) return product;
  const HalexExpr left = without_constants(pool, product->args[0], scale);
  const HalexExpr right =
      product->op == HALEX_OP_DIVIDE ? product->args[1] : without_constants(pool, product->args[1], scale);
  return HalexExprApply(pool, product->op, left, right, NULL);
}

// The diagonal entry along `axis` of the tensor that an off-diagonal term belongs to. It is taken as 1 unless
// it has a harmonic mean.
static HalexTerm diagonal_of(const HalexSite *site, const HalexTerm *term, int axis)
{
  const HalexField *field = &site->model->fields[site->field];
  HalexTerm diagonal = *term;
  diagonal.axis = diagonal.inner_axis = axis;
  diagonal.coefficient = HalexExprConstant(site->pool, 0);
  const HalexExpr shape = without_constants(site->pool, term->factor, &(double){1});
  for (const HalexTerm *other = field->terms; other != field->terms + field->term_count; other++) {
    double scale = 1;
    if (other->kind == HALEX_TERM_DIFFUSION && other->axis == axis && other->inner_axis == axis &&
        other->argument == term->argument && without_constants(site->pool, other->factor, &scale) == shape)
      diagonal.coefficient = HalexExprBlend(site->pool, 1, diagonal.coefficient, scale, other->coefficient);
  }
  if (!is_free_of_fields(diagonal.coefficient)) diagonal.coefficient = HalexExprConstant(site->pool, 1);
  return diagonal;
}

// The gradient inside a cell over that between it and another, which carry the same flux: between 0 and 2.
static HalexExpr share_of(const HalexSite *site, const HalexTerm *diagonal, HalexSpot cell, HalexSpot other)
{
  HalexPool *pool = site->pool;
  const HalexExpr one = HalexExprConstant(pool, 1), zero = HalexExprConstant(pool, 0);
  const HalexExpr own = HalexSiteAtCell(site, diagonal->coefficient, cell),
                  next = HalexSiteAtCell(site, diagonal->coefficient,
                                         HalexSiteMirror(site, other, diagonal->axis));
  if (own == next) return one;
  const HalexExpr opposed =
      HalexExprApply(pool, HALEX_OP_LESS, HalexExprMultiply(pool, own, next), zero, NULL);
  const HalexExpr mean = HalexExprMean(pool, own, next);
  const HalexExpr vanishing = HalexExprApply(pool, HALEX_OP_EQUAL, mean, zero, NULL);
  return HalexExprApply(pool, HALEX_OP_IF, HalexExprAdd(pool, opposed, vanishing), one,
                        HalexExprDivide(pool, next, mean));
}

// Along the inner axis: between two cells, or between the faces above them that lie on a wall.
static HalexExpr slope_between(const HalexSite *site, const HalexTerm *term, HalexSpot a, HalexSpot b,
                               bool on_wall)
{
  const int axis = term->inner_axis;
  if (!on_wall) return difference(site, term, a, b, axis);
  const HalexExpr rise =
      HalexExprSubtract(site->pool, argument_on_wall(site, term, (HalexFace){b, term->axis}),
                        argument_on_wall(site, term, (HalexFace){a, term->axis}));
  return HalexExprScale(site->pool, 1 / ((b.shift[axis] - a.shift[axis]) * site->model->axes[axis].width),
                        rise);
}

// The derivative along the inner axis at a cell, over `span` cells each way. Beside a wall without a
// prescribed value it is one-sided, since the tensor tilts the solution there.
static HalexExpr slope_along(const HalexSite *site, const HalexTerm *term, HalexSpot spot, int span,
                             bool on_wall)
{
  HalexPool *pool = site->pool;
  const int axis = term->inner_axis;
  HalexSpot ends[2] = {HalexSpotMove(spot, axis, -span), HalexSpotMove(spot, axis, span)};
  if (span > 1 && (HalexSiteBeyond(site, ends[0], axis) >= 0 || HalexSiteBeyond(site, ends[1], axis) >= 0))
    return slope_along(site, term, spot, 1, on_wall);
  for (int side = 0; side < 2; side++)
    if (HalexSiteBeyond(site, ends[side], axis) >= 0 &&
        (on_wall || !HalexSiteIsPinned(site, term->argument, axis, side)))
      ends[side] = spot;
  const int cells = ends[1].shift[axis] - ends[0].shift[axis];
  if (cells == 0) return HalexExprConstant(pool, 0);
  const HalexTerm diagonal = diagonal_of(site, term, axis);
  HalexExpr shares[2];
  for (int side = 0; side < 2; side++)
    shares[side] = share_of(site, &diagonal, HalexSiteMirror(site, spot, term->axis),
                            HalexSiteMirror(site, ends[side], term->axis));
  const int wall = on_wall ? HalexSiteWallSide(site, (HalexFace){spot, term->axis}) : -1;
  if (shares[0] == shares[1] || (on_wall && HalexSiteIsPinned(site, term->argument, term->axis, wall)))
    return slope_between(site, term, ends[0], ends[1], on_wall);
  HalexExpr slope = HalexExprConstant(pool, 0);
  for (int side = 0; side < 2; side++)
    if (ends[side].shift[axis] != spot.shift[axis])
      slope = HalexExprBlend(
          pool, 1, slope, (double)span / cells,
          HalexExprMultiply(pool, shares[side], slope_between(site, term, spot, ends[side], on_wall)));
  return slope;
}

// An off-diagonal entry must weigh the two cells as the harmonic means of the diagonal do. Then each cell
// adds a positive semidefinite form in its mean fluxes to the energy, and a rough tensor cannot anti-diffuse.
static HalexExpr flux_between(const HalexSite *site, const HalexTerm *term, HalexSpot a, HalexSpot b)
{
  HalexPool *pool = site->pool;
  const HalexExpr coefficient = coefficient_between(site, term, a, b);
  if (term->axis == term->inner_axis)
    return HalexExprMultiply(pool, coefficient, difference(site, term, a, b, term->axis));
  const HalexTerm diagonal = diagonal_of(site, term, term->axis);
  const HalexSpot cells[2] = {a, b};
  HalexExpr halves[2];
  for (int k = 0; k < 2; k++) {
    HalexExpr weight = coefficient;
    if (is_free_of_fields(term->coefficient))
      weight = HalexExprMultiply(pool, HalexSiteAtCell(site, term->coefficient, cells[k]),
                                 share_of(site, &diagonal, cells[k], cells[1 - k]));
    halves[k] = HalexExprMultiply(
        pool, weight, slope_along(site, term, cells[k], b.shift[term->axis] - a.shift[term->axis], false));
  }
  return HalexExprMean(pool, halves[0], halves[1]);
}

// Across a cell of low K the wide flux must shrink too, or it would outweigh the narrow ones and
// anti-diffuse. On smooth data the limit is never reached.
static HalexExpr wide_flux(const HalexSite *site, const HalexTerm *term, HalexSpot centre)
{
  HalexPool *pool = site->pool;
  const HalexSpot a = HalexSpotMove(centre, term->axis, -1), b = HalexSpotMove(centre, term->axis, 1);
  const unsigned of_place = ~(HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME));
  if (term->axis != term->inner_axis || !(term->coefficient->uses & of_place))
    return flux_between(site, term, a, b);
  HalexExpr coefficient = coefficient_between(site, term, a, b);
  const HalexExpr series = harmonic_mean(pool, coefficient_between(site, term, a, centre),
                                         coefficient_between(site, term, centre, b));
  const HalexExpr limit = HalexExprScale(pool, 3, HalexExprApply(pool, HALEX_OP_ABS, series, NULL, NULL));
  if (series != coefficient) coefficient = HalexExprApply(pool, HALEX_OP_MIN, coefficient, limit, NULL);
  return HalexExprMultiply(pool, coefficient, difference(site, term, a, b, term->axis));
}

static HalexExpr half_cell_state(const HalexSite *site, int field, HalexFace face, const void *inside)
{
  return HalexExprMean(site->pool, HalexStateOfWall(site, field, face, NULL),
                       HalexStateOfCell(site, field, face, inside));
}

// To a prescribed value the flux crosses the half cell, with that half cell's K. Otherwise the condition
// gives the slope on the wall itself.
static HalexExpr wall_flux(const HalexSite *site, const HalexTerm *term, HalexFace wall, int side)
{
  HalexPool *pool = site->pool;
  HalexExpr coefficient = HalexSiteAtFace(site, term->coefficient, wall, HalexStateOfWall, NULL);
  if (term->axis != term->inner_axis)
    return HalexExprMultiply(pool, coefficient, slope_along(site, term, wall.lower, 1, true));
  if (!HalexSiteIsPinned(site, term->argument, wall.axis, side)) {
    const HalexExpr outward = HalexSiteOutwardSlope(site, wall_argument(site, term), wall);
    return HalexExprMultiply(pool, coefficient, HalexExprScale(pool, side ? 1 : -1, outward));
  }
  const HalexSpot inside = HalexSiteMirror(site, wall.lower, wall.axis);
  coefficient = is_free_of_fields(term->coefficient)
                    ? HalexSiteAtCell(site, term->coefficient, inside)
                    : HalexSiteAtFace(site, term->coefficient, wall, half_cell_state, &inside);
  return HalexExprMultiply(
      pool, coefficient,
      difference(site, term, wall.lower, HalexSpotMove(wall.lower, wall.axis, 1), wall.axis));
}

// A wall that sets the total flux leaves the slope open, unless that flux is zero and all plain diffusion.
static bool slope_is_open(const HalexSite *site, int axis, int side)
{
  const HalexModel *model = site->model;
  for (int field = 0; field < model->field_count; field++)
    if (model->fields[field].boundary[axis][side].kind == HALEX_BOUNDARY_FLUX) return true;
  int count = 0;
  for (int k = 0; k < model->fields[site->field].term_count; k++) {
    const HalexTerm *term = &model->fields[site->field].terms[k];
    if (term->kind == HALEX_TERM_ADVECTION) count += term->axis == axis;
    if (term->kind == HALEX_TERM_DIFFUSION) count += term->axis == axis && term->inner_axis != axis;
  }
  return count > 0 && HalexSiteIsSealed(site, axis, side);
}

// Whether the wide fluxes beside a face have mirror images to read where they need them.
static bool can_extrapolate(const HalexSite *site, const HalexTerm *term, HalexFace face)
{
  const int axis = face.axis, wall = HalexSiteWallSide(site, face);
  if (wall >= 0 && !HalexSiteIsPinned(site, term->argument, axis, wall)) return false;
  for (int side = 0; side < 2; side++)
    if (HalexSiteBeyond(site, HalexSpotMove(face.lower, axis, side ? 2 : -1), axis) == side &&
        (axis != term->inner_axis || slope_is_open(site, axis, side)))
      return false;
  return true;
}

HalexExpr HalexDiffusionFlux(const HalexSite *site, const HalexTerm *term, HalexFace face)
{
  HalexPool *pool = site->pool;
  const int axis = face.axis, side = HalexSiteWallSide(site, face);
  if (side >= 0 && HalexSiteIsSealed(site, axis, side)) return HalexExprConstant(pool, 0);
  const HalexSpot a = face.lower, b = HalexSpotMove(a, axis, 1);
  const HalexExpr narrow = side >= 0 ? wall_flux(site, term, face, side) : flux_between(site, term, a, b);
  if (site->model->settings.space.diffusion_order != 4 || !can_extrapolate(site, term, face)) return narrow;
  return HalexExprBlend(pool, 4.0 / 3, narrow, -1.0 / 6,
                        HalexExprAdd(pool, wide_flux(site, term, a), wide_flux(site, term, b)));
}

HalexExpr HalexDiffusionAt(const HalexSite *site, const HalexTerm *term, HalexSpot spot)
{
  HalexPool *pool = site->pool;
  const HalexExpr upper = HalexDiffusionFlux(site, term, (HalexFace){spot, term->axis});
  const HalexExpr lower =
      HalexDiffusionFlux(site, term, (HalexFace){HalexSpotMove(spot, term->axis, -1), term->axis});
  const HalexExpr factor = HalexExprScale(pool, 1 / site->model->axes[term->axis].width,
                                          HalexSiteAtCell(site, term->factor, spot));
  return HalexExprMultiply(pool, factor, HalexExprSubtract(pool, upper, lower));
}

static PetscErrorCode inner_reach(const HalexModel *model, HalexExpr argument, HalexArena *arena,
                                  PetscInt reach[])
{
  int count;
  HalexTerm *terms;
  PetscCall(sort_inner(model, argument, arena, &count, &terms));
  for (int k = 0; k < count; k++) {
    PetscInt own[HALEX_MAX_AXES] = {0};
    if (terms[k].kind == HALEX_TERM_DIFFUSION) PetscCall(HalexDiffusionReach(model, &terms[k], own));
    for (int a = 0; a < model->axis_count; a++) reach[a] = PetscMax(reach[a], own[a]);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDiffusionReach(const HalexModel *model, const HalexTerm *term, PetscInt reach[])
{
  for (int a = 0; a < model->axis_count; a++) reach[a] = 0;
  if (term->argument->uses & HALEX_USES_DERIVATIVE) {
    HalexArena arena = {0};
    const PetscErrorCode status = inner_reach(model, term->argument, &arena, reach);
    HalexArenaFree(&arena);
    PetscCall(status);
  }
  const int width = model->settings.space.diffusion_order == 4 ? 2 : 1;
  reach[term->axis] += width;
  if (term->inner_axis != term->axis) reach[term->inner_axis] += width;
  return PETSC_SUCCESS;
}
