// Step sizes, tolerances, failures and restarts.
// ranks: 1 2
#include "support/stepping.h"

#include "base/counters.h"

#include <stdio.h>

static const char CELLS[] = "grid: {x: {range: [0, 1], cells: 6}}\n"
                            "equations: {u: t - u}\n"
                            "initial: {u: 0}\n"
                            "time: {end: 1}\n";

static const char PAIR[] = "grid: {x: {range: [0, 1], cells: 12}}\n"
                           "equations: {a: -1000*a, b: 1000*a}\n"
                           "initial: {a: 1, b: 0}\n"
                           "time: {end: 1}\n";

static const char BRUSSELATOR[] =
    "grid: {x: {range: [0, 1], cells: 9, periodic: true}, y: {range: [0, 1], cells: 6, periodic: true}}\n"
    "equations: {u: 0.02*lap(u) + 1 + u^2*v - 4.4*u, v: 0.03*lap(v) + 3.4*u - u^2*v}\n"
    "initial: {u: 4*y*(1 - y), v: 2 + x + 0.1*random(1)}\n"
    "time: {end: 0.5}\n";

static double error_at_end(Trial *trial)
{
  assert_ok(trial_finish(trial));
  const double error = trial_error(trial, -1, NULL);
  trial_free(trial);
  return error;
}

TEST(fixed_steps_leave_no_sliver)
{
  Trial trial;
  assert_ok(trial_start(&trial, CELLS, "time.scheme=euler time.dt=0.001 time.end=2"));
  for (int k = 1; k <= 20; k++)
    assert_ok(trial_advance(&trial, 0.1 * k));
  assert_int_equal(trial.driver->steps, 2000);
  assert_true(trial.shortest == 0.001 && trial.longest == 0.001);
  trial_free(&trial);

  assert_ok(trial_start(&trial, CELLS, "time.scheme=rk2 time.dt=0.3 time.start=1000 time.end=1001"));
  assert_ok(trial_advance(&trial, 1000.9));
  assert_int_equal(trial.driver->steps, 3);
  assert_ok(trial_finish(&trial));
  assert_int_equal(trial.driver->steps, 4);
  assert_near(trial.driver->size, 0.1, 1e-12);
  trial_free(&trial);
}

TEST(cfl_follows_the_speed)
{
  Trial trial;
  const char *flow = "grid.x.periodic=true time.scheme=rk3 time.cfl=0.5";
  assert_ok(trial_start(&trial, CELLS, "%s equations.u=-dx(2*u) initial.u=sin(2*pi*x)", flow));
  assert_ok(trial_finish(&trial));
  assert_int_equal(trial.driver->steps, 24);
  trial_free(&trial);
  // From rest the speed is t, so no step may be much longer than 0.5 h / t.
  assert_ok(trial_start(&trial, CELLS, "%s equations.u=1-dx(u^2/2)", flow));
  assert_ok(trial_finish(&trial));
  assert_true(trial.longest < 0.42 && trial.driver->steps >= 5);
  trial_free(&trial);
  assert_fails(trial_start(&trial, CELLS, "%s", flow), HALEX_ERR_INPUT, "advection");
  trial_free(&trial);
}

TEST(zero_and_tiny_data)
{
  const double sources[] = {0, 1, 1e-20};
  for_each_scheme (scheme)
    for (int k = 0; k < HALEX_COUNT(sources); k++) {
      Trial trial;
      assert_ok(trial_start(&trial, CELLS, "time.scheme=%s equations.u=lap(u)+%g exact.u=%g*t", scheme->name,
                            sources[k], sources[k]));
      assert_ok(trial_finish(&trial));
      if (scheme->use != HALEX_USES_NO_ENGINE)
        assert_int_equal(trial.driver->steps, 1);
      assert_near(error_at_end(&trial), 0, 1e-6 * sources[k]);
    }
}

