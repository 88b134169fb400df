// A rival is due for a trial once the work done without it is some multiple of what the trial would cost, so
// that trials take a small share of a run. The multiple rises with each loss, and is large for a rival whose
// forecast is poor. But it has a limit, and losses are forgotten when the problem changes its character, so
// no candidate is shut out for long.
#include "driver/auto/ledger.h"

#include "driver/auto/implicit.h"

#include <math.h>

enum {
  WINDOW = 3,        // steps, over which the work per unit time is measured
  USUAL_TRIAL = 2,   // windows
  LONGEST_TRIAL = 4, // windows, unless the steps are still growing
  LASTING_LEAD = 3,  // windows in a row, to be won by a rival whose stability is limited
  LOSS_PENALTY = 3,  // by this factor each loss in a row delays a candidate's next trial
  MOST_LOSSES = 4,   // that count
  // Reviews grow rarer while nothing comes of them, down to one in so many intervals.
  RAREST_REVIEW = 16
};
// A trial may cost this share of the work that is at stake, and the second if the forecast is against it.
static const double TRIAL_SHARE = 0.2, LONG_SHOT_SHARE = 0.01;
// The least that a trial costs, for setting up a method.
static const double LEAST_TRIAL_COST = 200;
// Shares of the holder's work per unit time: a good forecast, what wins a trial, and a clear lead in one.
static const double WORTHWHILE = 0.7, WINNING = 0.9, CLEAR_LEAD = 0.25;
// The next step over the mean of a window, where steps grow by a fifth each.
static const double STEADY_GROWTH = 1.4;
// The problem has changed if a rival's promise has risen by this factor, or the holder has become dearer than
// the rival was.
static const double CHANGED = 4;

void HalexLedgerBook(HalexLedger *ledger, const HalexStepTally *tally)
{
  ledger->window.spent += tally->spent;
  ledger->window.covered += tally->covered;
  ledger->window.steps += tally->steps;
  ledger->window.tries += tally->tries;
  ledger->window.pace += tally->pace;
  ledger->trial.spent += tally->spent;
  ledger->trial.covered += tally->covered;
  ledger->since_trial += tally->spent;

  // The work of a trial must not pay for the next one.
  for (int k = 0; k < HALEX_CANDIDATE_COUNT; k++)
    if (k == ledger->candidate)
      ledger->records[k].idle = 0;
    else if (ledger->trial.windows == 0)
      ledger->records[k].idle += tally->spent;
}

bool HalexLedgerCloseWindow(HalexLedger *ledger, double next, HalexRecentSteps *recent)
{
  const HalexStepTally window = ledger->window;
  if (window.steps < WINDOW)
    return false;

  ledger->window = (HalexStepTally){0};
  ledger->rate = window.spent / window.covered;
  *recent = (HalexRecentSteps){.candidate = (HalexCandidate)ledger->candidate,
                               .h = window.covered / window.steps,
                               .next = next,
                               .pace = window.pace / window.steps,
                               .cost = window.spent / fmax(window.tries, window.steps),
                               .rate = ledger->rate};
  return true;
}

bool HalexLedgerReviewIsDue(HalexLedger *ledger, double interval)
{
  if (ledger->since_trial < fmax(ledger->next_review, interval))
    return false;
  ledger->next_review =
      ledger->since_trial + PetscClipInterval(ledger->since_trial / 2, interval, RAREST_REVIEW * interval);
  return true;
}

static void forget_old_losses(HalexCandidateRecord *record, double promise, double holder_rate)
{
  if (record->promise == 0)
    record->promise = promise;
  const bool changed = promise > CHANGED * record->promise || record->rate < WORTHWHILE * holder_rate;
  if (changed && WORTHWHILE * promise > 1)
    record->losses = 0;
}

// The further off the end is, the more there is to win.
static double work_at_stake(const HalexCandidateRecord *record, double remaining)
{
  if (record->idle == 0)
    return 0;
  return fmin(remaining, record->idle * fmax(1, log10(remaining / record->idle)));
}

