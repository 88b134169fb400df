// The largest wave speeds on the grid. The flux splitting of WENO reads the peak of each current's speed, and
// the CFL condition reads the crossing rate, the sum over the axes of the largest speed over the cell width.
#include "space/terms/speeds.h"

#include "base/counters.h"
#include "space/metric.h"

#include <math.h>
#include <string.h>

// The step of a one-sided difference in time, over the time in which the state changes by its own size. Near
// the square root of the unit round-off, truncation and cancellation balance.
static const double DIFFERENCE_STEP = 1e-7;
// It is at least this share of |t|, so that t + step differs from t in several digits.
static const double SMALLEST_RELATIVE_STEP = 1e-12;

static PetscInt owned_cells(const HalexGridData *grid_data)
{
  return (PetscInt)HalexBoxVolume(&grid_data->grid->owned);
}

static double largest(HalexSpeeds *speeds, const HalexGridData *grid_data, int sampler,
                      const HalexSources *sources)
{
  HalexSamplerRun(speeds->samplers[sampler], sources, &grid_data->grid->owned, &speeds->scratch, false);
  return HalexVectorLargest(owned_cells(grid_data), speeds->scratch);
}

// Into the scratch array.
static PetscErrorCode sample_static(HalexSpeeds *speeds, const HalexGridData *grid_data, HalexExpr formula)
{
  const HalexGrid *grid = grid_data->grid;
  return HalexSampleOnce(grid_data->pool, grid, &grid->owned, grid_data->data, formula, &(HalexSources){0},
                         speeds->scratch);
}

// A factor of one sign needs the flux in one direction only.
static PetscErrorCode find_sign(HalexSpeeds *speeds, const HalexGridData *grid_data,
                                const HalexCellClass *cell_class, HalexCurrent *current)
{
  if (current->sign != 0 || !HalexExprIsStatic(current->factor))
    return PETSC_SUCCESS;

  const HalexExpr factor = HalexCellClassAtCell(cell_class, current->factor, HALEX_OWN_CELL);
  PetscCall(sample_static(speeds, grid_data, factor));

  enum { NEGATIVE, POSITIVE };
  double seen[2] = {0};
  for (PetscInt i = 0; i < owned_cells(grid_data); i++)
    if (speeds->scratch[i] != 0)
      seen[speeds->scratch[i] > 0 ? POSITIVE : NEGATIVE] = 1;
  PetscCall(HalexReduce(grid_data->grid->comm, MPI_MAX, 2, seen));

  if (seen[NEGATIVE] == 0)
    current->sign = 1;
  else if (seen[POSITIVE] == 0)
    current->sign = -1;
  return PETSC_SUCCESS;
}

// A peak that never changes becomes a constant of the formulas, and any other a scalar symbol.
static PetscErrorCode set_up_peak(HalexSpeeds *speeds, const HalexGridData *grid_data, HalexExpr speed, int k)
{
  HalexPool *pool = grid_data->pool;
  const HalexGrid *grid = grid_data->grid;
  HalexCurrent *current = &speeds->currents[k];
  if (HalexExprIsStatic(speed)) {
    PetscCall(sample_static(speeds, grid_data, speed));
    double peak = HalexVectorLargest(owned_cells(grid_data), speeds->scratch);
    PetscCall(HalexReduce(grid->comm, MPI_MAX, 1, &peak));
    current->peak_speed = HalexExprConstant(pool, peak);
    return PETSC_SUCCESS;
  }

  speeds->changing = true;
  const int index = (int)(speeds->peaks - speeds->scalars) + k;
  current->peak_speed = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_SCALAR, .index = index});
  return HalexSamplerCreate(pool, grid, &grid->owned, grid_data->data, 1, &speed, true, &speeds->samplers[k]);
}

static PetscErrorCode set_up_current(HalexSpeeds *speeds, const HalexModel *model,
                                     const HalexGridData *grid_data, const HalexSpeeds *whole, int k)
{
  HalexPool *pool = grid_data->pool;
  const HalexGrid *grid = grid_data->grid;
  const HalexCellClass cell_class = {.model = model, .pool = pool};
  HalexCurrent *current = &speeds->currents[k];
  if (whole)
    *current = whole->currents[k];
  else
    PetscCall(find_sign(speeds, grid_data, &cell_class, current));

  const HalexExpr speed = HalexCellClassAtCell(&cell_class, current->speed, HALEX_OWN_CELL);
  const HalexExpr factor = HalexCellClassAtCell(&cell_class, current->factor, HALEX_OWN_CELL);
  const HalexExpr actual_speed = HalexExprMultiply(pool, factor, speed);
  PetscCall(HalexSamplerCreate(pool, grid, &grid->owned, grid_data->data, 1, &actual_speed,
                               !HalexExprIsStatic(actual_speed), &speeds->samplers[speeds->count + k]));

  if (!HalexCurrentIsSplit(model, current) || current->peak_speed->op == HALEX_OP_CONSTANT)
    return PETSC_SUCCESS;
  return set_up_peak(speeds, grid_data, speed, k);
}

