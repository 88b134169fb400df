// A seed that is tiny beside the rest of its field shows neither in the error estimate nor in the engine's
// tolerance, and yet may grow to be the solution. While there are seeds, the steps must resolve their rates
// (seed_rates.c), and the engine must be accurate relative to its input, however small that is.
//
// Noise in cells that are nearly empty looks like seeds that never come to anything. So seeds hold the steps
// back only for as many e-folds as a real one could need, and are then passed over for a while.
#include "driver/guards/pause.h"
#include "driver/guards/seed_rates.h"

#include <math.h>

// A state is watched while departures from it may still grow by e to this power.
static const double MUCH_GROWTH = 3;
// The engine's relative tolerance, as a share of rtol. Its errors add up over some tens of e-folds.
static const double ENGINE_SHARE = 0.1;
// The share of the resolved step that is aimed at, and the limits on the factor from one try to the next.
static const double AIM = 0.8, LEAST_SHARE = 0.1, MOST_GROWTH = 1.3;
// Twice the range of double precision, and the range in which dying seeds are followed.
static const double MOST_E_FOLDS[HALEX_SEED_TRENDS] = {
    [HALEX_SEEDS_GROWING] = 1400, [HALEX_SEEDS_DYING] = 100};
// The share of the run for which seeds are then passed over.
static const double NEGLECT = 0.25;
// The growth that could make up for the range of single precision.
static const double SINGLE_E_FOLDS = 50;
// By then the step has shrunk by far more than any rate can ask for.
enum { MOST_REJECTIONS = 12 };
// The rates are steady if the step that they allow has changed by less than this share.
static const double STEADY = 0.15;
enum { LONGEST_PAUSE = 15 };

// All doubles, so that a checkpoint holds it as it is.
typedef struct {
  double longest;                      // the limit on the next step, or 0
  double none_hidden;                  // the last step showed no seed that the engine might miss
  double e_folds[HALEX_SEED_TRENDS];   // that seeds have been followed through since one last crossed
  double neglected[HALEX_SEED_TRENDS]; // the time for which they are still passed over
} SeedHistory;

typedef struct {
  SeedHistory history;
  int count;
  HalexUnstableState *states; // those that are watched
  HalexSeedScratch scratch;
  HalexPause pause;
  HalexSeedRates rates; // of the step last looked at
  bool is_passed_by;    // the step at hand
  int rejections;       // of the step at hand
  bool has_warned;
} SeedGuard;

static PetscErrorCode start(HalexGuard *guard, double t, const double *u)
{
  (void)t;
  (void)u;
  SeedGuard *self = guard->state;
  const int fields = guard->system->layout.fields;
  if (!guard->behaviour)
    return PETSC_SUCCESS;

  // A field has its two bounds, and 0.
  PetscCall(HalexArenaNew(guard->arena, 3 * fields, &self->states));
  PetscCall(HalexArenaNew(guard->arena, fields, &self->scratch.extremes));
  return HalexArenaNew(guard->arena, fields, &self->scratch.present);
}

static void find_states(HalexGuard *guard, double t)
{
  SeedGuard *self = guard->state;
  const double left = guard->settings->time.end - t;
  self->count = 0;
  if (!guard->system->grid || !(guard->system->parts & HALEX_PARTS_REACTION))
    return;

  for (int f = 0; f < guard->system->layout.fields; f++) {
    const HalexFieldBehaviour *field = &guard->behaviour[f];
    const bool has_one_sign = field->lower >= 0 || field->upper <= 0;
    const HalexUnstableState states[] = {{f, 0, has_one_sign, field->growth_at_zero, field->decay_at_zero},
                                         {f, field->lower, true, field->growth_at_lower, INFINITY},
                                         {f, field->upper, true, field->growth_at_upper, INFINITY}};
    for (int k = 0; k < HALEX_COUNT(states) && field->may_amplify; k++)
      if ((k == 0 || states[k].value != 0) && isfinite(states[k].value) &&
          states[k].growth * left > MUCH_GROWTH)
        self->states[self->count++] = states[k];
  }
}

static PetscErrorCode limit(HalexGuard *guard, HalexStepper *stepper, double t, const double *u,
                            double *longest)
{
  (void)u;
  SeedGuard *self = guard->state;
  HalexEngine *engine = stepper ? stepper->engine : NULL;
  find_states(guard, t);
  // A transform that is exact has no error that a shorter step would lessen.
  if (engine && stepper->exact && engine->type->transform)
    self->count = 0;

  const bool hidden = self->count > 0 && self->history.none_hidden == 0;
  if (engine && guard->settings->exponential.tol == 0)
    engine->relative_tolerance = hidden ? ENGINE_SHARE * guard->settings->time.rtol : 0;
  if (self->count > 0 && self->history.longest > 0)
    *longest = fmin(*longest, self->history.longest);
  return PETSC_SUCCESS;
}

static double find_excess(const SeedGuard *self)
{
  double excess = 0;
  for (HalexSeedTrend trend = 0; trend < HALEX_SEED_TRENDS; trend++)
    if (self->history.neglected[trend] <= 0 || self->rates.crossed[trend] > 0)
      excess = fmax(excess, self->rates.excess[trend]);
  return excess;
}

