// Checkpoints of a whole run, and the choice between starting afresh, going on, and doing nothing.
#include "io/checkpoint.h"
#include "io/snapshot.h"
#include "observer/frames.h"
#include "run/origin.h"
#include "run/runimpl.h"

#include <float.h>
#include <math.h>
#include <string.h>

// Two output times this close, relative to their size, differ only by round-off.
static const double SAME_TIME_TOLERANCE = 16 * DBL_EPSILON;

static PetscErrorCode persist(HalexRun *run, HalexArchive *archive)
{
  PetscCall(HalexSolverPersist(run->solver, archive));
  return HalexObserversPersist(&run->observers, archive);
}

// Returns the first failure, of the work on the checkpoint or of closing it.
static PetscErrorCode close_checkpoint(HalexCheckpoint **checkpoint, PetscErrorCode status)
{
  if (status && !HalexErrorIsShared(status))
    return status;

  const PetscErrorCode closing = HalexCheckpointClose(checkpoint);
  return status ? status : closing;
}

PetscErrorCode HalexRunSave(HalexRun *run)
{
  HalexCheckpoint *checkpoint = NULL;
  PetscErrorCode status =
      HalexCheckpointCreate(run->files.checkpoint, run->solver->grid, &run->origin, &checkpoint);
  if (!status)
    status = HalexSnapshotSave(run->recording.result, &checkpoint->archive);
  if (!status)
    status = persist(run, &checkpoint->archive);
  if (!status)
    status = HalexCheckpointCommit(checkpoint);
  return close_checkpoint(&checkpoint, status);
}

// The result is touched last, once nothing can refuse the checkpoint.
static PetscErrorCode load_from(HalexRun *run, HalexCheckpoint *checkpoint, bool restores_result)
{
  const HalexFiles *files = &run->files;
  PetscCall(HalexOriginCompare(files->checkpoint, &checkpoint->origin, &run->origin));
  PetscCall(persist(run, &checkpoint->archive));

  if (run->solver->driver->t > run->model->settings.time.end)
    return HalexFailAt(HalexModelPlace(run->model, "time.end"), "%s is at t = %.15g, beyond the end time",
                       files->checkpoint, run->solver->driver->t);

  if (restores_result)
    PetscCall(HalexSnapshotRestore(run->comm, files->result, &checkpoint->archive));
  return PETSC_SUCCESS;
}

static PetscErrorCode load(HalexRun *run, bool restores_result)
{
  HalexCheckpoint *checkpoint = NULL;
  PetscErrorCode status = HalexCheckpointOpen(run->files.checkpoint, run->solver->grid, &checkpoint);
  if (!status)
    status = load_from(run, checkpoint, restores_result);
  return close_checkpoint(&checkpoint, status);
}

static PetscErrorCode resume(HalexRun *run)
{
  if (!run->files.has_result)
    return HalexFail(HALEX_ERR_FILE,
                     "%s, which %s continues, is missing (to start afresh, run without --restart)",
                     run->files.result, run->files.checkpoint);

  PetscCall(load(run, true));
  HalexProgressSay(run->progress, "continuing from t = %.6g", run->solver->driver->t);
  return HalexResultResume(run->files.result, run->model, run->solver->grid, &run->origin,
                           &run->recording.result);
}

// A summary that is asked for and missing can be made again from the last checkpoint.
static PetscErrorCode leave_finished(HalexRun *run)
{
  HalexProgressSay(run->progress, "%s is finished already", run->files.result);
  if (!run->files.summary || run->files.has_summary || !run->files.has_checkpoint)
    return PETSC_SUCCESS;

  PetscCall(load(run, false));
  if (run->solver->driver->t < run->model->settings.time.end)
    return PETSC_SUCCESS;
  return HalexRunSummarise(run, "done", NULL);
}

static PetscErrorCode start_afresh(HalexRun *run)
{
  const HalexFiles *files = &run->files;
  const bool has_xdmf = run->model->geometry.axis_count <= HALEX_MOST_AXES_WITH_XDMF;
  if (has_xdmf && strpbrk(HalexPathName(files->result), ":|"))
    HalexWarn("ParaView will not find %s: XDMF cannot name a file with ':' or '|'", files->result);

  PetscCall(HalexFilesClear(run->comm, files));
  // Should the result be left half made, the lock stays to tell a restart that it may be overwritten.
  run->files.lock.inherited = true;
  return HalexResultCreate(files->result, run->model, run->solver->grid, &run->origin,
                           &run->recording.result);
}

PetscErrorCode HalexRunOpen(HalexRun *run)
{
  const HalexFiles *files = &run->files;
  if (!run->options->restart)
    return start_afresh(run);

  bool finished = false;
  const PetscErrorCode status =
      HalexFilesInspect(run->comm, files, &run->origin, run->model->settings.time.end, &finished);
  const bool may_overwrite = run->options->force && !files->has_checkpoint;
  if (status && !may_overwrite)
    return HalexFail(status, "%s (to overwrite it, run with --force in place of --restart)",
                     HalexErrorMessage());

  if (finished)
    return leave_finished(run);
  if (files->has_checkpoint)
    return resume(run);

  if (files->has_result)
    HalexProgressSay(run->progress, "%s has no checkpoint; starting afresh", files->result);
  return start_afresh(run);
}

int HalexRunFirstOutput(const HalexRun *run)
{
  const HalexOutputSettings *output = &run->model->settings.output;
  int64_t frames;
  const double *times;
  HalexResultTimes(run->recording.result, &frames, &times);
  if (frames == 0)
    return 0;

  const double last_frame = times[frames - 1];
  if (last_frame == run->model->settings.time.end)
    return output->count;

  // When an end time is extended, the old end may stand in for an output time that differs from it by
  // round-off. The new end always gets a frame.
  const double covered = last_frame + SAME_TIME_TOLERANCE * fabs(last_frame);
  for (int k = 0; k < output->count - 1; k++)
    if (output->times[k] >= run->solver->driver->t && output->times[k] > covered)
      return k;
  return output->count - 1;
}
