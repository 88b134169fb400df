// An error, however small, may carry a cell across a bound that the equations keep, to where the reactions
// drive it further out: below 0 under u (1 - u), or past the pole of u / (K + u). The solution lies within
// the bounds, so putting the cell back on its bound can only lessen the error. If the cells have gone further
// than the tolerance, they have spoilt their neighbours and the other fields too, and the step is rejected.
//
// Cells that are outside but do not run away are left alone, since a change costs work and moves mass.
#include "base/counters.h"
#include "base/simd.h"
#include "driver/guards/pause.h"

#include <math.h>

// A cell is not looked at while all the growth that is to come would leave it outside by less than this share
// of the allowed error.
static const double NEGLIGIBLE = 1e-4;
// The limits on the share of a rejected step that is tried next.
static const double LEAST_SHARE = 0.1, MOST_SHARE = 0.9;
// A cell that is still driven out after so many shorter tries is driven by an earlier error.
enum { MOST_REJECTIONS = 6 };
// While cells are outside and none runs away.
enum { LONGEST_PAUSE = 7 };

typedef struct {
  HalexWork work;
  HalexPause pause;
  HalexExtremes *extremes; // of each field
  // For each field, the sum over the cells that have just run away of their squared distances from the bound,
  // in units of the allowed error. One more entry counts all the cells that run away.
  double *sums;
  bool is_needed; // some field has a strict bound, and nonlinear reactions
  bool runs_away; // in the step last judged
  int rejections; // of the step at hand
} BoundsGuard;

static HalexExtremes strict_bounds(const HalexFieldBehaviour *field)
{
  return (HalexExtremes){field->lower_is_strict ? field->lower : -INFINITY,
                         field->upper_is_strict ? field->upper : INFINITY};
}

static PetscErrorCode start(HalexGuard *guard, double t, const double *u)
{
  (void)t;
  (void)u;
  BoundsGuard *self = guard->state;
  const int fields = guard->system->layout.fields;
  if (!guard->behaviour || !(guard->system->parts & HALEX_PART_NONLINEAR_REACTION))
    return PETSC_SUCCESS;

  for (int f = 0; f < fields; f++)
    self->is_needed |= guard->behaviour[f].lower_is_strict || guard->behaviour[f].upper_is_strict;
  PetscCall(HalexArenaNew(guard->arena, fields, &self->extremes));
  return HalexArenaNew(guard->arena, fields + 1, &self->sums);
}

static double time_left(const HalexGuard *guard, const HalexGuardedStep *step)
{
  return fmax(guard->settings->time.end - step->t, step->h);
}

// The bounds, widened by what is negligible.
static HalexExtremes loose_bounds(const HalexGuard *guard, const HalexGuardedStep *step, int f)
{
  const HalexFieldBehaviour *field = &guard->behaviour[f];
  const HalexExtremes bounds = strict_bounds(field);
  const double slack = NEGLIGIBLE * step->allowed[f];
  const double left = time_left(guard, step);
  return (HalexExtremes){bounds.least - slack * exp(-fmax(field->growth_at_lower, 0) * left),
                         bounds.greatest + slack * exp(-fmax(field->growth_at_upper, 0) * left)};
}

// A cell runs away if its reactions would double its distance from the bound before the end, or have no
// value.
HALEX_INLINE bool runs_away(double value, double rate, HalexExtremes bounds, HalexExtremes loose, double left)
{
  return ((value < loose.least) & !(rate * left >= value - bounds.least)) |
         ((value > loose.greatest) & !(rate * left <= value - bounds.greatest));
}

HALEX_INLINE void count_runaways_body(PetscInt cells, const double *values, const double *rates,
                                      HalexExtremes bounds, HalexExtremes loose, double left, double *count)
{
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < cells; i++)
    sum += runs_away(values[i], rates[i], bounds, loose, left) ? 1 : 0;
  *count = sum;
}
HALEX_KERNEL(count_runaways,
             (PetscInt cells, const double *values, const double *rates, HalexExtremes bounds,
              HalexExtremes loose, double left, double *count),
             (cells, values, rates, bounds, loose, left, count))

// *share is lowered to the share of the step after which the first such cell crossed.
static void find_runaways(HalexGuard *guard, const HalexGuardedStep *step, const double *rates, int f,
                          double *share)
{
  BoundsGuard *self = guard->state;
  const HalexLayout *layout = &guard->system->layout;
  const HalexExtremes bounds = strict_bounds(&guard->behaviour[f]);
  const HalexExtremes loose = loose_bounds(guard, step, f);
  const double left = time_left(guard, step);

  const PetscInt first = f * layout->cells;
  double count;
  count_runaways(layout->cells, step->next + first, rates + first, bounds, loose, left, &count);
  self->sums[layout->fields] += count;

  for (PetscInt i = first; i < first + layout->cells && count > 0; i++) {
    const double value = step->next[i];
    if (!runs_away(value, rates[i], bounds, loose, left))
      continue;
    const double outward = value < loose.least ? -1 : 1;
    const double bound = outward < 0 ? bounds.least : bounds.greatest;
    const double outside = outward * (value - bound);

    const double inside = outward * (bound - step->u[i]);
    const double error = outside / step->allowed[f];
    if (inside >= 0)
      self->sums[f] += error * error;
    if (inside >= 0 && error > 1)
      *share = fmin(*share, (inside + step->allowed[f] / 2) / (inside + outside));
  }
}

