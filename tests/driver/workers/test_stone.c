// The experiments of Stone (2015, chapter 7). With -tables, prints the tables of docs/verification/stone.md
// as well.
#include "driver/workers/trial.h"

#include <unistd.h>

enum { ONE, TWO };
static char systems[2][512];

static const char sync_run[] = "subdomains.exchange=sync";
static const char own_run[] = "subdomains.probability=0.5";
static const char lag_run[] = "subdomains.stale=lag";
static const char age_run[] = "subdomains.stale=age";

// test_stone_reference.py computes these from dense exponentials, with the same delays, and checks them.

// Cell 49 at the end, by system.
static const double middle_values[] = {3.734054557113e-01, 4.936632289062e-01};
// At dt = 1, by system, for 2 and 5 subdomains, and for overlaps of 1 to 3.
static const double sync_errors[2][2][3] = {
    {{2.13707e-03, 4.82392e-04, 1.01278e-04}, {7.06866e-03, 2.50494e-03, 6.74572e-04}},
    {{1.56964e-04, 7.64609e-05, 3.78650e-06}, {1.40518e-03, 6.37334e-04, 9.09848e-05}}};
// Of the mass in System One, at dt = 0.1 on 5 subdomains with an overlap of 1.
static const double sync_drift = 9.21213e-04;
// Means over ten seeds at dt = 1 on 5 subdomains with an overlap of 3, by system, for own, lag and age.
static const double delayed_errors[2][3] = {{4.76928e-03, 4.29297e-03, 6.43166e-03},
                                            {9.56073e-04, 5.96915e-04, 9.92502e-04}};
// Of the undivided method: both systems at dt = 0.1, and System One at dt = 0.5.
static const double euler_errors[] = {4.75087e-05, 1.43818e-05, 2.37712e-04};

// The engines may be out by 1e-10, which is 3e-5 of the least error above.
#define assert_matches(value, reference) assert_near((value) / (reference), 1, 1e-4)

// System Two draws its diffusivity from Knuth's 64-bit linear congruential generator, seeded with 1.
static char field_path[] = "/tmp/halex-stone-XXXXXX";

static void write_systems(void)
{
  FILE *file = fdopen(mkstemp(field_path), "w");
  assert_non_null(file);
  uint64_t seed = 1;
  for (int i = 0; i < 100; i++) {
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
    assert_near(exact[system].solver->u[49], middle_values[system], 1e-12);
  }
}

typedef struct {
  double error, drift;
} DelayOutcome;

// The mean over several seeds.
static DelayOutcome run(int system, const char *delay, int count, int overlap, double dt, int seeds)
{
  DelayOutcome mean = {0};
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
  const int counts[] = {2, 5};
  for (int system = ONE; system <= TWO; system++)
    for (int k = 0; k < 2; k++)
      for (int overlap = 1; overlap <= 3; overlap++)
        assert_matches(run(system, sync_run, counts[k], overlap, 1, 1).error,
                       sync_errors[system][k][overlap - 1]);

  assert_matches(run(ONE, sync_run, 5, 1, 0.1, 1).drift, sync_drift);
}

TEST(the_order_is_the_overlap_unless_old_values_are_used)
{
  for (int system = ONE; system <= TWO; system++) {
    for (int overlap = 1; overlap <= 3; overlap++) {
      assert_near(order(system, sync_run, overlap, 0.1, 1), overlap, 0.15);
      // With delay the order is approached more slowly, and two seeds leave some noise.
      assert_near(order(system, own_run, overlap, 0.1, 2), overlap - 0.1 * (overlap - 1), 0.35);
    }
    assert_near(order(system, lag_run, 3, 0.1, 1), 1, 0.2);
    assert_near(order(system, age_run, 3, 0.1, 1), 1, 0.2);
  }
}

TEST(with_delay_the_mean_errors_are_those_of_the_table)
{
  const char *const delays[] = {own_run, lag_run, age_run};
  for (int system = ONE; system <= TWO; system++)
    for (int k = 0; k < 3; k++)
      assert_matches(run(system, delays[k], 5, 3, 1, 10).error, delayed_errors[system][k]);
}

TEST(euler_is_the_global_method_and_unstable_past_one_half)
{
  const char euler[] = "subdomains.exchange=sync time.scheme=euler";
  assert_matches(run(ONE, euler, 5, 1, 0.1, 1).error, euler_errors[0]);
  assert_matches(run(TWO, euler, 2, 3, 0.1, 1).error, euler_errors[1]);
  assert_matches(run(ONE, euler, 5, 1, 0.5, 1).error, euler_errors[2]);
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
      const int count = column < 3 ? 2 : 5;
      const int overlap = column % 3 + 1;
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
    if (tables)
      print_table(system);
    trial_free(exact[system]);
  }
  return unlink(field_path);
}

TEST_MAIN(cmocka_unit_test(the_undivided_runs_give_the_check_values),
          cmocka_unit_test(without_delay_the_errors_are_those_of_the_table),
          cmocka_unit_test(the_order_is_the_overlap_unless_old_values_are_used),
          cmocka_unit_test(with_delay_the_mean_errors_are_those_of_the_table),
          cmocka_unit_test_teardown(euler_is_the_global_method_and_unstable_past_one_half, finish))
