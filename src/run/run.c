// Setting a run up, ending it, and leaving what can be left when it fails.
#include "observer/balance.h"
#include "observer/diagnostics.h"
#include "observer/frames.h"
#include "observer/moments.h"
#include "observer/probes.h"
#include "observer/step_log.h"
#include "run/origin.h"
#include "run/runimpl.h"
#include "solver/method.h"
#include "solver/time_loop.h"

static PetscErrorCode add_observers(HalexRun *run)
{
  run->recording = (HalexRecording){.result_path = run->files.result, .xdmf_path = run->files.xdmf};
  run->progress_context = (HalexProgressContext){.progress = run->progress, .tally = &run->tally};

  // This is the order of their calls, and of their entries in checkpoints and in the summary. One that adds
  // to the result belongs after the step log and before the frames.
  const struct {
    const HalexObserverType *type;
    void *context;
  } list[] = {
      {&HalexObserverStepLog, &run->recording},
      {&HalexObserverDiagnostics, &run->recording},
      {&HalexObserverMoments, &run->recording},
      {&HalexObserverProbes, &run->recording},
      {&HalexObserverBalance, &run->recording},
      {&HalexObserverFrames, &run->recording},
      {&HalexObserverProgress, &run->progress_context},
      {&HalexObserverCheckpoints, run},
      {&HalexObserverTally, &run->tally},
  };
  for (int k = 0; k < HALEX_COUNT(list); k++)
    PetscCall(HalexObserversAdd(&run->observers, list[k].type, run->solver, list[k].context));
  return PETSC_SUCCESS;
}

static PetscErrorCode claim_files(HalexRun *run)
{
  const HalexRunOptions *options = run->options;
  HalexFiles *files = &run->files;
  PetscCall(HalexFilesClaim(run->comm, run->model, options->result, options->summary, &run->arena, files));

  if (files->has_result && !options->force && !options->restart)
    return HalexFail(HALEX_ERR_INPUT, "%s exists; overwrite it with --force%s, or name another with -o",
                     files->result, files->has_checkpoint ? ", continue it with --restart" : "");
  return PETSC_SUCCESS;
}

static void say_opening(const HalexRun *run)
{
  const HalexModel *model = run->model;
  const HalexPhrase cells = HalexCellsInWords(model->geometry.axis_count, model->geometry.axes);
  const int ranks = run->solver->grid->size;
  HalexProgressSay(run->progress, "%s: %d field%s on %s cells, %d rank%s", model->path, model->field_count,
                   model->field_count == 1 ? "" : "s", cells.text, ranks, ranks == 1 ? "" : "s");
}

static PetscErrorCode set_up(HalexRun *run)
{
  const HalexModel *model = run->model;
  PetscCall(HalexMethodSettingsCheck(model));
  PetscCall(claim_files(run));

  PetscCall(HalexSolverCreate(run->comm, model, &run->solver));
  PetscCall(HalexSolverStart(run->solver, model->settings.time.start));
  PetscCall(HalexOriginOfSolver(run->solver, &run->arena, &run->origin));
  PetscCall(add_observers(run));

  say_opening(run);
  PetscCall(HalexRunOpen(run));
  run->files.lock.inherited = false;

  run->tally.own[HALEX_TALLY_SETUP] = MPI_Wtime() - run->tally.began;
  return PETSC_SUCCESS;
}

static PetscErrorCode advance_to_end(HalexRun *run, bool *stopped)
{
  const HalexOutputSettings *output = &run->model->settings.output;
  const int first = HalexRunFirstOutput(run);
  const HalexTimeLoop loop = {.solver = run->solver,
                              .end = output->times[output->count - 1],
                              .output_count = output->count - first,
                              .output_times = output->times + first,
                              .observers = &run->observers};
  return HalexTimeLoopRun(&loop, stopped);
}

static PetscErrorCode finish(HalexRun *run, const char *status)
{
  const double began = MPI_Wtime();
  HalexResult *result = run->recording.result;
  HalexDriver *driver = run->solver->driver;
  HalexArchive archive = HalexResultArchive(result);

  PetscCall(HalexResultWriteSteps(result));
  if (driver->type->report)
    PetscCall(driver->type->report(driver, &archive));
  PetscCall(HalexObserversFlush(&run->observers));
  run->tally.own[HALEX_TALLY_OUTPUT] += MPI_Wtime() - began;

  // The status in the result comes last of all: it is what tells a restart that nothing is left to do.
  PetscCall(HalexRunSummarise(run, status, NULL));
  return HalexResultSetStatus(result, status);
}

// Leave as much as can still be written, and return the failure as it was.
static PetscErrorCode give_up(HalexRun *run, PetscErrorCode status)
{
  // A write that failed may have torn the result, and there may be no checkpoint yet to recognise it by.
  run->files.lock.inherited = status == HALEX_ERR_FILE && !HalexPathExists(run->files.checkpoint);
  if (!HalexErrorIsShared(status))
    return status;
  const char *message;
  PetscCall(HalexArenaPrint(&run->arena, &message, "%s", HalexErrorMessage()));

  (void)HalexResultWriteSteps(run->recording.result);
  (void)HalexObserversFlush(&run->observers);
  (void)HalexRunSummarise(run, "failed", message);
  (void)HalexResultSetStatus(run->recording.result, "failed");
  return HalexFail(status, "%s", message);
}

static PetscErrorCode execute(HalexRun *run, bool *stopped)
{
  PetscCall(set_up(run));
  const bool finished_already = !run->recording.result;
  if (finished_already)
    return PETSC_SUCCESS;

  PetscErrorCode status = advance_to_end(run, stopped);
  if (!status)
    status = finish(run, *stopped ? "stopped" : "done");
  return status ? give_up(run, status) : PETSC_SUCCESS;
}

static PetscErrorCode tear_down(HalexRun *run)
{
  PetscCall(HalexResultClose(&run->recording.result));
  PetscCall(HalexObserversDestroy(&run->observers));
  return HalexSolverDestroy(&run->solver);
}

PetscErrorCode HalexRunExecute(MPI_Comm comm, const HalexModel *model, const HalexRunOptions *options,
                               bool *stopped)
{
  HalexRun run = {.comm = comm,
                  .model = model,
                  .options = options,
                  .progress = options->progress,
                  .tally = {.comm = comm, .began = options->began}};
  *stopped = false;

  PetscErrorCode status = execute(&run, stopped);
  HalexProgressErase(run.progress);

  if (!status)
    status = tear_down(&run);
  else if (HalexErrorIsShared(status))
    (void)tear_down(&run);

  // These are not collective, and so are safe after any failure.
  HalexLockRelease(&run.files.lock);
  HalexArenaFree(&run.observers.arena);
  HalexArenaFree(&run.arena);
  return status;
}
