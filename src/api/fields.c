// Fields as Vecs in the order of the whole grid, whatever the partition.
#include "api/problem.h"

#include "base/counters.h"

#include <math.h>
#include <string.h>

static PetscErrorCode create_vec(HalexProblem problem, Vec *values)
{
  PetscCall(HalexApiRequire(values, "place for the Vec"));
  PetscCall(HalexProblemPrepare(problem));
  const HalexLayout *layout = &problem->solver->system->layout;
  if (layout->global_cells > PETSC_MAX_INT)
    return HalexFail(PETSC_ERR_SUP, "a Vec of this many cells needs a PETSc with 64-bit indices");

  PetscCall(VecCreate(problem->comm, values));
  PetscCall(VecSetSizes(*values, PETSC_DECIDE, (PetscInt)layout->global_cells));
  return VecSetType(*values, VECSTANDARD);
}

PetscErrorCode HalexProblemCreateVec(HalexProblem problem, Vec *values)
{
  HALEX_API(create_vec(problem, values));
}

static PetscErrorCode create_scatter(HalexProblem problem, Vec values)
{
  const HalexGrid *grid = problem->solver->grid;
  const PetscInt cells = problem->solver->system->layout.cells;
  if (!problem->owned)
    PetscCall(VecCreateMPI(problem->comm, cells, PETSC_DETERMINE, &problem->owned));

  // The number of each owned cell in the whole grid.
  PetscInt *numbers;
  PetscInt count = 0;
  IS places;
  PetscCall(PetscMalloc1(cells, &numbers));
  HalexForEachCell (at, &grid->owned)
    numbers[count++] = (PetscInt)HalexBoxOffset(&grid->whole, at.index);
  PetscCall(ISCreateGeneral(problem->comm, cells, numbers, PETSC_OWN_POINTER, &places));

  PetscCall(VecScatterDestroy(&problem->scatter));
  PetscCall(VecScatterCreate(problem->owned, NULL, values, places, &problem->scatter));
  return ISDestroy(&places);
}

// Check the arguments, and make the scatter fit the Vec.
static PetscErrorCode fit_scatter(HalexProblem problem, const char *name, Vec values)
{
  PetscCall(HalexApiRequire(name, "name"));
  PetscCall(HalexApiRequire(values, "Vec"));
  PetscCall(HalexProblemPrepare(problem));

  int likeness;
  PetscCallMPI(MPI_Comm_compare(problem->comm, PetscObjectComm((PetscObject)values), &likeness));
  if (likeness != MPI_IDENT && likeness != MPI_CONGRUENT)
    return HalexFail(PETSC_ERR_ARG_NOTSAMECOMM, "the Vec is not on the same ranks as the problem");

  const int64_t cells = problem->solver->system->layout.global_cells;
  PetscInt size, share;
  PetscCall(VecGetSize(values, &size));
  PetscCall(VecGetLocalSize(values, &share));
  if (size != cells)
    return HalexFail(PETSC_ERR_ARG_SIZ, "the Vec has %" PetscInt_FMT " entries, but the grid has %lld cells",
                     size, (long long)cells);

  // The last scatter serves again if the Vec is split over the ranks in the same way.
  double unfit = !problem->scatter || share != problem->share;
  PetscCall(HalexReduce(problem->comm, MPI_MAX, 1, &unfit));
  problem->share = share;
  return unfit > 0 ? create_scatter(problem, values) : PETSC_SUCCESS;
}

// The owned values of a field, or NULL.
static double *find_field(HalexProblem problem, const char *name)
{
  for (ptrdiff_t f = 0; f < problem->model->field_count; f++)
    if (!strcmp(problem->model->fields[f].name, name))
      return problem->solver->u + f * problem->solver->system->layout.cells;
  return NULL;
}

// The number of an axis, or -1.
static int find_axis(const HalexGeometry *geometry, const char *name)
{
  for (int a = 0; a < geometry->axis_count; a++)
    if (!strcmp(geometry->axes[a].name, name))
      return a;
  return -1;
}

static void fill_with_centres(const HalexGrid *grid, int axis, double *centres)
{
  HalexForEachCell (at, &grid->owned)
    *centres++ = HalexGridCentre(grid, axis, at.index[axis]);
}

static PetscErrorCode get_field(HalexProblem problem, const char *name, Vec values)
{
  PetscCall(fit_scatter(problem, name, values));
  const HalexGrid *grid = problem->solver->grid;
  const double *field = find_field(problem, name);
  const int axis = find_axis(&grid->geometry, name);
  if (!field && axis < 0)
    return HalexFail(PETSC_ERR_ARG_WRONG, "the problem has no field or axis '%s'", name);

  double *owned;
  PetscCall(VecGetArrayWrite(problem->owned, &owned));
  if (field)
    memcpy(owned, field, (size_t)HalexBoxVolume(&grid->owned) * sizeof *owned);
  else
    fill_with_centres(grid, axis, owned);
  PetscCall(VecRestoreArrayWrite(problem->owned, &owned));

  PetscCall(VecScatterBegin(problem->scatter, problem->owned, values, INSERT_VALUES, SCATTER_FORWARD));
  return VecScatterEnd(problem->scatter, problem->owned, values, INSERT_VALUES, SCATTER_FORWARD);
}

PetscErrorCode HalexProblemGetField(HalexProblem problem, const char name[], Vec values)
{
  HALEX_API(get_field(problem, name, values));
}

static PetscErrorCode set_field(HalexProblem problem, const char *name, Vec values)
{
  PetscCall(fit_scatter(problem, name, values));
  if (problem->monitoring)
    return HalexFail(PETSC_ERR_ORDER, "a monitor may not set a field");
  double *field = find_field(problem, name);
  if (!field)
    return HalexFail(PETSC_ERR_ARG_WRONG, "the problem has no field '%s'", name);

  PetscCall(VecScatterBegin(problem->scatter, values, problem->owned, INSERT_VALUES, SCATTER_REVERSE));
  PetscCall(VecScatterEnd(problem->scatter, values, problem->owned, INSERT_VALUES, SCATTER_REVERSE));

  // The field changes only if all values on all ranks are finite.
  const PetscInt cells = problem->solver->system->layout.cells;
  const double *owned;
  PetscCall(VecGetArrayRead(problem->owned, &owned));
  double largest = HalexVectorLargest(cells, owned);
  PetscCall(HalexReduce(problem->comm, MPI_MAX, 1, &largest));
  if (isfinite(largest))
    memcpy(field, owned, (size_t)cells * sizeof *field);
  PetscCall(VecRestoreArrayRead(problem->owned, &owned));
  if (!isfinite(largest))
    return HalexFail(PETSC_ERR_FP, "the values for '%s' are not all finite", name);

  problem->needs_new_driver = true;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexProblemSetField(HalexProblem problem, const char name[], Vec values)
{
  HALEX_API(set_field(problem, name, values));
}
