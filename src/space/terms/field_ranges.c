// The values on the walls count, so that a field which starts at zero and flows in has a range from the first
// instant, and no difference between a cell and a ghost cell can be far above it. The range is a function of
// the time and the state alone, so a restart needs no record of it. Its rate of change is that of the field
// where the extremes are taken; where several cells tie, the one that moves outwards fastest counts.
//
// While a range stays close to its first value, as that of a front or a tracer does, it counts as exactly
// that. The weights then depend on nothing global, and subdomains agree with the whole grid. For the same
// reason the step from the initial values to a constant inflow goes on counting while the domain fills up.
#include "space/terms/field_ranges.h"

#include "base/counters.h"
#include "base/simd.h"
#include "space/boundary/walls.h"
#include "space/inputs.h"

#include <math.h>

// A range below this share of the field's magnitude is little more than round-off, which counts as smooth.
static const double SMALLEST_RELATIVE_RANGE = 1e-12;
// The inverse of a smaller range would be near overflow. The weights are then the linear ones.
static const double SMALLEST_RANGE = 1e-290;
// A patch keeps a held range until its own is this many times larger, which the weights can take without
// overflow. So neighbouring patches agree.
static const double LARGEST_GROWTH_WHILE_HELD = 1e12;

// Within this factor of the first range, a range counts as the first. Beyond its square it counts as itself,
// and a straight line joins the two.
static const double CLOSE_FACTOR = 1.25;

enum { LANES = 16 }; // independent comparisons, which the compiler turns into vector instructions

// The value w on a wall, dw/dt, and dw/du for the cell beside it.
enum { WALL_VALUE, WALL_TIME_SLOPE, WALL_FIELD_SLOPE, WALL_QUANTITIES };

typedef struct HalexWallSamples {
  int field;
  bool is_constant;
  HalexBox layer; // the owned cells beside the wall
  HalexSampler *sampler;
  double *values[WALL_QUANTITIES];
} HalexWallSamples;

static PetscErrorCode add_wall(const HalexModel *model, const HalexGridData *grid_data, int field, int axis,
                               int side, HalexFieldRanges *ranges)
{
  HalexPool *pool = grid_data->pool;
  const HalexGrid *grid = grid_data->grid;
  const HalexCellClass cell_class = {.model = model, .pool = pool, .field = field};
  const HalexExpr u = HalexFieldSymbol(pool, field);
  const HalexExpr t = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_TIME});
  const HalexFace face = HalexCellClassWall(&cell_class, HALEX_OWN_CELL, axis, side);
  const HalexExpr value = HalexWallValue(&cell_class, field, face, NULL);
  const HalexBox layer = HalexInputsSideLayer(grid, axis, side);
  if (value == u || HalexBoxVolume(&layer) == 0)
    return PETSC_SUCCESS;

  PetscCall(HalexArenaGrow(&ranges->arena, ranges->wall_count, &ranges->walls));
  HalexWallSamples *wall = &ranges->walls[ranges->wall_count++];
  *wall = (HalexWallSamples){.field = field, .is_constant = HalexExprIsStatic(value), .layer = layer};
  for (int k = 0; k < WALL_QUANTITIES; k++)
    PetscCall(HalexArenaNew(&ranges->arena, HalexBoxVolume(&layer), &wall->values[k]));

  const HalexExpr formulas[WALL_QUANTITIES] = {[WALL_VALUE] = value,
                                               [WALL_TIME_SLOPE] = HalexExprDifferentiate(pool, value, t),
                                               [WALL_FIELD_SLOPE] = HalexExprDifferentiate(pool, value, u)};
  return HalexSamplerCreate(pool, grid, &layer, grid_data->data, WALL_QUANTITIES, formulas, true,
                            &wall->sampler);
}