// What has grown may die out again, as it does from season to season.
static void count_e_folds(SeedGuard *self)
{
  SeedHistory *history = &self->history;
  for (HalexSeedTrend trend = 0; trend < HALEX_SEED_TRENDS; trend++)
    if (history->neglected[trend] == 0)
      history->e_folds[trend] += self->rates.e_folds[trend];

  double *dying = &history->e_folds[HALEX_SEEDS_DYING];
  if (history->neglected[HALEX_SEEDS_GROWING] == 0)
    *dying = fmax(*dying - self->rates.e_folds[HALEX_SEEDS_GROWING], 0);
}

static PetscErrorCode judge(HalexGuard *guard, const HalexGuardedStep *step, double *share)
{
  SeedGuard *self = guard->state;
  if (self->count == 0)
    return PETSC_SUCCESS;

  self->is_passed_by = HalexPauseHolds(&self->pause, guard, step);
  if (self->is_passed_by) {
    count_e_folds(self);
    return PETSC_SUCCESS;
  }

  const double expected = self->pause.h > 0 ? find_excess(self) * step->h / self->pause.h : INFINITY;
  const double was_hidden = self->rates.is_hidden;
  PetscCall(HalexSeedRatesMeasure(guard, step, self->count, self->states, &self->scratch, &self->rates));
  count_e_folds(self);
  const double excess = find_excess(self);
  const bool is_steady = fabs(excess - expected) <= STEADY * excess && self->rates.is_hidden == was_hidden;
  HalexPauseRenew(&self->pause, step, is_steady && excess <= 1, LONGEST_PAUSE);
  if (excess > 1 && self->rejections < MOST_REJECTIONS) {
    *share = fmax(AIM / excess, LEAST_SHARE);
    self->rejections++;
  }
  return PETSC_SUCCESS;
}

static void update_neglect(const HalexGuard *guard, double h, HalexSeedTrend trend)
{
  SeedGuard *self = guard->state;
  SeedHistory *history = &self->history;
  const HalexTimeSettings *time = &guard->settings->time;
  history->neglected[trend] = fmax(history->neglected[trend] - h, 0);
  if (self->rates.crossed[trend] > 0) {
    history->e_folds[trend] = 0;
    history->neglected[trend] = 0;
  }

  if (history->e_folds[trend] > MOST_E_FOLDS[trend]) {
    history->e_folds[trend] = 0;
    history->neglected[trend] = NEGLECT * (time->end - time->start);
  }
}

// The solves of an implicit scheme are in single precision, and pass over what is beyond its range.
static void warn_of_range(SeedGuard *self, const HalexGuard *guard, const HalexGuardedStep *step)
{
  if (self->has_warned || !step->stepper || !step->stepper->scheme->is_implicit || self->rates.is_hidden == 0)
    return;
  for (int k = 0; k < self->count && !self->has_warned; k++) {
    const HalexUnstableState *state = &self->states[k];
    self->has_warned = state->growth * (guard->settings->time.end - step->t) > SINGLE_E_FOLDS;
    if (self->has_warned)
      HalexWarn(
          "the scheme %s loses values of %s below about 1e-25 of the largest, and the reactions may make "
          "such values matter; leave the scheme to auto",
          step->stepper->scheme->name, guard->system->facts.field_names[state->field]);
  }
}

// It changes nothing, and only learns from the step that has passed.
static PetscErrorCode correct(HalexGuard *guard, const HalexGuardedStep *step, bool *changed)
{
  SeedGuard *self = guard->state;
  SeedHistory *history = &self->history;
  *changed = false;
  if (self->count == 0)
    return PETSC_SUCCESS;

  warn_of_range(self, guard, step);
  for (HalexSeedTrend trend = 0; trend < HALEX_SEED_TRENDS; trend++)
    update_neglect(guard, step->h, trend);
  if (self->is_passed_by)
    return PETSC_SUCCESS;

  // A step that was cut short to land on a target does not hold back the next.
  const double excess = fmin(find_excess(self), 1);
  const double most = fmax(MOST_GROWTH * step->h, history->longest);
  history->longest = excess > 0 ? fmin(AIM * step->h / excess, most) : 0;
  history->none_hidden = self->rates.is_hidden == 0;
  self->rejections = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexGuard *guard, HalexArchive *archive)
{
  static const char name[] = "guards/seeds";
  SeedGuard *self = guard->state;
  if (!HalexArchiveHas(archive, name))
    return PETSC_SUCCESS;
  PetscCall(archive->numbers(archive, name, sizeof self->history / sizeof(double), (double *)&self->history));
  PetscCall(archive->numbers(archive, "guards/seed_rates", sizeof self->rates / sizeof(double),
                             (double *)&self->rates));
  return HalexPausePersist(&self->pause, archive, "guards/seed_pause");
}

static PetscErrorCode destroy(HalexGuard *guard)
{
  HalexWorkFree(&((SeedGuard *)guard->state)->scratch.work);
  return PETSC_SUCCESS;
}

const HalexGuardType HalexGuardSeeds = {.start = start,
                                        .limit = limit,
                                        .judge = judge,
                                        .correct = correct,
                                        .persist = persist,
                                        .destroy = destroy,
                                        .state_size = sizeof(SeedGuard)};
