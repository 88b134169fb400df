#include "api/clock.h"

#include "api/problem.h"

static PetscErrorCode begin(HalexObserver *observer)
{
  HalexProblem problem = observer->context;
  if (!problem->needs_new_driver)
    return PETSC_SUCCESS;
  return HalexProblemOutcome(problem, HalexSolverStart(problem->solver, problem->t));
}

static PetscErrorCode after_advance(HalexObserver *observer, PetscErrorCode status)
{
  HalexProblem problem = observer->context;
  problem->t = problem->solver->driver->t;
  if (!status)
    problem->steps++;

  // What a scheme has learnt from a failed step is of no use.
  problem->needs_new_driver = status != PETSC_SUCCESS;
  return HalexProblemOutcome(problem, status);
}

const HalexObserverType HalexObserverClock = {.begin = begin, .after_advance = after_advance};