static PetscErrorCode find_used(const HalexRegionTerms *terms, HalexFieldRanges *ranges)
{
  for (int k = 0; k < terms->count; k++) {
    const HalexExpr formula = terms->items[k].formula;
    if (!(formula->uses & HALEX_USES(HALEX_SYMBOL_SCALAR)))
      continue;

    int count;
    HalexExpr *symbols;
    PetscCall(HalexExprSymbols(formula, HALEX_SYMBOL_SCALAR, &ranges->arena, &count, &symbols));
    for (int s = 0; s < count; s++) {
      if (symbols[s]->symbol.index >= ranges->field_count)
        continue;
      ranges->used[symbols[s]->symbol.index] = true;
      ranges->any_used = true;
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexFieldRangesCreate(const HalexModel *model, const HalexGridData *grid_data,
                                      const HalexRegionTerms *terms, HalexFieldRanges *ranges)
{
  ranges->field_count = model->field_count;
  PetscCall(HalexArenaNew(&ranges->arena, model->field_count, &ranges->used));
  PetscCall(HalexArenaNew(&ranges->arena, 2 * model->field_count, &ranges->extremes));
  PetscCall(HalexArenaNew(&ranges->arena, 2 * model->field_count, &ranges->extreme_rates));
  PetscCall(HalexArenaNew(&ranges->arena, model->field_count, &ranges->first));
  PetscCall(HalexArenaNew(&ranges->arena, model->field_count, &ranges->least));
  PetscCall(find_used(terms, ranges));

  for (int field = 0; field < model->field_count; field++)
    for (int axis = 0; ranges->used[field] && axis < model->geometry.axis_count; axis++)
      for (int side = 0; side < 2 && !model->geometry.axes[axis].periodic; side++)
        PetscCall(add_wall(model, grid_data, field, axis, side, ranges));
  return PETSC_SUCCESS;
}

void HalexFieldRangesFree(HalexFieldRanges *ranges)
{
  for (int k = 0; k < ranges->wall_count; k++)
    HalexSamplerDestroy(&ranges->walls[k].sampler);
  HalexArenaFree(&ranges->arena);
}

// Raise extremes[0] to the largest of -x, and extremes[1] to the largest of x. A NaN is passed over.
HALEX_INLINE void widen_body(int64_t count, const double *x, double *extremes)
{
  double least[LANES], most[LANES];
  for (int lane = 0; lane < LANES; lane++) {
    least[lane] = -extremes[0];
    most[lane] = extremes[1];
  }

  int64_t i = 0;
  for (; i + LANES <= count; i += LANES) {
#pragma GCC unroll 1
    for (int lane = 0; lane < LANES; lane++) {
      least[lane] = x[i + lane] < least[lane] ? x[i + lane] : least[lane];
      most[lane] = x[i + lane] > most[lane] ? x[i + lane] : most[lane];
    }
  }
  for (; i < count; i++) {
    least[0] = x[i] < least[0] ? x[i] : least[0];
    most[0] = x[i] > most[0] ? x[i] : most[0];
  }

  for (int lane = 0; lane < LANES; lane++) {
    extremes[0] = PetscMax(extremes[0], -least[lane]);
    extremes[1] = PetscMax(extremes[1], most[lane]);
  }
}
HALEX_KERNEL(widen, (int64_t count, const double *x, double *extremes), (count, x, extremes))

static PetscErrorCode find_extremes(HalexFieldRanges *ranges, const HalexGridData *grid_data,
                                    const HalexSources *sources)
{
  const int64_t cells = HalexBoxVolume(&grid_data->grid->owned);
  for (int k = 0; k < 2 * ranges->field_count; k++)
    ranges->extremes[k] = -INFINITY;

  for (ptrdiff_t field = 0; field < ranges->field_count; field++)
    if (ranges->used[field])
      widen(cells, sources->fields.values + field * cells, &ranges->extremes[2 * field]);
  for (int k = 0; k < ranges->wall_count; k++) {
    HalexWallSamples *wall = &ranges->walls[k];
    HalexSamplerRun(wall->sampler, sources, &wall->layer, wall->values, false);
    widen(HalexBoxVolume(&wall->layer), wall->values[WALL_VALUE],
          &ranges->extremes[2 * (ptrdiff_t)wall->field]);
  }

  // A patch is alone on its grid.
  if (ranges->held)
    return PETSC_SUCCESS;
  return HalexReduce(grid_data->grid->comm, MPI_MAX, 2 * ranges->field_count, ranges->extremes);
}

// What a range counts as, and the derivative of that.
static double counted_range(double range, double first, double *slope)
{
  const double factor = range > first ? CLOSE_FACTOR : 1 / CLOSE_FACTOR;
  const double near = first * factor;
  const double far = near * factor;
  if (fabs(range - first) >= fabs(far - first)) {
    *slope = 1;
    return range;
  }

  *slope = fabs(range - first) > fabs(near - first) ? (far - first) / (far - near) : 0;
  return first + *slope * (range - near);
}

// From the extremes that were last found.
static double range_of(const HalexFieldRanges *ranges, ptrdiff_t field, double *slope)
{
  const double *extremes = &ranges->extremes[2 * field];
  const double magnitude = fmax(extremes[0], extremes[1]);
  const double range = fmax(fmax(extremes[0] + extremes[1], SMALLEST_RELATIVE_RANGE * magnitude), 0);
  const double counted = counted_range(fmax(range, ranges->least[field]), ranges->first[field], slope);
  if (range < ranges->least[field])
    *slope = 0;
  return counted;
}

PetscErrorCode HalexFieldRangesMeasure(HalexFieldRanges *ranges, const HalexGridData *grid_data,
                                       const HalexSources *sources, double sizes[])
{
  PetscCall(find_extremes(ranges, grid_data, sources));
  for (ptrdiff_t field = 0; field < ranges->field_count; field++) {
    double slope;
    sizes[field] = range_of(ranges, field, &slope);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexFieldRangesStart(HalexFieldRanges *ranges, const HalexGridData *grid_data,
                                     const HalexSources *sources)
{
  if (!ranges->any_used)
    return PETSC_SUCCESS;
  PetscCall(HalexFieldRangesMeasure(ranges, grid_data, sources, ranges->first));

  const int64_t cells = HalexBoxVolume(&grid_data->grid->owned);
  for (int field = 0; field < ranges->field_count; field++) {
    if (!ranges->used[field])
      continue;
    double extremes[4] = {-INFINITY, -INFINITY, -INFINITY, -INFINITY};
    double *inside = extremes;
    double *on_walls = extremes + 2;
    widen(cells, sources->fields.values + field * cells, inside);
    for (int k = 0; k < ranges->wall_count; k++) {
      const HalexWallSamples *wall = &ranges->walls[k];
      if (wall->field == field && wall->is_constant)
        widen(HalexBoxVolume(&wall->layer), wall->values[WALL_VALUE], on_walls);
    }

    PetscCall(HalexReduce(grid_data->grid->comm, MPI_MAX, HALEX_COUNT(extremes), extremes));
    ranges->least[field] = fmax(fmax(on_walls[0] - inside[0], on_walls[1] - inside[1]), 0);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexFieldRangesUpdate(HalexFieldRanges *ranges, const HalexGridData *grid_data,
                                      const HalexSources *sources, double inverses[])
{
  if (!ranges->any_used)
    return PETSC_SUCCESS;

  double *sizes = inverses;
  PetscCall(HalexFieldRangesMeasure(ranges, grid_data, sources, sizes));
  for (int field = 0; field < ranges->field_count; field++) {
    double size = sizes[field];
    if (ranges->held)
      size = fmax(ranges->held[field], size / LARGEST_GROWTH_WHILE_HELD);
    inverses[field] = size > SMALLEST_RANGE ? 1 / size : 0;
  }
  return PETSC_SUCCESS;
}

// If the value is one of the two extremes, let its rate compete for that extreme's.
static inline void note_rate(double value, double rate, const double extremes[2], double rates[2])
{
  if (-value == extremes[0])
    rates[0] = PetscMax(rates[0], -rate);
  if (value == extremes[1])
    rates[1] = PetscMax(rates[1], rate);
}

static PetscErrorCode find_extreme_rates(HalexFieldRanges *ranges, const HalexGrid *grid, const double *u,
                                         const double *f)
{
  const int64_t cells = HalexBoxVolume(&grid->owned);
  for (int k = 0; k < 2 * ranges->field_count; k++)
    ranges->extreme_rates[k] = -INFINITY;

  for (ptrdiff_t field = 0; field < ranges->field_count; field++)
    for (int64_t i = field * cells; ranges->used[field] && i < (field + 1) * cells; i++)
      note_rate(u[i], f[i], &ranges->extremes[2 * field], &ranges->extreme_rates[2 * field]);

  for (int k = 0; k < ranges->wall_count; k++) {
    const HalexWallSamples *wall = &ranges->walls[k];
    const ptrdiff_t field = wall->field;
    HalexForEachCell (at, &wall->layer) {
      const int64_t i = HalexBoxOffset(&wall->layer, at.index);
      const double beside = f[field * cells + HalexBoxOffset(&grid->owned, at.index)];
      const double rate = wall->values[WALL_TIME_SLOPE][i] + wall->values[WALL_FIELD_SLOPE][i] * beside;
      note_rate(wall->values[WALL_VALUE][i], rate, &ranges->extremes[2 * field],
                &ranges->extreme_rates[2 * field]);
    }
  }
  return HalexReduce(grid->comm, MPI_MAX, 2 * ranges->field_count, ranges->extreme_rates);
}

// d(1/s)/dt = -(ds/dt) / s^2
PetscErrorCode HalexFieldRangesUpdateRates(HalexFieldRanges *ranges, const HalexGridData *grid_data,
                                           const HalexSources *sources, const double *f, double inverses[],
                                           double rates[])
{
  if (!ranges->any_used || ranges->held)
    return PETSC_SUCCESS;

  PetscCall(HalexFieldRangesUpdate(ranges, grid_data, sources, inverses));
  PetscCall(find_extreme_rates(ranges, grid_data->grid, sources->fields.values, f));
  for (ptrdiff_t field = 0; field < ranges->field_count; field++) {
    const double growth = ranges->extreme_rates[2 * field] + ranges->extreme_rates[2 * field + 1];
    double slope;
    range_of(ranges, field, &slope);
    const double rate = -inverses[field] * slope * growth * inverses[field];
    rates[field] = isfinite(rate) ? rate : 0;
  }
  return PETSC_SUCCESS;
}
