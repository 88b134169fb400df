#include "run/files.h"

#include "io/reader.h"
#include "run/origin.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

// Rank 0 does all the work on the disk, and tells the others.

static PetscErrorCode claim(const HalexModel *model, HalexArena *arena, HalexFiles *files)
{
  const char *paths[] = {files->result, files->xdmf, files->checkpoint, files->summary};
  for (int p = 0; p < HALEX_COUNT(paths) && paths[p]; p++) {
    if (HalexOriginReads(model, paths[p]))
      return HalexFail(HALEX_ERR_INPUT, "%s is an input of this problem; name another output with %s",
                       paths[p], paths[p] == files->summary ? "--summary" : "-o");
    for (int q = 0; q < p; q++)
      if (HalexPathSame(paths[p], paths[q]))
        return HalexFail(HALEX_ERR_INPUT, "%s cannot be two of the run's files at once", paths[p]);
    PetscCall(HalexDiskCheckWritable(paths[p]));
  }

  const char *lock;
  PetscCall(HalexArenaPrint(arena, &lock, "%s.lock", files->result));
  return HalexLockTake(lock, files->result, &files->lock);
}

PetscErrorCode HalexFilesClaim(MPI_Comm comm, const HalexModel *model, const char *result,
                               const char *summary, HalexArena *arena, HalexFiles *files)
{
  int rank;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));

  *files = (HalexFiles){.result = result, .summary = summary};
  if (!result)
    PetscCall(HalexPathWithEnding(arena, model->path, ".h5", &files->result));
  PetscCall(HalexPathWithEnding(arena, files->result, ".xmf", &files->xdmf));
  PetscCall(HalexArenaPrint(arena, &files->checkpoint, "%s.checkpoint", files->result));

  PetscCall(HalexErrorAgree(comm, rank == 0 ? claim(model, arena, files) : PETSC_SUCCESS));

  enum { RESULT, CHECKPOINT, SUMMARY, COUNT };
  int present[COUNT] = {0};
  if (rank == 0) {
    present[RESULT] = HalexDiskSize(files->result) > 0;
    present[CHECKPOINT] = HalexPathExists(files->checkpoint);
    present[SUMMARY] = summary && HalexPathExists(summary);
  }
  PetscCallMPI(MPI_Bcast(present, COUNT, MPI_INT, 0, comm));
  files->has_result = present[RESULT];
  files->has_checkpoint = present[CHECKPOINT];
  files->has_summary = present[SUMMARY];
  return PETSC_SUCCESS;
}

static PetscErrorCode check_result(const HalexReader *reader, const HalexOrigin *origin, double end,
                                   int *finished)
{
  PetscCall(HalexOriginCompare(reader->store.path, &reader->origin, origin));
  if (reader->frames == 0)
    return PETSC_SUCCESS;

  const double last = reader->times[reader->frames - 1];
  if (last > end)
    return HalexFail(HALEX_ERR_INPUT, "%s has already reached t = %.15g, beyond the end time %.15g",
                     reader->store.path, last, end);
  *finished = last == end && !strcmp(reader->status, "done");
  return PETSC_SUCCESS;
}

// A file that cannot be read is this run's own if a killed or failed run left the lock behind, and a
// checkpoint has its own way to recognise it.
static PetscErrorCode inspect(const HalexFiles *files, const HalexOrigin *origin, double end, int *finished)
{
  HalexReader *reader = NULL;
  PetscErrorCode status = HalexReaderOpen(files->result, &reader);
  if (!status && reader->origin.problem[0])
    status = check_result(reader, origin, end, finished);
  else if (files->lock.inherited || (files->has_checkpoint && status == HALEX_ERR_FILE))
    status = PETSC_SUCCESS;
  else
    status = HalexFail(HALEX_ERR_INPUT, "%s exists and is not a result that can be continued", files->result);

  HalexReaderClose(&reader);
  return status;
}

PetscErrorCode HalexFilesInspect(MPI_Comm comm, const HalexFiles *files, const HalexOrigin *origin,
                                 double end, bool *finished)
{
  int rank;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));

  int done = false;
  PetscErrorCode status = PETSC_SUCCESS;
  if (rank == 0 && files->has_result)
    status = inspect(files, origin, end, &done);
  PetscCall(HalexErrorAgree(comm, status));

  PetscCallMPI(MPI_Bcast(&done, 1, MPI_INT, 0, comm));
  *finished = done;
  return PETSC_SUCCESS;
}

static PetscErrorCode clear(const HalexFiles *files)
{
  const char *paths[] = {files->checkpoint, files->xdmf, files->summary};
  for (int p = 0; p < HALEX_COUNT(paths) && paths[p]; p++) {
    // The summary or the XDMF file may be a link or a device, which is written through and not replaced.
    struct stat status;
    const bool exists = lstat(paths[p], &status) == 0;
    const bool stale = exists && (S_ISREG(status.st_mode) || paths[p] == files->checkpoint);
    if (!stale)
      continue;

    const int failed = unlink(paths[p]);
    if (failed)
      return HalexDiskFail("remove", paths[p]);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexFilesClear(MPI_Comm comm, const HalexFiles *files)
{
  int rank;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  return HalexErrorAgree(comm, rank == 0 ? clear(files) : PETSC_SUCCESS);
}