TEST(explicit_time)
{
  Trial trial;
  assert_ok(trial_start(&trial, CELLS, "time.scheme=ros2 time.dt=0.5 exact.u=t-1+exp(-t)"));
  assert_near(error_at_end(&trial), 0, 1e-14);
  for_each_scheme (scheme) {
    assert_ok(trial_start(&trial, CELLS, "time.scheme=%s time.rtol=1e-4 equations.u=cos(t) exact.u=sin(t)",
                          scheme->name));
    assert_near(error_at_end(&trial), 0, 3e-4);
  }
}

TEST(fast_decay_obeys_max_dt)
{
  for_each_scheme (scheme) {
    Trial trial;
    assert_ok(trial_start(&trial, PAIR, "time.scheme=%s time.max_dt=0.01 time.rtol=1e-3 time.end=0.2",
                          scheme->name));
    const PetscInt cells = trial.system->layout.cells;
    while (trial.driver->t < 0.2) {
      assert_ok(trial.driver->type->advance(trial.driver, 0.2, 1));
      assert_true(trial.driver->size <= 0.01 && trial.u[0] >= -1e-5);
      assert_near(trial.u[0] + trial.u[cells], 1, 1e-6);
    }
    if (trial.stepper->exact)
      assert_int_equal(trial.driver->steps, 20);
    trial_free(&trial);
  }
}

// sin(m pi x) decays at the rate (2 sin(m pi h / 2) / h)^2 between walls held at zero.
TEST(one_exact_step_is_accurate_for_what_is_left)
{
  const char *const engines[] = {"krylov", "chebyshev", "mfn"};
  for (int k = 0; k < HALEX_COUNT(engines); k++) {
    Trial trial;
    assert_ok(trial_start(
        &trial, CELLS,
        "exponential.engine=%s time.scheme=etd1 grid.x.cells=60 equations.u=lap(u) time.rtol=1e-4 "
        "boundary.u.all.value=0 initial.u=if(x<0.5,1,-1)+1e-6*sin(pi*x) "
        "exact.u=1e-6*sin(pi*x)*exp(-t*(120*sin(pi/120))^2) time.end=0.9",
        engines[k]));
    assert_ok(trial_finish(&trial));
    assert_int_equal(trial.driver->steps, 1);
    assert_near(trial_relative_error(&trial, NULL), 0, 1e-3);
    trial_free(&trial);

    assert_ok(trial_start(&trial, PAIR,
                          "exponential.engine=%s time.scheme=etd1 equations.a=lap(a) equations.b=lap(b) "
                          "initial.a=1+cos(pi*x) initial.b=1e-8*cos(3*pi*x) time.end=0.02 exact.a=1 "
                          "exact.b=1e-8*cos(3*pi*x)*exp(-t*(24*sin(pi/8))^2)",
                          engines[k]));
    assert_ok(trial_finish(&trial));
    assert_near(trial_error(&trial, 1, NULL), 0, 2e-15);
    trial_free(&trial);
  }
}

TEST(the_error_tracks_rtol)
{
  Trial reference, trial;
  assert_ok(trial_start(&reference, BRUSSELATOR, "time.scheme=rk3 time.dt=2.5e-4"));
  assert_ok(trial_finish(&reference));
  for_each_scheme (scheme)
    for (int k = 0; k < 2; k++) {
      const double rtol = k ? pow(10, -2.5 - PetscMin(scheme->order, 4)) : 1e-3;
      assert_ok(trial_start(&trial, BRUSSELATOR, "time.scheme=%s time.rtol=%g", scheme->name, rtol));
      assert_ok(trial_finish(&trial));
      const double ratio = trial_relative_error(&trial, reference.u) / rtol;
      if (!(ratio < 5 && (ratio > 0.01 || trial.driver->steps < 10)))
        fail_msg("%s at rtol %g errs by %g rtol", scheme->name, rtol, ratio);
      trial_free(&trial);
    }
  trial_free(&reference);
}

