// ranks: 1 3
#include "support/check.h"

#include <halex.h>

static HalexProblem create_on(MPI_Comm comm, const char *const pairs[])
{
  HalexProblem problem;
  assert_ok(HalexProblemCreate(comm, &problem));
  for (; *pairs; pairs += 2)
    assert_ok(HalexProblemSet(problem, pairs[0], pairs[1]));
  return problem;
}

#define CREATE(...) create_on(PETSC_COMM_WORLD, (const char *const[]){__VA_ARGS__, NULL})
#define LINE "grid.x", "{range: [0, 1], cells: 12}"
#define PLANE "grid", "{x: {range: [0, 1], cells: 9}, y: {range: [0, 2], cells: 7}}"

static Vec copy_field(HalexProblem problem, const char *name)
{
  Vec values;
  assert_ok(HalexProblemCreateVec(problem, &values));
  assert_ok(HalexProblemGetField(problem, name, values));
  return values;
}

static double largest(HalexProblem problem, const char *name)
{
  double value;

  Vec values = copy_field(problem, name);
  assert_ok(VecMax(values, NULL, &value));
  assert_ok(VecDestroy(&values));
  return value;
}

// The largest difference in any cell.
static double distance(HalexProblem a, HalexProblem b, const char *name)
{
  double norm;
  Vec difference = copy_field(a, name);
  Vec other = copy_field(b, name);
  assert_ok(VecAXPY(difference, -1, other));
  assert_ok(VecNorm(difference, NORM_INFINITY, &norm));
  assert_ok(VecDestroy(&difference));
  assert_ok(VecDestroy(&other));
  return norm;
}

TEST(fields_come_in_the_order_of_the_grid)
{
  HalexProblem problem = CREATE(
      "grid", "{x: {range: [0, 9], cells: 9}, y: {range: [0, 3], cells: 3}, z: {range: [0, 2], cells: 2}}",
      "equations", "{v: lap(v), u: lap(u)}", "initial", "{v: 0, u: floor(x) + 9*floor(y) + 27*floor(z)}",
      "time.end", "1");
  int rank;
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  Vec even = copy_field(problem, "u");
  Vec lopsided;
  assert_ok(VecCreateMPI(PETSC_COMM_WORLD, rank ? 0 : 54, 54, &lopsided));
  assert_ok(HalexProblemSetField(problem, "v", even));

  const char *const names[] = {"u", "v", "y"};
  for (int k = 0; k < 3; k++) {
    const double *values;
    assert_ok(HalexProblemGetField(problem, names[k], lopsided));
    assert_ok(VecGetArrayRead(lopsided, &values));
    for (int i = 0; i < (rank ? 0 : 54); i++)
      assert_near(values[i], k < 2 ? i : 0.5 + (int)(i / 9 % 3), 1e-14);
    assert_ok(VecRestoreArrayRead(lopsided, &values));
  }
  assert_ok(VecDestroy(&even));
  assert_ok(VecDestroy(&lopsided));
  assert_ok(HalexProblemDestroy(&problem));
  assert_null(problem);
}

static PetscErrorCode brusselate(PetscReal t, PetscInt cells, const PetscReal *const x[],
                                 const PetscScalar *const u[], PetscScalar *const f[], void *context)
{
  (void)context;
  for (PetscInt i = 0; i < cells; i++) {
    f[1][i] = -u[0][i] * u[0][i] * u[1][i];
    f[0][i] = x[1][i] * sin(3 * t) * u[0][i] - f[1][i];
  }
  return PETSC_SUCCESS;
}

