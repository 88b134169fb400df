// The observer that keeps a problem's time and count of steps. These outlast the driver, which it replaces
// when a field has been set or a step has failed.
#pragma once

#include "solver/observer.h"

// Its context is the HalexProblem.
extern const HalexObserverType HalexObserverClock;
