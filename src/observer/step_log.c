#include "observer/step_log.h"

#include "observer/tally.h"

// The time and this rank's work so far, at the end of a step.
typedef struct {
  double t, work;
} StepMark;

typedef struct {
  int64_t steps_before; // the advance under way
  StepMark outset;      // of that advance
  bool has_readings;    // within it; `outset` then has the time of the last
  StepMark *marks;      // one for each of its steps; NULL if the driver takes one step at a time
} StepLogState;

static PetscErrorCode begin(HalexObserver *observer)
{
  StepLogState *state = observer->state;
  if (!observer->solver->driver->type->set_interrupt)
    return PETSC_SUCCESS;
  return HalexArenaNew(observer->arena, HALEX_LONGEST_ADVANCE, &state->marks);
}

static int64_t step_limit(const HalexObserver *observer)
{
  const StepLogState *state = observer->state;
  return state->marks ? HALEX_LONGEST_ADVANCE : 1;
}

static void before_advance(HalexObserver *observer, const HalexAdvance *advance)
{
  StepLogState *state = observer->state;
  state->steps_before = advance->steps_before;
  state->has_readings = false;
  state->outset = (StepMark){.t = advance->t_before, .work = HalexTallyWork()};
}

// A step that the workers repeat overwrites its earlier mark.
static bool inner_step(HalexObserver *observer, double t, int64_t steps)
{
  StepLogState *state = observer->state;
  const int64_t row = steps - state->steps_before - 1;
  if (row >= 0 && row < HALEX_LONGEST_ADVANCE)
    state->marks[row] = (StepMark){.t = t, .work = HalexTallyWork()};
  return false;
}

// A reading has a row of its own, with no work. The sizes still add up to the time.
static PetscErrorCode reading(HalexObserver *observer, double t)
{
  StepLogState *state = observer->state;
  const double size = t - state->outset.t;
  state->outset.t = t;
  state->has_readings = true;
  return HalexResultBeginStep(HalexObserverResult(observer), t, size, 0);
}

static PetscErrorCode step(HalexObserver *observer, const HalexAdvance *advance)
{
  const StepLogState *state = observer->state;
  const HalexDriver *driver = observer->solver->driver;
  HalexResult *result = HalexObserverResult(observer);
  const int64_t count = driver->steps - advance->steps_before;

  StepMark previous = state->outset;
  for (int64_t k = 0; state->marks && k + 1 < count; k++) {
    const StepMark mark = state->marks[k];
    PetscCall(HalexResultBeginStep(result, mark.t, mark.t - previous.t, mark.work - previous.work));
    previous = mark;
  }

  // The last step ends where the driver stands, and takes the rest of the work.
  const bool single_step = count == 1 && !state->marks && !state->has_readings;
  const double size = single_step ? driver->size : driver->t - previous.t;
  return HalexResultBeginStep(result, driver->t, size, HalexTallyWork() - previous.work);
}

const HalexObserverType HalexObserverStepLog = {.begin = begin,
                                                .step_limit = step_limit,
                                                .before_advance = before_advance,
                                                .inner_step = inner_step,
                                                .reading = reading,
                                                .step = step,
                                                .state_size = sizeof(StepLogState)};
