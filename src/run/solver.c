#include "run/solver.h"

#include "run/auto.h"
#include "run/machine.h"
#include "run/method.h"
#include "run/moments.h"
#include "space/darcy.h"
#include "space/posed.h"

static PetscErrorCode sample_initial_state(HalexSolver *solver)
{
  const HalexModel *model = solver->model;
  const HalexLayout *layout = &solver->system->layout;
  PetscCall(HalexErrorAgree(layout->comm, HalexArenaNew(&solver->arena, layout->size, &solver->u)));
  PetscCall(HalexErrorAgree(layout->comm, HalexArenaNew(&solver->arena, layout->cells, &solver->scratch)));
  for (int f = 0; f < model->field_count; f++)
    PetscCall(HalexInputsSample(model, solver->grid, &solver->inputs, model->fields[f].initial,
                                model->settings.time.start, NULL, solver->u + f * layout->cells));
  if (HalexSystemCheckFinite(solver->system, solver->u, HALEX_ERR_INPUT, "the initial value"))
    return HalexFailAt(HalexModelPlace(model, "initial"), "%s", HalexErrorMessage());
  return PETSC_SUCCESS;
}

static PetscErrorCode build(MPI_Comm comm, HalexSolver *solver)
{
  const HalexModel *model = solver->model;
  PetscCall(HalexGridCreate(comm, model->axis_count, model->axes, &solver->grid));
  PetscCall(HalexInputsLoad(model, solver->grid, &solver->arena, &solver->inputs));
  if (model->darcy) {
    PetscCall(HalexArenaNew(&solver->arena, HalexBoxVolume(&solver->grid->owned), &solver->pressure));
    PetscCall(HalexDarcySolve(model, solver->grid, &solver->inputs, solver->pressure, &solver->darcy_inflow));
  }
  PetscCall(HalexSpaceCreate(model, solver->grid, &solver->inputs, &solver->system));
  PetscCall(sample_initial_state(solver));
  PetscCall(HalexSpaceCheckSigns(solver->system, model->settings.time.start, solver->u, solver->scratch));
  return model->network ? HalexNetworkStart(model, solver->grid, &solver->inputs, solver->u) : PETSC_SUCCESS;
}

PetscErrorCode HalexSolverCreate(MPI_Comm comm, const HalexModel *model, HalexSolver **solver)
{
  *solver = NULL;
  PetscCall(HalexMethodCheck(model));
  PetscCall(HalexMemoryCheck(comm, model));
  PetscCall(HalexObjectNew(solver));
  (*solver)->model = model;
  const PetscErrorCode status = build(comm, *solver);
  if (status) (void)HalexSolverDestroy(solver);
  return status;
}

static PetscErrorCode destroy_driver(HalexSolver *solver)
{
  HalexDriver *driver = solver->driver;
  solver->driver = NULL;
  return driver ? driver->ops->destroy(driver) : PETSC_SUCCESS;
}

PetscErrorCode HalexSolverStart(HalexSolver *solver, double t)
{
  PetscCall(destroy_driver(solver));
  return HalexMethodStart(solver, t);
}

PetscErrorCode HalexSolverStep(HalexSolver *solver, double target, int64_t most_steps)
{
  const PetscErrorCode status = solver->driver->ops->advance(solver->driver, target, most_steps);
  return status == HALEX_ERR_RETRY ? HALEX_ERR_NUMERIC : status;
}

PetscErrorCode HalexSolverAdvance(HalexSolver *solver, double target)
{
  while (solver->driver->t < target) PetscCall(HalexSolverStep(solver, target, INT64_MAX));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSolverError(HalexSolver *solver, int field, double norms[HALEX_NORM_COUNT])
{
  const HalexModel *model = solver->model;
  const PetscInt cells = solver->system->layout.cells;
  HalexNormSums sums = {0};
  PetscCall(HalexInputsSample(model, solver->grid, &solver->inputs, model->fields[field].exact,
                              solver->driver->t, solver->u, solver->scratch));
  HalexNormsAdd(&sums, cells, solver->u + field * cells, solver->scratch);
  return HalexNormsFinish(solver->grid->comm, sums, norms);
}

PetscErrorCode HalexSolverPersist(HalexSolver *solver, HalexArchive *archive)
{
  HalexDriver *driver = solver->driver;
  double clock[] = {driver->t, driver->size, (double)driver->steps, (double)driver->rejected,
                    driver->overlap};
  PetscCall(archive->numbers(archive, "solver/clock", HALEX_COUNT(clock), clock));
  PetscCall(archive->fields(archive, "solver/u", solver->model->field_count, solver->u));
  driver->t = clock[0];
  driver->size = clock[1];
  driver->steps = (int64_t)clock[2];
  driver->rejected = (int64_t)clock[3];
  driver->overlap = (int)clock[4];
  return driver->ops->persist(driver, archive);
}

PetscErrorCode HalexSolverDestroy(HalexSolver **solver)
{
  HalexSolver *old = *solver;
  if (!old) return PETSC_SUCCESS;
  *solver = NULL;
  PetscCall(destroy_driver(old));
  if (old->system) PetscCall(HalexSystemDestroy(&old->system));
  if (old->grid) HalexGridDestroy(&old->grid);
  HalexArenaFree(&old->arena);
  return PETSC_SUCCESS;
}

const char *HalexSolverReason(const HalexSolver *solver)
{
  return solver->kind == HALEX_DRIVER_AUTO ? HalexAutoReason(solver->driver) : solver->reason;
}
