// The experiments of Stone (2015, chapter 7). The expected errors come from a separate implementation with
// dense exponentials. With -tables, prints the tables of docs/verification/stone.md as well.
#include "subdomain/trial.h"

#include <unistd.h>

enum { ONE, TWO };
static char systems[2][512];

static const char sync_run[] = "subdomains.exchange=sync";
static const char own_run[] = "subdomains.probability=0.5", lag_run[] = "subdomains.stale=lag";
static const char age_run[] = "subdomains.stale=age";

// System Two draws its diffusivity from Knuth's 64-bit linear congruential generator, seeded with 1.
static char field_path[] = "/tmp/halex-stone-XXXXXX";

static void write_systems(void)
{
  FILE *file = fdopen(mkstemp(field_path), "w");
  assert_non_null(file);
  for (uint64_t i = 0, seed = 1; i < 100; i++) {
    seed = 6364136223846793005U * seed + 1442695040888963407U;
    fprintf(file, "%.17g ", (double)(seed >> 11U) * 0x1p-53);
  }
  fclose(file);
  const char *common = "grid: {x: {range: [0, 100], cells: 100}}\ntime: {end: 100, scheme: etd1}\n";
  snprintf(systems[ONE], sizeof systems[ONE], "%sequations: {u: lap(u)}\ninitial: {u: exp(-((x - 40)/10)^2)}",
           common);
  snprintf(systems[TWO], sizeof systems[TWO],
           "%sdata: {D: {file: %s}}\nequations: {u: div(D*grad(u))}\ninitial: {u: 0.5 + 0.5*cos(3*pi*x/100)}",
           common, field_path);
}

static Trial exact[2];

TEST(the_undivided_runs_give_the_check_values)
{
  write_systems();
  for (int system = ONE; system <= TWO; system++) {
    exact[system] = trial_start(systems[system], "exponential.engine=chebyshev exponential.tol=1e-14");
    trial_finish(exact[system]);
  }
  assert_near(exact[ONE].solver->u[49], 0.373405455711, 1e-12);
  assert_near(exact[TWO].solver->u[49], 0.493663228906, 1e-12);
}

typedef struct {
  double error, drift;
} Outcome;

// The mean over several seeds.
static Outcome run(int system, const char *delay, int count, int overlap, double dt, int seeds)
{
  Outcome mean = {0};
  for (int seed = 1; seed <= seeds; seed++) {
    const Trial trial = trial_start(
        systems[system],
        "exponential.engine=subdomain subdomains.local=chebyshev subdomains.edge=no-flux "
        "subdomains.max_missed=unlimited subdomains.count=[%d] subdomains.overlap=%d time.dt=%.17g "
        "subdomains.seed=%d %s %s",
        count, overlap, dt, seed, strstr(delay, "sync") ? "" : "subdomains.exchange=random", delay);
    trial_finish(trial);
    mean.error += trial_mean_distance(exact[system], trial) / seeds;
    mean.drift += fabs(trial_report(trial, "subdomains/mass_drift", false)) / seeds;
    trial_free(trial);
  }
  return mean;
}

static double order(int system, const char *delay, int overlap, double dt, int seeds)
{
  return log2(run(system, delay, 5, overlap, dt, seeds).error /
              run(system, delay, 5, overlap, dt / 2, seeds).error);
}

TEST(without_delay_the_errors_are_those_of_the_table)
{
  const double table[2][2][3] = {{{2.1e-3, 4.8e-4, 1.0e-4}, {7.1e-3, 2.5e-3, 6.8e-4}},
                                 {{1.6e-4, 7.7e-5, 3.8e-6}, {1.4e-3, 6.4e-4, 9.1e-5}}};
  for (int system = ONE; system <= TWO; system++)
    for (int k = 0; k < 2; k++)
      for (int overlap = 1; overlap <= 3; overlap++)
        assert_near(run(system, sync_run, k ? 5 : 2, overlap, 1, 1).error / table[system][k][overlap - 1], 1,
                    0.05);
  assert_near(run(ONE, sync_run, 5, 1, 0.1, 1).drift, 9.2e-4, 1e-5);
}

