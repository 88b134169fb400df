// A HalexArchive in an HDF5 file, followed by a checksum of all its bytes. Everything is collective.
#pragma once

#include "io/result.h"
#include "io/store.h"

typedef struct {
  HalexArena arena;
  HalexArchive archive;  // through which the run saves or loads its state
  HalexOrigin origin;    // as given to Create, or as read by Open
  const HalexGrid *grid; // borrowed

  const char *path;
  HalexStore store;
} HalexCheckpoint;

// Begin a new checkpoint under another name. Any earlier one stays until HalexCheckpointCommit.
PetscErrorCode HalexCheckpointCreate(const char *path, const HalexGrid *grid, const HalexOrigin *origin,
                                     HalexCheckpoint **checkpoint);
PetscErrorCode HalexCheckpointCommit(HalexCheckpoint *checkpoint);
// For loading, once the checksum has been verified.
PetscErrorCode HalexCheckpointOpen(const char *path, const HalexGrid *grid, HalexCheckpoint **checkpoint);
// Also after a failed Create or Open. A new checkpoint that was not committed is removed.
PetscErrorCode HalexCheckpointClose(HalexCheckpoint **checkpoint);
