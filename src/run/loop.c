// The time loop: steps, frames and checkpoints, each when it is due.
#include "io/xdmf.h"
#include "run/runimpl.h"
#include "subdomain/workers.h"

#include <float.h>
#include <math.h>

// The most steps that workers take between two meetings of all ranks.
enum { LONGEST_ADVANCE = 1 << 16 };
// About how often in a run they meet to read probes.
enum { PROBE_READINGS = 100 };

// Rewriting the file after every frame would cost the square of their number, so while the run goes on it
// gets a small part of the time.
PetscErrorCode HalexRunWriteXdmf(HalexRun *run, bool now)
{
  enum { PATIENCE = 50 };
  int64_t frames;
  const double *times;
  HalexResultTimes(run->result, &frames, &times);
  if (run->model->axis_count > 3 || frames == 0) return PETSC_SUCCESS;
  const double began = MPI_Wtime();
  PetscErrorCode status = PETSC_SUCCESS;
  if (run->solver->grid->rank == 0 && (now || began >= run->xdmf_due)) {
    status = HalexXdmfWrite(run->files.xdmf, run->files.result, run->model, frames, times);
    run->xdmf_due = began + PATIENCE * (MPI_Wtime() - began);
  }
  return HalexErrorAgree(run->comm, status);
}

static PetscErrorCode write_frame(HalexRun *run)
{
  for (HalexObserver *observer = run->observers; observer->type; observer++)
    if (observer->type->output) PetscCall(observer->type->output(observer));
  PetscCall(HalexResultWriteFrame(run->result, run->solver->driver->t, run->solver->u));
  return HalexRunWriteXdmf(run, false);
}

// A frame or a checkpoint. Neither ever holds a value that is not finite.
static PetscErrorCode write_state(HalexRun *run, PetscErrorCode (*write)(HalexRun *))
{
  const double began = MPI_Wtime();
  const HalexSolver *solver = run->solver;
  if (HalexSystemCheckFinite(solver->system, solver->u, HALEX_ERR_NUMERIC, "the solution"))
    return HalexFail(HALEX_ERR_NUMERIC, "at t = %.6g, %s", solver->driver->t, HalexErrorMessage());
  PetscCall(HalexEventBegin(HALEX_EVENT_OUTPUT));
  const PetscErrorCode status = write(run);
  PetscCall(HalexEventEnd(HALEX_EVENT_OUTPUT));
  HalexWatchWrote(&run->watch, MPI_Wtime() - began, write == HalexRunSave);
  run->tally.own[HALEX_TALLY_OUTPUT] += MPI_Wtime() - began;
  return status;
}

// Workers call this after each step of an advance, and again for steps that they repeat.
static bool interrupt(double t, int64_t steps, void *context)
{
  HalexRun *run = context;
  const int64_t row = steps - run->steps_before - 1;
  if (row >= 0 && row < LONGEST_ADVANCE)
    run->step_log[row] = (HalexStepMark){.t = t, .work = HalexTallyWork()};
  HalexProgressUpdate(run->progress, t, "step", steps);
  return HalexWatchLook(&run->watch) != HALEX_DUE_NOTHING;
}

// The steps of one call of the driver, which set out from `last`.
static PetscErrorCode record_steps(HalexRun *run, int64_t count, HalexStepMark last)
{
  const HalexDriver *driver = run->solver->driver;
  for (int64_t k = 0; run->step_log && k + 1 < count; last = run->step_log[k++]) {
    const HalexStepMark *mark = &run->step_log[k];
    PetscCall(HalexResultBeginStep(run->result, mark->t, mark->t - last.t, mark->work - last.work));
  }
  PetscCall(HalexResultBeginStep(run->result, driver->t,
                                 count == 1 && !run->step_log ? driver->size : driver->t - last.t,
                                 HalexTallyWork() - last.work));
  for (HalexObserver *observer = run->observers; observer->type; observer++)
    if (observer->type->step) PetscCall(observer->type->step(observer));
  return PETSC_SUCCESS;
}

// The steps that workers may take before all ranks meet: for a checkpoint, or to read the probes.
static int64_t steps_to_meeting(const HalexSettings *settings, int64_t taken)
{
  const int64_t every = settings->checkpoint.every_steps;
  const int64_t most = PetscMin(every ? every - taken % every : INT64_MAX, LONGEST_ADVANCE);
  if (!settings->output.probe_count) return most;
  const HalexTimeSettings *time = &settings->time;
  const double steps = (time->end - time->start) / fmin(time->dt, time->max_dt);
  const int64_t spacing = (int64_t)PetscClipInterval(round(steps / PROBE_READINGS), 1, LONGEST_ADVANCE);
  return PetscMin(most, spacing - taken % spacing);
}

