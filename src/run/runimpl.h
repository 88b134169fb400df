// The inside of a run, shared by the coordinator's files. All functions are collective.
#pragma once

#include "run/run.h"

typedef struct {
  double t, work;
} HalexStepMark;

typedef struct {
  HalexArena arena;
  MPI_Comm comm;
  const HalexModel *model;
  const HalexRunOptions *options;
  HalexProgress *progress;
  HalexFiles files;
  HalexOrigin origin;
  HalexSolver *solver;
  HalexResult *result;
  HalexObserver *observers; // ends with one that has no type
  HalexTally tally;
  HalexWatch watch;
  double xdmf_due;         // by MPI_Wtime
  HalexStepMark *step_log; // after each step of one call of the workers
  int64_t steps_before;    // that call
} HalexRun;

// Create the result or, on a restart, load the checkpoint and take the result back to it. A finished run
// leaves run->result NULL.
PetscErrorCode HalexRunOpen(HalexRun *run);
PetscErrorCode HalexRunLoop(HalexRun *run, bool *stopped);
PetscErrorCode HalexRunSave(HalexRun *run);
// Unless `now`, it may be put off.
PetscErrorCode HalexRunWriteXdmf(HalexRun *run, bool now);
// Write the summary, if one was asked for, and say the closing lines. `failure` is its message, or NULL.
PetscErrorCode HalexRunSummarise(HalexRun *run, const char *status, const char *failure);
