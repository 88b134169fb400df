// ranks: 1 2
// Pairs  a' = -rate a,  b' = (1 - a / A) B - b^2 / B  in units A and B, which must not change the answer.
#include "support/check.h"

#include <halex.h>
#include <petscts.h>

enum { PAIRS = 40 };

static PetscErrorCode right_side(TS ts, PetscReal t, Vec state, Vec rate, void *context)
{
  (void)ts;
  (void)t;
  const double *units = context;
  const double *u;
  double *f;
  PetscInt first, end;
  PetscCall(VecGetOwnershipRange(state, &first, &end));
  PetscCall(VecGetArrayRead(state, &u));
  PetscCall(VecGetArrayWrite(rate, &f));
  for (PetscInt i = 0; i < end - first; i += 2) {
    f[i] = -(1.0 + first + i) * u[i];
    f[i + 1] = (1 - u[i] / units[0]) * units[1] - u[i + 1] * u[i + 1] / units[1];
  }
  PetscCall(VecRestoreArrayRead(state, &u));
  return VecRestoreArrayWrite(rate, &f);
}

static PetscErrorCode jacobian(TS ts, PetscReal t, Vec state, Mat matrix, Mat other, void *context)
{
  (void)ts;
  (void)t;
  (void)other;
  const double *units = context;
  const double *u;
  PetscInt first, end;
  PetscCall(VecGetOwnershipRange(state, &first, &end));
  PetscCall(VecGetArrayRead(state, &u));
  for (PetscInt i = first; i < end; i += 2) {
    const PetscInt rows[] = {i, i + 1};
    const double block[] = {-(1.0 + i), 0, -units[1] / units[0], -2 * u[i + 1 - first] / units[1]};
    PetscCall(MatSetValues(matrix, 2, rows, 2, rows, block, INSERT_VALUES));
  }
  PetscCall(VecRestoreArrayRead(state, &u));
  PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY);
}

// The sum of b / B at t = 1. The fields are told apart by a block size, or else by a vector of tolerances.
static double solve(double units[2], bool blocked, bool assembled, PetscInt *steps)
{
  int ranks;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  const PetscInt size = 2 * PAIRS / ranks;
  Vec u, atols;
  double *values;
  assert_ok(VecCreate(PETSC_COMM_WORLD, &u));
  assert_ok(VecSetSizes(u, size, PETSC_DECIDE));
  assert_ok(VecSetBlockSize(u, blocked ? 2 : 1));
  assert_ok(VecSetType(u, VECSTANDARD));
  assert_ok(VecGetArrayWrite(u, &values));
  for (PetscInt i = 0; i < size; i++)
    values[i] = units[i % 2];
  assert_ok(VecRestoreArrayWrite(u, &values));
  assert_ok(VecDuplicate(u, &atols));
  assert_ok(VecAXPBY(atols, 1e-7, 0, u));

  TS ts;
  Mat matrix;
  assert_ok(HalexTSRegister());
  assert_ok(TSCreate(PETSC_COMM_WORLD, &ts));
  assert_ok(TSSetType(ts, TSHALEX));
  assert_ok(TSSetRHSFunction(ts, NULL, right_side, units));
  assert_ok(
      MatCreateAIJ(PETSC_COMM_WORLD, size, size, PETSC_DECIDE, PETSC_DECIDE, 2, NULL, 0, NULL, &matrix));
  if (assembled)
    assert_ok(TSSetRHSJacobian(ts, matrix, matrix, jacobian, units));
  assert_ok(TSSetTolerances(ts, 0, blocked ? NULL : atols, 1e-7, NULL));
  assert_ok(TSSetMaxTime(ts, 1));
  assert_ok(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  assert_ok(TSSolve(ts, u));
  assert_ok(TSGetStepNumber(ts, steps));

  double sum = 0;
  assert_ok(VecGetArray(u, &values));
  for (PetscInt i = 1; i < size; i += 2)
    sum += values[i] / units[1];
  assert_ok(VecRestoreArray(u, &values));
  MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);

  assert_ok(TSDestroy(&ts));
  assert_ok(MatDestroy(&matrix));
  assert_ok(VecDestroy(&atols));
  assert_ok(VecDestroy(&u));
  return sum;
}

TEST(the_units_of_the_components_do_not_matter)
{
  double units[][2] = {{1e12, 1e-14}, {1e-13, 1e15}};
  for (int form = 0; form < 4; form++) {
    PetscInt plain_steps, steps;
    const double expected = solve((double[]){1, 1}, form % 2, form / 2, &plain_steps);
    for (int k = 0; k < 2; k++) {
      assert_near(solve(units[k], form % 2, form / 2, &steps), expected, 1e-6 * expected);
      assert_true(steps <= plain_steps + plain_steps / 4);
    }
  }
}

TEST_MAIN(cmocka_unit_test(the_units_of_the_components_do_not_matter))
