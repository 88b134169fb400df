// The flux c(u) g of a drift, where g is the gradient on the face as diffusion would take it. It is the local
// Lax-Friedrichs flux between the states of u that `space.advection` reconstructs on the two sides,
//   g (c(left) + c(right)) / 2 + |g| max |dc/du| (right - left) / 2,
// which for c = u is g times the upwind state. That is of second order at most, so with `diffusion_order: 4`
// only its departure from the flux at a central state is added to the flux of fourth order.
#include "space/terms/drift.h"

#include "space/boundary/walls.h"
#include "space/terms/diffusion.h"
#include "space/terms/reconstruction.h"

#include <math.h>

// The departure of WENO5 from the central state is of fourth order, and that of WENO3 is not.
enum { FOURTH_ORDER_REACH = 3 };

// The carried field has the given value on a face.
typedef struct {
  int field;
  HalexExpr value;
} CarriedState;

static bool vanishes_with(HalexPool *pool, HalexExpr coefficient, int field)
{
  return HalexExprIs(HalexExprWithoutField(pool, coefficient, field), 0);
}

// A flux along the gradient of another field that is there without u, as in (1 + u) grad v, is
// cross-diffusion.
bool HalexDriftIsRecognised(HalexPool *pool, int field, const HalexTerm *term)
{
  if ((term->argument->uses & HALEX_USES_DERIVATIVE) || !HalexExprUsesField(pool, term->coefficient, field) ||
      HalexExprUsesField(pool, term->argument, field))
    return false;
  return !HalexExprHasFields(term->argument) || vanishes_with(pool, term->coefficient, field);
}

bool HalexDriftIsUpwinded(const HalexModel *model, const HalexTerm *term)
{
  return term->is_drift && model->settings.space.advection != HALEX_ADVECTION_CENTRAL;
}

static bool keeps_fourth_order(const HalexModel *model)
{
  return model->settings.space.diffusion_order == 4 && HalexAdvectionIsWeno(model);
}

int HalexDriftReach(const HalexModel *model)
{
  return keeps_fourth_order(model) ? FOURTH_ORDER_REACH : HalexAdvectionReach(model);
}

// A HalexFaceState whose context is a CarriedState. Other fields have their mean, or their value on a wall.
static HalexExpr carried_or_central(const HalexCellClass *cell_class, int field, HalexFace face,
                                    const void *context)
{
  const CarriedState *carried = context;
  if (field == carried->field)
    return carried->value;
  if (HalexCellClassWallSide(cell_class, face) >= 0)
    return HalexWallValue(cell_class, field, face, NULL);
  return HalexCellClassAtFace(cell_class, HalexFieldSymbol(cell_class->pool, field), face, NULL, NULL);
}

static HalexExpr at_state(const HalexCellClass *cell_class, HalexExpr expr, HalexFace face, HalexExpr value)
{
  const CarriedState carried = {cell_class->field, value};
  return HalexCellClassAtFace(cell_class, expr, face, carried_or_central, &carried);
}

// Keep the state on a face between 0 and twice that in its cell, so that an empty cell loses nothing. Where
// the field has negative values there is no sign to keep, and the bound widens by their size.
static HalexExpr keep_positive(HalexPool *pool, const HalexExpr *centre, HalexExpr state)
{
  const HalexExpr least = HalexExprMin(pool, centre[0], HalexExprMin(pool, centre[-1], centre[1]));
  const HalexExpr bound = HalexExprMax(pool, centre[0], HalexExprScale(pool, -1, least));
  const HalexExpr step = HalexExprMin(pool, HalexExprSubtract(pool, state, centre[0]), bound);
  return HalexExprAdd(pool, centre[0], HalexExprMax(pool, step, HalexExprScale(pool, -1, bound)));
}

static HalexExpr state_from(const HalexCellClass *cell_class, HalexFace face, int from)
{
  const HalexModel *model = cell_class->model;
  const HalexUpwindStencil stencil = HalexUpwindStencilOf(face, from, HalexDriftReach(model));
  const HalexExpr state = HalexReconstructField(cell_class, &stencil, cell_class->field);
  if (stencil.count == 1 || keeps_fourth_order(model) || HalexCellClassWallSide(cell_class, face) == from)
    return state;

  HalexExpr values[HALEX_WENO_MOST_CELLS] = {0};
  HalexUpwindStencilValues(cell_class, &stencil, cell_class->field, values);
  return keep_positive(cell_class->pool, &values[stencil.count / 2], state);
}

