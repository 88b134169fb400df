// Moving a problem through time, and saying where it stands.
#include "api/problem.h"

#include <float.h>
#include <math.h>

static PetscErrorCode call_monitor(HalexProblem problem)
{
  if (!problem->monitor) return PETSC_SUCCESS;
  HalexFail(PETSC_SUCCESS, "it returned an error");
  problem->monitoring = true;
  PetscErrorCode status = problem->monitor(problem, problem->steps, problem->t, problem->monitor_context);
  problem->monitoring = false;
  if (status) status = HalexFail(status, "the monitor failed at t = %g: %s", problem->t, HalexErrorMessage());
  return HalexErrorAgree(problem->comm, status);
}

// A target that misses the end only by round-off, as a sum of intervals may, means the end.
static PetscErrorCode check_target(HalexProblem problem, double *target)
{
  PetscCall(HalexProblemPrepare(problem));
  if (problem->monitoring) return HalexFail(PETSC_ERR_ORDER, "a monitor may not advance its problem");
  const HalexTimeSettings *time = &problem->model->settings.time;
  if (fabs(*target - time->end) <= 1e3 * DBL_EPSILON * fabs(time->end)) *target = time->end;
  if (*target >= problem->t && *target <= time->end) return PETSC_SUCCESS;
  return HalexFail(PETSC_ERR_ARG_OUTOFRANGE, "the target %g is not between the present, %g, and time.end, %g",
                   *target, problem->t, time->end);
}

static PetscErrorCode step(HalexProblem problem, double target)
{
  PetscCall(check_target(problem, &target));
  if (target == problem->t) return PETSC_SUCCESS;
  if (problem->steps == 0) PetscCall(call_monitor(problem));
  if (problem->edited) PetscCall(HalexProblemOutcome(problem, HalexSolverStart(problem->solver, problem->t)));
  const PetscErrorCode status = HalexSolverStep(problem->solver, target, 1);
  problem->edited = status; // what a scheme has learnt from a failed step is of no use
  problem->t = problem->solver->driver->t;
  problem->steps += !status;
  PetscCall(HalexProblemOutcome(problem, status));
  return call_monitor(problem);
}

PetscErrorCode HalexProblemStep(HalexProblem problem, PetscReal target)
{
  HALEX_API(step(problem, target));
}

static PetscErrorCode advance(HalexProblem problem, double target)
{
  PetscCall(check_target(problem, &target));
  while (problem->t < target) PetscCall(step(problem, target));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexProblemAdvance(HalexProblem problem, PetscReal target)
{
  HALEX_API(advance(problem, target));
}

static PetscErrorCode solve(HalexProblem problem)
{
  PetscCall(HalexProblemPrepare(problem));
  return advance(problem, problem->model->settings.time.end);
}

PetscErrorCode HalexProblemSolve(HalexProblem problem)
{
  HALEX_API(solve(problem));
}

static PetscErrorCode get_time(HalexProblem problem, PetscReal *t, PetscInt *steps)
{
  PetscCall(HalexProblemPrepare(problem));
  if (t) *t = problem->t;
  if (steps) *steps = problem->steps;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexProblemGetTime(HalexProblem problem, PetscReal *t, PetscInt *steps)
{
  HALEX_API(get_time(problem, t, steps));
}

static PetscErrorCode view(HalexProblem problem, PetscViewer viewer)
{
  PetscCall(HalexProblemPrepare(problem));
  if (!viewer) PetscCall(PetscViewerASCIIGetStdout(problem->comm, &viewer));
  const HalexModel *model = problem->model;
  const HalexDriver *driver = problem->solver->driver;
  PetscCall(PetscViewerASCIIPrintf(viewer, "HalexProblem on %d ranks\n", problem->solver->grid->size));
  for (const HalexAxis *axis = model->axes; axis < model->axes + model->axis_count; axis++)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  axis %s: %" PetscInt_FMT " cells from %g to %g\n", axis->name,
                                     axis->cells, axis->lower, axis->upper));
  for (int f = 0; f < model->field_count; f++)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  field %s\n", model->fields[f].name));
  if (driver)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  scheme %s, engine %s\n", driver->scheme, driver->engine));
  return PetscViewerASCIIPrintf(viewer, "  t = %g after %" PetscInt_FMT " steps\n", problem->t,
                                problem->steps);
}

PetscErrorCode HalexProblemView(HalexProblem problem, PetscViewer viewer)
{
  HALEX_API(view(problem, viewer));
}
