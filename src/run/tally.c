#include "run/tally.h"

#include <string.h>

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

static void add(double own[], const HalexCounters *counters, double sign)
{
  const int64_t counts[] = {counters->matvecs,    counters->evaluations, counters->transforms,
                            counters->reductions, counters->exchanges,   counters->missed,
                            counters->messages,   counters->bytes,       counters->events};
  for (int k = 0; k < HALEX_COUNT(counts); k++) own[HALEX_TALLY_MATVECS + k] += sign * (double)counts[k];
  own[HALEX_TALLY_EXCHANGE] += sign * counters->seconds[HALEX_EVENT_EXCHANGE];
  own[HALEX_TALLY_WAIT] += sign * counters->seconds[HALEX_EVENT_WAIT];
  own[HALEX_TALLY_REDUCE] += sign * counters->seconds[HALEX_EVENT_REDUCE];
}

void HalexTallySolve(HalexTally *tally, const HalexCounters *before, double since)
{
  add(tally->own, HalexCountersGet(), 1);
  add(tally->own, before, -1);
  tally->own[HALEX_TALLY_SOLVE] += MPI_Wtime() - since;
}

PetscErrorCode HalexTallyTotals(HalexTally *tally, double totals[HALEX_TALLY_COUNT])
{
  enum { SUMMED = HALEX_TALLY_EXCHANGES };
  int size;
  PetscCallMPI(MPI_Comm_size(tally->comm, &size));
  tally->own[HALEX_TALLY_TOTAL] = MPI_Wtime() - tally->began;
  memcpy(totals, tally->own, sizeof tally->own);
  PetscCall(HalexReduce(tally->comm, MPI_MAX, SUMMED, totals));
  PetscCall(HalexReduce(tally->comm, MPI_SUM, HALEX_TALLY_COUNT - SUMMED, totals + SUMMED));
  for (int k = 0; k < HALEX_TALLY_COUNT; k++)
    totals[k] = tally->earlier[k] + totals[k] / (k >= HALEX_TALLY_TOTAL ? size : 1);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTallyPersist(HalexTally *tally, HalexArchive *archive)
{
  double totals[HALEX_TALLY_COUNT];
  if (!archive->loading) PetscCall(HalexTallyTotals(tally, totals));
  return archive->numbers(archive, "run/tally", HALEX_TALLY_COUNT,
                          archive->loading ? tally->earlier : totals);
}
