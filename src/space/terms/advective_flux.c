// Advective face fluxes. Upwinding is the local Lax-Friedrichs flux between the states on the two sides,
//   F = (f(left) + f(right)) / 2 - speed * (right - left) / 2,
// which for a linear flux is the velocity times the upwind value. WENO splits the flux at the cells into
// (f + s u) / 2 and (f - s u) / 2 by the largest speed s on the grid, as Jiang and Zhang (2013) do, and
// reconstructs each half from its upwind side. Where the velocity is data, known on the faces only to second
// order, and on walls, it reconstructs the two states instead; a uniform field in a Darcy flow then stays
// uniform.
//
// `from` is 0 for what comes from the lower side of a face and 1 for the upper. `direction` is 1, or -1 where
// a negative factor turns the flow around.
#include "space/boundary/walls.h"
#include "space/terms/advection.h"

// The sensitivity of the weights divides, and at this one they are as good as linear.
static const double LEAST_SENSITIVITY = 1e-3;

// The velocity of a flux that is affine in the current's own field and reads no other; or NULL.
static HalexExpr prescribed_velocity(HalexPool *pool, const HalexCurrent *current)
{
  const bool is_alone = !HalexExprHasFields(HalexExprWithoutField(pool, current->flux, current->field));
  if (!current->flux->affine || !is_alone)
    return NULL;
  return HalexExprDifferentiate(pool, current->flux, HalexFieldSymbol(pool, current->field));
}

// Weights that follow the fields cannot see a jump in the velocity, so that counts as data for them.
bool HalexCurrentIsSplit(const HalexModel *model, const HalexCurrent *current)
{
  const unsigned on_faces =
      HALEX_USES(HALEX_SYMBOL_DATA) | HALEX_USES(HALEX_SYMBOL_FLOW) | HALEX_USES(HALEX_SYMBOL_CELL);
  if (!HalexAdvectionIsWeno(model) || (current->flux->uses & on_faces))
    return false;
  return !HalexAdvectionIsScaleFree(model) || !HalexExprJumpsInSpace(model->pool, current->flux);
}

// A HalexFaceState whose context is `from`.
static HalexExpr state_from_side(const HalexCellClass *cell_class, int field, HalexFace face,
                                 const void *context)
{
  const int from = *(const int *)context;
  const HalexUpwindStencil stencil = HalexUpwindStencilOf(face, from, HalexAdvectionReach(cell_class->model));
  return HalexReconstructField(cell_class, &stencil, field);
}

// A formula at the state on one side of a face.
static HalexExpr from_side(const HalexCellClass *cell_class, HalexExpr expr, HalexFace face, int from)
{
  return HalexCellClassAtFace(cell_class, expr, face, state_from_side, &from);
}

static HalexExpr upwind_flux(const HalexCellClass *cell_class, const HalexCurrent *current, HalexFace face,
                             double direction)
{
  HalexPool *pool = cell_class->pool;
  const HalexExpr u = HalexFieldSymbol(pool, current->field);
  HalexExpr speeds[2];
  for (int from = 0; from < 2; from++)
    speeds[from] = from_side(cell_class, current->speed, face, from);
  const HalexExpr fastest = HalexExprMax(pool, speeds[0], speeds[1]);
  const HalexExpr velocity = HalexExprDifferentiate(pool, current->flux, u);

  HalexExpr halves[2];
  for (int from = 0; from < 2; from++) {
    const double sign = from ? -direction : direction;

    // A constant velocity has one upwind side, and the other state need not be built.
    const bool is_upwind = velocity->op == HALEX_OP_CONSTANT && velocity->value != 0 &&
                           HalexExprIs(fastest, sign * velocity->value);
    if (is_upwind && current->flux == HalexExprMultiply(pool, velocity, u))
      return from_side(cell_class, current->flux, face, from);

    const HalexExpr state = state_from_side(cell_class, current->field, face, &from);
    const HalexExpr damping = HalexExprMultiply(pool, fastest, state);
    halves[from] = HalexExprBlend(pool, 1, from_side(cell_class, current->flux, face, from), sign, damping);
  }
  return HalexExprMean(pool, halves[0], halves[1]);
}

// A formula at a cell of the face's line. Beyond a wall, positions are those of the wall.
static HalexExpr along_line(const HalexCellClass *cell_class, HalexExpr expr, HalexOffset cell, int axis)
{
  const int side = HalexCellClassBeyond(cell_class, cell, axis);
  if (side < 0)
    return HalexCellClassAtCell(cell_class, expr, cell);

  const HalexFace wall = HalexCellClassWall(cell_class, cell, axis, side);
  return HalexCellClassAtFace(cell_class, expr, wall, HalexCellOrGhostValue, &cell);
}

