// No formula says how long a step another scheme could take, so `auto` tries. Every so often it asks whether
// a rival could, at best, cover time more cheaply. If so the rival takes a few steps, and stays if it did
// better. Trials are spaced by the work done, ever more widely after each one lost, so they cost a small
// share of a run.
#include "run/auto.h"

#include "run/auto_method.h"
#include "scheme/march.h"

#include <math.h>

enum { WAYS = HALEX_WAY_SETTLED, WINDOW = 3, LONGEST_TRIAL = 4 };
static const double REVIEW_COST = 1000, TRIAL_SHARE = 0.2, WORTHWHILE = 0.7;

// All doubles, so that a checkpoint holds it as it is.
typedef struct {
  double way;
  double spent, covered, steps; // in the present window of steps
  double rate;                  // work per unit time over the last whole window
  double budget;                // the work done since the last trial
  double next_review;           // the budget at which to look for a rival
  double losses[WAYS];          // in a row
  double trial_windows;         // counted from 1 during a trial; otherwise 0
  double holder, holder_rate;   // the way that the trial is against
  double switched;              // some trial has been won
} Ledger;

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexSituation situation;
  HalexPair *pair;
  HalexDriver *march;
  Ledger ledger;
} Auto;

static void copy_progress(HalexDriver *to, const HalexDriver *from)
{
  const HalexDriverOps *ops = to->ops;
  const char *scheme = to->scheme, *engine = to->engine;
  *to = *from;
  to->ops = ops, to->scheme = scheme, to->engine = engine;
}

// A trial shows only once it is won.
static void show_pair(Auto *self)
{
  if (self->ledger.trial_windows > 0) return;
  self->driver.scheme = self->pair->stepper->scheme->name;
  self->driver.engine = HalexPairEngine(self->pair);
}

// Stays as it is if the problem does not allow that way.
static PetscErrorCode take_way(Auto *self, HalexWay way)
{
  HalexPair *pair;
  self->situation.t = self->driver.t;
  PetscCall(HalexPairCreate(&self->situation, way, &pair));
  if (!pair) return PETSC_SUCCESS;
  HalexMarchSetStepper(self->march, pair->stepper);
  PetscCall(HalexPairDestroy(&self->pair));
  self->pair = pair;
  self->ledger.way = way;
  self->ledger.spent = self->ledger.covered = self->ledger.steps = 0;
  show_pair(self);
  return PETSC_SUCCESS;
}

// One try of a step, less its sums by the engine `auto`. An explicit step has three evaluations on few
// vectors, which stay in cache. It counts a third more, because such steps are many and their errors add up.
static double step_cost(const HalexCosts *costs, HalexWay way)
{
  if (way == HALEX_WAY_SPECTRAL) return 4 * costs->evaluation + 8 * costs->transform + 40 * costs->stream;
  if (way == HALEX_WAY_EXPLICIT) return 4 * costs->evaluation;
  return 4 * costs->evaluation + costs->jacobian + 50 * costs->stream;
}

// The cost of a step of each way, and the longest step that it might take.
static PetscErrorCode guess_rivals(Auto *self, double h, double costs[WAYS], double steps[WAYS])
{
  const HalexSituation *situation = &self->situation;
  const HalexSettings *settings = situation->settings;
  HalexOperator *op;
  HalexSpectrum spectrum;
  PetscCall(HalexSystemLinearise(situation->system, HALEX_PARTS_ALL, self->driver.t, self->driver.u, &op));
  PetscCall(HalexOperatorBound(op, &spectrum));
  const double stable = 2.5 / fmax(-spectrum.left, spectrum.height);
  const double longest = fmin(settings->time.max_dt, (settings->time.end - settings->time.start) /
                                                         PetscMax(settings->output.count - 1, 1));
  const bool explicit = self->pair->way == HALEX_WAY_EXPLICIT;
  // Only stability can hold an explicit scheme far below the steps of the others.
  const double gain = !explicit ? 10 : h < stable / 3 ? 3 : 30;
  steps[HALEX_WAY_EXPLICIT] = fmin(stable, h);
  steps[HALEX_WAY_SPECTRAL] = fmin(longest, explicit ? gain * h : h);
  steps[HALEX_WAY_JACOBIAN] = fmin(longest, gain * h);
  for (HalexWay way = 0; way < (HalexWay)WAYS; way++) costs[way] = step_cost(&situation->costs, way);
  const double tau = steps[HALEX_WAY_JACOBIAN];
  costs[HALEX_WAY_JACOBIAN] += 2 * fmin(HalexCostOfPolynomial(op, &spectrum, tau, settings->time.rtol),
                                        HalexCostOfRational(op, &spectrum, tau));
  return PETSC_SUCCESS;
}