static double cost_of_trial(const HalexCandidateRecord *record, const HalexForecast *forecast)
{
  const double usual = fmax(USUAL_TRIAL * WINDOW * forecast->cost + forecast->return_cost, LEAST_TRIAL_COST);
  return record->losses > 0 ? fmax(usual, record->waste) : usual;
}

static bool is_due(const HalexCandidateRecord *record, const HalexForecast *forecast, double promise,
                   double remaining)
{
  const double cost = cost_of_trial(record, forecast);
  const double penalised = cost * pow(LOSS_PENALTY, fmin(record->losses, MOST_LOSSES));
  if (WORTHWHILE * promise <= 1)
    return penalised <= LONG_SHOT_SHARE * fmin(record->idle, remaining);
  return penalised <= TRIAL_SHARE * work_at_stake(record, remaining);
}

HalexCandidate HalexLedgerChooseRival(HalexLedger *ledger, const bool wanted[HALEX_CANDIDATE_COUNT],
                                      const HalexForecast forecasts[HALEX_CANDIDATE_COUNT], double remaining)
{
  HalexCandidate rival = (HalexCandidate)ledger->candidate;
  double best = 0;
  for (HalexCandidate candidate = 0; candidate < HALEX_CANDIDATE_COUNT; candidate++) {
    if (!wanted[candidate])
      continue;
    HalexCandidateRecord *record = &ledger->records[candidate];
    const double promise = ledger->rate / forecasts[candidate].rate;
    forget_old_losses(record, promise, ledger->rate);
    if (promise > best && is_due(record, &forecasts[candidate], promise, remaining)) {
      rival = candidate;
      best = promise;
    }
  }
  return rival;
}

void HalexLedgerOpenTrial(HalexLedger *ledger, HalexCandidate holder, double holder_step,
                          const HalexForecast *forecast, double remaining)
{
  HalexCandidateRecord *record = &ledger->records[(int)ledger->candidate];
  record->promise = ledger->rate / forecast->rate;

  // Twice the cost, so that a trial which was cut short gets further the next time.
  const double allowance =
      fmax(2 * cost_of_trial(record, forecast), TRIAL_SHARE * work_at_stake(record, remaining));
  ledger->trial = (HalexTrial){.windows = 1,
                               .holder = holder,
                               .holder_rate = ledger->rate,
                               .holder_step = holder_step,
                               .allowance = allowance};
}

static double waste_of(const HalexTrial *trial)
{
  return trial->spent - trial->holder_rate * trial->covered;
}

// From a smooth state, a few steps pass even far beyond the limit of stability. So a rival must stay ahead.
// Its work per unit time may also stay level while the steps grow, until they are long enough for another
// engine.
HalexTrialVerdict HalexLedgerJudgeTrial(HalexLedger *ledger, const HalexRecentSteps *recent)
{
  HalexTrial *trial = &ledger->trial;
  const double winning = WINNING * trial->holder_rate;
  trial->wins = recent->rate < winning ? trial->wins + 1 : 0;
  if (trial->wins >= (HalexCandidateIsAlwaysStable(recent->candidate) ? 1 : LASTING_LEAD))
    return HALEX_TRIAL_WON;

  const bool may_win =
      recent->cost / recent->next < winning && (trial->wins > 0 || trial->windows < LONGEST_TRIAL);
  const bool growing = HalexRecentStepsGrow(recent) && waste_of(trial) < trial->allowance;
  // Once the implicit scheme has raised its order, its steps grow steadily but by little.
  const bool starting = recent->candidate == HALEX_CANDIDATE_IMPLICIT &&
                        (trial->windows * WINDOW <= HALEX_IMPLICIT_STARTING_STEPS ||
                         (recent->next > STEADY_GROWTH * recent->h && waste_of(trial) < trial->allowance));
  if (!may_win && !growing && !starting)
    return HALEX_TRIAL_LOST;
  trial->windows++;
  return HALEX_TRIAL_GOES_ON;
}

