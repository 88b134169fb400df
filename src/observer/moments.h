// The probability of a reaction network: its means, spreads, marginals and losses.
#pragma once

#include "observer/recording.h"

// Its context is a HalexRecording.
extern const HalexObserverType HalexObserverMoments;
