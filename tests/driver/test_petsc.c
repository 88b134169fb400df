// ranks: 1 2
// `scheme: petsc`, on a problem with every kind of term and an exact solution of its discretisation.
#include "support/check.h"
#include "support/leaks.h"

#include "base/counters.h"

#include <halex.h>

// Central differences are exact for u = x^2 cos t and v = x sin t.
static const char *const description[] = {
    "grid.x",          "{range: [0, 1], cells: 10}",
    "equations.u",     "0.1*lap(u) - u^2 - x*v + (x^2*cos(t))^2 - 0.2*cos(t)",
    "equations.v",     "lap(v) - dx(v) + u/x + sin(t)",
    "boundary",        "{u: {x_max: {gradient: 2*cos(t)}}, v: {all: {value: x*sin(t)}}}",
    "initial",         "{u: x^2, v: 0}",
    "space.advection", "central",
};

// Against u = x^2 cos t at t = 1, in every cell.
static double largest_error(Vec u)
{
  PetscInt first, last;
  const double *values;
  assert_ok(VecGetOwnershipRange(u, &first, &last));
  assert_ok(VecGetArrayRead(u, &values));
  double error = 0;
  for (PetscInt i = first; i < last; i++) {
    const double x = (i + 0.5) / 10;
    error = fmax(error, fabs(values[i - first] - x * x * cos(1)));
  }
  assert_ok(VecRestoreArrayRead(u, &values));
  assert_ok(HalexReduce(PETSC_COMM_WORLD, MPI_MAX, 1, &error));
  return error;
}

static PetscErrorCode solve(const char *options, const char *time, double *error, PetscInt *steps)
{
  HalexProblem problem;
  Vec u;
  assert_ok(PetscOptionsClear(NULL));
  assert_ok(PetscOptionsInsertString(NULL, options));
  assert_ok(HalexProblemCreate(PETSC_COMM_WORLD, &problem));
  for (int k = 0; k < HALEX_COUNT(description); k += 2)
    assert_ok(HalexProblemSet(problem, description[k], description[k + 1]));
  assert_ok(HalexProblemSet(problem, "time", time));
  assert_ok(HalexProblemSet(problem, "time.scheme", "petsc"));
  PetscErrorCode status = HalexProblemAdvance(problem, 0.3);
  if (!status)
    status = HalexProblemSolve(problem);
  if (!status) {
    assert_ok(HalexProblemCreateVec(problem, &u));
    assert_ok(HalexProblemGetField(problem, "u", u));
    assert_ok(HalexProblemGetTime(problem, NULL, steps));
    *error = largest_error(u);
    assert_ok(VecDestroy(&u));
  }
  assert_ok(HalexProblemDestroy(&problem));
  return status;
}

TEST(adaptive_types_follow_the_tolerance)
{
  const char *const options[] = {"",
                                 "-ts_type arkimex",
                                 "-ts_type arkimex -ts_arkimex_fully_implicit",
                                 "-ts_type rosw",
                                 "-ts_type bdf -ts_bdf_order 4",
                                 "-ts_type rk -ts_rk_type 5dp",
                                 "-snes_mf_operator"};
  for (int k = 0; k < HALEX_COUNT(options); k++) {
    double error;
    PetscInt steps;
    assert_ok(solve(options[k], "{end: 1, rtol: 1e-5}", &error, &steps));
    assert_near(error, 0, 1e-4);
    assert_in_range(steps, 5, 400);
  }
}

TEST(fixed_steps_keep_their_size_and_order)
{
  double coarse, fine;
  PetscInt steps;
  assert_ok(solve("-ts_type cn", "{end: 1, dt: 0.1}", &coarse, &steps));
  assert_ok(solve("-ts_type cn", "{end: 1, dt: 0.05}", &fine, &steps));
  assert_int_equal(steps, 20);
  assert_near(log2(coarse / fine), 2, 0.1);
}

TEST(unfit_choices_are_refused)
{
  double error;
  assert_fails(solve("-ts_type beuler", "{end: 1}", &error, NULL), HALEX_ERR_INPUT, "give time.dt");
  assert_fails(solve("-ts_type pseudo", "{end: 1}", &error, NULL), HALEX_ERR_INPUT, "pseudo");
  assert_int_equal(solve("-ts_type euler", "{end: 100, dt: 0.1}", &error, NULL), HALEX_ERR_NUMERIC);

  // PETSc loses the title of its options when TSSetFromOptions fails.
  leaks_ignore_begin();
  const PetscErrorCode status = solve("-ts_type nonesuch", "{end: 1}", &error, NULL);
  leaks_ignore_end();
  assert_fails(status, HALEX_ERR_INPUT, "nonesuch");
}

TEST_MAIN(cmocka_unit_test(adaptive_types_follow_the_tolerance),
          cmocka_unit_test(fixed_steps_keep_their_size_and_order),
          cmocka_unit_test(unfit_choices_are_refused))