static PetscErrorCode look_for_rival(Auto *self, double h)
{
  Ledger *ledger = &self->ledger;
  const double remaining = ledger->rate * (self->situation.settings->time.end - self->driver.t);
  ledger->next_review = ledger->budget + fmax(REVIEW_COST, ledger->budget / 2);
  if (remaining < 2 * REVIEW_COST) return PETSC_SUCCESS;
  double costs[WAYS], steps[WAYS], best_rate = WORTHWHILE * ledger->rate;
  const PetscErrorCode status = guess_rivals(self, h, costs, steps);
  if (status) return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
  const HalexWay holder = self->pair->way;
  HalexWay rival = holder;
  for (HalexWay way = 0; way < (HalexWay)WAYS; way++) {
    const double trial =
        fmax(2 * WINDOW * costs[way], TRIAL_SHARE * REVIEW_COST) * pow(3, ledger->losses[way]);
    // The further off the end is, the more there is to win.
    const double stake = fmin(remaining, ledger->budget * fmax(1, log10(remaining / ledger->budget)));
    if (way != holder && costs[way] / steps[way] < best_rate && trial <= TRIAL_SHARE * stake)
      rival = way, best_rate = costs[way] / steps[way];
  }
  if (rival == holder) return PETSC_SUCCESS;
  ledger->trial_windows = 1;
  PetscCall(take_way(self, rival));
  if (self->pair->way == holder)
    ledger->losses[rival] = INFINITY, ledger->next_review = ledger->trial_windows = 0;
  else ledger->holder = holder, ledger->holder_rate = ledger->rate, ledger->rate = INFINITY;
  return PETSC_SUCCESS;
}

static PetscErrorCode end_trial(Auto *self, bool won)
{
  Ledger *ledger = &self->ledger;
  ledger->trial_windows = ledger->budget = 0;
  ledger->next_review = REVIEW_COST;
  ledger->losses[self->pair->way] = won ? 0 : ledger->losses[self->pair->way] + 1;
  if (!won) return take_way(self, (HalexWay)ledger->holder);
  ledger->switched = 1;
  ledger->losses[(int)ledger->holder]++;
  return PETSC_SUCCESS;
}

// A rival that is behind gets another window while it is catching up fast.
static PetscErrorCode close_window(Auto *self)
{
  Ledger *ledger = &self->ledger;
  const double before = ledger->rate, h = ledger->covered / ledger->steps;
  ledger->rate = ledger->spent / ledger->covered;
  ledger->spent = ledger->covered = ledger->steps = 0;
  if (ledger->trial_windows == 0)
    return ledger->budget >= ledger->next_review ? look_for_rival(self, h) : PETSC_SUCCESS;
  const bool won = ledger->rate < 0.9 * ledger->holder_rate;
  if (!won && ledger->rate < 0.6 * before && ledger->trial_windows++ < LONGEST_TRIAL) return PETSC_SUCCESS;
  return end_trial(self, won);
}

