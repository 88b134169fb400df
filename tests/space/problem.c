#include "problem.h"

#include "base/counters.h"

#include <stdio.h>

void problem_create(Problem *problem, MPI_Comm comm, const char *format, ...)
{
  char text[4096] = "time: {end: 1}\n";
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text + strlen(text), sizeof text - strlen(text), format, arguments);
  va_end(arguments);

  *problem = (Problem){0};
  assert_ok(HalexModelParse("test.yaml", text, 0, NULL, &problem->model));
  const HalexModel *model = problem->model;
  assert_ok(HalexGridCreate(comm, &model->geometry, &problem->grid));
  assert_ok(HalexInputsLoad(model, problem->grid, &problem->arena, &problem->inputs));
  assert_ok(HalexSpaceCreate(model, problem->grid, &problem->inputs, &problem->system));

  problem->u = problem_vector(problem);
  for (int f = 0; f < model->field_count; f++)
    assert_ok(HalexInputsSample(model, problem->grid, &problem->inputs, model->fields[f].initial, 0, NULL,
                                problem->u + (ptrdiff_t)f * problem->system->layout.cells));
}

void problem_destroy(Problem *problem)
{
  assert_ok(HalexSystemDestroy(&problem->system));
  HalexGridDestroy(&problem->grid);
  HalexModelDestroy(&problem->model);
  HalexArenaFree(&problem->arena);
}

double *problem_vector(Problem *problem)
{
  double *vector;
  assert_ok(HalexArenaNew(&problem->arena, problem->system->layout.size, &vector));
  return vector;
}

double problem_distance(const Problem *problem, const double *a, const double *b)
{
  double most = 0;
  for (PetscInt i = 0; i < problem->system->layout.size; i++) {
    const double difference = fabs(a[i] - (b ? b[i] : 0));
    most = isnan(difference) ? INFINITY : fmax(most, difference);
  }
  assert_ok(HalexReduce(problem->grid->comm, MPI_MAX, 1, &most));
  return most;
}

double problem_error(Problem *problem, const double *x)
{
  double *exact = problem_vector(problem);
  for (int f = 0; f < problem->model->field_count; f++)
    assert_ok(HalexInputsSample(problem->model, problem->grid, &problem->inputs,
                                problem->model->fields[f].exact, 0, NULL,
                                exact + (ptrdiff_t)f * problem->system->layout.cells));
  return problem_distance(problem, x, exact);
}
