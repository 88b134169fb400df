#include "space/speeds.h"

#include "base/counters.h"

#include <math.h>

static PetscInt owned_cells(const HalexGround *ground)
{
  return (PetscInt)HalexBoxVolume(&ground->grid->owned);
}

static double largest(HalexSpeeds *speeds, const HalexGround *ground, int sampler,
                      const HalexSources *sources)
{
  HalexSamplerRun(speeds->samplers[sampler], sources, &ground->grid->owned, &speeds->scratch, false);
  return HalexVectorLargest(owned_cells(ground), speeds->scratch);
}

// A factor of one sign needs the flux in one direction only.
static PetscErrorCode find_sign(HalexSpeeds *speeds, const HalexGround *ground, const HalexSite *site,
                                HalexCurrent *current)
{
  if (current->sign != 0 || !HalexExprIsStatic(current->factor)) return PETSC_SUCCESS;
  PetscCall(HalexSampleOnce(ground->pool, ground->grid, &ground->grid->owned, ground->data,
                            HalexSiteAtCell(site, current->factor, (HalexSpot){0}), &(HalexSources){0},
                            speeds->scratch));
  double seen[2] = {0};
  for (PetscInt i = 0; i < owned_cells(ground); i++)
    if (speeds->scratch[i] != 0) seen[speeds->scratch[i] > 0] = 1;
  PetscCall(HalexReduce(ground->grid->comm, MPI_MAX, 2, seen));
  current->sign = seen[0] == 0 ? 1 : seen[1] == 0 ? -1 : 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up_current(HalexSpeeds *speeds, const HalexModel *model, const HalexGround *ground,
                                     const HalexSpeeds *whole, int k)
{
  HalexPool *pool = ground->pool;
  HalexCurrent *current = &speeds->currents[k];
  const HalexSite site = {.model = model, .pool = pool};
  const HalexBox *owned = &ground->grid->owned;
  if (whole) *current = whole->currents[k];
  else PetscCall(find_sign(speeds, ground, &site, current));
  const HalexExpr speed = HalexSiteAtCell(&site, current->speed, (HalexSpot){0});
  const HalexExpr actual =
      HalexExprMultiply(pool, HalexSiteAtCell(&site, current->factor, (HalexSpot){0}), speed);
  PetscCall(HalexSamplerCreate(pool, ground->grid, owned, ground->data, 1, &actual,
                               !HalexExprIsStatic(actual), &speeds->samplers[speeds->count + k]));
  if (!HalexCurrentIsSplit(model, current) || current->peak_speed->op == HALEX_OP_CONSTANT)
    return PETSC_SUCCESS;
  if (HalexExprIsStatic(speed)) {
    PetscCall(
        HalexSampleOnce(pool, ground->grid, owned, ground->data, speed, &(HalexSources){0}, speeds->scratch));
    double peak = HalexVectorLargest(owned_cells(ground), speeds->scratch);
    PetscCall(HalexReduce(ground->grid->comm, MPI_MAX, 1, &peak));
    current->peak_speed = HalexExprConstant(pool, peak);
    return PETSC_SUCCESS;
  }
  speeds->changing = true;
  current->peak_speed = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_SCALAR, .index = k});
  return HalexSamplerCreate(pool, ground->grid, owned, ground->data, 1, &speed, true, &speeds->samplers[k]);
}

PetscErrorCode HalexSpeedsCreate(const HalexModel *model, const HalexGround *ground, const HalexSpeeds *whole,
                                 HalexSpeeds *speeds)
{
  int count;
  PetscCall(HalexCurrentsFind(model, &speeds->arena, &count, &speeds->currents));
  PetscCall(HalexArenaNew(&speeds->arena, 2 * count, &speeds->scalars));
  PetscCall(HalexArenaNew(&speeds->arena, 2 * count, &speeds->samplers));
  PetscCall(HalexArenaNew(&speeds->arena, count ? owned_cells(ground) : 0, &speeds->scratch));
  speeds->count = count;
  for (int k = 0; k < count; k++) PetscCall(set_up_current(speeds, model, ground, whole, k));
  return PETSC_SUCCESS;
}

static void find_own_peaks(HalexSpeeds *speeds, const HalexGround *ground, const HalexSources *sources,
                           double peaks[])
{
  for (int k = 0; k < speeds->count; k++) {
    if (!speeds->samplers[k]) continue;
    const bool repeated =
        k > 0 && speeds->samplers[k - 1] && speeds->currents[k].speed == speeds->currents[k - 1].speed;
    peaks[k] = repeated ? peaks[k - 1] : largest(speeds, ground, k, sources);
  }
}

PetscErrorCode HalexSpeedsUpdate(HalexSpeeds *speeds, const HalexGround *ground, const HalexSources *sources)
{
  find_own_peaks(speeds, ground, sources, speeds->scalars);
  return HalexReduce(ground->grid->comm, MPI_MAX, speeds->count, speeds->scalars);
}

// A one-sided difference, because a maximum has no other derivative where two cells tie for it.
PetscErrorCode HalexSpeedsUpdateRates(HalexSpeeds *speeds, const HalexGround *ground,
                                      const HalexLayout *layout, const HalexSources *sources, const double *f,
                                      double *scratch)
{
  double norms[2], *rates = speeds->scalars + speeds->count;
  PetscCall(HalexVectorNorms(layout, 2, (const double *const[]){sources->fields.values, f}, norms));
  const double span = norms[0] > 0 && norms[1] > 0 ? fmin(norms[0] / norms[1], 1 + fabs(sources->t)) : 1;
  const double later = sources->t + fmax(1e-7 * span, 1e-12 * fabs(sources->t)), step = later - sources->t;
  HalexVectorAdd(layout->size, scratch, 1, sources->fields.values, step, f);
  find_own_peaks(speeds, ground, sources, speeds->scalars);
  find_own_peaks(speeds, ground, &(HalexSources){later, NULL, {sources->fields.box, scratch}}, rates);
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 2 * speeds->count, speeds->scalars));
  for (int k = 0; k < speeds->count; k++)
    rates[k] = speeds->samplers[k] ? (rates[k] - speeds->scalars[k]) / step : 0;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpeedsCrossingRate(HalexSpeeds *speeds, const HalexGround *ground,
                                       const HalexSources *sources, double *rate)
{
  *rate = 0;
  if (speeds->count == 0) return PETSC_SUCCESS;
  double fastest[HALEX_MAX_AXES] = {0}, of_field[HALEX_MAX_AXES] = {0};
  for (int k = 0; k < speeds->count; k++) {
    const HalexCurrent *current = &speeds->currents[k];
    for (int a = 0; k > 0 && current->field != current[-1].field && a < HALEX_MAX_AXES; a++) of_field[a] = 0;
    of_field[current->axis] += largest(speeds, ground, speeds->count + k, sources);
    fastest[current->axis] = fmax(fastest[current->axis], of_field[current->axis]);
  }
  PetscCall(HalexReduce(ground->grid->comm, MPI_MAX, HALEX_MAX_AXES, fastest));
  for (int a = 0; a < ground->grid->axis_count; a++) *rate += fastest[a] / ground->grid->axes[a].width;
  return PETSC_SUCCESS;
}

void HalexSpeedsFree(HalexSpeeds *speeds)
{
  for (int k = 0; k < 2 * speeds->count; k++) HalexSamplerDestroy(&speeds->samplers[k]);
  HalexArenaFree(&speeds->arena);
}
