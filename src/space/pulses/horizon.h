// The operations that are live in the near future. Of a sum of many pulses, a step then costs only those that
// are near it. Nothing here is collective.
#pragma once

#include "space/pulses/sites.h"

// Each window is at least 16 times shorter than the one before, so these span the precision of the clock.
enum { HALEX_HORIZON_WINDOWS = 13 };

// The caller sets the first three members, and they must outlive it.
typedef struct {
  const HalexSites *sites;
  HalexBox box;
  HalexSignalGraph *graph;

  HalexLiveList all;
  bool looks_ahead;
  int count; // of windows of time, each inside the one before
  HalexInterval windows[HALEX_HORIZON_WINDOWS];
  HalexLiveList lists[HALEX_HORIZON_WINDOWS];
} HalexHorizon;

// It can look ahead only if the formulas read nothing but the time and the position.
PetscErrorCode HalexHorizonSetUp(HalexHorizon *horizon, bool looks_ahead, HalexArena *arena);
// A list that holds all that is live in the box during the span. The graph has bounds on what the list reads.
const HalexLiveList *HalexHorizonList(HalexHorizon *horizon, HalexInterval span);
