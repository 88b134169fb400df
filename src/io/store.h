// An HDF5 file shared by the ranks of a communicator.
//
// Calls that return no error code remember a failure and go on, so that all ranks make the same collective
// calls of HDF5. HalexStoreSettle ends such a batch. Everything is collective unless it says otherwise.
#pragma once

#include "grid/grid.h"

#include <hdf5.h>

typedef enum { HALEX_STORE_CREATE, HALEX_STORE_APPEND, HALEX_STORE_READ } HalexStoreMode;

typedef struct {
  MPI_Comm comm;
  int rank, size;
  const char *path; // borrowed
  HalexStoreMode mode;
  hid_t file;        // not positive while closed
  hid_t collective;  // the transfer properties of shared reads and writes
  hid_t handles[32]; // to close at the end of the batch
  int handle_count;
  char failure[200]; // the first of this batch
  bool broken;       // a write has failed, so what HDF5 holds in memory must not reach the disk
} HalexStore;

// A dataset's extents and the block of it at hand, slowest axis first.
typedef struct {
  int rank;
  hsize_t size[HALEX_MAX_AXES + 1], start[HALEX_MAX_AXES + 1], count[HALEX_MAX_AXES + 1];
} HalexSlab;

// Not collective. All of a list.
HalexSlab HalexSlabOfList(int64_t count);
// Not collective. The owned cells in array number `layer` of `layers`; with no layers, in a single array.
HalexSlab HalexSlabOfGrid(const HalexGrid *grid, int64_t layer, int64_t layers);
int64_t HalexSlabVolume(const HalexSlab *slab);

// Call before MPI starts, in a program that may leave a broken file open: HDF5 then does not try to write
// it out at exit.
//
// A write that fails on one rank of several can put HDF5's own collective calls out of step, and they then
// never return. `alert` gets the message when a rank sees such a failure, and NULL if the ranks meet again.
typedef void (*HalexStoreAlert)(const char *message);
void HalexStoreInitialise(HalexStoreAlert alert);
// Not collective. Fail the batch under way, for a failure seen from within a call of HDF5.
void HalexStoreNoteFailure(const char *cause);

PetscErrorCode HalexStoreOpen(MPI_Comm comm, const char *path, HalexStoreMode mode, HalexStore *store);
PetscErrorCode HalexStoreClose(HalexStore *store);
// Close the batch's handles, and fail on all ranks if any call has failed on any.
PetscErrorCode HalexStoreSettle(HalexStore *store);
// End the batch, and make what it has written visible in the file.
PetscErrorCode HalexStoreFlush(HalexStore *store);
// Make sure that the file can grow by this much. HDF5 and MPI-IO do not recover from a full disk.
PetscErrorCode HalexStoreReserve(HalexStore *store, int64_t bytes);

// Not collective. Note the outcome of a call of HDF5; Keep also closes the handle at the end of the batch.
hid_t HalexStoreCheck(HalexStore *store, hid_t outcome);
hid_t HalexStoreKeep(HalexStore *store, hid_t handle);

bool HalexStoreHas(HalexStore *store, const char *name);
// A dataset of doubles and any missing groups. With `chunk` its first extent may grow, and what has not
// been written reads as NaN. The caller closes it.
hid_t HalexStoreCreateDataset(HalexStore *store, const char *name, const HalexSlab *slab,
                              const hsize_t chunk[], int compression);
// Not collective. All of a dataset.
HalexSlab HalexStoreShape(HalexStore *store, hid_t dataset);
// Each rank has its own block.
void HalexStoreWriteShared(HalexStore *store, hid_t dataset, const HalexSlab *slab, const double values[]);
void HalexStoreReadShared(HalexStore *store, hid_t dataset, const HalexSlab *slab, double values[]);
// Not collective. NULL values do nothing.
void HalexStoreWrite(HalexStore *store, hid_t dataset, const HalexSlab *slab, const double values[]);
void HalexStoreRead(HalexStore *store, hid_t dataset, const HalexSlab *slab, double values[]);

// Attributes of the root. A missing one reads as 0 or as empty text.
void HalexStoreSetInteger(HalexStore *store, const char *name, int value);
int HalexStoreGetInteger(HalexStore *store, const char *name);
void HalexStoreSetText(HalexStore *store, const char *name, const char *text);
const char *HalexStoreGetText(HalexStore *store, const char *name, HalexArena *arena);
