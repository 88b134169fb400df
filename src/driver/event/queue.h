// The event loop of Stone (2015, chapter 2). Each face waits until it would have carried one mass unit, and
// each reacting cell until it would have made or lost one.
//
// Time runs in windows, from 0 to a span. At the end of a window everything has one last event, so that all
// cells then share one time. A pause inside a window changes no result.
#pragma once

#include "base/archive.h"
#include "driver/event/events.h"
#include "driver/event/faces.h"
#include "driver/event/heap.h"
#include "driver/event/kinetics.h"

// The index in `totals` that follows those of the sides.
enum { HALEX_REACTION_TOTAL = 2 * HALEX_MAX_AXES };

// An item is a face, or after the faces a reacting cell. A queue lives on one rank.
typedef struct {
  HalexArena arena;
  const HalexEventScheme *scheme;
  HalexEventFaces mesh;
  HalexKinetics kinetics;
  HalexHeap heap; // of the faces, and then the cells if they react; what is done has left it
  int item_count;
  int *triggered; // a ring of the faces that wait in a cascade
  int first_triggered, triggered_count;
  double *masses; // of the cells, and then the 1 of each side
  double unit;    // of mass
  double span;    // of the window, or 0 if none is open
  double clock;   // the latest time of any event
  double events;  // since the reset
  // The mass that has entered through each side since the reset, and last, from reactions and sources.
  double totals[HALEX_REACTION_TOTAL + 1];
} HalexQueue;

// A refusal continues "the scheme ...".
PetscErrorCode HalexQueueCreate(HalexSystem *system, HalexQueue **queue);
void HalexQueueDestroy(HalexQueue **queue);

// Start afresh from u, with no window open.
void HalexQueueReset(HalexQueue *queue, const HalexEventScheme *scheme, double unit, const double u[]);
// Open a window, or move the end of the open one.
void HalexQueueSetSpan(HalexQueue *queue, double span);
static inline bool HalexQueueIsOpen(const HalexQueue *queue)
{
  return queue->span > 0;
}
// Run until the clock reaches `until` or, unless the last events have begun, `budget` events are spent. The
// window closes when its last event is over.
void HalexQueueRun(HalexQueue *queue, double until, int64_t budget);
// The sum over the items of their rates in magnitude, which is NaN if one of them is, and the largest.
void HalexQueueRates(const HalexQueue *queue, double *sum, double *largest);
// Saves or loads all that is needed to go on from a pause, even inside a window.
PetscErrorCode HalexQueuePersist(HalexQueue *queue, HalexArchive *archive);
