// A checkpoint is written as NAME.partial, gains its checksum, and is then renamed, so the name always leads
// to a whole one. The checksum lies in a trailer after the HDF5 data, where HDF5 overlooks it.
#include "io/checkpoint.h"

#include "io/disk.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum {
  FORMAT = 1,
  HEADER_BYTES = 8192 // the most that a dataset or an attribute adds, values aside
};

typedef struct {
  char mark[8];
  uint64_t checksum;
} CheckpointTrailer;

static const char trailer_mark[8] = "halexsum";

// The dataset of that shape, new or as saved.
static PetscErrorCode open_dataset(HalexCheckpoint *checkpoint, const char *name, const HalexSlab *slab,
                                   hid_t *dataset)
{
  HalexStore *store = &checkpoint->store;
  if (!checkpoint->archive.loading) {
    int64_t bytes = sizeof(double);
    for (int d = 0; d < slab->rank; d++)
      bytes *= (int64_t)slab->size[d];
    PetscCall(HalexStoreReserve(store, bytes + HEADER_BYTES));
    *dataset = HalexStoreKeep(store, HalexStoreCreateDataset(store, name, slab, NULL, 0));
    return PETSC_SUCCESS;
  }

  HalexSlab saved = {0};
  if (HalexStoreHas(store, name)) {
    *dataset = HalexStoreKeep(store, H5Dopen2(store->file, name, H5P_DEFAULT));
    saved = HalexStoreShape(store, *dataset);
  }
  if (saved.rank == slab->rank && !memcmp(saved.size, slab->size, (size_t)slab->rank * sizeof *slab->size))
    return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_INPUT, "%s does not fit this run: %s is %s", checkpoint->path, name,
                   saved.rank ? "of another size" : "missing");
}

static bool holds(HalexArchive *archive, const char *name)
{
  HalexCheckpoint *checkpoint = archive->context;
  return HalexStoreHas(&checkpoint->store, name);
}

// The three operations of base/archive.h, each of which saves or loads.
static PetscErrorCode persist_held(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  HalexCheckpoint *checkpoint = archive->context;
  const HalexSlab slab = HalexSlabOfList(count);
  hid_t dataset = H5I_INVALID_HID;
  if (count == 0)
    return PETSC_SUCCESS;

  PetscCall(open_dataset(checkpoint, name, &slab, &dataset));
  if (archive->loading)
    HalexStoreRead(&checkpoint->store, dataset, &slab, values);
  else
    HalexStoreWrite(&checkpoint->store, dataset, &slab, values);
  return HalexStoreSettle(&checkpoint->store);
}

static PetscErrorCode persist_numbers(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  const HalexCheckpoint *checkpoint = archive->context;
  PetscCall(persist_held(archive, name, count, checkpoint->store.rank == 0 ? values : NULL));
  if (archive->loading)
    PetscCallMPI(MPI_Bcast(values, (int)count, MPI_DOUBLE, 0, checkpoint->store.comm));
  return PETSC_SUCCESS;
}

static PetscErrorCode persist_fields(HalexArchive *archive, const char *name, int count, double values[])
{
  HalexCheckpoint *checkpoint = archive->context;
  HalexSlab slab = HalexSlabOfGrid(checkpoint->grid, 0, count);
  hid_t dataset = H5I_INVALID_HID;
  if (count == 0)
    return PETSC_SUCCESS;

  slab.count[0] = (hsize_t)count;
  PetscCall(open_dataset(checkpoint, name, &slab, &dataset));
  if (archive->loading)
    HalexStoreReadShared(&checkpoint->store, dataset, &slab, values);
  else
    HalexStoreWriteShared(&checkpoint->store, dataset, &slab, values);
  return HalexStoreSettle(&checkpoint->store);
}

// Each rank sums its share of the first `length` bytes.
static PetscErrorCode sum_file(const HalexGrid *grid, const char *path, int64_t length, uint64_t *sum)
{
  enum { LEAST_SHARE = 1 << 20 }; // shares must meet at multiples of eight bytes

  const int64_t share = (length / grid->size / LEAST_SHARE + 1) * LEAST_SHARE;
  const int64_t first = grid->rank * share;

  PetscErrorCode status = PETSC_SUCCESS;
  *sum = 0;
  if (first < length) {
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0 || !HalexDiskChecksum(descriptor, first, PetscMin(share, length - first), sum))
      status = HalexDiskFail("read", path);
    if (descriptor >= 0)
      close(descriptor);
  }

  PetscCall(HalexErrorAgree(grid->comm, status));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, 1, MPI_UINT64_T, MPI_SUM, grid->comm));
  return PETSC_SUCCESS;
}

static PetscErrorCode transfer_trailer(const char *path, int64_t offset, bool writing,
                                       CheckpointTrailer *trailer)
{
  const int descriptor = open(path, (writing ? O_WRONLY : O_RDONLY) | O_CLOEXEC);
  const char *verb = writing ? "write" : "read";
  if (descriptor < 0)
    return HalexDiskFail(verb, path);

  const bool done = writing ? HalexDiskWrite(descriptor, offset, sizeof *trailer, trailer)
                            : HalexDiskRead(descriptor, offset, sizeof *trailer, trailer);
  const PetscErrorCode status = done ? PETSC_SUCCESS : HalexDiskFail(verb, path);
  close(descriptor);
  return status;
}

