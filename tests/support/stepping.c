#include "support/stepping.h"

#include "base/counters.h"

#include <stdio.h>

PetscErrorCode trial_start(Trial *trial, const char *text, const char *overrides, ...)
{
  char line[1024], *rest;
  const char *words[32];
  int count = 0;
  va_list arguments;
  va_start(arguments, overrides);
  vsnprintf(line, sizeof line, overrides, arguments);
  va_end(arguments);
  for (char *word = strtok_r(line, " ", &rest); word; word = strtok_r(NULL, " ", &rest))
    words[count++] = word;

  *trial = (Trial){.shortest = INFINITY};
  PetscCall(HalexModelParse("trial.yaml", text, count, words, &trial->model));
  const HalexModel *model = trial->model;
  const HalexSettings *settings = &model->settings;
  const double t = settings->time.start;
  PetscCall(HalexGridCreate(PETSC_COMM_WORLD, &model->geometry, &trial->grid));
  PetscCall(HalexInputsLoad(model, trial->grid, &trial->arena, &trial->inputs));
  PetscCall(HalexSpaceCreate(model, trial->grid, &trial->inputs, &trial->system));
  const HalexLayout *layout = &trial->system->layout;
  PetscCall(HalexArenaNew(&trial->arena, layout->size, &trial->u));
  PetscCall(HalexArenaNew(&trial->arena, layout->size, &trial->scratch));
  for (int f = 0; f < layout->fields; f++)
    PetscCall(HalexInputsSample(model, trial->grid, &trial->inputs, model->fields[f].initial, t, NULL,
                                trial->u + (ptrdiff_t)f * layout->cells));
  const char *engine = strcmp(settings->exponential.engine, "auto") ? settings->exponential.engine : "krylov";
  PetscCall(HalexEngineCreate(HalexEngineTypeFind(engine), settings, &trial->engine));
  PetscCall(HalexStepperCreate(HalexSchemeFind(settings->time.scheme), trial->system, trial->engine, settings,
                               t, trial->u, &trial->stepper));
  return HalexStepControlCreate(trial->stepper, t, trial->u, &trial->driver);
}

PetscErrorCode trial_advance(Trial *trial, double target)
{
  HalexDriver *driver = trial->driver;
  while (driver->t < target) {
    PetscCall(driver->type->advance(driver, target, 1));
    trial->longest = fmax(trial->longest, driver->size);
    trial->shortest = fmin(trial->shortest, driver->size);
  }
  assert_near(driver->t, target, 0);
  return PETSC_SUCCESS;
}

PetscErrorCode trial_finish(Trial *trial)
{
  return trial_advance(trial, trial->model->settings.time.end);
}

void trial_free(Trial *trial)
{
  if (trial->driver)
    assert_ok(trial->driver->type->destroy(trial->driver));
  assert_ok(HalexStepperDestroy(&trial->stepper));
  assert_ok(HalexEngineDestroy(&trial->engine));
  assert_ok(HalexSystemDestroy(&trial->system));
  HalexGridDestroy(&trial->grid);
  HalexModelDestroy(&trial->model);
  HalexArenaFree(&trial->arena);
}

static void subtract(Trial *trial, const double *other)
{
  const HalexLayout *layout = &trial->system->layout;
  for (int f = 0; f < layout->fields && !other; f++)
    assert_ok(HalexInputsSample(trial->model, trial->grid, &trial->inputs, trial->model->fields[f].exact,
                                trial->driver->t, NULL, trial->scratch + (ptrdiff_t)f * layout->cells));
  HalexVectorAdd(layout->size, trial->scratch, 1, other ? other : trial->scratch, -1, trial->u);
}

double trial_error(Trial *trial, int field, const double *other)
{
  const HalexLayout *layout = &trial->system->layout;
  subtract(trial, other);
  double error = field < 0
                     ? HalexVectorLargest(layout->size, trial->scratch)
                     : HalexVectorLargest(layout->cells, trial->scratch + (ptrdiff_t)field * layout->cells);
  assert_ok(HalexReduce(layout->comm, MPI_MAX, 1, &error));
  return error;
}

double trial_relative_error(Trial *trial, const double *other)
{
  double norms[2];
  subtract(trial, other);
  assert_ok(HalexVectorNorms(&trial->system->layout, 2, (const double *[]){trial->scratch, trial->u}, norms));
  return norms[0] / norms[1];
}

bool is_general(const HalexScheme *scheme)
{
  // The KSS schemes read exponential.cutoff, and take linear heat and wave equations only.
  return !scheme->engine && !(scheme->options & HALEX_OPTION_CUTOFF);
}
