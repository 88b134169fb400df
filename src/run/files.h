// The files of a run, and what may be done with those that exist already.
#pragma once

#include "io/disk.h"
#include "io/result.h"

typedef struct {
  const char *result, *xdmf, *checkpoint;
  const char *summary; // or NULL
  HalexLock lock;      // on rank 0
  bool has_result, has_checkpoint, has_summary;
} HalexFiles;

// All collective.

// Name the files, check that they can be written, and keep other runs away until HalexLockRelease. With a
// NULL `result` its name follows the problem file's.
PetscErrorCode HalexFilesClaim(MPI_Comm comm, const HalexModel *model, const char *result,
                               const char *summary, HalexArena *arena, HalexFiles *files);
// For a restart: refuse a result of another problem, and say whether it has reached the end.
PetscErrorCode HalexFilesInspect(MPI_Comm comm, const HalexFiles *files, const HalexOrigin *origin,
                                 double end, bool *finished);
// For a fresh start: remove what an earlier run left beside the result.
PetscErrorCode HalexFilesClear(MPI_Comm comm, const HalexFiles *files);
