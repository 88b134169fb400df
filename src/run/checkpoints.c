// The observer that saves checkpoints, and stops the run at a signal or shortly before its deadline.
#include "base/counters.h"
#include "run/runimpl.h"
#include "run/watch.h"

#include <math.h>

typedef struct {
  HalexWatch watch;
  HalexDue due; // at the next pause
} CheckpointsState;

// A checkpoint never holds a value that is not finite.
static PetscErrorCode save(HalexObserver *observer)
{
  CheckpointsState *state = observer->state;
  HalexRun *run = observer->context;
  const HalexSolver *solver = observer->solver;
  const double began = MPI_Wtime();
  PetscCall(HalexSolverCheckFinite(solver, solver->driver->t, solver->u));

  PetscCall(HalexEventBegin(HALEX_EVENT_OUTPUT));
  const PetscErrorCode status = HalexRunSave(run);
  PetscCall(HalexEventEnd(HALEX_EVENT_OUTPUT));

  const double seconds = MPI_Wtime() - began;
  HalexWatchWroteCheckpoint(&state->watch, seconds);
  run->tally.own[HALEX_TALLY_OUTPUT] += seconds;
  return status;
}

static PetscErrorCode begin(HalexObserver *observer)
{
  CheckpointsState *state = observer->state;
  const HalexRun *run = observer->context;
  state->watch = (HalexWatch){.comm = run->comm,
                              .deadline = run->options->deadline,
                              .every_seconds = run->model->settings.checkpoint.every_seconds,
                              .signalled = run->options->signalled};
  HalexWatchBegin(&state->watch);
  return PETSC_SUCCESS;
}

static int64_t step_limit(const HalexObserver *observer)
{
  const int64_t every = observer->solver->model->settings.checkpoint.every_steps;
  return every ? every - observer->solver->driver->steps % every : INT64_MAX;
}

static bool inner_step(HalexObserver *observer, double t, int64_t steps)
{
  (void)t;
  (void)steps;
  CheckpointsState *state = observer->state;
  return HalexWatchLook(&state->watch) != HALEX_DUE_NOTHING;
}

static PetscErrorCode step(HalexObserver *observer, const HalexAdvance *advance)
{
  CheckpointsState *state = observer->state;
  const HalexDriver *driver = observer->solver->driver;

  // The ranks are meeting anyway after an advance of many steps, and at an output time.
  const bool meeting = driver->type->set_interrupt || advance->reached_target;
  PetscCall(HalexWatchAgree(&state->watch, meeting, &state->due));

  const int64_t every = observer->solver->model->settings.checkpoint.every_steps;
  const bool passed_multiple = every && driver->steps / every > advance->steps_before / every;
  if (state->due == HALEX_DUE_NOTHING && passed_multiple)
    state->due = HALEX_DUE_CHECKPOINT;
  return PETSC_SUCCESS;
}

static void after_output(HalexObserver *observer, double seconds)
{
  CheckpointsState *state = observer->state;
  HalexWatchWroteFrame(&state->watch, seconds);
}

static PetscErrorCode save_if_due(HalexObserver *observer, bool *stop)
{
  const CheckpointsState *state = observer->state;
  if (state->due == HALEX_DUE_NOTHING)
    return PETSC_SUCCESS;

  PetscCall(save(observer));
  *stop = state->due == HALEX_DUE_STOP;
  return PETSC_SUCCESS;
}

// A run that uses checkpoints leaves one at its end, from which it can be extended.
static PetscErrorCode end(HalexObserver *observer)
{
  const HalexRun *run = observer->context;
  const HalexSettings *settings = &run->model->settings;
  const bool uses_checkpoints = run->options->restart || isfinite(run->options->deadline) ||
                                settings->checkpoint.every_steps || settings->checkpoint.every_seconds;
  return uses_checkpoints ? save(observer) : PETSC_SUCCESS;
}

const HalexObserverType HalexObserverCheckpoints = {.begin = begin,
                                                    .step_limit = step_limit,
                                                    .inner_step = inner_step,
                                                    .step = step,
                                                    .after_output = after_output,
                                                    .pause = save_if_due,
                                                    .end = end,
                                                    .state_size = sizeof(CheckpointsState)};