// Collective. Fills in `sums`, `runs_away` and the share of the step at the first crossing.
static PetscErrorCode sum_runaways(HalexGuard *guard, const HalexGuardedStep *step, const double *rates,
                                   double *crossing)
{
  BoundsGuard *self = guard->state;
  const HalexLayout *layout = &guard->system->layout;
  *crossing = MOST_SHARE;
  PetscCall(PetscArrayzero(self->sums, layout->fields + 1));
  for (int f = 0; f < layout->fields; f++)
    find_runaways(guard, step, rates, f, crossing);
  PetscCall(HalexReduce(layout->comm, MPI_SUM, layout->fields + 1, self->sums));
  self->runs_away = self->sums[layout->fields] > 0;
  return PETSC_SUCCESS;
}

// A rate that is all round-off may have either sign, and no shorter step would change that.
static PetscErrorCode discount_round_off(HalexGuard *guard, const HalexGuardedStep *step, double *rates)
{
  BoundsGuard *self = guard->state;
  const PetscInt size = guard->system->layout.size;
  double *round_off;
  PetscCall(HalexWorkGet(&self->work, size, 1, &round_off));
  PetscCall(HalexSystemRoundOff(guard->system, step->t + step->h, step->next, round_off));
  for (PetscInt i = 0; i < size; i++)
    if (fabs(rates[i]) <= round_off[i] && isfinite(round_off[i]))
      rates[i] = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode judge(HalexGuard *guard, const HalexGuardedStep *step, double *share)
{
  BoundsGuard *self = guard->state;
  const HalexLayout *layout = &guard->system->layout;
  self->runs_away = false;
  if (!self->is_needed || HalexPauseHolds(&self->pause, guard, step))
    return PETSC_SUCCESS;

  bool is_outside = false;
  PetscCall(HalexVectorExtremes(layout, layout->fields, step->next, self->extremes));
  for (int f = 0; f < layout->fields; f++) {
    const HalexExtremes loose = loose_bounds(guard, step, f);
    is_outside |= self->extremes[f].least < loose.least || self->extremes[f].greatest > loose.greatest;
  }
  if (!is_outside)
    return PETSC_SUCCESS;

  double *rates;
  double crossing;
  PetscCall(HalexWorkGet(&self->work, layout->size, 0, &rates));
  PetscCall(HalexSystemEvaluate(guard->system, HALEX_PARTS_REACTION | HALEX_PART_SOURCE, step->t + step->h,
                                step->next, rates));
  PetscCall(sum_runaways(guard, step, rates, &crossing));
  if (self->runs_away) {
    PetscCall(discount_round_off(guard, step, rates));
    PetscCall(sum_runaways(guard, step, rates, &crossing));
  }
  HalexPauseRenew(&self->pause, step, !self->runs_away, LONGEST_PAUSE);

  bool is_too_far = false;
  for (int f = 0; f < layout->fields; f++)
    is_too_far |= self->sums[f] > (double)layout->global_cells;
  if (!is_too_far || self->rejections == MOST_REJECTIONS)
    return PETSC_SUCCESS;

  PetscCall(HalexReduce(layout->comm, MPI_MIN, 1, &crossing));
  *share = fmax(crossing, LEAST_SHARE);
  self->rejections++;
  return PETSC_SUCCESS;
}

// All fields are put back, since it may be the error in one that drives another out.
static PetscErrorCode correct(HalexGuard *guard, const HalexGuardedStep *step, bool *changed)
{
  BoundsGuard *self = guard->state;
  const HalexLayout *layout = &guard->system->layout;
  self->rejections = 0;
  if (!self->runs_away)
    return PETSC_SUCCESS;

  for (int f = 0; f < layout->fields; f++) {
    const HalexExtremes bounds = strict_bounds(&guard->behaviour[f]);
    for (PetscInt i = f * layout->cells; i < (f + 1) * layout->cells; i++)
      step->next[i] = PetscClipInterval(step->next[i], bounds.least, bounds.greatest);
  }
  *changed = true;
  return PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexGuard *guard, HalexArchive *archive)
{
  return HalexPausePersist(&((BoundsGuard *)guard->state)->pause, archive, "guards/bounds_pause");
}

static PetscErrorCode destroy(HalexGuard *guard)
{
  HalexWorkFree(&((BoundsGuard *)guard->state)->work);
  return PETSC_SUCCESS;
}

const HalexGuardType HalexGuardBounds = {.start = start,
                                         .judge = judge,
                                         .correct = correct,
                                         .persist = persist,
                                         .destroy = destroy,
                                         .state_size = sizeof(BoundsGuard)};
