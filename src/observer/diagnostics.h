// What every run records: the mass, the least and the greatest value of each field at each output time, and
// the Darcy pressure.
#pragma once

#include "observer/recording.h"

// Its context is a HalexRecording.
extern const HalexObserverType HalexObserverDiagnostics;
