// Whether the path of a step leads a cell through a pole of its formulas, or out of their domain.
#pragma once

#include "space/pulses/sites.h"

// The scratch arrays have an entry for each operation of the graph.
typedef struct {
  const HalexSites *sites;
  HalexSignalGraph *graph;
  double duration;    // of the run
  double *near, *far; // the symbols on the two sides of a pole
  double *sizes;      // of the operations at the last evaluation
  bool *growing;      // they have grown at every probe so far
  bool *quiet;        // the pole has been found to do no harm where all the fields are noise
} HalexPoleTest;

// Nothing here is collective. The arrays belong to the arena.
PetscErrorCode HalexPoleTestCreate(const HalexSites *sites, HalexSignalGraph *graph,
                                   const HalexTimeSettings *time, HalexArena *arena, HalexPoleTest *test);

// After an enclosure of the listed operations: whether operation k may have a pole in the region, or no
// value.
bool HalexPoleIsPossible(const HalexPoleTest *test, const HalexLiveList *list, int k);
// Whether it has, in one cell, with the effect that a whole formula is unbounded in the span or has no value
// at its end. The listed operations are those that are live in the cell. A quotient that proves to stay
// finite where its divisor vanishes becomes a plain operation of the graph.
bool HalexPoleIsMet(HalexPoleTest *test, const PetscInt cell[], HalexInterval span, const HalexLiveList *list,
                    int k);
