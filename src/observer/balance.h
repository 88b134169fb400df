// The mass balance of each field: what has entered through each side, what reactions and sources have made,
// and what is left unexplained.
#pragma once

#include "observer/recording.h"

// Its context is a HalexRecording.
extern const HalexObserverType HalexObserverBalance;

// Not collective. For an observer of this type: the size of a field's imbalance over that of the largest of
// its totals and its masses at the start and now.
double HalexBalanceError(const HalexObserver *observer, int field);
