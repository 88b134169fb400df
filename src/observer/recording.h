// Where a run is recorded: the context of every observer that writes to the result file.
#pragma once

#include "io/result.h"
#include "solver/observer.h"

typedef struct {
  HalexResult *result; // NULL while the observers start, and open before the time loop begins
  const char *result_path, *xdmf_path;
} HalexRecording;

static inline HalexResult *HalexObserverResult(const HalexObserver *observer)
{
  const HalexRecording *recording = observer->context;
  return recording->result;
}
