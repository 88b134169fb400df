// The work and the seconds of a run, over all its ranks and all its restarts.
#pragma once

#include "base/counters.h"
#include "solver/observer.h"

// Checkpoints store totals in this order.
typedef enum {
  // The largest of any rank.
  HALEX_TALLY_MATVECS,
  HALEX_TALLY_EVALUATIONS,
  HALEX_TALLY_TRANSFORMS,
  HALEX_TALLY_REDUCTIONS,
  // The sum over the ranks.
  HALEX_TALLY_EXCHANGES,
  HALEX_TALLY_MISSED,
  HALEX_TALLY_MESSAGES,
  HALEX_TALLY_BYTES,
  HALEX_TALLY_EVENTS,
  // Seconds: the mean over the ranks. The last three are part of the solve.
  HALEX_TALLY_TOTAL,
  HALEX_TALLY_SETUP,
  HALEX_TALLY_SOLVE,
  HALEX_TALLY_OUTPUT,
  HALEX_TALLY_EXCHANGE,
  HALEX_TALLY_WAIT,
  HALEX_TALLY_REDUCE,
  HALEX_TALLY_COUNT
} HalexTallyItem;

typedef struct {
  MPI_Comm comm;
  double began;                      // by MPI_Wtime
  double own[HALEX_TALLY_COUNT];     // of this rank since then
  double earlier[HALEX_TALLY_COUNT]; // totals up to the checkpoint that was loaded
} HalexTally;

// Its context is a HalexTally. It counts the driver's work and time as the solve, interpolation included,
// and the rest of the time spent at output times as output. It is the last observer, so that a checkpoint's
// totals cover all the rest.
extern const HalexObserverType HalexObserverTally;

// The key in the summary.
const char *HalexTallyName(HalexTallyItem item);
// This rank's passes over its cells so far: products, right-hand sides and transforms; or its events.
double HalexTallyWork(void);
// Collective. The totals of the whole run so far.
PetscErrorCode HalexTallyTotals(HalexTally *tally, double totals[HALEX_TALLY_COUNT]);
