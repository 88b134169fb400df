// ranks: 1 2
// The problem is  u_i' = -rate_i (u_i - cos t) + cos(t)^2 - sin t - u_i^2,  whose solution from 1 is cos t.
// Its first term is stiff, and its halves may be given to the TS in every way that PETSc allows.
#include "support/check.h"

#include <halex.h>
#include <petscts.h>

enum { SIZE = 6, STIFF = 1U, MILD = 2U };
typedef enum { ABSENT, ASSEMBLED, SHELL, ROUGH } Jacobian;

typedef struct {
  unsigned terms;
  Jacobian jacobian;
  Vec diagonal; // of a shell
} Half;

typedef struct {
  Half implicit, explicit;
  double mass; // of the last row
  TS ts;
  Vec u;
} Case;

// The chosen terms, or their derivatives.
static PetscErrorCode evaluate(unsigned terms, bool derivative, double t, Vec state, Vec result)
{
  PetscInt first, end;
  const double *u;
  double *f;
  PetscCall(VecGetOwnershipRange(state, &first, &end));
  PetscCall(VecGetArrayRead(state, &u));
  PetscCall(VecGetArrayWrite(result, &f));
  for (PetscInt i = 0; i < end - first; i++) {
    const double rate = terms & STIFF ? pow(4, first + i) : 0;
    const double mild = terms & MILD ? 1 : 0;
    f[i] = derivative ? -rate - 2 * mild * u[i]
                      : -rate * (u[i] - cos(t)) + mild * (cos(t) * cos(t) - sin(t) - u[i] * u[i]);
  }
  PetscCall(VecRestoreArrayRead(state, &u));
  return VecRestoreArrayWrite(result, &f);
}

static PetscErrorCode right_side(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  (void)ts;
  return evaluate(((Case *)context)->explicit.terms, false, t, u, f);
}

static PetscErrorCode residual(TS ts, PetscReal t, Vec u, Vec rate, Vec f, void *context)
{
  (void)ts;
  const Case *c = context;
  PetscInt first, end;
  const double *rates;
  double *values;
  PetscCall(evaluate(c->implicit.terms, false, t, u, f));
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(VecGetArrayRead(rate, &rates));
  PetscCall(VecGetArray(f, &values));
  for (PetscInt i = 0; i < end - first; i++)
    values[i] = (first + i == SIZE - 1 ? c->mass : 1) * rates[i] - values[i];
  PetscCall(VecRestoreArrayRead(rate, &rates));
  return VecRestoreArray(f, &values);
}

static PetscErrorCode fill(const Half *half, double sign, double shift, double t, Vec u, Mat matrix)
{
  PetscCall(evaluate(half->jacobian == ROUGH ? STIFF : half->terms, true, t, u, half->diagonal));
  PetscCall(VecScale(half->diagonal, sign));
  PetscCall(VecShift(half->diagonal, shift));
  return half->jacobian == SHELL ? PETSC_SUCCESS : MatDiagonalSet(matrix, half->diagonal, INSERT_VALUES);
}

static PetscErrorCode right_jacobian(TS ts, PetscReal t, Vec u, Mat matrix, Mat other, void *context)
{
  (void)ts;
  (void)other;
  return fill(&((Case *)context)->explicit, 1, 0, t, u, matrix);
}

static PetscErrorCode residual_jacobian(TS ts, PetscReal t, Vec u, Vec rate, PetscReal shift, Mat matrix,
                                        Mat other, void *context)
{
  (void)ts;
  (void)rate;
  (void)other;
  return fill(&((Case *)context)->implicit, -1, shift, t, u, matrix);
}

static PetscErrorCode multiply(Mat shell, Vec x, Vec y)
{
  Half *half;
  PetscCall(MatShellGetContext(shell, &half));
  return VecPointwiseMult(y, half->diagonal, x);
}

