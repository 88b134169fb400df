// An ordinary PETSc TS program that knows nothing of halex: u_t = u_xx + 6 u (1 - u), with an exact front.
//   cc plain_ts.c $(pkg-config --cflags --libs petsc mpi-c) -lm
//   mpirun -n 2 ./a.out -dll_append PREFIX/lib/libhalex.so -ts_type halex -ts_rtol 1e-6 -ts_atol 1e-8
#include <petscdmda.h>
#include <petscts.h>

static PetscReal position(const DMDALocalInfo *info, PetscInt i)
{
  return -15 + 40.0 * i / (info->mx - 1);
}

static PetscReal front(PetscReal x, PetscReal t)
{
  return 1 / PetscSqr(1 + PetscExpReal(x - 5 * t));
}

static PetscErrorCode right_side(DMDALocalInfo *info, PetscReal t, void *state, void *rate, void *context)
{
  (void)context;
  const PetscScalar *u = state;
  PetscScalar *f = rate;
  const PetscReal h = position(info, 1) - position(info, 0);
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
    const PetscScalar left = i > 0 ? u[i - 1] : front(position(info, -1), t);
    const PetscScalar right = i < info->mx - 1 ? u[i + 1] : front(position(info, info->mx), t);
    f[i] = (left - 2 * u[i] + right) / (h * h) + 6 * u[i] * (1 - u[i]);
  }
  return 0;
}

static PetscErrorCode jacobian(DMDALocalInfo *info, PetscReal t, void *state, Mat A, Mat P, void *context)
{
  (void)t;
  (void)A;
  (void)context;

  const PetscScalar *u = state;
  const PetscReal h = position(info, 1) - position(info, 0);
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
    const PetscInt columns[] = {i - 1, i, i < info->mx - 1 ? i + 1 : -1};
    const PetscScalar values[] = {1 / (h * h), -2 / (h * h) + 6 * (1 - 2 * u[i]), 1 / (h * h)};
    PetscCall(MatSetValues(P, 1, &i, 3, columns, values, INSERT_VALUES));
  }

  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY);
}

static PetscErrorCode sample_front(DM grid, PetscReal t, Vec vector)
{
  DMDALocalInfo info;
  PetscScalar *u;
  PetscCall(DMDAGetLocalInfo(grid, &info));
  PetscCall(DMDAVecGetArray(grid, vector, &u));
  for (PetscInt i = info.xs; i < info.xs + info.xm; i++)
    u[i] = front(position(&info, i), t);
  return DMDAVecRestoreArray(grid, vector, &u);
}

int main(int argc, char **argv)
{
  DM grid;
  TS ts;
  Vec u, exact;
  PetscReal t, error;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));

  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 801, 1, 1, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDATSSetRHSFunctionLocal(grid, INSERT_VALUES, right_side, NULL));
  PetscCall(DMDATSSetRHSJacobianLocal(grid, jacobian, NULL));
  PetscCall(DMCreateGlobalVector(grid, &u));
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(sample_front(grid, 0, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, grid));
  PetscCall(TSSetType(ts, TSBDF));
  PetscCall(TSSetTimeStep(ts, 0.01));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(sample_front(grid, t, exact));
  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecNorm(exact, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "t = %.12g: error %.3e\n", t, error));

  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&exact));
  PetscCall(TSDestroy(&ts));
  PetscCall(DMDestroy(&grid));
  return PetscFinalize();
}