bool HalexLedgerTrialIsOpen(const HalexLedger *ledger)
{
  const HalexTrial *trial = &ledger->trial;
  return trial->windows > 0 && !(trial->spent < CLEAR_LEAD * trial->holder_rate * trial->covered);
}

void HalexLedgerCloseTrial(HalexLedger *ledger, bool won)
{
  HalexCandidateRecord *rival = &ledger->records[(int)ledger->candidate];
  rival->losses = won ? 0 : rival->losses + 1;
  rival->rate = ledger->rate;
  rival->waste = waste_of(&ledger->trial);
  if (won) {
    ledger->records[(int)ledger->trial.holder] =
        (HalexCandidateRecord){.losses = 1, .rate = ledger->trial.holder_rate};
    ledger->switched = 1;
  }

  ledger->trial.windows = 0;
  ledger->since_trial = 0;
  ledger->next_review = 0;
}

void HalexLedgerPassOver(HalexLedger *ledger, HalexCandidate rival)
{
  HalexCandidateRecord *record = &ledger->records[rival];
  *record = (HalexCandidateRecord){.losses = record->losses + 1, .rate = INFINITY};
}

void HalexLedgerBookFailure(HalexLedger *ledger)
{
  if (ledger->trial.windows > 0)
    HalexLedgerCloseTrial(ledger, false);
  ledger->records[(int)ledger->candidate] = (HalexCandidateRecord){.losses = MOST_LOSSES, .rate = INFINITY};
}

// The names and the order are those of the checkpoint format.
static PetscErrorCode persist_first_form(HalexLedger *ledger, HalexArchive *archive)
{
  double *const members[] = {&ledger->candidate,
                             &ledger->window.spent,
                             &ledger->window.covered,
                             &ledger->window.steps,
                             &ledger->rate,
                             &ledger->since_trial,
                             &ledger->next_review,
                             &ledger->records[HALEX_CANDIDATE_LINEAR_PART].losses,
                             &ledger->records[HALEX_CANDIDATE_JACOBIAN].losses,
                             &ledger->records[HALEX_CANDIDATE_EXPLICIT].losses,
                             &ledger->trial.windows,
                             &ledger->trial.holder,
                             &ledger->trial.holder_rate,
                             &ledger->switched};

  double numbers[HALEX_COUNT(members)];
  for (int k = 0; k < HALEX_COUNT(members); k++)
    numbers[k] = *members[k];
  PetscCall(archive->numbers(archive, "auto/ledger", HALEX_COUNT(numbers), numbers));
  if (!archive->loading)
    return PETSC_SUCCESS;

  for (int k = 0; k < HALEX_COUNT(members); k++)
    *members[k] = numbers[k];
  // Unless "auto/accounts" follows, the checkpoint is of a release with three candidates, which numbered a
  // settled method after them and took transforms only if the start allowed them.
  if (ledger->candidate > HALEX_CANDIDATE_EXPLICIT)
    ledger->candidate = HALEX_CANDIDATE_SETTLED;
  if (ledger->candidate == HALEX_CANDIDATE_LINEAR_PART)
    ledger->noisy = 0;
  ledger->end = -INFINITY;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexLedgerPersist(HalexLedger *ledger, HalexArchive *archive)
{
  static const char name[] = "auto/accounts";
  PetscCall(persist_first_form(ledger, archive));
  if (!HalexArchiveHas(archive, name))
    return PETSC_SUCCESS;

  union {
    HalexLedger ledger;
    double numbers[sizeof(HalexLedger) / sizeof(double)];
  } saved = {*ledger};
  PetscCall(archive->numbers(archive, name, HALEX_COUNT(saved.numbers), saved.numbers));
  *ledger = saved.ledger;
  return PETSC_SUCCESS;
}
