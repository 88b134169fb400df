#include "solver/time_loop.h"

#include "base/counters.h"
#include "model/data/frames.h"

#include <math.h>

// One run of a loop.
typedef struct {
  const HalexTimeLoop *loop;
  HalexObservers *observers; // never NULL
  int next_output;           // the first output time that is not yet served
  int first_expected;        // the first that the dense output was last told of
} TimeLoopState;

static double next_target(const TimeLoopState *state)
{
  const HalexTimeLoop *loop = state->loop;
  return state->next_output < loop->output_count ? loop->output_times[state->next_output] : loop->end;
}

// A driver with dense output heads for the end and decides itself where to land. Any other lands on each
// output time.
static double aim_driver(TimeLoopState *state)
{
  const HalexTimeLoop *loop = state->loop;
  HalexDenseOutput *dense = loop->solver->driver->dense;
  if (!dense)
    return next_target(state);

  const int count = loop->output_count - state->next_output;
  state->first_expected = state->next_output;
  HalexDenseOutputExpect(dense, count, count > 0 ? loop->output_times + state->next_output : NULL);
  return loop->end;
}

static PetscErrorCode find_sample(const TimeLoopState *state, HalexSample *sample)
{
  const HalexSolver *solver = state->loop->solver;
  const HalexDriver *driver = solver->driver;
  const double t = next_target(state);
  *sample = (HalexSample){.t = driver->t, .u = solver->u};
  if (!driver->dense || t == driver->t)
    return PETSC_SUCCESS;

  // A step that has no interpolant passes an output only by round-off, where it is cut at a jump.
  sample->t = t;
  sample->interpolant = HalexDenseOutputInterpolant(driver->dense);
  if (!sample->interpolant)
    return PETSC_SUCCESS;

  const double began = MPI_Wtime();
  PetscCall(HalexDenseOutputFrame(driver->dense, state->next_output - state->first_expected, &sample->u));
  sample->seconds = MPI_Wtime() - began;
  return PETSC_SUCCESS;
}

static PetscErrorCode show_sample(HalexObservers *observers, const HalexSample *sample)
{
  HalexForEachObserver (observer, observers)
    if (observer->type->output)
      PetscCall(observer->type->output(observer, sample));
  return PETSC_SUCCESS;
}

static PetscErrorCode serve_output(const TimeLoopState *state)
{
  HalexSample sample;
  PetscCall(find_sample(state, &sample));

  const double began = MPI_Wtime();
  PetscCall(HalexSolverCheckFinite(state->loop->solver, sample.t, sample.u));

  PetscCall(HalexEventBegin(HALEX_EVENT_OUTPUT));
  const PetscErrorCode status = show_sample(state->observers, &sample);
  PetscCall(HalexEventEnd(HALEX_EVENT_OUTPUT));

  const double seconds = MPI_Wtime() - began;
  HalexForEachObserver (observer, state->observers)
    if (observer->type->after_output)
      observer->type->after_output(observer, seconds);
  return status;
}

static PetscErrorCode serve_reached_outputs(TimeLoopState *state)
{
  const HalexTimeLoop *loop = state->loop;
  while (state->next_output < loop->output_count &&
         loop->output_times[state->next_output] <= loop->solver->driver->t) {
    PetscCall(serve_output(state));
    state->next_output++;
  }
  return PETSC_SUCCESS;
}

static int64_t step_limit(const TimeLoopState *state)
{
  int64_t most = state->loop->most_steps > 0 ? state->loop->most_steps : INT64_MAX;
  HalexForEachObserver (observer, state->observers) {
    if (!observer->type->step_limit)
      continue;
    const int64_t limit = observer->type->step_limit(observer);
    most = PetscMin(most, limit);
  }
  return most;
}

// A scheme keeps its order only between the frames of data. Adaptive steps find them as breakpoints, and all
// others are made to land there.
static double stop_at_frame(const HalexSolver *solver, double target)
{
  if (HalexSettingsAreAdaptive(&solver->model->settings))
    return target;
  return fmin(target, HalexFramesNext(solver->model, solver->driver->t, target));
}

// Collective. A frame that a rank could not read is the cause of whatever else went wrong.
static PetscErrorCode blame_unread_frames(const HalexSolver *solver, PetscErrorCode status)
{
  if (HalexFramesCountArrays(solver->model) == 0)
    return status;
  const PetscErrorCode unread = HalexErrorAgree(solver->grid->comm, HalexFramesStatus(solver->model));
  return unread ? unread : status;
}

// A flow may reach a closed side only during the run. Looking ever more rarely keeps the cost negligible.
static PetscErrorCode watch_outlets(HalexSolver *solver)
{
  enum { STEPS_SO_FAR_PER_WAIT = 3 };
  const HalexDriver *driver = solver->driver;
  const bool is_due = driver->steps >= solver->outlets_due || driver->t == solver->model->settings.time.end;
  if (!is_due || !solver->system->ops->warn_of_outlets)
    return PETSC_SUCCESS;

  solver->outlets_due = driver->steps + 1 + driver->steps / STEPS_SO_FAR_PER_WAIT;
  return solver->system->ops->warn_of_outlets(solver->system, driver->t, solver->u);
}