// b is a plain integral of a, and the source switches on within a step: neither shows in the stages'
// agreement.
TEST(estimates_see_errors_of_quadrature)
{
  const char *const engines[] = {"krylov", "spectral"};
  for (int k = 0; k < HALEX_COUNT(engines); k++) {
    Trial trial;
    assert_ok(trial_start(
        &trial, PAIR,
        "exponential.engine=%s time.scheme=etdrk4 equations.a=lap(a)-30*a equations.b=lap(b)+60*a^2 "
        "exact.a=exp(-30*t) exact.b=1-exp(-60*t)",
        engines[k]));
    assert_near(error_at_end(&trial), 0, 3e-6);
    assert_ok(trial_start(
        &trial, CELLS,
        "exponential.engine=%s time.scheme=etdrk4 equations.u=lap(u)+(t>0.637) exact.u=t-0.637", engines[k]));
    assert_near(error_at_end(&trial), 0, 3e-6);
  }
}

TEST(every_estimate_sees_a_switch_late_in_a_step)
{
  // A source and a rate take turns.
  for_each_scheme (scheme)
    for (int k = 0; k < 10; k++) {
      Trial trial;
      const double when = 0.9 + 0.0197 * floor(k / 2.0 + 1);
      assert_ok(trial_start(&trial, CELLS,
                            "time.scheme=%s time.rtol=1e-5 grid.x.cells=2 initial.u=1 "
                            "equations.u=lap(u)+(t>%g)*%s exact.u=%s(1-%g)",
                            scheme->name, when, k % 2 ? "u" : "1", k % 2 ? "exp" : "1+", when));
      const double error = error_at_end(&trial);
      if (error > 2e-4)
        fail_msg("%s errs by %g in case %d", scheme->name, error, k);
    }
}

TEST(every_estimate_sees_a_switch_in_the_solution)
{
  for_each_scheme (scheme) {
    Trial trial;
    assert_ok(trial_start(&trial, CELLS,
                          "time.scheme=%s time.rtol=1e-6 grid.x.cells=2 initial.u=0 "
                          "equations.u=lap(u)+1+(u>0.77) exact.u=1.23",
                          scheme->name));
    const double error = error_at_end(&trial);
    if (error > 1e-4)
      fail_msg("%s errs by %g", scheme->name, error);
  }
}

// Robertson's kinetics start with a Jacobian that is almost zero, and blow up if b ever turns negative.
TEST(stiff_kinetics)
{
  for_each_scheme (scheme) {
    if (scheme->use != HALEX_USES_JACOBIAN)
      continue;
    Trial trial;
    assert_ok(trial_start(&trial,
                          "grid: {x: {range: [0, 1], cells: 2}}\n"
                          "equations: {a: 1e4*b*c - 0.04*a, b: 0.04*a - 1e4*b*c - 3e7*b^2, c: 3e7*b^2}\n"
                          "initial: {a: 1, b: 0, c: 0}\n"
                          "exact: {a: 0.7158270687, b: 9.185534765e-6, c: 0.2841637457}\n"
                          "time: {end: 40, rtol: 1e-4}\n",
                          "time.scheme=%s", scheme->name));
    const double error = error_at_end(&trial);
    if (error > 3e-4)
      fail_msg("%s errs by %g", scheme->name, error);
  }
}

