// A run: a solver taken from start to end, with its files, its diagnostics and its checkpoints.
#pragma once

#include "observer/progress.h"
#include "run/files.h"

#include <signal.h>

typedef struct {
  const char *result, *summary;           // paths, or NULL
  bool force;                             // overwrite an existing result
  bool restart;                           // continue from its checkpoint
  double began;                           // the MPI_Wtime from which the summary counts
  double deadline;                        // the MPI_Wtime by which to have stopped, or infinity
  const volatile sig_atomic_t *signalled; // or NULL; the run stops once this is set on any rank
  HalexProgress *progress;
} HalexRunOptions;

// Collective. `stopped` says that the run ended early with a checkpoint.
PetscErrorCode HalexRunExecute(MPI_Comm comm, const HalexModel *model, const HalexRunOptions *options,
                               bool *stopped);

// Whether all ranks are sure to have a failure with this code. Others come from a library, perhaps on one
// rank alone, and no collective call may follow them.
static inline bool HalexErrorIsShared(PetscErrorCode code)
{
  return code == HALEX_ERR_INPUT || code == HALEX_ERR_NUMERIC || code == HALEX_ERR_RETRY ||
         code == HALEX_ERR_FILE;
}
