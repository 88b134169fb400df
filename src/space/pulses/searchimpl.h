// The search behind search.h: verdict.c asks the cells about one span, and search.c chooses the spans.
#pragma once

#include "space/pulses/horizon.h"
#include "space/pulses/poles.h"
#include "space/pulses/search.h"

// In rising order of precedence. A barrier is a jump or a kink that steps end at, or a pole.
typedef enum { HALEX_SPAN_CLEAR, HALEX_SPAN_HIDES_PULSE, HALEX_SPAN_HOLDS_BARRIER } HalexSpanVerdict;

struct HalexPulseSearch {
  HalexSites sites;
  HalexSignalGraph graph;
  HalexPoleTest poles; // if the fields are watched
  HalexBox box;        // this rank's sites
  MPI_Comm comm;       // PETSC_COMM_SELF if the formulas are the same at all sites
  bool *lands;         // steps end at the jumps or kinks of the operation

  HalexHorizon horizon;
  HalexLiveList *levels; // one for each depth of halving a box

  // The span in question, and the findings. An operation is a suspect if it may have an excursion.
  HalexInterval span;
  double *suspects; // 0 or 1 for each operation, and then the HalexSpanVerdict, for one reduction
  double *seen; // the largest change from end to end that has been found, which for a suspect is the largest

  HalexBox liveliest; // the cell that last raised `seen`, which is likely to show a large change again

  // The search for the earliest jump or kink.
  HalexInterval bracket;
  double resolution;
  double earliest[2]; // minus the ends of its bracket, so that the largest over the ranks counts

  // In the box or the cell at hand.
  const HalexLiveList *live;
  int *concerned;
  double *first, *last, *first_phase, *last_phase;
  bool *singular;  // a divisor in or below the operation changes sign
  bool *unbounded; // and so it has no bound, which is no pulse
};

// Both are collective.

PetscErrorCode HalexPulseSearchJudge(HalexPulseSearch *search, HalexInterval span, HalexSpanVerdict *verdict);
// The span from `start` to bracket->upper holds jumps or kinks in time, and that to bracket->lower none.
// Narrow the bracket around the first that is found, to the round-off of the clock or of `shortest`.
PetscErrorCode HalexPulseSearchLocate(HalexPulseSearch *search, double start, double shortest,
                                      HalexInterval *bracket);
