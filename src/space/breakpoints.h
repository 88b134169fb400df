// The times at which steps must end, so that none passes over something that a model's formulas do in time.
#pragma once

#include "space/pulses/signals.h"

// Collective. Sets *found to the first breakpoint between t and end, and leaves it alone if there is none.
// The signals watch time, and no frame of a data array lies inside the interval.
PetscErrorCode HalexBreakpointsFind(HalexSignals *signals, double t, double end, HalexBreakpoint *found);
