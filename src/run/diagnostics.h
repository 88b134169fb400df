// What every run records.
#pragma once

#include "run/observer.h"

// The mass, the least and the greatest value of each field at each output, and the Darcy pressure.
extern const HalexObserverType HalexObserverFields;
