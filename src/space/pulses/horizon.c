// The windows are nested, because the spans in question shrink and grow by large factors around each pulse. A
// new window is worked out from the list of the one around it, and only the outermost from all operations.
#include "space/pulses/horizon.h"

// A new window is so many spans long. It is made if the innermost is so many times longer again.
static const double SPANS_AHEAD = 16;

PetscErrorCode HalexHorizonSetUp(HalexHorizon *horizon, bool looks_ahead, HalexArena *arena)
{
  const int count = horizon->graph->count;
  horizon->looks_ahead = looks_ahead;
  for (int w = 0; w < HALEX_HORIZON_WINDOWS && looks_ahead; w++)
    PetscCall(HalexArenaNew(arena, count, &horizon->lists[w].positions));

  PetscCall(HalexArenaNew(arena, count, &horizon->all.positions));
  horizon->all.count = count;
  for (int k = 0; k < count; k++)
    horizon->all.positions[k] = k;
  return PETSC_SUCCESS;
}

static bool contains(HalexInterval window, HalexInterval span)
{
  return window.lower <= span.lower && span.upper <= window.upper;
}

const HalexLiveList *HalexHorizonList(HalexHorizon *horizon, HalexInterval span)
{
  if (!horizon->looks_ahead)
    return &horizon->all;
  while (horizon->count > 0 && !contains(horizon->windows[horizon->count - 1], span))
    horizon->count--;

  const double length = SPANS_AHEAD * (span.upper - span.lower);
  HalexInterval window = {span.lower, span.lower + length};
  const HalexLiveList *outer = &horizon->all;
  if (horizon->count > 0) {
    const HalexInterval around = horizon->windows[horizon->count - 1];
    outer = &horizon->lists[horizon->count - 1];
    if (horizon->count == HALEX_HORIZON_WINDOWS || around.upper - around.lower < SPANS_AHEAD * length)
      return outer;
    window.upper = fmin(window.upper, around.upper);
  }

  HalexLiveList *list = &horizon->lists[horizon->count];
  horizon->windows[horizon->count] = window;
  horizon->count++;
  HalexSitesEnclose(horizon->sites, &horizon->box, window, horizon->graph, outer);
  HalexSignalGraphNarrow(horizon->graph, outer, list);
  return list;
}