static PetscErrorCode advance(HalexRun *run, double target, HalexDue *due)
{
  HalexSolver *solver = run->solver;
  const HalexDriver *driver = solver->driver;
  const bool workers = solver->kind == HALEX_DRIVER_WORKERS, events = solver->kind == HALEX_DRIVER_EVENTS;
  const int64_t every = run->model->settings.checkpoint.every_steps, first = driver->steps;
  const int64_t most = !workers ? 1 : steps_to_meeting(&run->model->settings, first);
  const HalexCounters before = *HalexCountersGet();
  const HalexStepMark outset = {.t = driver->t, .work = HalexTallyWork()};
  const double began = MPI_Wtime();
  run->steps_before = first;
  const PetscErrorCode status = HalexSolverStep(solver, target, most);
  HalexTallySolve(&run->tally, &before, began);
  PetscCall(status);

  PetscCall(record_steps(run, driver->steps - first, outset));
  HalexProgressMethod(run->progress, solver);
  const double event_count = run->tally.earlier[HALEX_TALLY_EVENTS] + run->tally.own[HALEX_TALLY_EVENTS];
  HalexProgressUpdate(run->progress, driver->t, events ? "event" : "step",
                      events ? (int64_t)event_count : driver->steps);
  PetscCall(HalexWatchAgree(&run->watch, workers || driver->t == target, due));
  if (*due == HALEX_DUE_NOTHING && every && driver->steps / every > first / every)
    *due = HALEX_DUE_CHECKPOINT;
  return PETSC_SUCCESS;
}

// The first output time that has no frame. When an end time is extended, the old end may stand in for an
// output time that differs from it by round-off.
static int first_output(const HalexRun *run)
{
  const HalexOutputSettings *output = &run->model->settings.output;
  int64_t frames;
  const double *times;
  HalexResultTimes(run->result, &frames, &times);
  if (frames == 0) return 0;
  const double last = times[frames - 1];
  if (last == run->model->settings.time.end) return output->count;
  int next = 0;
  while (next < output->count - 1 && (output->times[next] < run->solver->driver->t ||
                                      output->times[next] <= last + 16 * DBL_EPSILON * fabs(last)))
    next++;
  return next;
}

static PetscErrorCode begin(HalexRun *run)
{
  const HalexSettings *settings = &run->model->settings;
  if (run->solver->kind == HALEX_DRIVER_WORKERS) {
    PetscCall(HalexArenaNew(&run->arena, LONGEST_ADVANCE, &run->step_log));
    HalexWorkersSetInterrupt(run->solver->driver, interrupt, run);
  }
  run->watch = (HalexWatch){.comm = run->comm,
                            .deadline = run->options->deadline,
                            .every_seconds = settings->checkpoint.every_seconds,
                            .signalled = run->options->signalled};
  HalexWatchBegin(&run->watch);
  HalexProgressMethod(run->progress, run->solver);
  HalexProgressBegin(run->progress, &settings->time, run->solver->driver->t);
  return PETSC_SUCCESS;
}

// A stop comes only after a step, so that a job which requeues itself always gets further.
PetscErrorCode HalexRunLoop(HalexRun *run, bool *stopped)
{
  const HalexSettings *settings = &run->model->settings;
  HalexDue due = HALEX_DUE_NOTHING;
  PetscCall(begin(run));
  for (int next = first_output(run); next < settings->output.count;) {
    const double target = settings->output.times[next];
    if (run->solver->driver->t >= target) {
      PetscCall(write_state(run, write_frame));
      next++;
    } else if (due != HALEX_DUE_NOTHING) {
      PetscCall(write_state(run, HalexRunSave));
      *stopped = due == HALEX_DUE_STOP;
      if (*stopped) return PETSC_SUCCESS;
      due = HALEX_DUE_NOTHING;
    } else PetscCall(advance(run, target, &due));
  }
  // A run that uses checkpoints leaves one at its end, from which it can be extended.
  const bool wanted = run->options->restart || isfinite(run->options->deadline) ||
                      settings->checkpoint.every_steps || settings->checkpoint.every_seconds;
  return wanted ? write_state(run, HalexRunSave) : PETSC_SUCCESS;
}
