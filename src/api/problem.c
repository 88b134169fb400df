// Describing a problem, and setting it up.
#include "api/problem.h"

#include "api/clock.h"
#include "api/monitor.h"
#include "api/reaction.h"

#include <string.h>

static PetscErrorCode create(MPI_Comm comm, HalexProblem *problem)
{
  PetscCall(HalexApiRequire(problem, "place for the problem"));
  *problem = NULL;
  if (comm == MPI_COMM_NULL)
    return HalexFail(PETSC_ERR_ARG_NULL, "the communicator is MPI_COMM_NULL");

  PetscCall(HalexObjectNew(problem));
  return PetscCommDuplicate(comm, &(*problem)->comm, NULL);
}

PetscErrorCode HalexProblemCreate(MPI_Comm comm, HalexProblem *problem)
{
  HALEX_API(create(comm, problem));
}

static PetscErrorCode undo_set_up(HalexProblem problem)
{
  PetscCall(HalexObserversDestroy(&problem->observers));
  PetscCall(HalexSolverDestroy(&problem->solver));
  if (problem->model)
    HalexModelDestroy(&problem->model);
  return PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexProblem *problem)
{
  if (!problem || !*problem)
    return PETSC_SUCCESS;
  if ((*problem)->monitoring)
    return HalexFail(PETSC_ERR_ORDER, "a monitor may not destroy its problem");

  PetscCall(VecScatterDestroy(&(*problem)->scatter));
  PetscCall(VecDestroy(&(*problem)->owned));
  PetscCall(undo_set_up(*problem));
  PetscCall(PetscCommDestroy(&(*problem)->comm));
  HalexArenaFree(&(*problem)->arena);
  *problem = NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexProblemDestroy(HalexProblem *problem)
{
  HALEX_API(destroy(problem));
}

static PetscErrorCode check_not_set_up(HalexProblem problem)
{
  PetscCall(HalexApiRequire(problem, "problem"));
  if (!problem->solver)
    return PETSC_SUCCESS;
  return HalexFail(PETSC_ERR_ORDER, "the problem is already set up, so its description cannot change");
}

static PetscErrorCode load(HalexProblem problem, const char *path)
{
  PetscCall(check_not_set_up(problem));
  PetscCall(HalexApiRequire(path, "path"));
  return HalexArenaPrint(&problem->arena, &problem->path, "%s", path);
}

PetscErrorCode HalexProblemLoad(HalexProblem problem, const char path[])
{
  HALEX_API(load(problem, path));
}

// An earlier value of the same key is forgotten, so that a faulty one can be corrected.
static PetscErrorCode set(HalexProblem problem, const char *key, const char *value)
{
  PetscCall(check_not_set_up(problem));
  PetscCall(HalexApiRequire(key, "key"));
  PetscCall(HalexApiRequire(value, "value"));

  const size_t length = strlen(key);
  int kept = 0;
  for (int k = 0; k < problem->override_count; k++) {
    const char *override = problem->overrides[k];
    const bool same_key = !strncmp(override, key, length) && override[length] == '=';
    if (!same_key)
      problem->overrides[kept++] = override;
  }

  PetscCall(HalexArenaGrow(&problem->arena, kept, &problem->overrides));
  problem->override_count = kept + 1;
  return HalexArenaPrint(&problem->arena, &problem->overrides[kept], "%s=%s", key, value);
}

PetscErrorCode HalexProblemSet(HalexProblem problem, const char key[], const char value[])
{
  HALEX_API(set(problem, key, value));
}

static PetscErrorCode set_reaction(HalexProblem problem, HalexReactionFn *reaction, void *context)
{
  PetscCall(check_not_set_up(problem));
  problem->reaction = reaction;
  problem->reaction_context = context;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexProblemSetReaction(HalexProblem problem, HalexReactionFn *reaction, void *context)
{
  HALEX_API(set_reaction(problem, reaction, context));
}

static PetscErrorCode set_monitor(HalexProblem problem, HalexMonitorFn *monitor, void *context)
{
  PetscCall(HalexApiRequire(problem, "problem"));
  problem->monitor = monitor;
  problem->monitor_context = context;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexProblemSetMonitor(HalexProblem problem, HalexMonitorFn *monitor, void *context)
{
  HALEX_API(set_monitor(problem, monitor, context));
}

PetscErrorCode HalexProblemOutcome(HalexProblem problem, PetscErrorCode status)
{
  if (problem->reaction)
    PetscCall(HalexReactionCheck(problem->solver->system));
  return status;
}

// Without a file, the overrides are the whole problem.
static PetscErrorCode read_model(HalexProblem problem)
{
  const int count = problem->override_count;
  if (problem->path)
    return HalexModelLoad(problem->comm, problem->path, count, problem->overrides, &problem->model);

  const PetscErrorCode status = HalexModelParse("problem", "{}", count, problem->overrides, &problem->model);
  return HalexErrorAgree(problem->comm, status);
}

static PetscErrorCode build(HalexProblem problem)
{
  PetscCall(read_model(problem));
  PetscCall(HalexSolverCreate(problem->comm, problem->model, &problem->solver));
  if (problem->reaction)
    PetscCall(HalexReactionAttach(problem->reaction, problem->reaction_context,
                                  &problem->model->settings.time, &problem->solver->system));

  PetscCall(HalexObserversAdd(&problem->observers, &HalexObserverMonitor, problem->solver, problem));
  PetscCall(HalexObserversAdd(&problem->observers, &HalexObserverClock, problem->solver, problem));

  problem->t = problem->model->settings.time.start;
  return HalexProblemOutcome(problem, HalexSolverStart(problem->solver, problem->t));
}

PetscErrorCode HalexProblemPrepare(HalexProblem problem)
{
  PetscCall(HalexApiRequire(problem, "problem"));
  if (problem->solver)
    return PETSC_SUCCESS;

  const PetscErrorCode status = build(problem);
  if (status)
    PetscCall(undo_set_up(problem));
  return status;
}

PetscErrorCode HalexProblemSetUp(HalexProblem problem)
{
  HALEX_API(HalexProblemPrepare(problem));
}
