// The driver in which each subdomain is a worker that takes whole fixed steps on its own cells plus an
// overlap (Stone 2015, chapter 7). A step costs one exchange between neighbours, which may be missed, and
// nothing within one advance is global.
#pragma once

#include "scheme/driver.h"
#include "scheme/scheme.h"
#include "space/inputs.h"

// Collective. Whether workers should run this problem, in place of a stepper on the whole grid. They must
// if exchanges may be missed, and do for most fixed-step runs with the subdomain engine. Refuses settings
// that need workers and do not allow them. The system is that of the whole grid.
PetscErrorCode HalexWorkersWanted(HalexSystem *system, const HalexScheme *scheme,
                                  const HalexSettings *settings, double t, const double *u, bool *wanted);

// Collective. Borrows all its arguments.
PetscErrorCode HalexWorkersCreate(HalexSystem *system, const HalexInputs *inputs, const HalexScheme *scheme,
                                  const HalexSettings *settings, double t, double *u, HalexDriver **driver);

// Asked on every rank after each of its steps; it must not communicate. Once it is true on any rank, all
// ranks end their advance at a common step soon after, with no reduction. If an advance has to repeat its
// steps with a wider overlap, `steps` goes back.
typedef bool (*HalexInterrupt)(double t, int64_t steps, void *context);
void HalexWorkersSetInterrupt(HalexDriver *driver, HalexInterrupt interrupt, void *context);
