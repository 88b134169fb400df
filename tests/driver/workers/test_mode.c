// ranks: 1 2
// Which settings make subdomains evaluate sums, which make them workers, and which are refused.
#include "driver/workers/mode.h"
#include "driver/workers/trial.h"

// The boxes are too large to make every overlap affordable.
static const char problem[] = "grid: {x: {range: [0, 200], cells: 200}, y: {range: [0, 50], cells: 50}}\n"
                              "equations: {u: lap(u) - u^3}\n"
                              "initial: {u: sin(x/9)}\n"
                              "time: {end: 1000}\n";

// The settings that decide the mode. Those left out have their defaults.
typedef struct {
  const char *engine, *scheme, *local;
  double dt;
  int exchange, edge, stale, overlap;
  bool opaque_terms, global_speed;
} ModeSettings;

// The solver is made with plain settings, so that the function under test is the first to see these.
static PetscErrorCode choose(ModeSettings given, HalexSubdomainMode *mode)
{
  const Trial trial = trial_start(problem, "time.scheme=etd1 time.dt=1 exponential.engine=krylov");
  HalexSettings settings = trial.model->settings;
  settings.exponential.engine = given.engine ? given.engine : "subdomain";
  settings.time.scheme = given.scheme ? given.scheme : "auto";
  settings.time.dt = given.dt;
  settings.subdomains.count[0] = 2;
  settings.subdomains.count[1] = 1;
  settings.subdomains.local = given.local;
  settings.subdomains.exchange = given.exchange;
  settings.subdomains.edge = given.edge;
  settings.subdomains.stale = given.stale;
  settings.subdomains.overlap = given.overlap;

  HalexSystem *system = trial.solver->system;
  system->facts.opaque_terms = given.opaque_terms ? "a callback" : NULL;
  system->facts.needs_global_speed = given.global_speed;

  const HalexDriverSetup setup = {.system = system, .settings = &settings, .u = trial.solver->u};
  const PetscErrorCode status = HalexSubdomainModeChoose(&setup, mode);
  trial_free(trial);
  return status;
}

static HalexSubdomainMode mode_of(ModeSettings given)
{
  HalexSubdomainMode mode;
  assert_ok(choose(given, &mode));
  return mode;
}

#define assert_mode(expected, ...) assert_int_equal(mode_of((ModeSettings){__VA_ARGS__}), expected)

TEST(other_engines_use_no_subdomains)
{
  assert_mode(HALEX_SUBDOMAINS_UNUSED, .engine = "auto", .scheme = "etdrk2", .dt = 0.1);
  assert_mode(HALEX_SUBDOMAINS_UNUSED, .engine = "krylov", .scheme = "etdrk2", .dt = 0.1);
}

TEST(workers_take_a_named_scheme_with_a_fixed_step)
{
  assert_mode(HALEX_SUBDOMAINS_TAKE_STEPS, .scheme = "etdrk2", .dt = 0.1);
  assert_mode(HALEX_SUBDOMAINS_TAKE_SUMS, .scheme = "etdrk2");
  assert_mode(HALEX_SUBDOMAINS_TAKE_SUMS, .dt = 0.1);
}

TEST(workers_do_not_take_what_they_would_get_wrong)
{
  assert_mode(HALEX_SUBDOMAINS_TAKE_SUMS, .scheme = "recycle-etd1", .dt = 0.1);
  assert_mode(HALEX_SUBDOMAINS_TAKE_SUMS, .scheme = "etdrk2", .dt = 0.1, .opaque_terms = true);
  assert_mode(HALEX_SUBDOMAINS_TAKE_SUMS, .scheme = "etdrk2", .dt = 0.1, .global_speed = true);
}

// A step of 100 needs an overlap of about 100 cells, which is a whole subdomain.
TEST(a_long_step_goes_to_the_engine_unless_the_overlap_is_given)
{
  assert_mode(HALEX_SUBDOMAINS_TAKE_SUMS, .scheme = "etdrk2", .dt = 100);
  assert_mode(HALEX_SUBDOMAINS_TAKE_STEPS, .scheme = "etdrk2", .dt = 100, .overlap = 4);
}

TEST(missed_exchanges_and_sealed_edges_always_need_workers)
{
  assert_mode(HALEX_SUBDOMAINS_TAKE_STEPS, .dt = 100, .exchange = HALEX_EXCHANGE_RANDOM);
  assert_mode(HALEX_SUBDOMAINS_TAKE_STEPS, .dt = 100, .exchange = HALEX_EXCHANGE_TIMEOUT);
  assert_mode(HALEX_SUBDOMAINS_TAKE_STEPS, .dt = 100, .edge = HALEX_EDGE_NO_FLUX);
}

TEST(settings_that_no_mode_can_follow_are_refused)
{
  static const struct {
    ModeSettings settings;
    const char *message;
  } cases[] = {{{.exchange = HALEX_EXCHANGE_RANDOM}, "may be missed needs a fixed step"},
               {{.edge = HALEX_EDGE_NO_FLUX}, "no-flux needs a fixed step"},
               {{.dt = 1, .exchange = HALEX_EXCHANGE_TIMEOUT, .stale = HALEX_STALE_LAG}, "exchange: random"},
               {{.local = "subdomain"}, "subdomains.local is 'subdomain'"}};

  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    HalexSubdomainMode mode;
    assert_fails(choose(cases[k].settings, &mode), HALEX_ERR_INPUT, cases[k].message);
  }
}

TEST_MAIN(cmocka_unit_test(other_engines_use_no_subdomains),
          cmocka_unit_test(workers_take_a_named_scheme_with_a_fixed_step),
          cmocka_unit_test(workers_do_not_take_what_they_would_get_wrong),
          cmocka_unit_test(a_long_step_goes_to_the_engine_unless_the_overlap_is_given),
          cmocka_unit_test(missed_exchanges_and_sealed_edges_always_need_workers),
          cmocka_unit_test(settings_that_no_mode_can_follow_are_refused))
