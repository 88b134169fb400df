#include "solver/solver.h"

#include "solver/memory.h"
#include "solver/method.h"
#include "solver/network_start.h"
#include "solver/time_loop.h"
#include "space/darcy/darcy.h"
#include "space/sign_checks.h"

static PetscErrorCode sample_initial_state(HalexSolver *solver)
{
  const HalexModel *model = solver->model;
  const HalexLayout *layout = &solver->system->layout;
  PetscCall(HalexErrorAgree(layout->comm, HalexArenaNew(&solver->arena, layout->size, &solver->u)));
  PetscCall(HalexErrorAgree(layout->comm, HalexArenaNew(&solver->arena, layout->cells, &solver->scratch)));

  for (int f = 0; f < model->field_count; f++)
    PetscCall(HalexInputsSample(model, solver->grid, &solver->inputs, model->fields[f].initial,
                                model->settings.time.start, NULL, solver->u + f * layout->cells));

  const PetscErrorCode status =
      HalexSystemCheckFinite(solver->system, solver->u, HALEX_ERR_INPUT, "the initial value");
  if (status)
    return HalexFailAt(HalexModelPlace(model, "initial"), "%s", HalexErrorMessage());
  return PETSC_SUCCESS;
}

static PetscErrorCode build(MPI_Comm comm, HalexSolver *solver)
{
  const HalexModel *model = solver->model;
  PetscCall(HalexGridCreate(comm, &model->geometry, &solver->grid));
  PetscCall(HalexInputsLoad(model, solver->grid, &solver->arena, &solver->inputs));

  if (model->darcy) {
    PetscCall(HalexArenaNew(&solver->arena, HalexBoxVolume(&solver->grid->owned), &solver->pressure));
    PetscCall(HalexDarcySolve(model, solver->grid, &solver->inputs, solver->pressure, &solver->darcy_inflow));
  }

  PetscCall(HalexSpaceCreate(model, solver->grid, &solver->inputs, &solver->system));

  PetscCall(sample_initial_state(solver));
  PetscCall(HalexSpaceSetFirstRanges(solver->system, solver->u));
  PetscCall(HalexSpaceCheckSigns(model, &solver->inputs, solver->system, model->settings.time.start,
                                 solver->u, solver->scratch));
  PetscCall(solver->system->ops->warn_of_outlets(solver->system, model->settings.time.start, solver->u));
  if (model->network)
    PetscCall(HalexNetworkStart(model, solver->grid, &solver->inputs, solver->u));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSolverCreate(MPI_Comm comm, const HalexModel *model, HalexSolver **solver)
{
  *solver = NULL;
  PetscCall(HalexMethodSettingsCheck(model));
  PetscCall(HalexMemoryCheck(comm, model));

  PetscCall(HalexObjectNew(solver));
  (*solver)->model = model;
  const PetscErrorCode status = build(comm, *solver);
  if (status)
    (void)HalexSolverDestroy(solver);
  return status;
}

PetscErrorCode HalexSolverStart(HalexSolver *solver, double t)
{
  PetscCall(HalexDriverDestroy(&solver->driver));
  const HalexDriverSetup setup = {
      .system = solver->system, .settings = &solver->model->settings, .t = t, .u = solver->u};
  return HalexDriverCreate(&setup, &solver->driver);
}

PetscErrorCode HalexSolverStep(HalexSolver *solver, double target, int64_t most_steps)
{
  const HalexTimeLoop loop = {
      .solver = solver, .end = target, .most_steps = most_steps, .single_advance = true};
  return HalexTimeLoopRun(&loop, NULL);
}

PetscErrorCode HalexSolverAdvance(HalexSolver *solver, double target)
{
  const HalexTimeLoop loop = {.solver = solver, .end = target};
  return HalexTimeLoopRun(&loop, NULL);
}

PetscErrorCode HalexSolverNeedVolumes(HalexSolver *solver)
{
  if (solver->volumes)
    return PETSC_SUCCESS;

  const HalexLayout *layout = &solver->system->layout;
  PetscCall(HalexErrorAgree(layout->comm, HalexArenaNew(&solver->arena, layout->cells, &solver->volumes)));
  HalexGridVolumes(solver->grid, solver->volumes);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSolverCheckFinite(const HalexSolver *solver, double t, const double *u)
{
  const PetscErrorCode status = HalexSystemCheckFinite(solver->system, u, HALEX_ERR_NUMERIC, "the solution");
  if (status)
    return HalexFail(HALEX_ERR_NUMERIC, "at t = %.6g, %s", t, HalexErrorMessage());
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSolverError(HalexSolver *solver, int field, double norms[HALEX_NORM_COUNT])
{
  const HalexModel *model = solver->model;
  const PetscInt cells = solver->system->layout.cells;
  double *exact = solver->scratch;
  PetscCall(HalexInputsSample(model, solver->grid, &solver->inputs, model->fields[field].exact,
                              solver->driver->t, solver->u, exact));

  HalexNormSums sums = {0};
  HalexNormsAdd(&sums, cells, solver->u + field * cells, exact);
  return HalexNormsFinish(solver->grid->comm, sums, norms);
}

PetscErrorCode HalexSolverPersist(HalexSolver *solver, HalexArchive *archive)
{
  HalexDriver *driver = solver->driver;
  enum { TIME, STEP_SIZE, STEPS, REJECTED, OVERLAP, COUNT }; // as checkpoints store them
  double clock[COUNT] = {[TIME] = driver->t,
                         [STEP_SIZE] = driver->size,
                         [STEPS] = (double)driver->steps,
                         [REJECTED] = (double)driver->rejected,
                         [OVERLAP] = driver->overlap};

  PetscCall(archive->numbers(archive, "solver/clock", COUNT, clock));
  PetscCall(archive->fields(archive, "solver/u", solver->model->field_count, solver->u));

  driver->t = clock[TIME];
  driver->size = clock[STEP_SIZE];
  driver->steps = (int64_t)clock[STEPS];
  driver->rejected = (int64_t)clock[REJECTED];
  driver->overlap = (int)clock[OVERLAP];
  return driver->type->persist(driver, archive);
}

PetscErrorCode HalexSolverDestroy(HalexSolver **solver)
{
  HalexSolver *old = *solver;
  if (!old)
    return PETSC_SUCCESS;
  *solver = NULL;

  PetscCall(HalexDriverDestroy(&old->driver));
  if (old->system)
    PetscCall(HalexSystemDestroy(&old->system));
  if (old->grid)
    HalexGridDestroy(&old->grid);
  HalexArenaFree(&old->arena);
  return PETSC_SUCCESS;
}