TEST(a_callback_matches_the_same_formula)
{
  const char *const schemes[] = {"auto", "exprb43", "etdrk4", "iif2", "aciif2", "petsc", "etdrk2"};
  for (int k = 0; k < HALEX_COUNT(schemes); k++) {
    const bool adaptive = k == 0;
    const bool divided = k == HALEX_COUNT(schemes) - 1;
    HalexProblem problems[2];
    for (int j = 0; j < 2; j++) {
      problems[j] =
          CREATE(PLANE, "equations.u", j ? "0.1*lap(u) - 4.4*u + u^2*v + y*sin(3*t)*u" : "0.1*lap(u) - 4.4*u",
                 "equations.v", j ? "0.2*lap(v) + 3.4*u - u^2*v" : "0.2*lap(v) + 3.4*u", "initial",
                 "{u: 1 + x*y, v: 2 - x}", "time.end", "0.5", "time.scheme", schemes[k],
                 adaptive ? "time.rtol" : "time.dt", adaptive ? "1e-8" : "0.05");
      if (divided)
        assert_ok(HalexProblemSet(problems[j], "exponential.engine", "subdomain"));
      if (!j)
        assert_ok(HalexProblemSetReaction(problems[j], brusselate, NULL));
      assert_ok(HalexProblemSolve(problems[j]));
    }
    assert_near(distance(problems[0], problems[1], "u"), 0, adaptive ? 1e-6 : 1e-8);
    assert_near(distance(problems[0], problems[1], "v"), 0, adaptive ? 1e-6 : 1e-8);
    for (int j = 0; j < 2; j++)
      assert_ok(HalexProblemDestroy(&problems[j]));
  }
}

static PetscErrorCode watch(HalexProblem problem, PetscInt step, PetscReal t, void *context)
{
  int *calls = context;
  assert_int_equal(step, *calls);
  *calls += 1;
  assert_near(t, 0.1 * step, 1e-14);
  assert_fails(HalexProblemSolve(problem), PETSC_ERR_ORDER, "monitor");
  return largest(problem, "u") > 0 ? PETSC_SUCCESS : PETSC_ERR_USER;
}

TEST(a_field_may_be_set_between_steps)
{
  int calls = 0;
  double t;
  PetscInt steps;
  HalexProblem problem = CREATE(LINE, "equations.u", "lap(u) - u^2", "initial.u", "1", "time",
                                "{end: 1, dt: 0.1, scheme: epi4}");
  assert_ok(HalexProblemSetMonitor(problem, watch, &calls));
  assert_ok(HalexProblemStep(problem, 1));
  assert_ok(HalexProblemAdvance(problem, 0.5));
  assert_near(largest(problem, "u"), 1 / 1.5, 1e-4);

  Vec values = copy_field(problem, "u");
  assert_ok(VecSet(values, 0.5));
  assert_ok(HalexProblemSetField(problem, "u", values));
  assert_ok(HalexProblemSolve(problem));
  assert_near(largest(problem, "u"), 1 / 2.5, 1e-5);
  assert_ok(HalexProblemGetTime(problem, &t, &steps));
  assert_true(t == 1 && steps == 10 && calls == 11);
  assert_ok(VecDestroy(&values));
  assert_ok(HalexProblemDestroy(&problem));
}

// The amplitude of the example's one mode at t = 1, on n cells a side and in n steps. Its second differences
// have coefficients that sum to 0.8, and its mixed ones to 0.2. The scheme integrates these exactly, and the
// reaction 0.8 u by the trapezium rule.
static double discrete_amplitude(int n)
{
  const double h = 2 * M_PI / n;
  const double diffusion = -(0.8 * (2 - 2 * cos(h)) + 0.2 * sin(h) * sin(h)) / (h * h);
  return exp(diffusion) * pow((1 + 0.4 / n) / (1 - 0.4 / n), n);
}

TEST(problems_run_on_any_communicator)
{
  int rank;
  MPI_Comm half;
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  MPI_Comm_split(PETSC_COMM_WORLD, rank % 2, rank, &half);
  HalexProblem problem = create_on(half, (const char *const[]){"parameters.N", rank % 2 ? "8" : "4", NULL});
  assert_ok(
      HalexProblemLoad(problem, HALEX_SOURCE_DIR "/examples/wang-zhang-nie/constant-coefficients.yaml"));
  assert_ok(HalexProblemSolve(problem));
  assert_near(largest(problem, "u"), discrete_amplitude(rank % 2 ? 8 : 4), 1e-6);
  assert_ok(HalexProblemDestroy(&problem));
  MPI_Comm_free(&half);
}

