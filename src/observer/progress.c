#include "observer/progress.h"

#include <math.h>
#include <stdarg.h>
#include <string.h>

// Seconds between updates. In a log they are a share of the time so far, within bounds, so that a long run
// leaves a short log.
static const double TERMINAL_INTERVAL = 0.2;
static const double LOG_SHARE = 0.25;
static const double LEAST_LOG_INTERVAL = 2;
static const double MOST_LOG_INTERVAL = 300;

// The terminal's code for clearing from the cursor to the end of the line.
#define CLEAR_LINE "\033[K"

typedef struct {
  double first_t;     // the time at which this process set out
  double began, due;  // by MPI_Wtime: that moment, and the next update
  HalexPhrase method; // as last announced
} ProgressState;

void HalexProgressErase(HalexProgress *progress)
{
  if (!progress->line_open)
    return;

  fputs("\r" CLEAR_LINE, progress->stream);
  fflush(progress->stream);
  progress->line_open = false;
}

void HalexProgressSay(HalexProgress *progress, const char *format, ...)
{
  if (!progress->stream)
    return;
  HalexProgressErase(progress);

  va_list arguments;
  va_start(arguments, format);
  vfprintf(progress->stream, format, arguments);
  va_end(arguments);

  fputc('\n', progress->stream);
  fflush(progress->stream);
}

static HalexProgress *progress_of(const HalexObserver *observer)
{
  const HalexProgressContext *context = observer->context;
  return context->progress;
}

static double update_interval(const HalexProgress *progress, double seconds_spent)
{
  if (progress->terminal)
    return TERMINAL_INTERVAL;
  return fmin(fmax(LOG_SHARE * seconds_spent, LEAST_LOG_INTERVAL), MOST_LOG_INTERVAL);
}

// Name the method and the reason, if it is new.
static void announce_method(HalexObserver *observer)
{
  ProgressState *state = observer->state;
  HalexProgress *progress = progress_of(observer);
  const HalexDriver *driver = observer->solver->driver;
  if (!progress->stream)
    return;

  const HalexPhrase method = HalexMethodInWords(driver);
  if (!strcmp(method.text, state->method.text))
    return;

  if (!state->method.text[0])
    HalexProgressSay(progress, "method: %s (%s)", method.text, driver->reason);
  else
    HalexProgressSay(progress, "method from t = %.6g: %s (%s)", driver->t, method.text, driver->reason);
  state->method = method;
}

// Cheap enough to call after every step. `unit` is what is counted, as in "step".
static void update(HalexObserver *observer, double t, const char *unit, int64_t count)
{
  ProgressState *state = observer->state;
  HalexProgress *progress = progress_of(observer);
  const HalexTimeSettings *time = &observer->solver->model->settings.time;
  if (!progress->stream)
    return;

  const double now = MPI_Wtime();
  if (now < state->due || t <= state->first_t || t >= time->end)
    return;
  const double seconds_spent = now - state->began;
  state->due = now + update_interval(progress, seconds_spent);

  const double percent = floor(100 * (t - time->start) / (time->end - time->start));
  const double seconds_left = seconds_spent * (time->end - t) / (t - state->first_t);
  const char *opening = progress->terminal ? "\r" : "";
  const char *closing = progress->terminal ? CLEAR_LINE : "\n";
  fprintf(progress->stream, "%st = %.6g (%.0f%%), %s %" PRId64 ", about %s left%s", opening, t, percent, unit,
          count, HalexSecondsInWords(seconds_left).text, closing);
  fflush(progress->stream);
  progress->line_open = progress->terminal;
}

static PetscErrorCode begin(HalexObserver *observer)
{
  ProgressState *state = observer->state;
  announce_method(observer);

  state->first_t = observer->solver->driver->t;
  state->began = MPI_Wtime();
  state->due = state->began + update_interval(progress_of(observer), 0);
  return PETSC_SUCCESS;
}

static bool inner_step(HalexObserver *observer, double t, int64_t steps)
{
  update(observer, t, "step", steps);
  return false;
}

static PetscErrorCode step(HalexObserver *observer, const HalexAdvance *advance)
{
  (void)advance;
  const HalexProgressContext *context = observer->context;
  const HalexDriver *driver = observer->solver->driver;
  announce_method(observer);

  if (driver->type->traits & HALEX_DRIVER_COUNTS_EVENTS) {
    const HalexTally *tally = context->tally;
    const double events = tally->earlier[HALEX_TALLY_EVENTS] + tally->own[HALEX_TALLY_EVENTS];
    update(observer, driver->t, "event", (int64_t)events);
  } else {
    update(observer, driver->t, "step", driver->steps);
  }
  return PETSC_SUCCESS;
}

const HalexObserverType HalexObserverProgress = {
    .begin = begin, .inner_step = inner_step, .step = step, .state_size = sizeof(ProgressState)};