static PetscErrorCode take_readings(const TimeLoopState *state, double t_before)
{
  const HalexDriver *driver = state->loop->solver->driver;
  const int parts = driver->dense ? HalexDenseOutputParts(driver->dense) : 1;
  for (int k = 1; k < parts; k++)
    HalexForEachObserver (observer, state->observers)
      if (observer->type->reading)
        PetscCall(observer->type->reading(observer, t_before + (driver->t - t_before) * k / parts));
  return PETSC_SUCCESS;
}

static PetscErrorCode advance_once(TimeLoopState *state)
{
  HalexDriver *driver = state->loop->solver->driver;
  const double target = aim_driver(state);
  const int64_t most_steps = step_limit(state);
  HalexAdvance advance = {.t_before = driver->t, .steps_before = driver->steps};

  HalexForEachObserver (observer, state->observers)
    if (observer->type->before_advance)
      observer->type->before_advance(observer, &advance);

  // Nothing above the driver can try again with a shorter step.
  PetscErrorCode status =
      driver->type->advance(driver, stop_at_frame(state->loop->solver, target), most_steps);
  state->loop->solver->u = driver->u;
  if (status == HALEX_ERR_RETRY)
    status = HALEX_ERR_NUMERIC;
  status = blame_unread_frames(state->loop->solver, status);

  HalexForEachObserver (observer, state->observers)
    if (observer->type->after_advance)
      PetscCall(observer->type->after_advance(observer, status));
  PetscCall(status);

  PetscCall(watch_outlets(state->loop->solver));
  PetscCall(take_readings(state, advance.t_before));
  advance.reached_target = driver->t >= next_target(state);
  HalexForEachObserver (observer, state->observers)
    if (observer->type->step)
      PetscCall(observer->type->step(observer, &advance));
  return PETSC_SUCCESS;
}

static PetscErrorCode ask_to_stop(const TimeLoopState *state, bool *stop)
{
  *stop = state->loop->single_advance;
  HalexForEachObserver (observer, state->observers) {
    bool wants_stop = false;
    if (observer->type->pause)
      PetscCall(observer->type->pause(observer, &wants_stop));
    *stop = *stop || wants_stop;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode advance_to_end(TimeLoopState *state, bool *stopped)
{
  const HalexDriver *driver = state->loop->solver->driver;
  const double end = state->loop->end;

  PetscCall(HalexFramesPrepare(state->loop->solver->model, driver->t, end));
  PetscCall(serve_reached_outputs(state));
  while (driver->t < end && !*stopped) {
    PetscCall(advance_once(state));
    PetscCall(serve_reached_outputs(state));
    if (driver->t < end)
      PetscCall(ask_to_stop(state, stopped));
  }
  return PETSC_SUCCESS;
}

// The driver's HalexInterrupt. Every observer sees the step, whichever of them interrupts.
static bool show_inner_step(double t, int64_t steps, void *context)
{
  const HalexObservers *observers = context;
  bool interrupted = false;
  HalexForEachObserver (observer, observers) {
    if (!observer->type->inner_step)
      continue;
    const bool interrupts = observer->type->inner_step(observer, t, steps);
    interrupted = interrupted || interrupts;
  }
  return interrupted;
}

static bool watches_inner_steps(const HalexObservers *observers)
{
  HalexForEachObserver (observer, observers)
    if (observer->type->inner_step)
      return true;
  return false;
}

// Within the loop, all who need the solution ask the solver for it, so the driver need not copy it into one
// array after every step.
static PetscErrorCode advance_with_moving_states(TimeLoopState *state, bool *stopped)
{
  HalexSolver *solver = state->loop->solver;
  HalexDriver *driver = solver->driver;
  if (!driver->states)
    return advance_to_end(state, stopped);

  driver->states->may_move = true;
  const PetscErrorCode status = advance_to_end(state, stopped);
  if (driver->dense)
    HalexDenseOutputEnd(driver->dense);
  PetscCall(HalexStatesReturn(driver->states, &driver->u));
  solver->u = driver->u;
  return status;
}

PetscErrorCode HalexTimeLoopRun(const HalexTimeLoop *loop, bool *stopped)
{
  HalexObservers none = {0};
  TimeLoopState state = {.loop = loop, .observers = loop->observers ? loop->observers : &none};
  if (stopped)
    *stopped = false;

  HalexForEachObserver (observer, state.observers)
    if (observer->type->begin)
      PetscCall(observer->type->begin(observer));

  // The driver may outlive the observers, so it keeps no pointer to them.
  HalexDriver *driver = loop->solver->driver;
  const bool interruptible = driver->type->set_interrupt && watches_inner_steps(state.observers);
  bool stopped_short = false;
  if (interruptible)
    driver->type->set_interrupt(driver, show_inner_step, state.observers);
  const PetscErrorCode status = advance_with_moving_states(&state, &stopped_short);
  if (interruptible)
    driver->type->set_interrupt(driver, NULL, NULL);
  PetscCall(status);

  if (stopped)
    *stopped = stopped_short;
  if (stopped_short)
    return PETSC_SUCCESS;

  HalexForEachObserver (observer, state.observers)
    if (observer->type->end)
      PetscCall(observer->type->end(observer));
  return PETSC_SUCCESS;
}
