// ranks: 1 2 3
// Workers that miss exchanges, against undivided runs of the same scheme and step.
#include "base/counters.h"
#include "driver/workers/trial.h"

// Every problem names its step and scheme, so that an undivided run differs only by the decomposition.
static const char brusselator[] =
    "grid: {x: {range: [0, 4], cells: 75, periodic: true}, y: {range: [0, 2.5], cells: 47}}\n"
    "equations: {u: 0.004*lap(u) + 1 + u^2*v - 4.4*u, v: 0.002*lap(v) - 0.05*dx(v) + 3.4*u - u^2*v}\n"
    "initial: {u: 1 + random(1), v: 3 + sin(pi*x/2)*y}\n"
    "boundary: {u: {y_min: {value: 1 + sin(t + x)}}}\n"
    "space: {advection: upwind}\n"
    "time: {end: 0.3, dt: 0.02, scheme: etdrk2}\n"
    "output: {times: [0.13]}\n";

static const char allen_cahn[] =
    "grid: {x: {range: [0, 30], cells: 30}, y: {range: [0, 26], cells: 26}, z: {range: [0, 28], cells: 28}}\n"
    "equations: {u: div(0.2*random(2)*grad(u)) + u - u^3}\n"
    "initial: {u: 2*random(1) - 1}\n"
    "time: {end: 0.5, dt: 0.05, scheme: etdrk2}\n";

static const char front[] = "grid: {x: {range: [0, 300], cells: 300}}\n"
                            "equations: {u: div((0.1 + random(2))*grad(u)) - 0.5*dx(u) + u*(1 - u)}\n"
                            "initial: {u: random(1)}\n"
                            "boundary: {u: {all: no-flux}}\n"
                            "space: {advection: upwind}\n"
                            "time: {end: 2, dt: 0.1, scheme: etdrk2}\n";

#define DIVIDED "exponential.engine=subdomain exponential.tol=1e-7 "
#define RANDOM DIVIDED "subdomains.exchange=random "
#define TIMEOUT DIVIDED "subdomains.exchange=timeout subdomains.wait=0 "
#define QUICK "subdomains.local=chebyshev "

static Trial undivided(const char *text, const char *overrides)
{
  const char *engine =
      strstr(overrides, "scheme=rk") ? "" : "exponential.engine=chebyshev exponential.tol=1e-13";
  const Trial trial = trial_start(text, "%s %s", engine, overrides);
  trial_finish(trial);
  return trial;
}

// Returns the finished trial, which has given no warning.
static Trial within_tolerance(const char *text, const char *both, const char *divided)
{
  const Trial whole = undivided(text, both);
  const Trial trial = trial_start(text, "%s %s", both, divided);
  trial_finish(trial);
  assert_string_equal(trial_warning(), "");
  assert_near(trial_distance(whole, trial), 0, 1e-7);
  assert_int_equal(trial.solver->driver->steps, whole.solver->driver->steps);
  trial_free(whole);
  return trial;
}

TEST(half_the_exchanges_may_be_missed_in_two_and_three_dimensions)
{
  Trial trial = within_tolerance(brusselator, "", RANDOM QUICK "subdomains.count=[3,2]");
  assert_in_range(trial.solver->driver->overlap, 5, 16);
  assert_in_range(trial_report(trial, "subdomains/missed", true), 6, 12);
  assert_near(trial_report(trial, "subdomains/max_age", true), 3, 0);
  assert_near(trial_report(trial, "subdomains/missed", false) +
                  trial_report(trial, "subdomains/exchanges", false),
              16, 0); // 15 steps, of which the output cuts one in two
  trial_free(trial);

  trial = within_tolerance(allen_cahn, "", RANDOM QUICK "subdomains.count=[2,2,2]");
  assert_in_range(trial.solver->driver->overlap, 3, 11);
  trial_free(trial);
}

TEST(every_family_of_schemes_keeps_the_tolerance)
{
  const char *const schemes[] = {"etd1",      "etd2", "etdrk4", "ros2", "epi5",
                                 "epirk4s3a", "iif2", "iif3",   "iif4", "rk3"};
  for (int k = 0; k < HALEX_COUNT(schemes); k++) {
    char scheme[64];
    snprintf(scheme, sizeof scheme, "time.scheme=%s", schemes[k]);
    trial_free(within_tolerance(
        front, scheme, k < 2 ? RANDOM "subdomains.count=[3]" : RANDOM QUICK "subdomains.count=[23]"));
  }
}

TEST(operators_that_the_rule_cannot_prove_are_checked)
{
  const char *const problems[] = {"space.advection=central equations.u=0.02*lap(u)-dx(u)",
                                  "space.advection=weno5 space.weno_epsilon=1e-3", "space.diffusion_order=4",
                                  "equations.u=-0.3*lap(lap(u))+lap(u^3-u) time.scheme=ros2",
                                  "equations.u=lap(u)+50*u*(1-u) time.dt=0.01 time.end=0.2"};
  for (int k = 0; k < HALEX_COUNT(problems); k++) {
    const Trial trial =
        within_tolerance(front, problems[k], RANDOM "subdomains.local=krylov subdomains.count=[4]");
    assert_near(trial_report(trial, "subdomains/estimated_error", false), 0, 1e-7);
    trial_free(trial);
  }
}

TEST(the_overlap_widens_when_the_diffusion_does)
{
  const Trial trial =
      within_tolerance(front, "equations.u=div((0.001+t^2)*grad(u)) time.scheme=etd2 output.every=0.5",
                       RANDOM QUICK "subdomains.count=[4]");
  assert_true(trial.solver->driver->rejected > 0);
  trial_free(trial);
}

