// The mass balance of each field: what has entered through each side, what reactions and sources have made,
// and what is left unexplained.
#pragma once

#include "run/observer.h"

extern const HalexObserverType HalexObserverBalance;
