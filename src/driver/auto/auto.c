// No formula says how long a step another scheme could take, so `auto` tries. Every so often it reviews the
// candidates. A rival that is due takes a few steps in place of the holder, and stays if it covered time with
// less work. forecast.h says what rivals might achieve, and ledger.h when they are due.
#include "driver/auto/at_rest.h"
#include "driver/auto/first_choice.h"
#include "driver/auto/implicit.h"
#include "driver/auto/ledger.h"
#include "driver/guards/precision.h"
#include "driver/step_control.h"

#include "base/time_slack.h"

#include <math.h>

// The least work between two reviews, each of which costs a Jacobian and its bounds: for each unknown, and in
// nanoseconds whatever their number.
static const double REVIEW_INTERVAL = 1000, REVIEW_INTERVAL_SHARED = 2e5;
// The implicit scheme is reviewed so many times more rarely, since a trial costs it its past.
static const double IMPLICIT_RARITY = 4;
// A rival with no exponential begins with this share of the step that is forecast.
static const double FIRST_STEP_SHARE = 0.8;
// A rival's step must be so many times the round-off of the clock.
static const double SHORTEST_STEP = 1e3;

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexSituation situation;
  HalexCandidate candidate;
  HalexMethod *method;
  HalexDriver *step_control;
  HalexLedger ledger;
} Auto;

static void copy_progress(HalexDriver *to, const HalexDriver *from)
{
  to->t = from->t;
  to->u = from->u;
  to->size = from->size;
  to->steps = from->steps;
  to->rejected = from->rejected;
  to->overlap = from->overlap;
}

// A rival is named only once it is clearly ahead.
static void show_method(Auto *self)
{
  const HalexLedger *ledger = &self->ledger;
  self->driver.is_at_rest = self->candidate == HALEX_CANDIDATE_AT_REST;
  self->driver.is_explicit = !self->driver.is_at_rest && self->step_control->is_explicit;
  if (HalexLedgerTrialIsOpen(ledger))
    return;

  const bool by_trial = ledger->switched != 0 || ledger->trial.windows > 0;
  self->driver.scheme = self->method->stepper->scheme->name;
  self->driver.engine = HalexMethodEngine(self->method);
  self->driver.reason = by_trial ? "it needed the least work in a trial" : self->method->reason;
}

// Go on with a step of h, or with one of its own choice for 0. Stays as it is if the problem does not allow
// that candidate.
static PetscErrorCode take_candidate(Auto *self, HalexCandidate candidate, double h)
{
  HalexMethod *method;
  self->situation.t = self->driver.t;
  PetscCall(HalexCandidateCreate(&self->situation, candidate, &method));
  if (!method) {
    self->ledger.records[candidate].refused = 1;
    return PETSC_SUCCESS;
  }

  HalexStepControlSetStepper(self->step_control, method->stepper, h);
  PetscCall(HalexMethodDestroy(&self->method));
  self->method = method;
  self->candidate = candidate;
  self->ledger.candidate = candidate;
  self->ledger.window = (HalexStepTally){0};
  return PETSC_SUCCESS;
}

// Transforms whose round-off would grow are priced out of every choice.
static void price_transforms(Auto *self)
{
  HalexSituation *situation = &self->situation;
  situation->costs = HalexCostsOfSystem(situation->system);
  if (self->ledger.noisy != 0)
    situation->costs.transform = INFINITY;
  HalexMethodPriceTransforms(self->method, situation->costs.transform);
}

// For a candidate that is at work, or is about to be.
static PetscErrorCode review_noise(Auto *self, HalexCandidate candidate)
{
  if (HalexCandidateScheme(candidate)->use == HALEX_USES_NO_ENGINE ||
      self->ledger.records[HALEX_CANDIDATE_LINEAR_PART].refused != 0)
    return PETSC_SUCCESS;

  bool noisy;
  PetscCall(HalexCandidateNoiseGrows(&self->situation, &noisy));
  self->ledger.noisy = noisy;
  price_transforms(self);
  return PETSC_SUCCESS;
}

// Against an exponential scheme, the explicit one with the better forecast stands for both. It may meet the
// other afterwards.
static void drop_needless_rivals(const Auto *self, const HalexForecast forecasts[], bool wanted[])
{
  const double shortest = SHORTEST_STEP * HalexTimeSlack(self->driver.t, self->driver.t);
  for (HalexCandidate candidate = 0; candidate < HALEX_CANDIDATE_COUNT; candidate++)
    wanted[candidate] = wanted[candidate] && forecasts[candidate].h > shortest;

  if (wanted[HALEX_CANDIDATE_EXPLICIT] && wanted[HALEX_CANDIDATE_HIGH_ORDER]) {
    const bool high = forecasts[HALEX_CANDIDATE_HIGH_ORDER].rate < forecasts[HALEX_CANDIDATE_EXPLICIT].rate;
    wanted[high ? HALEX_CANDIDATE_EXPLICIT : HALEX_CANDIDATE_HIGH_ORDER] = false;
  }
}

