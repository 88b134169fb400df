#include "run/progress.h"

#include <math.h>
#include <stdarg.h>
#include <string.h>

// Seconds between updates. In a log they are a quarter of the time so far, within these bounds.
static const double terminal_interval = 0.2, least_log_interval = 2, most_log_interval = 300;

HalexPhrase HalexCellsInWords(int axis_count, const HalexAxis axes[])
{
  HalexPhrase phrase = {""};
  for (int a = 0; a < axis_count; a++) {
    const size_t used = strlen(phrase.text);
    snprintf(phrase.text + used, sizeof phrase.text - used, "%s%" PetscInt_FMT, a ? " x " : "",
             axes[a].cells);
  }
  return phrase;
}

HalexPhrase HalexMethodInWords(const HalexDriver *driver)
{
  HalexPhrase phrase;
  const bool engine = strcmp(driver->engine, "none") != 0;
  snprintf(phrase.text, sizeof phrase.text, "%s%s%s", driver->scheme, engine ? " with the engine " : "",
           engine ? driver->engine : "");
  return phrase;
}

HalexPhrase HalexSecondsInWords(double seconds)
{
  static const struct {
    double seconds;
    const char *name;
  } units[] = {{1, "s"}, {60, "min"}, {3600, "h"}, {86400, "days"}, {31557600, "years"}};
  int unit = 0;
  while (unit + 1 < HALEX_COUNT(units) && seconds >= 1.65 * units[unit + 1].seconds) unit++;
  const double amount = seconds / units[unit].seconds;
  HalexPhrase phrase;
  snprintf(phrase.text, sizeof phrase.text, "%.*g %s", amount < 99 ? 2 : 3, amount, units[unit].name);
  return phrase;
}

void HalexProgressErase(HalexProgress *progress)
{
  if (!progress->line_open) return;
  fputs("\r\033[K", progress->stream);
  fflush(progress->stream);
  progress->line_open = false;
}

void HalexProgressSay(HalexProgress *progress, const char *format, ...)
{
  if (!progress->stream) return;
  HalexProgressErase(progress);
  va_list arguments;
  va_start(arguments, format);
  vfprintf(progress->stream, format, arguments);
  va_end(arguments);
  fputc('\n', progress->stream);
  fflush(progress->stream);
}

void HalexProgressMethod(HalexProgress *progress, const HalexSolver *solver)
{
  if (!progress->stream) return;
  const HalexPhrase method = HalexMethodInWords(solver->driver);
  if (!strcmp(method.text, progress->method.text)) return;
  if (!progress->method.text[0])
    HalexProgressSay(progress, "method: %s (%s)", method.text, HalexSolverReason(solver));
  else
    HalexProgressSay(progress, "method from t = %.6g: %s (%s)", solver->driver->t, method.text,
                     HalexSolverReason(solver));
  progress->method = method;
}

void HalexProgressBegin(HalexProgress *progress, const HalexTimeSettings *time, double t)
{
  progress->start = time->start;
  progress->end = time->end;
  progress->first_t = t;
  progress->began = MPI_Wtime();
  progress->due = progress->began + (progress->terminal ? terminal_interval : least_log_interval);
}

void HalexProgressUpdate(HalexProgress *progress, double t, const char *unit, int64_t count)
{
  if (!progress->stream) return;
  const double now = MPI_Wtime(), spent = now - progress->began;
  if (now < progress->due || t <= progress->first_t || t >= progress->end) return;
  progress->due = now + (progress->terminal ? terminal_interval
                                            : fmin(fmax(spent / 4, least_log_interval), most_log_interval));
  fprintf(progress->stream, "%st = %.6g (%.0f%%), %s %" PRId64 ", about %s left%s",
          progress->terminal ? "\r" : "", t,
          floor(100 * (t - progress->start) / (progress->end - progress->start)), unit, count,
          HalexSecondsInWords(spent * (progress->end - t) / (t - progress->first_t)).text,
          progress->terminal ? "\033[K" : "\n");
  fflush(progress->stream);
  progress->line_open = progress->terminal;
}