// (flux + sign * peak speed * u) / 2, folded where that is a multiple of u so that a zero half vanishes.
static HalexExpr split_half(HalexPool *pool, const HalexCurrent *current, double sign)
{
  const HalexExpr u = HalexFieldSymbol(pool, current->field);
  const HalexExpr velocity = HalexExprDifferentiate(pool, current->flux, u);
  if (current->flux == HalexExprMultiply(pool, velocity, u))
    return HalexExprMultiply(pool, HalexExprBlend(pool, 0.5, velocity, 0.5 * sign, current->peak_speed), u);

  const HalexExpr half_speed = HalexExprScale(pool, 0.5 * sign, current->peak_speed);
  return HalexExprBlend(pool, 0.5, current->flux, 1, HalexExprMultiply(pool, half_speed, u));
}

// A formula free of the fields, reconstructed with the linear weights. Beyond a wall it is continued through
// its value on the wall.
static HalexExpr reconstruct_coefficient(const HalexCellClass *cell_class, const HalexUpwindStencil *stencil,
                                         HalexExpr coefficient)
{
  const int axis = stencil->face.axis;
  HalexExpr values[HALEX_WENO_MOST_CELLS] = {0};
  for (int k = 0; k < stencil->count; k++) {
    const HalexOffset cell = HalexUpwindStencilCell(stencil, k);
    values[k] = along_line(cell_class, coefficient, cell, axis);
    if (HalexCellClassBeyond(cell_class, cell, axis) < 0)
      continue;
    const HalexExpr mirrored =
        HalexCellClassAtCell(cell_class, coefficient, HalexCellClassMirror(cell_class, cell, axis));
    values[k] = HalexExprBlend(cell_class->pool, 2, values[k], -1, mirrored);
  }

  const HalexWenoSmoothness linear = {.epsilon = HalexExprConstant(cell_class->pool, 1)};
  return HalexWenoReconstruct(cell_class->pool, stencil->count, values, &linear);
}

// a(x) u + b(x) = a(x) (u - m) + a(x) m + b(x), where m is u in the middle cell. Only the first term takes
// the nonlinear weights, so a constant added to u changes the flux by that constant times the velocity.
static HalexExpr reconstruct_about_middle(const HalexCellClass *cell_class, const HalexUpwindStencil *stencil,
                                          int field, HalexExpr half, HalexExpr sensitivity)
{
  HalexPool *pool = cell_class->pool;
  const HalexExpr symbol = HalexFieldSymbol(pool, field);
  const HalexExpr a = HalexExprDifferentiate(pool, half, symbol);
  const HalexExpr b = HalexExprWithoutFields(pool, half);
  HalexExpr u[HALEX_WENO_MOST_CELLS] = {0};
  HalexUpwindStencilValues(cell_class, stencil, field, u);
  const HalexExpr middle = u[stencil->count / 2];

  HalexExpr departures[HALEX_WENO_MOST_CELLS] = {0};
  for (int k = 0; k < stencil->count; k++) {
    const HalexExpr a_there =
        along_line(cell_class, a, HalexUpwindStencilCell(stencil, k), stencil->face.axis);
    departures[k] = HalexExprMultiply(pool, a_there, HalexWenoDifference(pool, u[k], middle));
  }

  const HalexExpr carried = HalexExprMultiply(pool, reconstruct_coefficient(cell_class, stencil, a), middle);
  const HalexExpr uniform = HalexExprAdd(pool, carried, reconstruct_coefficient(cell_class, stencil, b));
  return HalexExprAdd(pool, uniform, HalexReconstruct(cell_class, stencil, departures, symbol, sensitivity));
}

