// The chunks of committed frames, which a snapshot leaves out, are called its holes.
#include "io/snapshot.h"

#include "io/disk.h"
#include "io/resultimpl.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum {
  SMALL_CHUNK_CELLS = 256, // smaller chunks cost less to copy than to find
  SAMPLE_BYTES = 1 << 16   // of each chunk left out, to recognise the file by
};

// An archive holds doubles, so the checksum is cut to 52 bits.
enum { DROPPED_CHECKSUM_BITS = 12 };

// The entries of the header, which the ranks share, and those of a hole.
enum { FILE_SIZE, HOLE_COUNT, KEPT_WORDS, CHECKSUM, HEADER_SIZE };
enum { OFFSET, LENGTH };

typedef struct {
  HalexArena arena;
  double header[HEADER_SIZE];
  // On rank 0 only.
  double (*holes)[2]; // offset and length of each chunk left out, in order
  double *kept;       // the bytes between them
} ResultSnapshot;

static int by_offset(const void *a, const void *b)
{
  const HalexByteRange *one = a, *other = b;
  return (one->offset > other->offset) - (one->offset < other->offset);
}

static PetscErrorCode locate_chunk(HalexResult *result, hid_t dataset, const PetscInt index[], int rank)
{
  hsize_t corner[HALEX_MAX_AXES + 1] = {(hsize_t)result->located_frames};
  for (int d = 1; d < rank; d++)
    corner[d] = (hsize_t)index[d - 1] * result->chunk[d];

  unsigned filters = 0;
  haddr_t address = HADDR_UNDEF;
  hsize_t length = 0;
  const herr_t outcome = H5Dget_chunk_info_by_coord(dataset, corner, &filters, &address, &length);
  if (outcome < 0 || address == HADDR_UNDEF)
    return HalexFail(HALEX_ERR_FILE, "cannot find a frame in %s", result->store.path);

  PetscCall(HalexArenaGrow(&result->arena, result->range_count, &result->ranges));
  result->ranges[result->range_count++] = (HalexByteRange){(int64_t)address, (int64_t)length};
  return PETSC_SUCCESS;
}

// Add the chunks of the frames since the last snapshot to result->ranges, and sort these.
static PetscErrorCode locate_frames(HalexResult *result)
{
  const HalexSlab slab = HalexSlabOfGrid(result->grid, 0, 1);
  if (HalexBoxVolume(&result->grid->whole) < SMALL_CHUNK_CELLS)
    return PETSC_SUCCESS;

  HalexBox chunks = {.axes = slab.rank - 1};
  for (int d = 1; d < slab.rank; d++)
    chunks.upper[d - 1] = (PetscInt)((slab.size[d] + result->chunk[d] - 1) / result->chunk[d]);
  for (; result->located_frames < result->frames; result->located_frames++)
    for (int f = 0; f < result->model->field_count; f++)
      HalexForEachCell (at, &chunks)
        PetscCall(locate_chunk(result, result->fields[f], at.index, slab.rank));

  if (result->ranges)
    qsort(result->ranges, (size_t)result->range_count, sizeof *result->ranges, by_offset);
  return PETSC_SUCCESS;
}

// A checksum of the middle and the end of each hole.
static bool sample_holes(const ResultSnapshot *snapshot, int descriptor, double *checksum)
{
  uint64_t sum = 0;
  for (int64_t h = 0; h < (int64_t)snapshot->header[HOLE_COUNT]; h++) {
    const int64_t offset = (int64_t)snapshot->holes[h][OFFSET];
    const int64_t length = (int64_t)snapshot->holes[h][LENGTH];
    const int64_t sampled = PetscMin(length, SAMPLE_BYTES / 2);
    if (!HalexDiskChecksum(descriptor, offset + (length - sampled) / 2, sampled, &sum) ||
        !HalexDiskChecksum(descriptor, offset + length - sampled, sampled, &sum))
      return false;
  }
  *checksum = (double)(sum >> DROPPED_CHECKSUM_BITS);
  return true;
}

// Copy the bytes between the holes out of the file, or into it.
static bool copy_kept(const ResultSnapshot *snapshot, int descriptor, bool into_file)
{
  const int64_t count = (int64_t)snapshot->header[HOLE_COUNT];
  char *bytes = (char *)snapshot->kept;
  int64_t offset = 0;
  for (int64_t h = 0; h <= count; h++) {
    const int64_t end = (int64_t)(h < count ? snapshot->holes[h][OFFSET] : snapshot->header[FILE_SIZE]);
    const int64_t length = end - offset;
    const bool copied = into_file ? HalexDiskWrite(descriptor, offset, length, bytes)
                                  : HalexDiskRead(descriptor, offset, length, bytes);
    if (!copied)
      return false;

    bytes += length;
    if (h < count)
      offset = end + (int64_t)snapshot->holes[h][LENGTH];
  }
  return true;
}

