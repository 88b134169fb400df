// The face-event schemes as a driver. One step is a slice of the event queue. Between targets u is current
// only to within a mass unit per face.
#pragma once

#include "driver/driver.h"
#include "operator/system.h"

// What a face does about the mass that it would have carried when a neighbour's event changes its rate.
typedef enum {
  HALEX_EVENT_FORGETS, // the new rate counts from its own last event
  HALEX_EVENT_TRACKS,  // the mass is pending, and brings its next event nearer
  HALEX_EVENT_CASCADES // the mass is pending, and triggers an event once it passes the mass unit
} HalexEventMemory;

typedef struct {
  const char *name;
  const char *summary; // one line for `halex list`
  HalexEventMemory memory;
  bool exact; // a transfer solves the exchange between its two cells, in place of an Euler step
} HalexEventScheme;

// NULL past the last, or for an unknown name.
const HalexEventScheme *HalexEventSchemeAt(int number);
const HalexEventScheme *HalexEventSchemeFind(const char *name);
