// Breakthrough curves: every field at each named point, after each step and at each output time.
#pragma once

#include "run/observer.h"

extern const HalexObserverType HalexObserverProbes;
