// The inside of a run, shared by the files of this folder.
#pragma once

#include "observer/recording.h"
#include "run/run.h"

typedef struct {
  HalexArena arena;
  MPI_Comm comm;
  const HalexModel *model;
  const HalexRunOptions *options;
  HalexProgress *progress;
  HalexFiles files;
  HalexOrigin origin;
  HalexSolver *solver;
  HalexObservers observers;

  // The contexts of the observers.
  HalexRecording recording;
  HalexTally tally;
  HalexProgressContext progress_context;
} HalexRun;

// Its context is the HalexRun.
extern const HalexObserverType HalexObserverCheckpoints;

// The number of the first output time that has no frame in the open result.
int HalexRunFirstOutput(const HalexRun *run);

// The rest are collective.

// Create the result or, on a restart, load the checkpoint and take the result back to it. A finished run
// leaves run->recording.result NULL.
PetscErrorCode HalexRunOpen(HalexRun *run);
// Write the checkpoint.
PetscErrorCode HalexRunSave(HalexRun *run);
// Write the summary, if one was asked for, and say the closing lines. `failure` is its message, or NULL.
PetscErrorCode HalexRunSummarise(HalexRun *run, const char *status, const char *failure);