TEST(the_order_is_the_overlap_unless_old_values_are_used)
{
  for (int system = ONE; system <= TWO; system++) {
    for (int overlap = 1; overlap <= 3; overlap++) {
      assert_near(order(system, sync_run, overlap, 0.1, 1), overlap, 0.15);
      assert_near(order(system, own_run, overlap, 0.1, 2), overlap - 0.1 * (overlap - 1), 0.35);
    }
    assert_near(order(system, lag_run, 3, 0.1, 1), 1, 0.2);
    assert_near(order(system, age_run, 3, 0.1, 1), 1, 0.2);
  }
}

TEST(with_delay_the_mean_errors_are_those_of_the_table)
{
  const char *const delays[] = {own_run, lag_run, age_run};
  const double table[2][3] = {{5.5e-3, 4.5e-3, 6.3e-3}, {1.0e-3, 6.6e-4, 9.5e-4}};
  for (int system = ONE; system <= TWO; system++)
    for (int k = 0; k < 3; k++)
      assert_near(run(system, delays[k], 5, 3, 1, 10).error / table[system][k], 1, 0.25);
}

TEST(euler_is_the_global_method_and_unstable_past_one_half)
{
  const char euler[] = "subdomains.exchange=sync time.scheme=euler";
  assert_near(run(ONE, euler, 5, 1, 0.1, 1).error, 4.8e-5, 1e-6);
  assert_near(run(TWO, euler, 2, 3, 0.1, 1).error, 1.4e-5, 1e-6);
  assert_near(run(ONE, euler, 5, 1, 0.5, 1).error, 2.4e-4, 1e-5);
  assert_string_equal(trial_warning(), "");
  assert_true(run(ONE, euler, 5, 1, 100.0 / 180, 1).error > 1e3);
}

static void print_table(int system)
{
  static const char *const rows[][2] = {{"sync", sync_run},
                                        {"own, 0.2", "subdomains.probability=0.2"},
                                        {"own, 0.5", own_run},
                                        {"lag, 0.2", "subdomains.stale=lag subdomains.probability=0.2"},
                                        {"lag, 0.5", lag_run},
                                        {"age, 5", age_run},
                                        {"age, 20", "subdomains.stale=age subdomains.psteps=20"},
                                        {"euler, sync", "subdomains.exchange=sync time.scheme=euler"},
                                        {"euler, own, 0.5", "time.scheme=euler"}};
  for (int row = 0; row < HALEX_COUNT(rows); row++) {
    const char *delay = rows[row][1];
    const int seeds = strstr(delay, "sync") ? 1 : 10;
    printf("| %s |", rows[row][0]);
    for (int column = 0; column < 6; column++) {
      const int count = column < 3 ? 2 : 5, overlap = column % 3 + 1;
      const double error = run(system, delay, count, overlap, 0.1, seeds).error;
      printf(" %.1e (%.1f) |", error, log2(error / run(system, delay, count, overlap, 0.05, seeds).error));
    }
    printf(" %.1e |\n", run(system, delay, 5, 3, 0.1, seeds).drift);
  }
}

static int finish(void **state)
{
  (void)state;
  PetscBool tables;
  assert_ok(PetscOptionsHasName(NULL, NULL, "-tables", &tables));
  for (int system = ONE; system <= TWO; system++) {
    if (tables) print_table(system);
    trial_free(exact[system]);
  }
  return unlink(field_path);
}

TEST_MAIN(cmocka_unit_test(the_undivided_runs_give_the_check_values),
          cmocka_unit_test(without_delay_the_errors_are_those_of_the_table),
          cmocka_unit_test(the_order_is_the_overlap_unless_old_values_are_used),
          cmocka_unit_test(with_delay_the_mean_errors_are_those_of_the_table),
          cmocka_unit_test_teardown(euler_is_the_global_method_and_unstable_past_one_half, finish))
