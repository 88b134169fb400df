// Taking a result file back to the moment of a checkpoint, whatever has happened to it since.
//
// HDF5 updates its bookkeeping in place, so a kill during a flush can leave the file unreadable. The chunks
// of a committed frame, though, never move or change. A snapshot is therefore the length of the file and all
// its bytes but those chunks, and writing it back restores the file exactly without copying a frame.
#pragma once

#include "io/result.h"

// Collective. Commits what is pending and waits for the disk.
PetscErrorCode HalexSnapshotSave(HalexResult *result, HalexArchive *archive);
// Collective. The file is closed. Changes nothing if it does not hold the frames that the snapshot left out.
PetscErrorCode HalexSnapshotRestore(MPI_Comm comm, const char *path, HalexArchive *archive);
