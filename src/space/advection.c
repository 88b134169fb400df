// Upwinding is the local Lax-Friedrichs flux between two states on a face, which for a linear flux is the
// velocity times the upwind value. WENO splits the flux at the cells by the largest speed on the grid, as
// Jiang and Zhang (2013) do. Where the velocity is data, known on the faces only to second order, and on
// walls, it reconstructs the two states instead; a uniform field in a Darcy flow then stays uniform.
#include "space/advection.h"

#include "space/weno.h"

enum { WIDEST = 5 };

static bool is_weno(const HalexModel *model)
{
  const HalexAdvection kind = model->settings.space.advection;
  return kind == HALEX_ADVECTION_WENO3 || kind == HALEX_ADVECTION_WENO5;
}

int HalexAdvectionReach(const HalexModel *model)
{
  return model->settings.space.advection == HALEX_ADVECTION_WENO5 ? 3 : is_weno(model) ? 2 : 1;
}

bool HalexCurrentIsSplit(const HalexModel *model, const HalexCurrent *current)
{
  const unsigned on_faces =
      HALEX_USES(HALEX_SYMBOL_DATA) | HALEX_USES(HALEX_SYMBOL_FLOW) | HALEX_USES(HALEX_SYMBOL_CELL);
  return is_weno(model) && !(current->flux->uses & on_faces);
}

// Number k of the cells that reconstruct a face from one side, counted from the far end.
static HalexSpot stencil_cell(const HalexSite *site, HalexFace face, int from, int k)
{
  const int far = HalexAdvectionReach(site->model) - 1;
  return HalexSpotMove(face.lower, face.axis, from == 0 ? k - far : 1 + far - k);
}

static HalexExpr reconstruct(const HalexSite *site, const HalexExpr values[])
{
  const int count = 2 * HalexAdvectionReach(site->model) - 1;
  return count == 1
             ? values[0]
             : HalexWenoReconstruct(site->pool, count, values, site->model->settings.space.weno_epsilon);
}

// Keep the step from a cell to its face within those to both neighbours, and zero at an extremum. No new
// extremum can then arise in a flow without divergence.
static HalexExpr limit(HalexPool *pool, const HalexExpr *centre, HalexExpr face)
{
  const HalexExpr zero = HalexExprConstant(pool, 0);
  const HalexExpr behind = HalexExprSubtract(pool, centre[0], centre[-1]),
                  ahead = HalexExprSubtract(pool, centre[1], centre[0]);
  const HalexExpr most =
      HalexExprApply(pool, HALEX_OP_MAX, HalexExprApply(pool, HALEX_OP_MIN, behind, ahead, NULL), zero, NULL);
  const HalexExpr least =
      HalexExprApply(pool, HALEX_OP_MIN, HalexExprApply(pool, HALEX_OP_MAX, behind, ahead, NULL), zero, NULL);
  const HalexExpr step =
      HalexExprApply(pool, HALEX_OP_MIN, HalexExprSubtract(pool, face, centre[0]), most, NULL);
  return HalexExprAdd(pool, centre[0], HalexExprApply(pool, HALEX_OP_MAX, step, least, NULL));
}

static HalexExpr state_from_side(const HalexSite *site, int field, HalexFace face, const void *context)
{
  const int from = *(const int *)context;
  if (HalexSiteWallSide(site, face) == from) return HalexStateOfWall(site, field, face, NULL);
  HalexExpr values[WIDEST] = {0};
  for (int k = 0; k < 2 * HalexAdvectionReach(site->model) - 1; k++) {
    const HalexSpot cell = stencil_cell(site, face, from, k);
    values[k] = HalexStateOfCell(site, field, face, &cell);
  }
  if (!site->model->darcy || !is_weno(site->model)) return reconstruct(site, values);
  return limit(site->pool, &values[HalexAdvectionReach(site->model) - 1], reconstruct(site, values));
}

// `direction` is -1 where a negative factor turns the flow around.
static HalexExpr upwind_flux(const HalexSite *site, const HalexCurrent *current, HalexFace face,
                             double direction)
{
  HalexPool *pool = site->pool;
  const HalexExpr u = HalexFieldSymbol(pool, current->field);
  HalexExpr speed[2], half[2];
  for (int from = 0; from < 2; from++)
    speed[from] = HalexSiteAtFace(site, current->speed, face, state_from_side, &from);
  const HalexExpr fastest =
      speed[0] == speed[1] ? speed[0] : HalexExprApply(pool, HALEX_OP_MAX, speed[0], speed[1], NULL);
  const HalexExpr velocity = HalexExprDifferentiate(pool, current->flux, u);
  for (int from = 0; from < 2; from++) {
    const double sign = from ? -direction : direction;
    // A constant velocity has one upwind side, and the other state need not be built.
    if (velocity->op == HALEX_OP_CONSTANT && HalexExprIs(fastest, sign * velocity->value) &&
        velocity->value != 0 && current->flux == HalexExprMultiply(pool, velocity, u))
      return HalexSiteAtFace(site, current->flux, face, state_from_side, &from);
    const HalexExpr damping =
        HalexExprMultiply(pool, fastest, state_from_side(site, current->field, face, &from));
    half[from] = HalexExprBlend(pool, 1, HalexSiteAtFace(site, current->flux, face, state_from_side, &from),
                                sign, damping);
  }
  return HalexExprMean(pool, half[0], half[1]);
}

