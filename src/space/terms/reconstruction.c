// The WENO weights of Jiang and Shu (1996) compare squared differences with a number epsilon, which therefore
// has units. Unless the user gives one, the differences are those of
//   u / (max u - min u),
// with the extremes taken over the whole grid at the state at hand, and summed over the fields that the
// reconstructed quantity depends on. No change of units or of the zero of a field can then alter the weights.
#include "space/terms/reconstruction.h"

#include "space/boundary/walls.h"
#include "space/terms/field_ranges.h"

// That of Jiang and Zhang (2013), whose fields have a range of about 1. Steps between cells below 3% of the
// range count as smooth, which keeps the full order at smooth extrema; a jump overshoots by under 1%.
static const double RELATIVE_EPSILON = 1e-3;

bool HalexAdvectionIsWeno(const HalexModel *model)
{
  const HalexAdvection kind = model->settings.space.advection;
  return kind == HALEX_ADVECTION_WENO3 || kind == HALEX_ADVECTION_WENO5;
}

bool HalexAdvectionIsScaleFree(const HalexModel *model)
{
  return HalexAdvectionIsWeno(model) && model->settings.space.weno_epsilon == 0;
}

int HalexAdvectionReach(const HalexModel *model)
{
  if (model->settings.space.advection == HALEX_ADVECTION_WENO5)
    return 3;
  return HalexAdvectionIsWeno(model) ? 2 : 1;
}

HalexOffset HalexUpwindStencilCell(const HalexUpwindStencil *stencil, int k)
{
  const int far = stencil->count / 2;
  return HalexOffsetMove(stencil->face.lower, stencil->face.axis, stencil->from == 0 ? k - far : 1 + far - k);
}

void HalexUpwindStencilValues(const HalexCellClass *cell_class, const HalexUpwindStencil *stencil, int field,
                              HalexExpr values[])
{
  for (int k = 0; k < stencil->count; k++) {
    const HalexOffset cell = HalexUpwindStencilCell(stencil, k);
    values[k] = HalexCellOrGhostValue(cell_class, field, stencil->face, &cell);
  }
}

static HalexWenoSmoothness smoothness_of_fields(const HalexCellClass *cell_class,
                                                const HalexUpwindStencil *stencil, HalexExpr sensed,
                                                HalexExpr sensitivity)
{
  HalexPool *pool = cell_class->pool;
  const HalexExpr epsilon = HalexExprDivide(pool, HalexExprConstant(pool, RELATIVE_EPSILON),
                                            HalexExprMultiply(pool, sensitivity, sensitivity));
  HalexWenoSmoothness smoothness = {.epsilon = epsilon};
  for (int f = HalexExprNextField(pool, sensed, -1); f >= 0; f = HalexExprNextField(pool, sensed, f)) {
    HalexExpr values[HALEX_WENO_MOST_CELLS] = {0};
    HalexUpwindStencilValues(cell_class, stencil, f, values);
    HalexWenoAddIndicators(pool, stencil->count, values, HalexInverseRangeSymbol(pool, f), &smoothness);
  }
  return smoothness;
}

HalexExpr HalexReconstruct(const HalexCellClass *cell_class, const HalexUpwindStencil *stencil,
                           const HalexExpr values[], HalexExpr sensed, HalexExpr sensitivity)
{
  HalexPool *pool = cell_class->pool;
  if (stencil->count == 1)
    return values[0];

  HalexWenoSmoothness smoothness = {
      .epsilon = HalexExprConstant(pool, cell_class->model->settings.space.weno_epsilon)};
  if (HalexAdvectionIsScaleFree(cell_class->model))
    smoothness = smoothness_of_fields(cell_class, stencil, sensed, sensitivity);
  else
    HalexWenoAddIndicators(pool, stencil->count, values, HalexExprConstant(pool, 1), &smoothness);
  return HalexWenoReconstruct(pool, stencil->count, values, &smoothness);
}

// Keep the step from a cell to its face within those to both neighbours, and zero at an extremum. No new
// extremum can then arise in a flow without divergence.
static HalexExpr limit(HalexPool *pool, const HalexExpr *centre, HalexExpr face)
{
  const HalexExpr zero = HalexExprConstant(pool, 0);
  const HalexExpr behind = HalexExprSubtract(pool, centre[0], centre[-1]);
  const HalexExpr ahead = HalexExprSubtract(pool, centre[1], centre[0]);
  const HalexExpr most = HalexExprMax(pool, HalexExprMin(pool, behind, ahead), zero);
  const HalexExpr least = HalexExprMin(pool, HalexExprMax(pool, behind, ahead), zero);

  const HalexExpr step = HalexExprSubtract(pool, face, centre[0]);
  return HalexExprAdd(pool, centre[0], HalexExprMax(pool, HalexExprMin(pool, step, most), least));
}

HalexExpr HalexReconstructField(const HalexCellClass *cell_class, const HalexUpwindStencil *stencil,
                                int field)
{
  HalexPool *pool = cell_class->pool;
  if (HalexCellClassWallSide(cell_class, stencil->face) == stencil->from)
    return HalexWallValue(cell_class, field, stencil->face, NULL);

  HalexExpr values[HALEX_WENO_MOST_CELLS] = {0};
  HalexUpwindStencilValues(cell_class, stencil, field, values);
  const HalexExpr state = HalexReconstruct(cell_class, stencil, values, HalexFieldSymbol(pool, field),
                                           HalexExprConstant(pool, 1));
  if (!cell_class->model->darcy || stencil->count == 1)
    return state;
  return limit(pool, &values[stencil->count / 2], state);
}
