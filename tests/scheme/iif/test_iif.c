// What is particular to the IIF schemes: the solve in each cell, walls, uneven steps and the warning.
// ranks: 1 3
#include "support/stepping.h"

#include "base/counters.h"
#include "base/simd.h"
#include "scheme/iif/implicit_reaction.h"

#include <stdio.h>

static const char ROD[] = "grid: {x: {range: [0, 1], cells: 30}}\n"
                          "equations: {u: lap(u)}\n"
                          "initial: {u: 1}\n"
                          "time: {end: 1}\n";

// With gamma = 1 the first pivot is zero in some cells, and the last cells need many more iterations.
static const char KINETICS[] = "grid: {x: {range: [0, 1], cells: 211}}\n"
                               "equations:\n"
                               "  a: if(x < 0.5, 1, -2)*a + 3*b - c\n"
                               "  b: -4*a - b - if(x > 0.9, 1e4, 1)*b^3\n"
                               "  c: a - 50*c + sin(t + x)\n"
                               "initial: {a: random(1), b: random(2), c: random(3)}\n"
                               "time: {end: 1, scheme: iif2}\n";

TEST(newton_solves_every_cell_with_one_reduction)
{
  Trial trial;
  assert_ok(trial_start(&trial, KINETICS, "time.dt=1"));
  const PetscInt size = trial.system->layout.size;
  double *u;
  assert_ok(HalexArenaNew(&trial.arena, size, &u));
  for (int simd = HALEX_SIMD_COUNT - 1; simd >= 0; simd--) {
    HalexSimdLimit((HalexSimd)simd);
    HalexImplicitReaction reaction = {.system = trial.system,
                                      .parts = HALEX_PARTS_REACTION | HALEX_PART_SOURCE};
    memcpy(u, trial.u, (size_t)size * sizeof *u);
    const int64_t before = HalexCountersGet()->reductions;
    assert_ok(HalexImplicitReactionSolve(&reaction, 0.3, 1, trial.u, u));
    assert_int_equal(HalexCountersGet()->reductions - before, 1);
    assert_ok(HalexSystemEvaluate(trial.system, HALEX_PARTS_ALL, 0.3, u, trial.scratch));
    for (PetscInt i = 0; i < size; i++)
      assert_near(u[i] - trial.scratch[i], trial.u[i], 1e-12);
    HalexImplicitReactionFree(&reaction);
  }
  trial_free(&trial);
}

// u - u^2 = 1 has no root, but a shorter step has.
TEST(newton_names_the_cell_where_it_fails)
{
  Trial trial;
  assert_ok(trial_start(&trial, ROD, "time.scheme=iif2 time.dt=0.8 time.end=0.8 equations.u=(x>0.98)*u^2"));
  HalexImplicitReaction reaction = {.system = trial.system, .parts = HALEX_PARTS_REACTION};
  memcpy(trial.scratch, trial.u, (size_t)trial.system->layout.size * sizeof(double));
  assert_fails(HalexImplicitReactionSolve(&reaction, 0, 1, trial.u, trial.scratch), HALEX_ERR_RETRY,
               "u at x = 0.983");
  HalexImplicitReactionFree(&reaction);
  assert_ok(trial_finish(&trial));
  assert_true(trial.driver->rejected > 0);
  trial_free(&trial);
}

TEST(steady_states_at_walls_are_kept)
{
  for (int order = 2; order <= 4; order++)
    for (int explicit = 0; explicit < 2; explicit ++) {
      Trial trial;
      assert_ok(trial_start(&trial, ROD,
                            "time.scheme=iif%d time.dt=0.05 time.source=%s equations.u=lap(u)-u^2+(1+x)^2 "
                            "boundary.u.all.value=1+x initial.u=1+x exact.u=1+x",
                            order, explicit ? "explicit" : "implicit"));
      assert_ok(trial_finish(&trial));
      assert_near(trial_error(&trial, -1, NULL), 0, 1e-9);
      trial_free(&trial);
    }
}

// Targets that fall between the steps make every fourth step short.
static double uneven_error(const char *problem, int order, int targets, const double *reference)
{
  Trial trial;
  assert_ok(trial_start(&trial, ROD, "%s time.scheme=iif%d time.dt=0.3/%d exponential.tol=1e-13", problem,
                        order, targets));
  for (int k = 1; k <= targets; k++)
    assert_ok(trial_advance(&trial, (double)k / targets));
  const double error = trial_error(&trial, -1, reference);
  trial_free(&trial);
  return error;
}

TEST(uneven_steps_keep_the_order)
{
  const char *const walls[] = {"grid.x.periodic=true", "boundary.u.all.value=1+sin(t)^2"};
  for (int k = 0; k < HALEX_COUNT(walls); k++) {
    char problem[512];
    snprintf(
        problem, sizeof problem,
        "%s grid.x.cells=6 space.advection=central equations.u=0.02*lap(u)-dx(0.1*u^2)-u^2+1+sin(4*t+6*x)",
        walls[k]);
    Trial reference;
    assert_ok(trial_start(&reference, ROD, "%s time.scheme=rk3 time.dt=1/1500", problem));
    assert_ok(trial_finish(&reference));
    for (int order = 2; order <= 4; order++)
      assert_near(
          log2(uneven_error(problem, order, 8, reference.u) / uneven_error(problem, order, 16, reference.u)),
          order, 0.3);
    trial_free(&reference);
  }
}

static void count_warning(const char *message, void *context)
{
  *(int *)context += strstr(message, "unstable") != NULL;
}

static int warnings_with(int order, const char *equations)
{
  Trial trial;
  int count = 0;
  HalexWarningSetSink(count_warning, &count);
  assert_ok(trial_start(&trial, KINETICS, "time.scheme=iif%d time.dt=0.1 time.end=0.6 grid.x.cells=30 %s",
                        order, equations));
  assert_ok(trial_finish(&trial));
  trial_free(&trial);
  HalexWarningSetSink(NULL, NULL);
  return count;
}

TEST(stiff_reactions_are_warned_of_once)
{
  const char *const last_cell = "equations.a=-a*if(x>0.98,70,1) equations.b=a-b equations.c=0";
  assert_int_equal(warnings_with(2, last_cell), 0);
  assert_int_equal(warnings_with(3, last_cell), 1);
  // Strong coupling is not stiffness: the eigenvalues here are -50 and -1.
  const char *const coupled = "equations.a=-50*a equations.b=1000*a-b equations.c=0";
  assert_int_equal(warnings_with(3, coupled), 0);
  assert_int_equal(warnings_with(4, coupled), 1);
}

TEST_MAIN(cmocka_unit_test(newton_solves_every_cell_with_one_reduction),
          cmocka_unit_test(newton_names_the_cell_where_it_fails),
          cmocka_unit_test(steady_states_at_walls_are_kept), cmocka_unit_test(uneven_steps_keep_the_order),
          cmocka_unit_test(stiff_reactions_are_warned_of_once))