TEST(a_thin_overlap_runs_and_is_told_the_width_that_suffices)
{
  const Trial whole = undivided(front, "");
  const Trial thin = trial_start(front, RANDOM QUICK "subdomains.count=[4] subdomains.overlap=2");
  const char *width = strstr(trial_warning(), "subdomains.overlap is 2, but ");
  assert_non_null(width);
  const int needed = (int)strtol(strrchr(width, ',') + strlen(", but "), NULL, 10);

  trial_finish(thin);
  const double error = trial_distance(whole, thin);
  assert_true(error > 1e-5 && error < trial_report(thin, "subdomains/estimated_error", false));

  char settings[256];
  snprintf(settings, sizeof settings, RANDOM QUICK "subdomains.count=[4] subdomains.overlap=%d", needed);
  trial_free(within_tolerance(front, "", settings));
  trial_free(thin);
  trial_free(whole);
}

TEST(a_changing_weno_speed_keeps_a_synchronous_run_exact_and_a_delayed_one_close)
{
  const char burgers[] =
      "space.advection=weno3 equations.u=0.5*lap(u)-dx(u^2/2) initial.u=0.5+0.5*sin(pi*x/150) "
      "grid.x.periodic=true boundary=null";
  trial_free(within_tolerance(front, burgers, DIVIDED QUICK "exponential.tol=1e-9 subdomains.count=[4]"));

  const Trial whole = undivided(front, burgers);
  const Trial trial = trial_start(front, RANDOM QUICK "subdomains.count=[4] %s", burgers);
  assert_non_null(strstr(trial_warning(), "largest wave speed"));
  trial_finish(trial);
  assert_near(trial_distance(whole, trial), 0, 1e-4);
  trial_free(trial);
  trial_free(whole);
}

TEST(timeouts_of_zero_keep_the_tolerance_time_after_time)
{
  const char *const limits[] = {"1", "3", "unlimited"};
  const Trial whole = undivided(front, "time.scheme=iif3 time.dt=0.02");
  for (int k = 0; k < 12; k++) {
    const Trial trial = trial_start(
        front, TIMEOUT QUICK "time.scheme=iif3 time.dt=0.02 subdomains.count=[%d] subdomains.max_missed=%s",
        3 + k, limits[k % 3]);
    const int64_t reductions = HalexCountersGet()->reductions;
    trial_finish(trial);
    assert_int_equal(HalexCountersGet()->reductions - reductions, 1);
    assert_near(trial_distance(whole, trial), 0, 1e-7);
    const int most_missed = trial.model->settings.subdomains.max_missed;
    if (most_missed != HALEX_UNLIMITED)
      assert_true(trial_report(trial, "subdomains/max_age", true) <= most_missed);
    trial_free(trial);
  }
  trial_free(whole);
}

static bool last_rank_is_impatient(double t, int64_t steps, void *context)
{
  const HalexGrid *grid = context;
  return t > 0 && grid->rank == grid->size - 1 && steps % 7 == 0;
}

TEST(interruptions_end_a_round_on_all_ranks_and_change_nothing)
{
  const char *const modes[] = {RANDOM, TIMEOUT};
  for (int k = 0; k < 2; k++) {
    const Trial straight = trial_start(front, QUICK "%s subdomains.count=[6] time.dt=0.02", modes[k]);
    const Trial broken = trial_start(front, QUICK "%s subdomains.count=[6] time.dt=0.02", modes[k]);
    HalexDriver *driver = broken.solver->driver;
    driver->type->set_interrupt(driver, last_rank_is_impatient, broken.solver->grid);
    assert_ok(driver->type->advance(driver, 2, INT64_MAX));
    assert_in_range(driver->steps, 7, 15);

    double steps[2] = {(double)driver->steps, (double)-driver->steps};
    assert_ok(HalexReduce(PETSC_COMM_WORLD, MPI_MAX, 2, steps));
    assert_near(steps[0], -steps[1], 0);

    trial_finish(straight);
    trial_finish(broken);
    assert_near(trial_distance(straight, broken), 0, k ? 1e-7 : 0);
    trial_free(straight);
    trial_free(broken);
  }
}

TEST(a_failure_in_one_corner_ends_all_ranks)
{
  const char *const modes[] = {DIVIDED, TIMEOUT, TIMEOUT "subdomains.max_missed=unlimited"};
  for (int k = 0; k < HALEX_COUNT(modes); k++) {
    const Trial trial = trial_start(
        front, QUICK "%s subdomains.count=[6] equations.u=lap(u)+sqrt(300-x-t) time.dt=0.01", modes[k]);
    assert_fails(HalexSolverAdvance(trial.solver, 2), HALEX_ERR_NUMERIC, "subdomain 5 from t = 0.5");
    trial_free(trial);
  }
}

TEST_MAIN(cmocka_unit_test(half_the_exchanges_may_be_missed_in_two_and_three_dimensions),
          cmocka_unit_test(every_family_of_schemes_keeps_the_tolerance),
          cmocka_unit_test(operators_that_the_rule_cannot_prove_are_checked),
          cmocka_unit_test(the_overlap_widens_when_the_diffusion_does),
          cmocka_unit_test(a_thin_overlap_runs_and_is_told_the_width_that_suffices),
          cmocka_unit_test(a_changing_weno_speed_keeps_a_synchronous_run_exact_and_a_delayed_one_close),
          cmocka_unit_test(timeouts_of_zero_keep_the_tolerance_time_after_time),
          cmocka_unit_test(interruptions_end_a_round_on_all_ranks_and_change_nothing),
          cmocka_unit_test(a_failure_in_one_corner_ends_all_ranks))
