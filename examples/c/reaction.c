// A problem built in C, with its reaction as a function: Fisher's front, u_t = u_xx + rate u (1 - u).
//   cc reaction.c $(pkg-config --cflags --libs halex) && mpirun -n 2 ./a.out
#include <halex.h>

// halex returns its errors in silence. This raises them in PETSc's way.
#define CHECK(call)                                                                                          \
  do {                                                                                                       \
    const PetscErrorCode code = (call);                                                                      \
    PetscCheck(!code, PETSC_COMM_WORLD, code, "%s", HalexGetErrorMessage());                                 \
  } while (0)

static PetscErrorCode grow(PetscReal t, PetscInt cells, const PetscReal *const x[],
                           const PetscScalar *const u[], PetscScalar *const f[], void *context)
{
  (void)t;
  (void)x;
  const PetscReal rate = *(PetscReal *)context;
  for (PetscInt i = 0; i < cells; i++)
    f[0][i] = rate * u[0][i] * (1 - u[0][i]);
  return 0;
}

int main(int argc, char **argv)
{
  HalexProblem problem;
  Vec u;
  PetscReal rate = 6;
  const PetscReal width = 0.05; // of a cell
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));

  CHECK(HalexProblemCreate(PETSC_COMM_WORLD, &problem));
  CHECK(HalexProblemSet(problem, "grid.x", "{range: [-15, 25], cells: 800}"));
  CHECK(HalexProblemSet(problem, "equations.u", "lap(u)"));
  CHECK(HalexProblemSet(problem, "initial.u", "1/(1 + exp(x))^2"));
  CHECK(HalexProblemSet(problem, "time.end", "3"));
  CHECK(HalexProblemSetReaction(problem, grow, &rate));
  CHECK(HalexProblemCreateVec(problem, &u));

  // This front keeps its shape and moves at speed 5, so the amount of u is 14 + 5 t.
  for (int t = 1; t <= 3; t++) {
    PetscScalar sum;
    CHECK(HalexProblemAdvance(problem, t));
    CHECK(HalexProblemGetField(problem, "u", u));
    PetscCall(VecSum(u, &sum));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "t = %d: amount %.4f\n", t, sum * width));
  }

  PetscCall(VecDestroy(&u));
  CHECK(HalexProblemDestroy(&problem));
  return PetscFinalize();
}