// How strongly weights taken from one half of the flux a(x) u would feel a change in u: the slope of that
// half over the peak speed. So the half that hardly moves anything stays close to the linear weights.
static HalexExpr sensitivity_on(const HalexCellClass *cell_class, const HalexCurrent *current, HalexExpr half,
                                HalexFace face)
{
  HalexPool *pool = cell_class->pool;
  const HalexExpr one = HalexExprConstant(pool, 1);
  const HalexExpr velocity = prescribed_velocity(pool, current);
  if (!velocity || !(velocity->uses & HALEX_USES(HALEX_SYMBOL_COORDINATE)))
    return one;

  const HalexExpr slope = HalexExprDifferentiate(pool, half, HalexFieldSymbol(pool, current->field));
  const HalexExpr speed = HalexCellClassAtFace(cell_class, HalexExprAbs(pool, slope), face, NULL, NULL);
  const HalexExpr is_slower = HalexExprApply(pool, HALEX_OP_LESS, speed, current->peak_speed, NULL);
  const HalexExpr share = HalexExprMax(pool, HalexExprDivide(pool, speed, current->peak_speed),
                                       HalexExprConstant(pool, LEAST_SENSITIVITY));
  return HalexExprApply(pool, HALEX_OP_IF, is_slower, share, one);
}

static HalexExpr reconstruct_half(const HalexCellClass *cell_class, const HalexUpwindStencil *stencil,
                                  const HalexCurrent *current, HalexExpr half)
{
  HalexPool *pool = cell_class->pool;
  const HalexExpr velocity = prescribed_velocity(pool, current);
  const HalexExpr sensitivity = sensitivity_on(cell_class, current, half, stencil->face);
  if (HalexAdvectionIsScaleFree(cell_class->model) && velocity &&
      HalexExprDependsOnPosition(pool, velocity, current->axis))
    return reconstruct_about_middle(cell_class, stencil, current->field, half, sensitivity);

  HalexExpr values[HALEX_WENO_MOST_CELLS] = {0};
  for (int k = 0; k < stencil->count; k++)
    values[k] = along_line(cell_class, half, HalexUpwindStencilCell(stencil, k), current->axis);
  return HalexReconstruct(cell_class, stencil, values, half, sensitivity);
}

static HalexExpr split_flux(const HalexCellClass *cell_class, const HalexCurrent *current, HalexFace face,
                            double direction)
{
  HalexExpr sum = HalexExprConstant(cell_class->pool, 0);
  for (int from = 0; from < 2; from++) {
    const HalexUpwindStencil stencil =
        HalexUpwindStencilOf(face, from, HalexAdvectionReach(cell_class->model));
    const HalexExpr half = split_half(cell_class->pool, current, from ? -direction : direction);
    sum = HalexExprAdd(cell_class->pool, sum, reconstruct_half(cell_class, &stencil, current, half));
  }
  return sum;
}

static HalexExpr face_flux(const HalexCellClass *cell_class, const HalexCurrent *current, HalexFace face,
                           double direction)
{
  const int side = HalexCellClassWallSide(cell_class, face);
  if (side >= 0 && HalexWallIsSealed(cell_class, face.axis, side)) {
    if (current->closed_walls[side] == HALEX_WALL_STOPS_FLUX)
      return HalexExprConstant(cell_class->pool, 0);
    return HalexCellClassAtFace(cell_class, current->flux, face, HalexClosedWallValue, NULL);
  }

  if (cell_class->model->settings.space.advection == HALEX_ADVECTION_CENTRAL) {
    if (side >= 0)
      return HalexCellClassAtFace(cell_class, current->flux, face, HalexWallValue, NULL);
    return HalexExprMean(cell_class->pool, from_side(cell_class, current->flux, face, 0),
                         from_side(cell_class, current->flux, face, 1));
  }

  if (side < 0 && HalexCurrentIsSplit(cell_class->model, current))
    return split_flux(cell_class, current, face, direction);
  return upwind_flux(cell_class, current, face, direction);
}

// A factor that may take both signs chooses between the two directions cell by cell.
static HalexExpr directed_flux(const HalexCellClass *cell_class, const HalexCurrent *current, HalexFace face,
                               HalexExpr factor)
{
  if (current->sign != 0)
    return face_flux(cell_class, current, face, current->sign);

  const HalexExpr reversed =
      HalexExprApply(cell_class->pool, HALEX_OP_LESS, factor, HalexExprConstant(cell_class->pool, 0), NULL);
  return HalexExprApply(cell_class->pool, HALEX_OP_IF, reversed, face_flux(cell_class, current, face, -1),
                        face_flux(cell_class, current, face, 1));
}

HalexExpr HalexCurrentFlux(const HalexCellClass *cell_class, const HalexCurrent *current, HalexFace face,
                           HalexOffset cell)
{
  const HalexExpr factor = HalexCellClassAtCell(cell_class, current->factor, cell);
  return HalexExprMultiply(cell_class->pool, factor, directed_flux(cell_class, current, face, factor));
}