static PetscErrorCode step_once(Auto *self, double target, int64_t most_steps)
{
  HalexDriver *driver = &self->driver;
  const HalexDriver before = *driver;
  const double engine_before = HalexPairSpent(self->pair);
  copy_progress(self->march, driver);
  const PetscErrorCode status = self->march->ops->advance(self->march, target, most_steps);
  copy_progress(driver, self->march);
  show_pair(self);
  const double tries = (double)(driver->steps + driver->rejected - before.steps - before.rejected);
  const double spent = round(tries * step_cost(&self->situation.costs, self->pair->way) +
                             HalexPairSpent(self->pair) - engine_before);
  self->ledger.spent += spent, self->ledger.budget += spent;
  self->ledger.covered += driver->t - before.t, self->ledger.steps += (double)(driver->steps - before.steps);
  return status;
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  Auto *self = (Auto *)driver;
  if (self->pair->way != HALEX_WAY_SETTLED && self->ledger.steps >= WINDOW) PetscCall(close_window(self));
  const PetscErrorCode status = step_once(self, target, most_steps);
  const HalexWay way = self->pair->way;
  if (status != HALEX_ERR_NUMERIC || way == HALEX_WAY_SETTLED || way == HALEX_WAY_JACOBIAN) return status;
  // Stiffness that a scheme leaves explicit may be the cause.
  self->ledger.losses[way] = INFINITY, self->ledger.trial_windows = 0;
  PetscCall(take_way(self, HALEX_WAY_JACOBIAN));
  return step_once(self, target, most_steps);
}

static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  Auto *self = (Auto *)driver;
  union {
    Ledger ledger;
    double numbers[sizeof(Ledger) / sizeof(double)];
  } saved = {self->ledger};
  PetscCall(archive->numbers(archive, "auto/ledger", HALEX_COUNT(saved.numbers), saved.numbers));
  if (self->pair->way != HALEX_WAY_SETTLED && saved.ledger.way != self->pair->way)
    PetscCall(take_way(self, (HalexWay)saved.ledger.way));
  self->ledger = saved.ledger;
  if (archive->loading && self->pair->way == HALEX_WAY_SPECTRAL && isinf(self->situation.costs.transform)) {
    HalexWarn("the run so far has left round-off in empty cells, and by the new end time the reactions may "
              "amplify it until it swamps the solution; start afresh with --force to avoid that");
    self->situation.costs = HalexCostsOfSystem(self->situation.system);
  }
  copy_progress(self->march, driver);
  return self->march->ops->persist(self->march, archive);
}

static PetscErrorCode report(HalexDriver *driver, HalexArchive *archive)
{
  HalexDriver *march = ((Auto *)driver)->march;
  return march->ops->report(march, archive);
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  Auto *self = (Auto *)driver;
  if (self->march) PetscCall(self->march->ops->destroy(self->march));
  PetscCall(HalexPairDestroy(&self->pair));
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(Auto *self)
{
  PetscCall(HalexPairChoose(&self->situation, &self->pair));
  PetscCall(HalexMarchCreate(self->pair->stepper, self->driver.t, self->driver.u, &self->march));
  self->ledger = (Ledger){.way = self->pair->way, .next_review = REVIEW_COST};
  show_pair(self);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexAutoCreate(HalexSystem *system, const HalexSettings *settings, double t, double *u,
                               HalexDriver **driver)
{
  static const HalexDriverOps ops = {advance, persist, report, destroy};
  Auto *self;
  PetscCall(HalexObjectNew(&self));
  self->driver = (HalexDriver){.ops = &ops, .t = t, .u = u};
  self->situation = (HalexSituation){system, settings, HalexCostsOfSystem(system), t, u};
  const PetscErrorCode status = set_up(self);
  if (status) PetscCall(destroy(&self->driver));
  *driver = status ? NULL : &self->driver;
  return status;
}

const char *HalexAutoReason(const HalexDriver *driver)
{
  const Auto *self = (const Auto *)driver;

  return self->ledger.switched ? "it needed the least work in a trial" : self->pair->reason;
}

void HalexAutoDisturb(HalexDriver *driver)
{
  HalexMarchDisturb(((Auto *)driver)->march);
}
