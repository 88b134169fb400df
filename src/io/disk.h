// Plain files, with the care that a batch job needs. Nothing here is collective.
#pragma once

#include "base/arena.h"

#include <stdio.h>

// HALEX_ERR_FILE, as "cannot write plume.h5: No space left on device", from errno.
PetscErrorCode HalexDiskFail(const char *verb, const char *path);

// The path without its ending, followed by `ending`.
PetscErrorCode HalexPathWithEnding(HalexArena *arena, const char *path, const char *ending,
                                   const char **changed);
// The part after the last slash.
const char *HalexPathName(const char *path);
bool HalexPathExists(const char *path);
// Whether two paths lead to one file, or would if it were created.
bool HalexPathSame(const char *a, const char *b);
// Fails unless the file could be created or overwritten. It changes nothing.
PetscErrorCode HalexDiskCheckWritable(const char *path);

// The size in bytes, or 0 if there is no such file.
int64_t HalexDiskSize(const char *path);
// Set aside room for the bytes from <= b < to of an existing file, without changing its size.
PetscErrorCode HalexDiskReserve(const char *path, int64_t from, int64_t to);
// Read or write all of a range of an open file. A file that ends too soon is an I/O error.
bool HalexDiskRead(int descriptor, int64_t offset, int64_t length, void *bytes);
bool HalexDiskWrite(int descriptor, int64_t offset, int64_t length, const void *bytes);
// Add a range to a checksum. The sums of adjoining ranges add up, if they meet at a multiple of eight.
bool HalexDiskChecksum(int descriptor, int64_t offset, int64_t length, uint64_t *sum);
// Wait until a file, or a folder's list of names, would survive a power cut.
PetscErrorCode HalexDiskSync(const char *path);
// Rename, durably.
PetscErrorCode HalexDiskReplace(const char *from, const char *to);

// A text file that appears whole or not at all.
typedef struct {
  FILE *stream;
  const char *path;
  char partial[PETSC_MAX_PATH_LEN]; // empty if the path is written directly, as a device must be
} HalexTextFile;

PetscErrorCode HalexTextFileOpen(const char *path, HalexTextFile *file);
// Reports any failure to write to the stream.
PetscErrorCode HalexTextFileClose(HalexTextFile *file);
// Close it and leave any earlier file as it was.
void HalexTextFileDiscard(HalexTextFile *file);

// A file that exists while one process works on something. The system drops the lock if the process dies.
typedef struct {
  const char *path; // NULL unless held
  int descriptor;
  bool inherited; // a process that died, or failed to write, left the file behind
} HalexLock;

// Waits a few seconds for another holder, then fails with a message about `guarded`.
PetscErrorCode HalexLockTake(const char *path, const char *guarded, HalexLock *lock);
// An inherited file stays, as evidence for the next process; clear `inherited` once that is dealt with.
void HalexLockRelease(HalexLock *lock);
