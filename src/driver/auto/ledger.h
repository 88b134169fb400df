// The accounts of `auto`: what the candidates have cost, which of them is due for a trial, and how a trial
// ends. Work is in the units of operator/cost.h. Nothing here communicates, and all ranks hold the same.
#pragma once

#include "base/archive.h"
#include "driver/auto/forecast.h"

// All members are doubles, so that a checkpoint holds them as they are.

// Some consecutive steps.
typedef struct {
  double spent, covered; // work and time
  double steps, tries;
  double pace; // the sum over the steps of HalexStepControlPace
} HalexStepTally;

// The past of one candidate.
typedef struct {
  double refused; // the problem does not allow it
  double idle;    // the work done since its last step
  double losses;  // of trials in a row
  double waste;   // the work that its last trial took beyond what the holder would have needed
  // When it last lost: its work per unit time, and by what factor it was forecast to win. If it lost as the
  // holder, that is 0 until the next review.
  double rate, promise;
} HalexCandidateRecord;

// A rival takes steps in place of the holder.
typedef struct {
  double windows; // counted from 1; 0 if there is no trial
  double wins;    // of the last windows, in a row
  double holder;
  double holder_rate, holder_step; // its work per unit time, and the step that it would have tried next
  double allowance;                // the work that the rival may waste while its steps are growing
  double spent, covered;
} HalexTrial;

typedef struct {
  double candidate;      // that takes the steps
  HalexStepTally window; // the steps since the last whole window
  double rate;           // work per unit time over the last whole window
  double since_trial;    // the work done since the last trial
  double next_review;    // the value of since_trial at which to look for a rival
  double switched;       // some trial has been won
  double noisy;          // transforms were not found safe, when their round-off was last looked into
  double end;            // of the run that this holds for
  HalexTrial trial;
  HalexCandidateRecord records[HALEX_CANDIDATE_COUNT];
} HalexLedger;

typedef enum { HALEX_TRIAL_GOES_ON, HALEX_TRIAL_WON, HALEX_TRIAL_LOST } HalexTrialVerdict;

void HalexLedgerBook(HalexLedger *ledger, const HalexStepTally *tally);
// If there are enough steps to measure by, describes them, opens a new window and returns true. `next` is the
// size of the step to come.
bool HalexLedgerCloseWindow(HalexLedger *ledger, double next, HalexRecentSteps *recent);

// Whether it is time for a review, of which there is at most one in `interval` of work. If so, it sets the
// next.
bool HalexLedgerReviewIsDue(HalexLedger *ledger, double interval);
// The rival that is due for a trial, or the holder. `remaining` is the holder's work until the end.
HalexCandidate HalexLedgerChooseRival(HalexLedger *ledger, const bool wanted[HALEX_CANDIDATE_COUNT],
                                      const HalexForecast forecasts[HALEX_CANDIDATE_COUNT], double remaining);

// The candidate at work has just taken over from `holder`.
void HalexLedgerOpenTrial(HalexLedger *ledger, HalexCandidate holder, double holder_step,
                          const HalexForecast *forecast, double remaining);
// After each window of a trial.
HalexTrialVerdict HalexLedgerJudgeTrial(HalexLedger *ledger, const HalexRecentSteps *recent);
// Whether a trial is under way that the rival is not clearly winning.
bool HalexLedgerTrialIsOpen(const HalexLedger *ledger);
void HalexLedgerCloseTrial(HalexLedger *ledger, bool won);
// A rival that was due has been passed over, since it is not safe at present.
void HalexLedgerPassOver(HalexLedger *ledger, HalexCandidate rival);
// The candidate at work cannot go on.
void HalexLedgerBookFailure(HalexLedger *ledger);

// Collective.
PetscErrorCode HalexLedgerPersist(HalexLedger *ledger, HalexArchive *archive);
