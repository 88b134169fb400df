#include "api/monitor.h"

#include "api/problem.h"

static PetscErrorCode call_monitor(HalexProblem problem)
{
  if (!problem->monitor)
    return PETSC_SUCCESS;

  // This message stands if the monitor fails without leaving one of its own.
  HalexFail(PETSC_SUCCESS, "it returned an error");
  problem->monitoring = true;
  PetscErrorCode status = problem->monitor(problem, problem->steps, problem->t, problem->monitor_context);
  problem->monitoring = false;

  if (status)
    status = HalexFail(status, "the monitor failed at t = %g: %s", problem->t, HalexErrorMessage());
  return HalexErrorAgree(problem->comm, status);
}

static PetscErrorCode begin(HalexObserver *observer)
{
  HalexProblem problem = observer->context;
  return problem->steps == 0 ? call_monitor(problem) : PETSC_SUCCESS;
}

static PetscErrorCode step(HalexObserver *observer, const HalexAdvance *advance)
{
  (void)advance;
  return call_monitor(observer->context);
}

const HalexObserverType HalexObserverMonitor = {.begin = begin, .step = step};
