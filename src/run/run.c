// Setting a run up, ending it, and leaving what can be left when it fails.
#include "run/balance.h"
#include "run/diagnostics.h"
#include "run/method.h"
#include "run/moments.h"
#include "run/origin.h"
#include "run/probes.h"
#include "run/runimpl.h"

static const HalexObserverType *const observer_types[] = {&HalexObserverFields, &HalexObserverMoments,
                                                          &HalexObserverProbes, &HalexObserverBalance};

static PetscErrorCode start_observers(HalexRun *run)
{
  PetscCall(HalexArenaNew(&run->arena, HALEX_COUNT(observer_types) + 1, &run->observers));
  for (int k = 0, count = 0; k < HALEX_COUNT(observer_types); k++) {
    const HalexObserverType *type = observer_types[k];
    if (type->wanted && !type->wanted(run->model)) continue;
    HalexObserver *observer = &run->observers[count++];
    PetscCall(HalexArenaAllocate(&run->arena, 1, type->state_size, &observer->state));
    observer->type = type;
    observer->arena = &run->arena;
    observer->solver = run->solver;
    if (type->start) PetscCall(type->start(observer));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(HalexRun *run)
{
  const HalexModel *model = run->model;
  const HalexRunOptions *options = run->options;
  PetscCall(HalexMethodCheck(model));
  PetscCall(HalexFilesClaim(run->comm, model, options->result, options->summary, &run->arena, &run->files));
  if (run->files.has_result && !options->force && !options->restart)
    return HalexFail(HALEX_ERR_INPUT, "%s exists; overwrite it with --force%s, or name another with -o",
                     run->files.result, run->files.has_checkpoint ? ", continue it with --restart" : "");
  PetscCall(HalexSolverCreate(run->comm, model, &run->solver));
  PetscCall(HalexSolverStart(run->solver, model->settings.time.start));
  PetscCall(HalexOriginOfSolver(run->solver, &run->arena, &run->origin));
  PetscCall(start_observers(run));
  const int ranks = run->solver->grid->size;
  HalexProgressSay(run->progress, "%s: %d field%s on %s cells, %d rank%s", model->path, model->field_count,
                   model->field_count == 1 ? "" : "s", HalexCellsInWords(model->axis_count, model->axes).text,
                   ranks, ranks == 1 ? "" : "s");
  PetscCall(HalexRunOpen(run));
  for (HalexObserver *observer = run->observers; observer->type; observer++) observer->result = run->result;
  run->files.lock.inherited = false;
  run->tally.own[HALEX_TALLY_SETUP] = MPI_Wtime() - run->tally.began;
  return PETSC_SUCCESS;
}

// The status in the result comes last of all: it is what tells a restart that nothing is left to do.
static PetscErrorCode finish(HalexRun *run, const char *status)
{
  const double began = MPI_Wtime();
  HalexDriver *driver = run->solver->driver;
  HalexArchive archive = HalexResultArchive(run->result);
  PetscCall(HalexResultWriteSteps(run->result));
  if (driver->ops->report) PetscCall(driver->ops->report(driver, &archive));
  for (HalexObserver *observer = run->observers; observer->type; observer++)
    if (observer->type->report) PetscCall(observer->type->report(observer, &archive));
  PetscCall(HalexRunWriteXdmf(run, true));
  run->tally.own[HALEX_TALLY_OUTPUT] += MPI_Wtime() - began;
  PetscCall(HalexRunSummarise(run, status, NULL));
  return HalexResultSetStatus(run->result, status);
}

// Leave as much as can still be written, and return the failure as it was.
static PetscErrorCode give_up(HalexRun *run, PetscErrorCode status)
{
  const char *message;
  if (!HalexErrorIsShared(status)) return status;
  PetscCall(HalexArenaPrint(&run->arena, &message, "%s", HalexErrorMessage()));
  (void)HalexResultWriteSteps(run->result);
  (void)HalexRunWriteXdmf(run, true);
  (void)HalexRunSummarise(run, "failed", message);
  (void)HalexResultSetStatus(run->result, "failed");
  return HalexFail(status, "%s", message);
}

static PetscErrorCode execute(HalexRun *run, bool *stopped)
{
  PetscCall(set_up(run));
  if (!run->result) return PETSC_SUCCESS;
  PetscErrorCode status = HalexRunLoop(run, stopped);
  if (!status) status = finish(run, *stopped ? "stopped" : "done");
  return status ? give_up(run, status) : PETSC_SUCCESS;
}

static PetscErrorCode tear_down(HalexRun *run)
{
  PetscCall(HalexResultClose(&run->result));
  for (HalexObserver *observer = run->observers; observer && observer->type; observer++)
    if (observer->type->destroy) PetscCall(observer->type->destroy(observer));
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
  if (!status) status = tear_down(&run);
  else if (HalexErrorIsShared(status)) (void)tear_down(&run);
  HalexLockRelease(&run.files.lock);
  HalexArenaFree(&run.arena);
  return status;
}
