// Breakthrough curves: every field at each named point, after each step and at each output time.
#pragma once

#include "observer/recording.h"

// Its context is a HalexRecording.
extern const HalexObserverType HalexObserverProbes;
