// Checkpoints of a whole run, and the choice between starting afresh, going on, and doing nothing.
#include "io/checkpoint.h"
#include "io/snapshot.h"
#include "run/origin.h"
#include "run/runimpl.h"

#include <string.h>

static PetscErrorCode persist(HalexRun *run, HalexArchive *archive)
{
  PetscCall(HalexSolverPersist(run->solver, archive));
  for (HalexObserver *observer = run->observers; observer->type; observer++)
    if (observer->type->persist) PetscCall(observer->type->persist(observer, archive));
  return HalexTallyPersist(&run->tally, archive);
}

static PetscErrorCode close_checkpoint(HalexCheckpoint **checkpoint, PetscErrorCode status)
{
  if (status && !HalexErrorIsShared(status)) return status;
  const PetscErrorCode closing = HalexCheckpointClose(checkpoint);
  return status ? status : closing;
}

PetscErrorCode HalexRunSave(HalexRun *run)
{
  HalexCheckpoint *checkpoint = NULL;
  PetscErrorCode status =
      HalexCheckpointCreate(run->files.checkpoint, run->solver->grid, &run->origin, &checkpoint);
  if (!status) status = HalexSnapshotSave(run->result, &checkpoint->archive);
  if (!status) status = persist(run, &checkpoint->archive);
  if (!status) status = HalexCheckpointCommit(checkpoint);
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
  return restores_result ? HalexSnapshotRestore(run->comm, files->result, &checkpoint->archive)
                         : PETSC_SUCCESS;
}

static PetscErrorCode load(HalexRun *run, bool restores_result)
{
  HalexCheckpoint *checkpoint = NULL;
  PetscErrorCode status = HalexCheckpointOpen(run->files.checkpoint, run->solver->grid, &checkpoint);
  if (!status) status = load_from(run, checkpoint, restores_result);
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
  return HalexResultResume(run->files.result, run->model, run->solver->grid, &run->origin, &run->result);
}

// A summary that is asked for and missing can be made again from the last checkpoint.
static PetscErrorCode leave_finished(HalexRun *run)
{
  HalexProgressSay(run->progress, "%s is finished already", run->files.result);
  if (!run->files.summary || run->files.has_summary || !run->files.has_checkpoint) return PETSC_SUCCESS;
  PetscCall(load(run, false));
  if (run->solver->driver->t < run->model->settings.time.end) return PETSC_SUCCESS;
  return HalexRunSummarise(run, "done", NULL);
}

PetscErrorCode HalexRunOpen(HalexRun *run)
{
  const HalexFiles *files = &run->files;
  if (run->options->restart) {
    bool finished = false;
    const PetscErrorCode status =
        HalexFilesInspect(run->comm, files, &run->origin, run->model->settings.time.end, &finished);
    if (status && (files->has_checkpoint || !run->options->force))
      return HalexFail(status, "%s (to overwrite it, run with --force in place of --restart)",
                       HalexErrorMessage());
    if (finished) return leave_finished(run);
    if (files->has_checkpoint) return resume(run);
    if (files->has_result)
      HalexProgressSay(run->progress, "%s has no checkpoint; starting afresh", files->result);
  }
  if (run->model->axis_count <= 3 && strpbrk(HalexPathName(files->result), ":|"))
    HalexWarn("ParaView will not find %s: XDMF cannot name a file with ':' or '|'", files->result);
  PetscCall(HalexFilesClear(run->comm, files));
  return HalexResultCreate(files->result, run->model, run->solver->grid, &run->origin, &run->result);
}