static PetscErrorCode allocate(ResultSnapshot *snapshot)
{
  PetscCall(HalexArenaNew(&snapshot->arena, snapshot->header[HOLE_COUNT], &snapshot->holes));
  return HalexArenaNew(&snapshot->arena, snapshot->header[KEPT_WORDS], &snapshot->kept);
}

// On rank 0, as is put_back.
static PetscErrorCode take_snapshot(HalexResult *result, ResultSnapshot *snapshot)
{
  const char *path = result->store.path;
  PetscCall(HalexDiskSync(path));
  PetscCall(locate_frames(result));

  int64_t kept = HalexDiskSize(path);
  snapshot->header[FILE_SIZE] = (double)kept;
  for (int64_t h = 0; h < result->range_count; h++)
    kept -= result->ranges[h].length;
  if (kept <= 0)
    return HalexFail(HALEX_ERR_FILE, "%s has been cut short by another program", path);

  const int64_t words = (kept + 7) / 8;
  snapshot->header[HOLE_COUNT] = (double)result->range_count;
  snapshot->header[KEPT_WORDS] = (double)words;
  PetscCall(allocate(snapshot));
  for (int64_t h = 0; h < result->range_count; h++) {
    snapshot->holes[h][OFFSET] = (double)result->ranges[h].offset;
    snapshot->holes[h][LENGTH] = (double)result->ranges[h].length;
  }

  const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
  if (descriptor < 0)
    return HalexDiskFail("read", path);
  const bool read = sample_holes(snapshot, descriptor, &snapshot->header[CHECKSUM]) &&
                    copy_kept(snapshot, descriptor, false);
  const PetscErrorCode status = read ? PETSC_SUCCESS : HalexDiskFail("read", path);
  close(descriptor);
  return status;
}

static PetscErrorCode put_back(const char *path, const ResultSnapshot *snapshot)
{
  const int descriptor = open(path, O_RDWR | O_CLOEXEC);
  if (descriptor < 0)
    return HalexDiskFail("write", path);

  double checksum;
  PetscErrorCode status = PETSC_SUCCESS;
  if (!sample_holes(snapshot, descriptor, &checksum) || checksum != snapshot->header[CHECKSUM])
    status = HalexFail(HALEX_ERR_FILE, "%s no longer holds the frames that it did at the checkpoint", path);
  else if (!copy_kept(snapshot, descriptor, true) ||
           ftruncate(descriptor, (off_t)snapshot->header[FILE_SIZE]) || fsync(descriptor))
    status = HalexDiskFail("write", path);
  close(descriptor);
  return status;
}

// Collective. Saves or loads, as the archive does.
static PetscErrorCode persist(MPI_Comm comm, ResultSnapshot *snapshot, HalexArchive *archive)
{
  int rank;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Bcast(snapshot->header, HEADER_SIZE, MPI_DOUBLE, 0, comm));
  PetscCall(archive->numbers(archive, "result/header", HEADER_SIZE, snapshot->header));

  if (archive->loading)
    PetscCall(HalexErrorAgree(comm, rank == 0 ? allocate(snapshot) : PETSC_SUCCESS));
  PetscCall(archive->held(archive, "result/holes", 2 * (int64_t)snapshot->header[HOLE_COUNT],
                          (double *)snapshot->holes));
  return archive->held(archive, "result/kept", (int64_t)snapshot->header[KEPT_WORDS], snapshot->kept);
}

PetscErrorCode HalexSnapshotSave(HalexResult *result, HalexArchive *archive)
{
  const HalexStore *store = &result->store;
  ResultSnapshot snapshot = {0};
  PetscCall(HalexResultWriteSteps(result));
  PetscErrorCode status =
      HalexErrorAgree(store->comm, store->rank ? PETSC_SUCCESS : take_snapshot(result, &snapshot));
  if (!status)
    status = persist(store->comm, &snapshot, archive);
  HalexArenaFree(&snapshot.arena);
  return status;
}

PetscErrorCode HalexSnapshotRestore(MPI_Comm comm, const char *path, HalexArchive *archive)
{
  ResultSnapshot snapshot = {0};
  PetscErrorCode status = persist(comm, &snapshot, archive);
  if (!status)
    status = HalexErrorAgree(comm, snapshot.kept ? put_back(path, &snapshot) : PETSC_SUCCESS);
  HalexArenaFree(&snapshot.arena);
  return status;
}
