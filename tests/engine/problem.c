#include "engine/problem.h"

#include "base/counters.h"
#include "engine/taylor_reference.h"
#include "support/check.h"

Problem problem_create(const char *source, const char *overrides, ...)
{
  char text[1024];
  va_list arguments;
  va_start(arguments, overrides);
  const int length = vsnprintf(text, sizeof text, overrides, arguments);
  va_end(arguments);
  assert_true(length < (int)sizeof text);

  const char *items[16];
  int count = 0;
  for (const char *item = strtok(text, ";"); item; item = strtok(NULL, ";")) {
    assert_true(count < HALEX_COUNT(items));
    items[count++] = item + strspn(item, " ");
  }

  char path[1024];
  snprintf(path, sizeof path, HALEX_SOURCE_DIR "/examples/cibotarica/%s.yaml", source);
  Problem problem;
  if (strchr(source, ':'))
    assert_ok(HalexModelParse("test.yaml", source, count, items, &problem.model));
  else
    assert_ok(HalexModelLoad(PETSC_COMM_WORLD, path, count, items, &problem.model));
  assert_ok(HalexSolverCreate(PETSC_COMM_WORLD, problem.model, &problem.solver));
  return problem;
}

int64_t problem_run(const Problem *problem)
{
  const int64_t before = HalexCountersGet()->matvecs;
  assert_ok(HalexSolverStart(problem->solver, 0));
  assert_ok(HalexSolverAdvance(problem->solver, problem->model->settings.time.end));
  return HalexCountersGet()->matvecs - before;
}

void problem_destroy(Problem *problem)
{
  assert_ok(HalexSolverDestroy(&problem->solver));
  HalexModelDestroy(&problem->model);
}

double problem_error(const Problem *problem, const Problem *reference, int fields)
{
  const HalexLayout layout = HalexGridLayout(problem->solver->grid, fields);
  return rms_difference(&layout, problem->solver->u, reference->solver->u) /
         rms_difference(&layout, reference->solver->u, NULL);
}
