// The time, the size and the work of every step, under /steps in the result file.
#pragma once

#include "observer/recording.h"

// The most steps that the log can hold for one advance, and so the most that subdomain workers take between
// two meetings of all ranks.
enum { HALEX_LONGEST_ADVANCE = 1 << 16 };

// Its context is a HalexRecording. It opens each step's row, so it must precede all observers that add to
// one.
extern const HalexObserverType HalexObserverStepLog;
