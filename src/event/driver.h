// The face-event schemes as a driver. One step is a slice of the event queue.
#pragma once

#include "operator/system.h"
#include "scheme/driver.h"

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

// Collective, for a system from HalexSpaceCreate. Borrows the system and u. Refuses several ranks, and
// settings or equations that it cannot take. Between targets u is current only to within a mass unit per
// face.
PetscErrorCode HalexEventDriverCreate(const HalexEventScheme *scheme, HalexSystem *system, double t,
                                      double *u, HalexDriver **driver);
// An estimate of the events that the whole run takes, in words.
const char *HalexEventDriverCost(const HalexDriver *driver);
// For an event driver, the mass that has entered through each side 2 * axis + side, followed by what
// reactions and sources have made. False for any other driver.
bool HalexEventDriverTotals(const HalexDriver *driver, double totals[]);