static void give_jacobian(Case *c, Half *half)
{
  Mat matrix;
  assert_ok(VecDuplicate(c->u, &half->diagonal));
  if (half->jacobian == ABSENT)
    return;
  if (half->jacobian == SHELL) {
    assert_ok(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, SIZE, SIZE, half, &matrix));
    assert_ok(MatShellSetOperation(matrix, MATOP_MULT, (void (*)(void))multiply));
  } else
    assert_ok(
        MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, SIZE, SIZE, 1, NULL, 0, NULL, &matrix));
  if (half == &c->implicit)
    assert_ok(TSSetIJacobian(c->ts, matrix, matrix, residual_jacobian, c));
  else
    assert_ok(TSSetRHSJacobian(c->ts, matrix, matrix, right_jacobian, c));
  assert_ok(MatDestroy(&matrix));
}

static void open_case(Case *c, const char *options)
{
  assert_ok(HalexTSRegister());
  assert_ok(PetscOptionsClear(NULL));
  assert_ok(PetscOptionsInsertString(NULL, "-ts_type halex -ts_max_time 2 -ts_exact_final_time matchstep"));
  assert_ok(PetscOptionsInsertString(NULL, options));
  assert_ok(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, SIZE, &c->u));
  assert_ok(VecSet(c->u, 1));
  assert_ok(TSCreate(PETSC_COMM_WORLD, &c->ts));
  if (c->implicit.terms)
    assert_ok(TSSetIFunction(c->ts, NULL, residual, c));
  if (c->explicit.terms)
    assert_ok(TSSetRHSFunction(c->ts, NULL, right_side, c));
  give_jacobian(c, &c->implicit);
  give_jacobian(c, &c->explicit);
  assert_ok(TSSetFromOptions(c->ts));
}

static void close_case(Case *c)
{
  assert_ok(TSDestroy(&c->ts));
  assert_ok(VecDestroy(&c->u));
  assert_ok(VecDestroy(&c->implicit.diagonal));
  assert_ok(VecDestroy(&c->explicit.diagonal));
}

static double error_at(const Case *c, double t)
{
  double reached, least, most;
  assert_ok(TSGetSolveTime(c->ts, &reached));
  assert_near(reached, t, 1e-7);
  assert_ok(VecMin(c->u, NULL, &least));
  assert_ok(VecMax(c->u, NULL, &most));
  return fmax(most - cos(reached), cos(reached) - least);
}

static double solve(Case c, const char *options, PetscInt *steps)
{
  open_case(&c, options);
  assert_ok(TSSolve(c.ts, c.u));
  const double error = error_at(&c, 2);
  if (steps)
    assert_ok(TSGetStepNumber(c.ts, steps));
  close_case(&c);
  return error;
}

static const Case plain = {.explicit = {STIFF | MILD, ASSEMBLED, NULL}};

TEST(every_form_gives_the_same_steps)
{
  const char *options = "-ts_dt 0.125 -ts_adapt_type none";
  const double expected = solve(plain, options, NULL);
  assert_true(expected > 1e-8 && expected < 1e-5);
  for (Jacobian first = ABSENT; first <= ROUGH; first++) {
    const Half whole = {STIFF | MILD, first, NULL};
    assert_near(solve((Case){.explicit = whole}, options, NULL), expected, 2e-8);
    assert_near(solve((Case){.implicit = whole, .mass = 1}, options, NULL), expected, 2e-8);
    for (Jacobian second = ABSENT; second <= SHELL; second++) {
      const Case both = {.implicit = {STIFF, first, NULL}, .explicit = {MILD, second, NULL}, .mass = 1};
      assert_near(solve(both, options, NULL), expected, 2e-8);
    }
  }
}

TEST(the_error_follows_the_tolerance)
{
  PetscInt loose, tight;
  assert_near(solve(plain, "-ts_rtol 1e-4 -ts_atol 1e-4", &loose), 0, 2e-4);
  assert_near(solve(plain, "-ts_rtol 1e-9 -ts_atol 1e-9", &tight), 0, 2e-9);
  assert_true(loose < 30 && tight > 3 * loose);
}