TEST(failures_say_where_and_when)
{
  const char *const schemes[] = {"etdrk4", "etdrk4 exponential.engine=spectral", "epirk4s3a", "iif2", "rk3"};
  for (int k = 0; k < HALEX_COUNT(schemes); k++) {
    Trial trial;
    assert_ok(trial_start(&trial, CELLS,
                          "time.scheme=%s equations.u=1e-9*lap(u)+u^2 initial.u=1+(x>0.9) time.rtol=1e-2",
                          schemes[k]));
    assert_fails(trial_finish(&trial), HALEX_ERR_NUMERIC, "u at x = 0.91");
    assert_non_null(strstr(HalexErrorMessage(), "the step vanishes at t = 0."));
    assert_near(trial.driver->t, 0.5, 0.02);
    trial_free(&trial);
    for (int fixed = 0; fixed < 2; fixed++) {
      assert_ok(trial_start(&trial, CELLS, "time.scheme=%s equations.u=lap(u)+sqrt(1.4-x-t) %s", schemes[k],
                            fixed ? "time.dt=0.1" : "time.rtol=1e-2"));
      assert_fails(trial_finish(&trial), HALEX_ERR_NUMERIC, "not finite for u at x = 0.91");
      if (!strstr(HalexErrorMessage(), "t = 0.48"))
        fail_msg("%s: %s", schemes[k], HalexErrorMessage());
      assert_true(isfinite(HalexVectorLargest(trial.system->layout.size, trial.u)));
      trial_free(&trial);
    }
  }
}

TEST(an_unstable_fixed_step_is_blamed)
{
  const char *const equations[] = {"lap(u)", "lap(u)-u^3"};
  for (int k = 0; k < HALEX_COUNT(equations); k++) {
    Trial trial;
    assert_ok(trial_start(
        &trial, CELLS, "time.scheme=euler time.dt=1 time.end=500 initial.u=x equations.u=%s", equations[k]));
    assert_fails(trial_finish(&trial), HALEX_ERR_NUMERIC, "may be too long");
    trial_free(&trial);
  }
}

// The first stage of a whole step goes negative.
TEST(a_failed_fixed_step_is_taken_in_pieces)
{
  Trial trial;
  assert_ok(trial_start(&trial, CELLS,
                        "time.scheme=etdrk4 time.dt=0.5 equations.u=lap(u)-6*u^1.5 initial.u=1 "
                        "exact.u=1/(1+3*t)^2"));
  assert_ok(trial_finish(&trial));
  assert_true(trial.driver->rejected > 0 && trial.driver->size == 0.5);
  assert_near(error_at_end(&trial), 0, 0.02);
}

// An archive in memory.
typedef struct {
  HalexArchive archive;
  PetscInt cells;
  size_t used;
  double values[4096];
} Tape;

static PetscErrorCode tape_numbers(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  (void)name;
  Tape *tape = (Tape *)archive;
  assert_true(tape->used + (size_t)count <= HALEX_COUNT(tape->values));
  double *place = tape->values + tape->used;
  memcpy(archive->loading ? values : place, archive->loading ? place : values,
         (size_t)count * sizeof *values);
  tape->used += (size_t)count;
  return PETSC_SUCCESS;
}

static PetscErrorCode tape_fields(HalexArchive *archive, const char *name, int count, double values[])
{
  return tape_numbers(archive, name, (int64_t)count * ((Tape *)archive)->cells, values);
}

static void check_restart(const char *overrides)
{
  Trial whole, resumed;
  assert_ok(trial_start(&whole, BRUSSELATOR, "%s", overrides));
  assert_ok(trial_start(&resumed, BRUSSELATOR, "%s", overrides));
  for (int k = 0; k < 4; k++)
    assert_ok(whole.driver->type->advance(whole.driver, 0.5, 1));
  Tape tape = {.archive = {.numbers = tape_numbers, .fields = tape_fields},
               .cells = whole.system->layout.cells};
  assert_ok(whole.driver->type->persist(whole.driver, &tape.archive));
  resumed.driver->t = whole.driver->t;
  resumed.driver->size = whole.driver->size;
  resumed.driver->steps = whole.driver->steps;
  resumed.driver->rejected = whole.driver->rejected;
  resumed.driver->u = memcpy(resumed.u, whole.u, (size_t)whole.system->layout.size * sizeof(double));
  tape.archive.loading = true;
  tape.used = 0;
  assert_ok(resumed.driver->type->persist(resumed.driver, &tape.archive));
  assert_ok(trial_finish(&whole));
  assert_ok(trial_finish(&resumed));
  assert_true(whole.driver->steps > 5 && resumed.driver->steps == whole.driver->steps);
  if (trial_error(&resumed, -1, whole.u) != 0)
    fail_msg("the restart differs with %s", overrides);
  trial_free(&whole);
  trial_free(&resumed);
}