// The size as rank 0 sees it, so that all ranks work with the same.
static PetscErrorCode shared_size(const HalexGrid *grid, const char *path, int64_t *size)
{
  *size = grid->rank == 0 ? HalexDiskSize(path) : 0;
  PetscCallMPI(MPI_Bcast(size, 1, MPI_INT64_T, 0, grid->comm));
  return PETSC_SUCCESS;
}

static PetscErrorCode verify_checksum(const HalexGrid *grid, const char *path)
{
  int64_t length;
  uint64_t sum;
  PetscCall(shared_size(grid, path, &length));
  length -= (int64_t)sizeof(CheckpointTrailer);
  PetscCall(sum_file(grid, path, length, &sum));

  PetscErrorCode status = PETSC_SUCCESS;
  if (grid->rank == 0) {
    CheckpointTrailer trailer = {0};
    if (length > 0)
      status = transfer_trailer(path, length, false, &trailer);
    const bool intact = !memcmp(trailer.mark, trailer_mark, sizeof trailer_mark) && trailer.checksum == sum;
    if (!status && !intact)
      status = HalexFail(HALEX_ERR_FILE,
                         "the checkpoint %s is damaged: its checksum does not match (to start afresh, run "
                         "with --force in place of --restart)",
                         path);
  }
  return HalexErrorAgree(grid->comm, status);
}

static PetscErrorCode new_checkpoint(const char *path, const HalexGrid *grid, bool loading,
                                     HalexCheckpoint **checkpoint)
{
  PetscCall(HalexObjectNew(checkpoint));
  (*checkpoint)->grid = grid;
  (*checkpoint)->archive = (HalexArchive){.loading = loading,
                                          .holds = holds,
                                          .numbers = persist_numbers,
                                          .fields = persist_fields,
                                          .held = persist_held,
                                          .context = *checkpoint};
  return HalexArenaPrint(&(*checkpoint)->arena, &(*checkpoint)->path, "%s", path);
}

PetscErrorCode HalexCheckpointCreate(const char *path, const HalexGrid *grid, const HalexOrigin *origin,
                                     HalexCheckpoint **checkpoint)
{
  const char *partial;
  PetscCall(new_checkpoint(path, grid, false, checkpoint));
  HalexStore *store = &(*checkpoint)->store;
  (*checkpoint)->origin = *origin;
  PetscCall(HalexArenaPrint(&(*checkpoint)->arena, &partial, "%s.partial", path));
  PetscCall(HalexStoreOpen(grid->comm, partial, HALEX_STORE_CREATE, store));

  const int64_t text_bytes = (int64_t)(strlen(origin->problem) + strlen(origin->inputs));
  PetscCall(HalexStoreReserve(store, text_bytes + HEADER_BYTES));
  HalexStoreSetInteger(store, "halex_checkpoint_format", FORMAT);
  HalexStoreSetText(store, "halex_version", HALEX_VERSION);
  HalexStoreSetText(store, "problem", origin->problem);
  if (origin->inputs[0])
    HalexStoreSetText(store, "inputs", origin->inputs);
  return HalexStoreSettle(store);
}

PetscErrorCode HalexCheckpointCommit(HalexCheckpoint *checkpoint)
{
  const HalexGrid *grid = checkpoint->grid;
  const char *partial = checkpoint->store.path;
  int64_t length;
  CheckpointTrailer trailer;
  memcpy(trailer.mark, trailer_mark, sizeof trailer_mark);

  PetscCall(HalexStoreFlush(&checkpoint->store));
  PetscCall(HalexStoreClose(&checkpoint->store));
  PetscCall(shared_size(grid, partial, &length));
  PetscCall(sum_file(grid, partial, length, &trailer.checksum));

  PetscErrorCode status = grid->rank == 0 ? transfer_trailer(partial, length, true, &trailer) : PETSC_SUCCESS;
  if (grid->rank == 0 && !status)
    status = HalexDiskReplace(partial, checkpoint->path);
  return HalexErrorAgree(grid->comm, status);
}

PetscErrorCode HalexCheckpointOpen(const char *path, const HalexGrid *grid, HalexCheckpoint **checkpoint)
{
  PetscCall(new_checkpoint(path, grid, true, checkpoint));
  HalexStore *store = &(*checkpoint)->store;
  PetscCall(verify_checksum(grid, path));
  PetscCall(HalexStoreOpen(grid->comm, (*checkpoint)->path, HALEX_STORE_READ, store));

  const int format = HalexStoreGetInteger(store, "halex_checkpoint_format");
  (*checkpoint)->origin = (HalexOrigin){.problem = HalexStoreGetText(store, "problem", &(*checkpoint)->arena),
                                        .inputs = HalexStoreGetText(store, "inputs", &(*checkpoint)->arena)};
  PetscCall(HalexStoreSettle(store));

  if (format == FORMAT)
    return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_FILE, "the checkpoint %s has format %d, and this halex reads format %d", path,
                   format, FORMAT);
}

PetscErrorCode HalexCheckpointClose(HalexCheckpoint **checkpoint)
{
  HalexCheckpoint *closing = *checkpoint;
  if (!closing)
    return PETSC_SUCCESS;
  *checkpoint = NULL;

  const PetscErrorCode status = HalexStoreClose(&closing->store);
  if (!closing->archive.loading && closing->store.path && closing->grid->rank == 0)
    unlink(closing->store.path);
  HalexArenaFree(&closing->arena);
  return status;
}
