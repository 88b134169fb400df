// The observer that calls the user's monitor, before the first step of a problem and after each one.
#pragma once

#include "solver/observer.h"

// Its context is the HalexProblem.
extern const HalexObserverType HalexObserverMonitor;
