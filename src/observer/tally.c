#include "observer/tally.h"

#include <string.h>

// The counters and the clock at the start of the advance under way.
typedef struct {
  HalexCounters counters;
  double began;
} TallyState;

const char *HalexTallyName(HalexTallyItem item)
{
  static const char *const names[HALEX_TALLY_COUNT] = {
      "matvecs",        "evaluations",      "transforms",    "reductions",
      "exchanges",      "missed",           "messages",      "bytes",
      "events",         "seconds/total",    "seconds/setup", "seconds/solve",
      "seconds/output", "seconds/exchange", "seconds/wait",  "seconds/reduce"};
  return names[item];
}

double HalexTallyWork(void)
{
  const HalexCounters *now = HalexCountersGet();
  return (double)(now->events ? now->events : now->matvecs + now->evaluations + now->transforms);
}

PetscErrorCode HalexTallyTotals(HalexTally *tally, double totals[HALEX_TALLY_COUNT])
{
  enum { FIRST_SUMMED = HALEX_TALLY_EXCHANGES, FIRST_AVERAGED = HALEX_TALLY_TOTAL };
  int ranks;
  PetscCallMPI(MPI_Comm_size(tally->comm, &ranks));
  tally->own[HALEX_TALLY_TOTAL] = MPI_Wtime() - tally->began;

  memcpy(totals, tally->own, sizeof tally->own);
  PetscCall(HalexReduce(tally->comm, MPI_MAX, FIRST_SUMMED, totals));
  PetscCall(HalexReduce(tally->comm, MPI_SUM, HALEX_TALLY_COUNT - FIRST_SUMMED, totals + FIRST_SUMMED));
  for (int k = FIRST_AVERAGED; k < HALEX_TALLY_COUNT; k++)
    totals[k] /= ranks;

  for (int k = 0; k < HALEX_TALLY_COUNT; k++)
    totals[k] += tally->earlier[k];
  return PETSC_SUCCESS;
}

// own += sign * counters.
static void add_counters(double own[], double sign, const HalexCounters *counters)
{
  own[HALEX_TALLY_MATVECS] += sign * (double)counters->matvecs;
  own[HALEX_TALLY_EVALUATIONS] += sign * (double)counters->evaluations;
  own[HALEX_TALLY_TRANSFORMS] += sign * (double)counters->transforms;
  own[HALEX_TALLY_REDUCTIONS] += sign * (double)counters->reductions;
  own[HALEX_TALLY_EXCHANGES] += sign * (double)counters->exchanges;
  own[HALEX_TALLY_MISSED] += sign * (double)counters->missed;
  own[HALEX_TALLY_MESSAGES] += sign * (double)counters->messages;
  own[HALEX_TALLY_BYTES] += sign * (double)counters->bytes;
  own[HALEX_TALLY_EVENTS] += sign * (double)counters->events;

  own[HALEX_TALLY_EXCHANGE] += sign * counters->seconds[HALEX_EVENT_EXCHANGE];
  own[HALEX_TALLY_WAIT] += sign * counters->seconds[HALEX_EVENT_WAIT];
  own[HALEX_TALLY_REDUCE] += sign * counters->seconds[HALEX_EVENT_REDUCE];
}

static void before_advance(HalexObserver *observer, const HalexAdvance *advance)
{
  (void)advance;
  TallyState *state = observer->state;
  state->counters = *HalexCountersGet();
  state->began = MPI_Wtime();
}

// The work of an advance that failed counts too.
static PetscErrorCode after_advance(HalexObserver *observer, PetscErrorCode status)
{
  (void)status;
  const TallyState *state = observer->state;
  HalexTally *tally = observer->context;
  add_counters(tally->own, 1, HalexCountersGet());
  add_counters(tally->own, -1, &state->counters);
  tally->own[HALEX_TALLY_SOLVE] += MPI_Wtime() - state->began;
  return PETSC_SUCCESS;
}

static PetscErrorCode output(HalexObserver *observer, const HalexSample *sample)
{
  HalexTally *tally = observer->context;
  tally->own[HALEX_TALLY_SOLVE] += sample->seconds;
  return PETSC_SUCCESS;
}

static void after_output(HalexObserver *observer, double seconds)
{
  HalexTally *tally = observer->context;
  tally->own[HALEX_TALLY_OUTPUT] += seconds;
}

static PetscErrorCode persist(HalexObserver *observer, HalexArchive *archive)
{
  HalexTally *tally = observer->context;
  double totals[HALEX_TALLY_COUNT];
  if (!archive->loading)
    PetscCall(HalexTallyTotals(tally, totals));

  double *stored = archive->loading ? tally->earlier : totals;
  return archive->numbers(archive, "run/tally", HALEX_TALLY_COUNT, stored);
}

const HalexObserverType HalexObserverTally = {.before_advance = before_advance,
                                              .after_advance = after_advance,
                                              .output = output,
                                              .after_output = after_output,
                                              .persist = persist,
                                              .state_size = sizeof(TallyState)};