static PetscErrorCode fail_on_one_rank(PetscReal t, PetscInt cells, const PetscReal *const x[],
                                       const PetscScalar *const u[], PetscScalar *const f[], void *context)
{
  (void)u;
  (void)f;
  (void)context;
  PetscCheck(t < 0.2 || x[0][cells - 1] < 0.9, PETSC_COMM_SELF, PETSC_ERR_FP, "too hot");
  return PETSC_SUCCESS;
}

TEST(a_failing_reaction_stops_every_scheme)
{
  const char *const schemes[] = {"iif2", "etdrk4", "exprb43", "rk2", "petsc"};
  for (int k = 0; k < HALEX_COUNT(schemes); k++) {
    HalexProblem problem = CREATE(LINE, "equations.u", "0.01*lap(u)", "initial.u", "1", "time",
                                  "{end: 1, dt: 0.15}", "time.scheme", schemes[k]);
    assert_ok(HalexProblemSetReaction(problem, fail_on_one_rank, NULL));
    assert_fails(HalexProblemSolve(problem), PETSC_ERR_USER, "too hot");
    assert_near(largest(problem, "u"), 1, 1e-9);
    assert_ok(HalexProblemDestroy(&problem));
  }
}

// u' = U - u - u^3 / U^2 from zero, in the unit U.
static PetscErrorCode saturate(PetscReal t, PetscInt cells, const PetscReal *const x[],
                               const PetscScalar *const u[], PetscScalar *const f[], void *context)
{
  (void)t;
  (void)x;
  const double unit = *(const double *)context;
  for (PetscInt i = 0; i < cells; i++)
    f[0][i] = unit - u[0][i] * (1 + u[0][i] / unit * u[0][i] / unit);
  return PETSC_SUCCESS;
}

TEST(a_reaction_is_differenced_in_any_units)
{
  double units[] = {1, 1e-15, 1e15};
  double values[3];
  for (int k = 0; k < 3; k++) {
    HalexProblem problem = CREATE(LINE, "equations.u", "0.01*lap(u)", "initial.u", "0", "time",
                                  "{end: 1, dt: 0.25, scheme: ros2}");
    assert_ok(HalexProblemSetReaction(problem, saturate, &units[k]));
    assert_ok(HalexProblemSolve(problem));
    values[k] = largest(problem, "u") / units[k];
    assert_near(values[k], values[0], 1e-7);
    assert_ok(HalexProblemDestroy(&problem));
  }
}

TEST(errors_are_returned_on_all_ranks)
{
  HalexProblem problem = CREATE(LINE, "equations.u", "lap(w)", "initial.u", "1", "time.end", "1");
  Vec small;
  assert_fails(HalexProblemSolve(problem), HALEX_ERR_INPUT, "unknown name 'w'");
  assert_non_null(strstr(HalexGetErrorMessage(), "unknown name 'w'"));
  assert_ok(HalexProblemSet(problem, "equations.u", "lap(u)"));
  assert_ok(HalexProblemSetReaction(problem, fail_on_one_rank, NULL));
  assert_ok(HalexProblemSet(problem, "time", "{end: 1, scheme: bas, mass_unit: 0.1}"));
  assert_int_equal(HalexProblemSetUp(problem), HALEX_ERR_INPUT);
  assert_ok(HalexProblemSet(problem, "time", "{end: 1}"));
  assert_fails(HalexProblemAdvance(problem, 2), PETSC_ERR_ARG_OUTOFRANGE, "time.end");
  assert_fails(HalexProblemSet(problem, "time.end", "2"), PETSC_ERR_ORDER, "already set up");
  assert_fails(HalexProblemSolve(problem), PETSC_ERR_USER, "too hot");
  assert_fails(HalexProblemSolve(NULL), PETSC_ERR_ARG_NULL, "problem");

  assert_ok(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 11, &small));
  assert_fails(HalexProblemGetField(problem, "u", small), PETSC_ERR_ARG_SIZ, "12 cells");

  Vec values = copy_field(problem, "u");
  assert_fails(HalexProblemSetField(problem, "x", values), PETSC_ERR_ARG_WRONG, "no field 'x'");
  assert_ok(VecSet(values, INFINITY));
  assert_fails(HalexProblemSetField(problem, "u", values), PETSC_ERR_FP, "finite");
  assert_near(largest(problem, "u"), 1, 1e-9);
  assert_ok(VecDestroy(&small));
  assert_ok(VecDestroy(&values));
  assert_ok(HalexProblemDestroy(&problem));
}