static PetscErrorCode open_trial(Auto *self, HalexCandidate rival, const HalexForecast *forecast,
                                 double remaining)
{
  const HalexCandidate holder = self->candidate;
  const double holder_step = HalexStepControlProposal(self->step_control);
  const bool is_exponential = HalexCandidateScheme(rival)->use != HALEX_USES_NO_ENGINE;
  const double h = is_exponential ? fmin(forecast->h, holder_step) : FIRST_STEP_SHARE * forecast->h;
  PetscCall(take_candidate(self, rival, h));

  // If the problem does not allow the rival, look for another at once.
  if (self->candidate == holder)
    self->ledger.next_review = 0;
  else
    HalexLedgerOpenTrial(&self->ledger, holder, holder_step, forecast, remaining);
  return PETSC_SUCCESS;
}

static PetscErrorCode may_rest(const Auto *self, bool *safe)
{
  return HalexAtRestIsSafe(&self->situation, HalexStepControlMayAmplify(self->step_control), safe);
}

static PetscErrorCode may_solve(const Auto *self, bool *safe)
{
  *safe = !HalexStepControlMayAmplify(self->step_control);
  if (*safe)
    return PETSC_SUCCESS;
  return HalexImplicitNoiseIsHarmless(&self->situation, HalexStepControlBehaviour(self->step_control), safe);
}

static PetscErrorCode look_for_rival(Auto *self, const HalexRecentSteps *recent, double remaining)
{
  HalexLedger *ledger = &self->ledger;
  bool wanted[HALEX_CANDIDATE_COUNT];
  for (HalexCandidate candidate = 0; candidate < HALEX_CANDIDATE_COUNT; candidate++)
    wanted[candidate] = candidate != self->candidate && ledger->records[candidate].refused == 0;

  wanted[HALEX_CANDIDATE_IMPLICIT] &= HalexImplicitSuits(self->situation.system);
  if (wanted[HALEX_CANDIDATE_IMPLICIT])
    PetscCall(may_solve(self, &wanted[HALEX_CANDIDATE_IMPLICIT]));

  // The scheme for a solution at rest is for where the exponential has not got far.
  bool *at_rest = &wanted[HALEX_CANDIDATE_AT_REST];
  *at_rest =
      *at_rest && HalexRecentStepsRest(recent) &&
      (self->candidate == HALEX_CANDIDATE_JACOBIAN || ledger->records[HALEX_CANDIDATE_JACOBIAN].losses > 0);
  if (*at_rest)
    PetscCall(may_rest(self, at_rest));

  // Whether transforms are safe is asked only of a rival that is due, since the answer is dear.
  HalexSituation hopeful = self->situation;
  hopeful.costs = HalexCostsOfSystem(hopeful.system);
  HalexForecast forecasts[HALEX_CANDIDATE_COUNT];
  const PetscErrorCode status = HalexForecastRivals(&hopeful, recent, wanted, forecasts);
  if (status)
    return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;

  drop_needless_rivals(self, forecasts, wanted);
  const HalexCandidate rival = HalexLedgerChooseRival(ledger, wanted, forecasts, remaining);
  if (rival == self->candidate)
    return PETSC_SUCCESS;

  PetscCall(review_noise(self, rival));
  if (rival != HALEX_CANDIDATE_LINEAR_PART || ledger->noisy == 0)
    return open_trial(self, rival, &forecasts[rival], remaining);
  HalexLedgerPassOver(ledger, rival);
  return PETSC_SUCCESS;
}

static PetscErrorCode review(Auto *self, const HalexRecentSteps *recent)
{
  HalexLedger *ledger = &self->ledger;
  HalexSituation *situation = &self->situation;
  const double rarity = self->candidate == HALEX_CANDIDATE_IMPLICIT ? IMPLICIT_RARITY : 1;
  const double interval =
      rarity * REVIEW_INTERVAL + HalexCostShared(&situation->system->layout, REVIEW_INTERVAL_SHARED);
  if (!HalexLedgerReviewIsDue(ledger, interval))
    return PETSC_SUCCESS;

  situation->t = self->driver.t;
  PetscCall(review_noise(self, self->candidate));
  bool safe = self->candidate != HALEX_CANDIDATE_LINEAR_PART || ledger->noisy == 0;
  if (self->candidate == HALEX_CANDIDATE_AT_REST)
    PetscCall(may_rest(self, &safe));
  if (self->candidate == HALEX_CANDIDATE_IMPLICIT)
    PetscCall(may_solve(self, &safe));
  if (!safe) {
    HalexCandidate successor = HALEX_CANDIDATE_JACOBIAN;
    if (self->candidate == HALEX_CANDIDATE_LINEAR_PART)
      PetscCall(HalexSafeChoice(situation, &successor));
    return take_candidate(self, successor, HalexStepControlProposal(self->step_control));
  }

  const double remaining = recent->rate * (situation->settings->time.end - situation->t);
  const bool outgrowing = HalexCandidateIsAlwaysStable(self->candidate) && HalexRecentStepsGrow(recent);
  return remaining < 2 * interval || outgrowing ? PETSC_SUCCESS : look_for_rival(self, recent, remaining);
}