// (-u(i - 1) + 7 u(i) + 7 u(i + 1) - u(i + 2)) / 12
static HalexExpr central_state(const HalexCellClass *cell_class, HalexFace face)
{
  HalexPool *pool = cell_class->pool;
  const HalexUpwindStencil stencil = HalexUpwindStencilOf(face, 0, FOURTH_ORDER_REACH);
  HalexExpr u[HALEX_WENO_MOST_CELLS] = {0};
  HalexUpwindStencilValues(cell_class, &stencil, cell_class->field, u);
  return HalexExprBlend(pool, 7.0 / 12, HalexExprAdd(pool, u[2], u[3]), -1.0 / 12,
                        HalexExprAdd(pool, u[1], u[4]));
}

// Data have no value on a wall, so there the gradient of a potential that holds them is that of the next
// face.
static HalexExpr gradient_on(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace face)
{
  HalexTerm gradient = *term;
  gradient.coefficient = HalexExprConstant(cell_class->pool, 1);
  gradient.is_drift = false;

  const int side = HalexCellClassWallSide(cell_class, face);
  const bool is_data =
      (term->argument->uses & HALEX_USES(HALEX_SYMBOL_DATA)) && !HalexExprHasFields(term->argument);
  if (side >= 0 && is_data && term->axis == term->inner_axis)
    face = HalexFaceOf(HALEX_OWN_CELL, face.axis, 1 - side);
  return HalexDiffusionFlux(cell_class, &gradient, face);
}

// max |dc/du| (right - left). The slope of a c like sqrt(u) is infinite at 0, and its secant stands in.
static HalexExpr damped_jump(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace face,
                             const HalexExpr states[2])
{
  HalexPool *pool = cell_class->pool;
  const int field = cell_class->field;
  const HalexExpr jump = HalexExprSubtract(pool, states[1], states[0]);
  const HalexExpr slope = HalexExprDifferentiate(pool, term->coefficient, HalexFieldSymbol(pool, field));
  const HalexExpr slope_at_zero = HalexExprWithoutField(pool, slope, field);

  if (!isfinite(HalexExprAtSomePoint(&cell_class->model->geometry, slope_at_zero))) {
    const HalexExpr change = HalexExprSubtract(pool, at_state(cell_class, term->coefficient, face, states[1]),
                                               at_state(cell_class, term->coefficient, face, states[0]));
    return HalexExprMultiply(pool, HalexExprApply(pool, HALEX_OP_SIGN, jump, NULL, NULL),
                             HalexExprAbs(pool, change));
  }

  const HalexExpr steepness = HalexExprAbs(pool, slope);
  const HalexExpr steepest = HalexExprMax(pool, at_state(cell_class, steepness, face, states[0]),
                                          at_state(cell_class, steepness, face, states[1]));
  return HalexExprMultiply(pool, steepest, jump);
}

HalexExpr HalexDriftFlux(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace face)
{
  HalexPool *pool = cell_class->pool;
  const int side = HalexCellClassWallSide(cell_class, face);
  if (side >= 0 && HalexWallIsSealed(cell_class, face.axis, side))
    return HalexExprConstant(pool, 0);

  const HalexExpr gradient = gradient_on(cell_class, term, face);
  const HalexExpr states[2] = {state_from(cell_class, face, 0), state_from(cell_class, face, 1)};
  const HalexExpr mean = HalexExprMean(pool, at_state(cell_class, term->coefficient, face, states[0]),
                                       at_state(cell_class, term->coefficient, face, states[1]));

  // The damping must diffuse forwards, whatever the sign of the term's factor.
  const HalexExpr factor = HalexCellClassAtCell(cell_class, term->factor, HALEX_OWN_CELL);
  const HalexExpr direction = HalexExprApply(pool, HALEX_OP_SIGN, factor, NULL, NULL);
  const HalexExpr speed = HalexExprMultiply(pool, direction, HalexExprAbs(pool, gradient));
  const HalexExpr damping = HalexExprMultiply(pool, speed, damped_jump(cell_class, term, face, states));
  const HalexExpr flux = HalexExprBlend(pool, 1, HalexExprMultiply(pool, gradient, mean), 0.5, damping);
  if (side >= 0 || !keeps_fourth_order(cell_class->model))
    return flux;

  const HalexExpr central = at_state(cell_class, term->coefficient, face, central_state(cell_class, face));
  const HalexExpr departure = HalexExprSubtract(pool, flux, HalexExprMultiply(pool, gradient, central));
  return HalexExprAdd(pool, HalexDiffusionFlux(cell_class, term, face), departure);
}