static PetscErrorCode multiply_through(Mat shell, Vec x, Vec y)
{
  Mat matrix;
  PetscCall(MatShellGetContext(shell, &matrix));
  return MatMult(matrix, x, y);
}

// A shift down by one entry, less the identity, turns the first unit vector into a Poisson distribution.
TEST(phi_sums_of_a_matrix_and_a_shell)
{
  enum { N = 40 };
  const double tau = 6;
  Mat matrices[2];
  Vec unit, w;
  PetscInt first, end;
  assert_ok(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 2, NULL, 1, NULL, &matrices[0]));
  assert_ok(MatGetOwnershipRange(matrices[0], &first, &end));
  for (PetscInt i = first; i < end; i++)
    assert_ok(MatSetValues(matrices[0], 1, &i, 2, (PetscInt[]){i - 1, i}, (double[]){1, -1}, INSERT_VALUES));
  assert_ok(MatAssemblyBegin(matrices[0], MAT_FINAL_ASSEMBLY));
  assert_ok(MatAssemblyEnd(matrices[0], MAT_FINAL_ASSEMBLY));

  assert_ok(MatCreateShell(PETSC_COMM_WORLD, end - first, end - first, N, N, matrices[0], &matrices[1]));
  assert_ok(MatShellSetOperation(matrices[1], MATOP_MULT, (void (*)(void))multiply_through));

  assert_ok(MatCreateVecs(matrices[0], &unit, &w));
  assert_ok(VecSetValue(unit, 0, 1, INSERT_VALUES));
  assert_ok(VecAssemblyBegin(unit));
  assert_ok(VecAssemblyEnd(unit));
  for (int k = 0; k < 2; k++) {
    const double *values;
    assert_ok(VecCopy(unit, w));
    assert_ok(HalexMatPhiSum(matrices[k], tau, 3, (Vec[]){w, unit, NULL}, 1e-12, w));
    assert_ok(VecGetArrayRead(w, &values));
    double poisson = exp(-tau);
    double tail = 1 - poisson;
    for (PetscInt i = 0; i < end; i++) {
      if (i >= first)
        assert_near(values[i - first], poisson + tail, 1e-10);
      poisson *= tau / (i + 1);
      tail -= poisson;
    }
    assert_ok(VecRestoreArrayRead(w, &values));
  }

  assert_fails(HalexMatPhiSum(matrices[0], -1, 1, &unit, 1e-8, w), PETSC_ERR_ARG_OUTOFRANGE, "tau");
  assert_ok(VecSet(w, INFINITY));
  assert_fails(HalexMatPhiSum(matrices[0], 1, 1, &w, 1e-8, w), HALEX_ERR_NUMERIC, "not finite");
  for (int k = 0; k < 2; k++)
    assert_ok(MatDestroy(&matrices[k]));
  assert_ok(VecDestroy(&unit));
  assert_ok(VecDestroy(&w));
}

TEST_MAIN(cmocka_unit_test(fields_come_in_the_order_of_the_grid),
          cmocka_unit_test(a_callback_matches_the_same_formula),
          cmocka_unit_test(a_field_may_be_set_between_steps),
          cmocka_unit_test(problems_run_on_any_communicator),
          cmocka_unit_test(a_failing_reaction_stops_every_scheme),
          cmocka_unit_test(a_reaction_is_differenced_in_any_units),
          cmocka_unit_test(errors_are_returned_on_all_ranks),
          cmocka_unit_test(phi_sums_of_a_matrix_and_a_shell))