TEST(other_schemes_and_engines_work)
{
  const char *const options[] = {"-ts_halex_scheme exprb32 -ts_halex_engine leja",
                                 "-ts_halex_scheme ros2 -ts_halex_engine mfn",
                                 "-ts_halex_scheme etdrk4 -ts_halex_engine chebyshev",
                                 "-ts_halex_scheme epi4 -ts_dt 0.05",
                                 "-ts_halex_scheme iif3 -ts_dt 0.02",
                                 "-ts_halex_scheme rk3 -ts_dt 1e-3",
                                 "-ts_halex_scheme epi4 -ts_dt 0.07 -ts_exact_final_time interpolate",
                                 "-ts_exact_final_time interpolate",
                                 "-snes_mf"};
  for (int k = 0; k < HALEX_COUNT(options); k++)
    assert_near(solve(plain, options[k], NULL), 0, 1e-4); // the default tolerance of a TS
}

static PetscErrorCode crossing(TS ts, PetscReal t, Vec u, PetscScalar values[], void *context)
{
  (void)ts;
  (void)t;
  (void)context;
  return VecSum(u, values);
}

TEST(events_are_found)
{
  Case c = plain;
  open_case(&c, "-ts_rtol 1e-8 -ts_atol 1e-8 -ts_event_tol 1e-8");
  assert_ok(TSSetEventHandler(c.ts, 1, (PetscInt[]){-1}, (PetscBool[]){PETSC_TRUE}, crossing, NULL, NULL));
  assert_ok(TSSolve(c.ts, c.u));
  assert_near(error_at(&c, PETSC_PI / 2), 0, 1e-7);
  close_case(&c);
}

static PetscErrorCode quicken(TS ts, PetscReal t, Vec u, Mat matrix, Mat other, void *context)
{
  (void)ts;
  (void)u;
  (void)other;
  (void)context;
  PetscCall(MatZeroEntries(matrix));
  return MatShift(matrix, -2 * t);
}

// PETSc's linear right-hand side overwrites the Jacobian at every evaluation. The solution is exp(-t^2).
TEST(a_linear_problem_stops_at_the_times_of_a_span)
{
  Case c = {0};
  Mat matrix;
  PetscInt count;
  Vec *solutions;
  open_case(&c, "-ts_rtol 1e-8 -ts_atol 1e-10 -ts_time_span 0,0.3,1,2");
  assert_ok(
      MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, SIZE, SIZE, 1, NULL, 0, NULL, &matrix));
  assert_ok(MatDiagonalSet(matrix, c.u, INSERT_VALUES));
  assert_ok(TSSetRHSFunction(c.ts, NULL, TSComputeRHSFunctionLinear, NULL));
  assert_ok(TSSetRHSJacobian(c.ts, matrix, matrix, quicken, NULL));
  assert_ok(TSSolve(c.ts, c.u));
  assert_ok(TSGetTimeSpanSolutions(c.ts, &count, &solutions));
  assert_int_equal(count, 4);
  const double squares[] = {0, 0.09, 1, 4};
  for (int k = 0; k < 4; k++) {
    double value;
    assert_ok(VecMax(solutions[k], NULL, &value));
    assert_near(value, exp(-squares[k]), 1e-7);
  }
  assert_ok(MatDestroy(&matrix));
  close_case(&c);
}

TEST(what_cannot_be_solved_is_refused)
{
  const double masses[] = {0, 1.001};
  for (int k = 0; k < 2; k++) {
    Case c = {.implicit = {STIFF | MILD, ASSEMBLED, NULL}, .mass = masses[k]};
    open_case(&c, "");
    assert_fails(TSSolve(c.ts, c.u), PETSC_ERR_SUP, "cannot solve a DAE");
    assert_non_null(strstr(HalexErrorMessage(), "row 5"));
    close_case(&c);
  }
  Case c = plain;
  open_case(&c, "-ts_halex_scheme aciif2");
  assert_fails(TSSolve(c.ts, c.u), HALEX_ERR_INPUT, "aciif2");
  close_case(&c);
}

TEST_MAIN(cmocka_unit_test(every_form_gives_the_same_steps),
          cmocka_unit_test(the_error_follows_the_tolerance), cmocka_unit_test(other_schemes_and_engines_work),
          cmocka_unit_test(events_are_found), cmocka_unit_test(a_linear_problem_stops_at_the_times_of_a_span),
          cmocka_unit_test(what_cannot_be_solved_is_refused))