static PetscErrorCode return_to_holder(Auto *self)
{
  const HalexTrial *trial = &self->ledger.trial;
  return take_candidate(self, (HalexCandidate)trial->holder, trial->holder_step);
}

static PetscErrorCode judge_trial(Auto *self, const HalexRecentSteps *recent)
{
  const HalexTrialVerdict verdict = HalexLedgerJudgeTrial(&self->ledger, recent);
  if (verdict == HALEX_TRIAL_GOES_ON)
    return PETSC_SUCCESS;
  HalexLedgerCloseTrial(&self->ledger, verdict == HALEX_TRIAL_WON);
  return verdict == HALEX_TRIAL_WON ? PETSC_SUCCESS : return_to_holder(self);
}

static PetscErrorCode step_once(Auto *self, double target, int64_t most_steps)
{
  HalexDriver *driver = &self->driver;
  const HalexDriver before = *driver;
  if (self->candidate == HALEX_CANDIDATE_IMPLICIT)
    self->method->stepper->is_cautious = HalexStepControlMayAmplify(self->step_control);

  copy_progress(self->step_control, driver);
  const PetscErrorCode status = self->step_control->type->advance(self->step_control, target, most_steps);
  copy_progress(driver, self->step_control);
  self->situation.u = driver->u;

  if (self->candidate != HALEX_CANDIDATE_SETTLED) {
    const double steps = (double)(driver->steps - before.steps);
    const double tries = steps + (double)(driver->rejected - before.rejected);
    const double spent = tries * HalexCostOfStep(&self->situation.costs, self->method->stepper->scheme) +
                         HalexMethodCollectCost(self->method, &self->situation.costs);
    const double pace = steps > 0 ? HalexStepControlPace(self->step_control) : 0;
    HalexLedgerBook(&self->ledger, &(HalexStepTally){spent, driver->t - before.t, steps, tries, pace});
  }
  show_method(self);
  return status;
}

// A rival that fails gives way to the holder. If that fails, stiffness that it leaves explicit may be the
// cause.
static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  Auto *self = (Auto *)driver;
  HalexLedger *ledger = &self->ledger;
  if (self->candidate == HALEX_CANDIDATE_SETTLED)
    return step_once(self, target, most_steps);

  HalexRecentSteps recent;
  const double next =
      fmin(HalexStepControlProposal(self->step_control), HalexLongestStep(self->situation.settings));
  if (HalexLedgerCloseWindow(ledger, next, &recent))
    PetscCall(ledger->trial.windows > 0 ? judge_trial(self, &recent) : review(self, &recent));

  PetscErrorCode status = step_once(self, target, most_steps);
  if (self->method->stepper->is_outmatched)
    return status;
  if (status == HALEX_ERR_NUMERIC && ledger->trial.windows > 0) {
    HalexLedgerBookFailure(ledger);
    PetscCall(return_to_holder(self));
    status = step_once(self, target, most_steps);
  }
  if (status == HALEX_ERR_NUMERIC && self->candidate != HALEX_CANDIDATE_JACOBIAN) {
    HalexLedgerBookFailure(ledger);
    PetscCall(take_candidate(self, HALEX_CANDIDATE_JACOBIAN, driver->size));
    status = step_once(self, target, most_steps);
  }
  return status;
}