PetscErrorCode HalexSpeedsCreate(const HalexModel *model, const HalexGridData *grid_data,
                                 const HalexSpeeds *whole, HalexSpeeds *speeds)
{
  int count;
  PetscCall(HalexCurrentsFind(model, &speeds->arena, &count, &speeds->currents));
  speeds->scalar_count = model->field_count + count;
  PetscCall(HalexArenaNew(&speeds->arena, 2 * speeds->scalar_count, &speeds->scalars));
  speeds->peaks = speeds->scalars + model->field_count;
  speeds->peak_rates = speeds->peaks + speeds->scalar_count;
  speeds->duration = model->settings.time.end - model->settings.time.start;

  PetscCall(HalexArenaNew(&speeds->arena, 2 * speeds->scalar_count, &speeds->work));
  PetscCall(HalexArenaNew(&speeds->arena, 2 * count, &speeds->samplers));
  PetscCall(HalexArenaNew(&speeds->arena, count ? owned_cells(grid_data) : 0, &speeds->scratch));

  speeds->count = count;
  for (int k = 0; k < count; k++)
    PetscCall(set_up_current(speeds, model, grid_data, whole, k));
  return PETSC_SUCCESS;
}

static void find_own_peaks(HalexSpeeds *speeds, const HalexGridData *grid_data, const HalexSources *sources,
                           double peaks[])
{
  for (int k = 0; k < speeds->count; k++) {
    if (!speeds->samplers[k])
      continue;
    const bool repeated =
        k > 0 && speeds->samplers[k - 1] && speeds->currents[k].speed == speeds->currents[k - 1].speed;
    peaks[k] = repeated ? peaks[k - 1] : largest(speeds, grid_data, k, sources);
  }
}

PetscErrorCode HalexSpeedsUpdate(HalexSpeeds *speeds, const HalexGridData *grid_data,
                                 const HalexSources *sources)
{
  if (!speeds->changing)
    return PETSC_SUCCESS;
  find_own_peaks(speeds, grid_data, sources, speeds->peaks);
  return HalexReduce(grid_data->grid->comm, MPI_MAX, speeds->count, speeds->peaks);
}

// The time in which the slowest of the fields that move changes by its own size, and at most that of the run.
// A faster field only gets a longer difference, whereas too short a one would drown a slow field in
// round-off.
static PetscErrorCode find_time_scale(HalexSpeeds *speeds, const HalexLayout *layout, const double *u,
                                      const double *f, double *time_scale)
{
  double *sizes = speeds->work;
  double *rates = speeds->work + layout->fields;
  PetscCall(HalexVectorFieldNorms(layout, u, sizes));
  PetscCall(HalexVectorFieldNorms(layout, f, rates));

  double slowest = 0;
  for (int field = 0; field < layout->fields; field++)
    if (rates[field] > 0)
      slowest = fmax(slowest, sizes[field] / rates[field]);
  *time_scale = slowest > 0 ? fmin(slowest, speeds->duration) : speeds->duration;
  return PETSC_SUCCESS;
}

// A one-sided difference, because a maximum has no other derivative where two cells tie for it.
PetscErrorCode HalexSpeedsUpdateRates(HalexSpeeds *speeds, const HalexGridData *grid_data,
                                      const HalexLayout *layout, const HalexSources *sources, const double *f,
                                      double *scratch)
{
  const double t = sources->t;
  const double *u = sources->fields.values;
  double time_scale;
  PetscCall(find_time_scale(speeds, layout, u, f, &time_scale));
  const double later = t + fmax(DIFFERENCE_STEP * time_scale, SMALLEST_RELATIVE_STEP * fabs(t));
  const double step = later - t;

  // The peaks at the two times stand together, so that one reduction serves both.
  double *peaks = speeds->work;
  double *later_peaks = speeds->work + speeds->count;
  const HalexSources later_sources = {.t = later, .fields = {sources->fields.box, scratch}};
  HalexVectorAdd(layout->size, scratch, 1, u, step, f);
  find_own_peaks(speeds, grid_data, sources, peaks);
  find_own_peaks(speeds, grid_data, &later_sources, later_peaks);
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 2 * speeds->count, speeds->work));

  for (int k = 0; k < speeds->count; k++) {
    if (!speeds->samplers[k])
      continue;
    speeds->peaks[k] = peaks[k];
    speeds->peak_rates[k] = (later_peaks[k] - peaks[k]) / step;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpeedsCrossingRate(HalexSpeeds *speeds, const HalexGridData *grid_data,
                                       const HalexSources *sources, double *rate)
{
  *rate = 0;
  if (speeds->count == 0)
    return PETSC_SUCCESS;

  // The speeds of one field's currents add up along an axis, and the fastest field counts.
  double fastest[HALEX_MAX_AXES] = {0};
  double of_field[HALEX_MAX_AXES] = {0};
  for (int k = 0; k < speeds->count; k++) {
    const HalexCurrent *current = &speeds->currents[k];
    if (k > 0 && current->field != speeds->currents[k - 1].field)
      memset(of_field, 0, sizeof of_field);
    of_field[current->axis] += largest(speeds, grid_data, speeds->count + k, sources);
    fastest[current->axis] = fmax(fastest[current->axis], of_field[current->axis]);
  }
  PetscCall(HalexReduce(grid_data->grid->comm, MPI_MAX, HALEX_MAX_AXES, fastest));

  for (int a = 0; a < grid_data->grid->geometry.axis_count; a++)
    *rate += fastest[a] / HalexMetricSmallestWidth(&grid_data->grid->geometry, a);
  return PETSC_SUCCESS;
}

void HalexSpeedsFree(HalexSpeeds *speeds)
{
  for (int k = 0; k < 2 * speeds->count; k++)
    HalexSamplerDestroy(&speeds->samplers[k]);
  HalexArenaFree(&speeds->arena);
}
