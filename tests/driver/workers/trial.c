// A whole problem from its text, and measures of its solution.
#include "driver/workers/trial.h"

#include "base/counters.h"

static char warning[512];

static void keep_warning(const char *message, void *context)
{
  (void)context;
  snprintf(warning, sizeof warning, "%s", message);
}

const char *trial_warning(void)
{
  return warning;
}

Trial trial_start(const char *text, const char *overrides, ...)
{
  char line[1024];
  va_list arguments;
  va_start(arguments, overrides);
  vsnprintf(line, sizeof line, overrides, arguments);
  va_end(arguments);

  const char *words[32];
  int count = 0;
  char *rest;
  for (char *word = strtok_r(line, " ", &rest); word; word = strtok_r(NULL, " ", &rest))
    words[count++] = word;

  warning[0] = '\0';
  HalexWarningSetSink(keep_warning, NULL);

  Trial trial;
  assert_ok(HalexModelParse("trial.yaml", text, count, words, &trial.model));
  assert_ok(HalexSolverCreate(PETSC_COMM_WORLD, trial.model, &trial.solver));
  assert_ok(HalexSolverStart(trial.solver, trial.model->settings.time.start));
  return trial;
}

void trial_finish(Trial trial)
{
  const HalexOutputSettings *output = &trial.model->settings.output;
  for (int k = 0; k < output->count; k++)
    if (output->times[k] > trial.solver->driver->t)
      assert_ok(HalexSolverAdvance(trial.solver, output->times[k]));
}

void trial_free(Trial trial)
{
  assert_ok(HalexSolverDestroy(&trial.solver));
  HalexModelDestroy(&trial.model);
}

double trial_distance(Trial a, Trial b)
{
  const HalexLayout *layout = &a.solver->system->layout;
  double largest[2] = {0, HalexVectorLargest(layout->size, a.solver->u)};
  for (PetscInt i = 0; i < layout->size; i++)
    largest[0] = fmax(largest[0], fabs(a.solver->u[i] - b.solver->u[i]));
  assert_ok(HalexReduce(layout->comm, MPI_MAX, 2, largest));
  return largest[0] / largest[1];
}

double trial_mean_distance(Trial a, Trial b)
{
  const HalexLayout *layout = &a.solver->system->layout;
  double sum = 0;
  for (PetscInt i = 0; i < layout->size; i++)
    sum += PetscSqr(a.solver->u[i] - b.solver->u[i]);
  assert_ok(HalexReduce(layout->comm, MPI_SUM, 1, &sum));
  return sqrt(sum / (double)(layout->global_cells * layout->fields));
}

typedef struct {
  const char *name;
  bool largest;
  double value;
} ReportQuery;

static PetscErrorCode answer(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  ReportQuery *query = archive->context;
  if (values && !strcmp(name, query->name))
    query->value = query->largest ? HalexVectorLargest((PetscInt)count, values) : values[0];
  return PETSC_SUCCESS;
}

double trial_report(Trial trial, const char *name, bool largest)
{
  ReportQuery query = {name, largest, NAN};
  HalexDriver *driver = trial.solver->driver;
  assert_ok(
      driver->type->report(driver, &(HalexArchive){.numbers = answer, .held = answer, .context = &query}));
  MPI_Bcast(&query.value, 1, MPI_DOUBLE, 0, PETSC_COMM_WORLD);
  return query.value;
}
