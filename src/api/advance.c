// Moving a problem through time, and saying where it stands.
#include "api/problem.h"
#include "solver/time_loop.h"

#include <float.h>
#include <math.h>

// A target this close to the end, relative to it, means the end. It allows for the round-off in a sum of a
// thousand intervals.
static const double END_TOLERANCE = 1e3 * DBL_EPSILON;

static PetscErrorCode check_target(HalexProblem problem, double *target)
{
  if (problem->monitoring)
    return HalexFail(PETSC_ERR_ORDER, "a monitor may not advance its problem");

  const HalexTimeSettings *time = &problem->model->settings.time;
  if (fabs(*target - time->end) <= END_TOLERANCE * fabs(time->end))
    *target = time->end;

  if (*target >= problem->t && *target <= time->end)
    return PETSC_SUCCESS;
  return HalexFail(PETSC_ERR_ARG_OUTOFRANGE, "the target %g is not between the present, %g, and time.end, %g",
                   *target, problem->t, time->end);
}

// All the way to the target, or one step towards it.
static PetscErrorCode advance(HalexProblem problem, double target, bool single_step)
{
  PetscCall(HalexProblemPrepare(problem));
  PetscCall(check_target(problem, &target));
  if (target == problem->t)
    return PETSC_SUCCESS;

  // One step to an advance, so that the monitor sees each.
  const HalexTimeLoop loop = {.solver = problem->solver,
                              .end = target,
                              .observers = &problem->observers,
                              .most_steps = 1,
                              .single_advance = single_step};
  return HalexTimeLoopRun(&loop, NULL);
}

PetscErrorCode HalexProblemStep(HalexProblem problem, PetscReal target)
{
  HALEX_API(advance(problem, target, true));
}

PetscErrorCode HalexProblemAdvance(HalexProblem problem, PetscReal target)
{
  HALEX_API(advance(problem, target, false));
}

static PetscErrorCode solve(HalexProblem problem)
{
  PetscCall(HalexProblemPrepare(problem));
  return advance(problem, problem->model->settings.time.end, false);
}

PetscErrorCode HalexProblemSolve(HalexProblem problem)
{
  HALEX_API(solve(problem));
}

static PetscErrorCode get_time(HalexProblem problem, PetscReal *t, PetscInt *steps)
{
  PetscCall(HalexProblemPrepare(problem));
  if (t)
    *t = problem->t;
  if (steps)
    *steps = problem->steps;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexProblemGetTime(HalexProblem problem, PetscReal *t, PetscInt *steps)
{
  HALEX_API(get_time(problem, t, steps));
}

static PetscErrorCode view(HalexProblem problem, PetscViewer viewer)
{
  PetscCall(HalexProblemPrepare(problem));
  if (!viewer)
    PetscCall(PetscViewerASCIIGetStdout(problem->comm, &viewer));

  const HalexModel *model = problem->model;
  const HalexDriver *driver = problem->solver->driver;
  PetscCall(PetscViewerASCIIPrintf(viewer, "HalexProblem on %d ranks\n", problem->solver->grid->size));
  for (int a = 0; a < model->geometry.axis_count; a++) {
    const HalexAxis *axis = &model->geometry.axes[a];
    PetscCall(PetscViewerASCIIPrintf(viewer, "  axis %s: %" PetscInt_FMT " cells from %g to %g\n", axis->name,
                                     axis->cells, axis->lower, axis->upper));
  }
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
