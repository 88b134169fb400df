// The exact solution of u' = A u + b for a PETSc matrix: u(t) = exp(t A) u(0) + t phi_1(t A) b.
//   cc exponential.c $(pkg-config --cflags --libs halex) && mpirun -n 2 ./a.out
#include <halex.h>

int main(int argc, char **argv)
{
  const PetscInt n = 99;
  const PetscReal h = 1.0 / (n + 1);
  PetscInt first, end;
  Mat A;
  Vec u, b;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));

  // A is the second difference on n inner points, with u = 0 at both ends.
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = PetscMax(i - 1, 0); j <= PetscMin(i + 1, n - 1); j++)
      PetscCall(MatSetValue(A, i, j, (i == j ? -2 : 1) / (h * h), INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));

  PetscCall(MatCreateVecs(A, &u, &b));
  PetscCall(VecSet(u, 1));
  PetscCall(VecSet(b, 8));

  // A heated rod with cold ends settles at 4 x (1 - x), whose peak is 1.
  const Vec v[] = {u, b};
  const PetscErrorCode code = HalexMatPhiSum(A, 2, 2, v, 1e-10, u);
  PetscCheck(!code, PETSC_COMM_WORLD, code, "%s", HalexGetErrorMessage());
  PetscReal peak;
  PetscCall(VecMax(u, NULL, &peak));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "peak %.6f\n", peak));

  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  return PetscFinalize();
}