// A formula at a cell of the face's line. Beyond a wall, positions are those of the wall.
static HalexExpr along_line(const HalexSite *site, HalexExpr expr, HalexSpot cell, int axis)
{
  const int side = HalexSiteBeyond(site, cell, axis);
  if (side < 0) return HalexSiteAtCell(site, expr, cell);
  return HalexSiteAtFace(site, expr, HalexSiteWall(site, cell, axis, side), HalexStateOfCell, &cell);
}

// (flux + sign * peak speed * u) / 2, folded where that is a multiple of u so that a zero half vanishes.
static HalexExpr split_half(HalexPool *pool, const HalexCurrent *current, double sign)
{
  const HalexExpr u = HalexFieldSymbol(pool, current->field);
  const HalexExpr velocity = HalexExprDifferentiate(pool, current->flux, u);
  if (current->flux == HalexExprMultiply(pool, velocity, u))
    return HalexExprMultiply(pool, HalexExprBlend(pool, 0.5, velocity, 0.5 * sign, current->peak_speed), u);
  return HalexExprBlend(pool, 0.5, current->flux, 1,
                        HalexExprMultiply(pool, HalexExprScale(pool, 0.5 * sign, current->peak_speed), u));
}

static HalexExpr split_flux(const HalexSite *site, const HalexCurrent *current, HalexFace face,
                            double direction)
{
  HalexExpr sum = HalexExprConstant(site->pool, 0);
  for (int from = 0; from < 2; from++) {
    const HalexExpr half = split_half(site->pool, current, from ? -direction : direction);
    HalexExpr values[WIDEST] = {0};
    for (int k = 0; k < 2 * HalexAdvectionReach(site->model) - 1; k++)
      values[k] = along_line(site, half, stencil_cell(site, face, from, k), face.axis);
    sum = HalexExprAdd(site->pool, sum, reconstruct(site, values));
  }
  return sum;
}

static HalexExpr face_flux(const HalexSite *site, const HalexCurrent *current, HalexFace face,
                           double direction)
{
  const int side = HalexSiteWallSide(site, face);
  if (side >= 0 && HalexSiteIsSealed(site, face.axis, side)) return HalexExprConstant(site->pool, 0);
  if (site->model->settings.space.advection == HALEX_ADVECTION_CENTRAL) {
    if (side >= 0) return HalexSiteAtFace(site, current->flux, face, HalexStateOfWall, NULL);
    return HalexExprMean(site->pool, HalexSiteAtFace(site, current->flux, face, state_from_side, &(int){0}),
                         HalexSiteAtFace(site, current->flux, face, state_from_side, &(int){1}));
  }
  if (side < 0 && HalexCurrentIsSplit(site->model, current))
    return split_flux(site, current, face, direction);
  return upwind_flux(site, current, face, direction);
}

static HalexExpr directed_flux(const HalexSite *site, const HalexCurrent *current, HalexFace face,
                               HalexExpr factor)
{
  if (current->sign != 0) return face_flux(site, current, face, current->sign);
  const HalexExpr reversed =
      HalexExprApply(site->pool, HALEX_OP_LESS, factor, HalexExprConstant(site->pool, 0), NULL);
  return HalexExprApply(site->pool, HALEX_OP_IF, reversed, face_flux(site, current, face, -1),
                        face_flux(site, current, face, 1));
}

HalexExpr HalexCurrentFlux(const HalexSite *site, const HalexCurrent *current, HalexFace face, HalexSpot cell)
{
  const HalexExpr factor = HalexSiteAtCell(site, current->factor, cell);
  return HalexExprMultiply(site->pool, factor, directed_flux(site, current, face, factor));
}

HalexExpr HalexCurrentAt(const HalexSite *site, const HalexCurrent *current, HalexSpot spot)
{
  const int axis = current->axis;
  const HalexExpr upper = HalexCurrentFlux(site, current, (HalexFace){spot, axis}, spot);
  const HalexExpr lower =
      HalexCurrentFlux(site, current, (HalexFace){HalexSpotMove(spot, axis, -1), axis}, spot);
  return HalexExprScale(site->pool, 1 / site->model->axes[axis].width,
                        HalexExprSubtract(site->pool, lower, upper));
}