TEST(a_restart_repeats_every_bit)
{
  for_each_scheme (scheme) {
    char overrides[64];
    snprintf(overrides, sizeof overrides, "time.scheme=%s time.rtol=1e%d", scheme->name, -3 - scheme->order);
    check_restart(overrides);
  }
  check_restart("time.scheme=etdrk4 exponential.engine=spectral");
  check_restart("time.scheme=etd2 exponential.engine=spectral time.rtol=1e-2");
  check_restart("time.scheme=etd2 time.dt=0.03 equations.u=0.02*lap(u^2)+1-u*v");
  check_restart("time.scheme=iif4 time.dt=0.03 equations.u=0.02*lap(u^2)-dx(u)+1-u*v");
  check_restart("time.scheme=iif3 time.rtol=1e-3");
  check_restart("time.scheme=rk3 time.cfl=0.3 equations.u=1-dx(u^2)");
}

TEST(stages_in_the_engines_basis_agree_with_plain_ones)
{
  const char *const schemes[] = {"etd1", "etd2", "etdrk2", "etdrk3", "etdrk4", "iif3"};
  const char *const cases[] = {"",
                               "grid.x.periodic=false boundary.u.all.value=sin(3*t) boundary.v.all.value=2"};
  for (int k = 0; k < 2 * HALEX_COUNT(schemes); k++) {
    Trial trials[2];
    for (int e = 0; e < 2; e++) {
      assert_ok(trial_start(
          &trials[e], BRUSSELATOR,
          "time.scheme=%s time.dt=0.06 exponential.engine=%s equations.v=0.03*lap(v)-u^2*v+3*u^1.1 %s",
          schemes[k / 2], e ? "spectral" : "krylov", cases[k % 2]));
      assert_ok(trial_finish(&trials[e]));
    }
    assert_near(trial_error(&trials[0], -1, trials[1].u), 0, 1e-8);
    trial_free(&trials[0]);
    trial_free(&trials[1]);
  }
}

TEST(an_engine_that_cannot_serve_is_refused)
{
  Trial trial;
  assert_fails(trial_start(&trial, BRUSSELATOR, "time.scheme=ros2 exponential.engine=spectral"),
               HALEX_ERR_INPUT, "the engine spectral cannot take the Jacobian");
  trial_free(&trial);
}

TEST_MAIN(cmocka_unit_test(fixed_steps_leave_no_sliver), cmocka_unit_test(cfl_follows_the_speed),
          cmocka_unit_test(zero_and_tiny_data), cmocka_unit_test(explicit_time),
          cmocka_unit_test(fast_decay_obeys_max_dt),
          cmocka_unit_test(one_exact_step_is_accurate_for_what_is_left),
          cmocka_unit_test(the_error_tracks_rtol), cmocka_unit_test(estimates_see_errors_of_quadrature),
          cmocka_unit_test(every_estimate_sees_a_switch_late_in_a_step),
          cmocka_unit_test(every_estimate_sees_a_switch_in_the_solution), cmocka_unit_test(stiff_kinetics),
          cmocka_unit_test(failures_say_where_and_when), cmocka_unit_test(an_unstable_fixed_step_is_blamed),
          cmocka_unit_test(a_failed_fixed_step_is_taken_in_pieces),
          cmocka_unit_test(a_restart_repeats_every_bit),
          cmocka_unit_test(stages_in_the_engines_basis_agree_with_plain_ones),
          cmocka_unit_test(an_engine_that_cannot_serve_is_refused))