// A restart may have moved the end, and with it what round-off may grow to.
static PetscErrorCode resume(Auto *self, HalexLedger saved)
{
  if (saved.candidate != self->candidate)
    PetscCall(take_candidate(self, (HalexCandidate)saved.candidate, 0));
  bool noisy = false;
  self->situation.t = self->driver.t;
  if (self->candidate == HALEX_CANDIDATE_LINEAR_PART && self->ledger.end > saved.end)
    PetscCall(HalexCandidateNoiseGrows(&self->situation, &noisy));
  if (noisy)
    HalexWarn("the run so far has left round-off in empty cells, and by the new end time the reactions may "
              "amplify it until it swamps the solution; start afresh with --force to avoid that");

  saved.end = self->ledger.end;
  self->ledger = saved;
  self->ledger.candidate = self->candidate;
  price_transforms(self);
  show_method(self);
  return PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  Auto *self = (Auto *)driver;
  HalexLedger saved = self->ledger;
  PetscCall(HalexLedgerPersist(&saved, archive));
  if (archive->loading && self->candidate != HALEX_CANDIDATE_SETTLED &&
      saved.candidate != HALEX_CANDIDATE_SETTLED)
    PetscCall(resume(self, saved));

  copy_progress(self->step_control, driver);
  return self->step_control->type->persist(self->step_control, archive);
}

// For the rest of the run.
static PetscErrorCode take_extended_precision(Auto *self)
{
  int k = 0;
  while (!HalexSchemeAt(k)->extended_precision)
    k++;
  HalexMethod *method;
  self->situation.t = self->driver.t;
  PetscCall(HalexMethodCreate(&self->situation, HalexSchemeAt(k), NULL,
                              "the problem is too stiff for double precision", &method));

  HalexStepControlSetStepper(self->step_control, method->stepper, self->driver.size);
  PetscCall(HalexMethodDestroy(&self->method));
  self->method = method;
  self->candidate = HALEX_CANDIDATE_SETTLED;
  self->ledger = (HalexLedger){.candidate = self->candidate};
  show_method(self);
  return PETSC_SUCCESS;
}

// A guard fails the step of a method for which the problem is too stiff.
static PetscErrorCode advance_or_extend(HalexDriver *driver, double target, int64_t most_steps)
{
  Auto *self = (Auto *)driver;
  self->situation.u = driver->u; // the solution moves from one array to another
  const PetscErrorCode status = advance(driver, target, most_steps);
  if (status != HALEX_ERR_NUMERIC || !self->method->stepper->is_outmatched ||
      !HalexPrecisionMayExtend(self->situation.system, self->situation.settings))
    return status;
  PetscCall(take_extended_precision(self));
  return step_once(self, target, most_steps);
}

static PetscErrorCode persist_with_precision(HalexDriver *driver, HalexArchive *archive)
{
  static const char name[] = "auto/extended_precision";
  Auto *self = (Auto *)driver;
  const bool present = self->method->stepper->scheme->extended_precision;
  double extended = present;
  if (HalexArchiveHas(archive, name))
    PetscCall(archive->numbers(archive, name, 1, &extended));
  if (extended != 0 && !present)
    PetscCall(take_extended_precision(self));
  return persist(driver, archive);
}

static PetscErrorCode report(HalexDriver *driver, HalexArchive *archive)
{
  HalexDriver *step_control = ((Auto *)driver)->step_control;
  return step_control->type->report(step_control, archive);
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  Auto *self = (Auto *)driver;
  if (self->step_control)
    PetscCall(self->step_control->type->destroy(self->step_control));
  PetscCall(HalexMethodDestroy(&self->method));
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(Auto *self)
{
  PetscCall(HalexCandidateChoose(&self->situation, &self->candidate, &self->method));
  PetscCall(
      HalexStepControlCreate(self->method->stepper, self->driver.t, self->driver.u, &self->step_control));
  self->driver.states = self->step_control->states;
  self->driver.dense = self->step_control->dense;

  const bool noisy = isinf(self->situation.costs.transform);
  self->ledger =
      (HalexLedger){.candidate = self->candidate, .noisy = noisy, .end = self->situation.settings->time.end};
  self->ledger.records[HALEX_CANDIDATE_LINEAR_PART].refused =
      !HalexCandidateMayTransform(self->situation.system);
  show_method(self);
  return PETSC_SUCCESS;
}

static PetscErrorCode create(const HalexDriverSetup *setup, HalexDriver **driver)
{
  Auto *self;
  PetscCall(HalexObjectNew(&self));
  self->driver = (HalexDriver){.type = &HalexDriverAuto, .t = setup->t, .u = setup->u};
  self->situation =
      (HalexSituation){setup->system, setup->settings, HalexCostsOfSystem(setup->system), setup->t, setup->u};
  const PetscErrorCode status = set_up(self);
  if (status)
    PetscCall(destroy(&self->driver));
  *driver = status ? NULL : &self->driver;
  return status;
}

static PetscErrorCode claims(const HalexDriverSetup *setup, bool *claimed)
{
  (void)setup;
  *claimed = true;
  return PETSC_SUCCESS;
}

const HalexDriverType HalexDriverAuto = {.claims = claims,
                                         .create = create,
                                         .advance = advance_or_extend,
                                         .persist = persist_with_precision,
                                         .report = report,
                                         .destroy = destroy};
