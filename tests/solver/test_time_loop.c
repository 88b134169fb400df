// ranks: 1 2
// The time loop as an observer sees it. The problem is u' = 1 with u = 0 at the start, so that u = t.
#include "solver/time_loop.h"
#include "support/check.h"

static const char problem[] = "grid: {x: {range: [0, 1], cells: 16}}\n"
                              "equations: {u: 0.01*lap(u) + 1}\n"
                              "initial: {u: 0}\n"
                              "time: {end: 1, scheme: euler, dt: 0.25}\n";

typedef struct {
  // What the observer is to do; zeros for nothing.
  double stop_at, fail_at;
  int64_t most_steps;

  char calls[1024];
  HalexModel *model;
  HalexSolver *solver;
  HalexObservers observers;
} Recorder;

static void note(const HalexObserver *observer, const char *call)
{
  Recorder *recorder = observer->context;
  const size_t used = strlen(recorder->calls);
  snprintf(recorder->calls + used, sizeof recorder->calls - used, "%s%s", used ? " " : "", call);
}

static void note_time(const HalexObserver *observer, const char *call, double t)
{
  char text[64];
  snprintf(text, sizeof text, "%s(%g)", call, t);
  note(observer, text);
}

static PetscErrorCode begin(HalexObserver *observer)
{
  note(observer, "begin");
  return PETSC_SUCCESS;
}

static int64_t step_limit(const HalexObserver *observer)
{
  const Recorder *recorder = observer->context;
  return recorder->most_steps ? recorder->most_steps : 1;
}

static void before_advance(HalexObserver *observer, const HalexAdvance *advance)
{
  assert_true(advance->t_before == observer->solver->driver->t);
  assert_int_equal(advance->steps_before, observer->solver->driver->steps);
  note(observer, "[");
}

static bool inner_step(HalexObserver *observer, double t, int64_t steps)
{
  assert_near(t, 0.25 * (double)steps, 1e-14);
  note_time(observer, "inner", t);
  return false;
}

static PetscErrorCode after_advance(HalexObserver *observer, PetscErrorCode status)
{
  note(observer, status ? "failed ]" : "]");
  return PETSC_SUCCESS;
}

static PetscErrorCode step(HalexObserver *observer, const HalexAdvance *advance)
{
  const Recorder *recorder = observer->context;
  const double t = observer->solver->driver->t;
  note_time(observer, advance->reached_target ? "arrive" : "step", t);
  return t == recorder->fail_at ? HalexFail(HALEX_ERR_FILE, "the observer failed") : PETSC_SUCCESS;
}

static PetscErrorCode output(HalexObserver *observer, const HalexSample *sample)
{
  assert_near(sample->u[0], sample->t, 1e-10);
  note_time(observer, "output", sample->t);
  return PETSC_SUCCESS;
}

static void after_output(HalexObserver *observer, double seconds)
{
  assert_true(seconds >= 0);
  note(observer, "timed");
}

static PetscErrorCode stop_if_due(HalexObserver *observer, bool *stop)
{
  const Recorder *recorder = observer->context;
  *stop = observer->solver->driver->t == recorder->stop_at;
  note(observer, "pause");
  return PETSC_SUCCESS;
}

static PetscErrorCode end(HalexObserver *observer)
{
  note(observer, "end");
  return PETSC_SUCCESS;
}

static const HalexObserverType recording_observer = {.begin = begin,
                                                     .step_limit = step_limit,
                                                     .before_advance = before_advance,
                                                     .inner_step = inner_step,
                                                     .after_advance = after_advance,
                                                     .step = step,
                                                     .output = output,
                                                     .after_output = after_output,
                                                     .pause = stop_if_due,
                                                     .end = end};

// A loop to t = 1 with no output times. `override` may be NULL.
static HalexTimeLoop set_up(Recorder *recorder, const char *override)
{
  assert_ok(HalexModelParse("p.yaml", problem, override ? 1 : 0, &override, &recorder->model));
  assert_ok(HalexSolverCreate(PETSC_COMM_WORLD, recorder->model, &recorder->solver));
  assert_ok(HalexSolverStart(recorder->solver, 0));
  assert_ok(HalexObserversAdd(&recorder->observers, &recording_observer, recorder->solver, recorder));
  return (HalexTimeLoop){.solver = recorder->solver, .end = 1, .observers = &recorder->observers};
}

static void expect_calls(Recorder *recorder, const char *calls)
{
  assert_string_equal(recorder->calls, calls);
  recorder->calls[0] = '\0';
}

static void tear_down(Recorder *recorder)
{
  assert_ok(HalexObserversDestroy(&recorder->observers));
  assert_ok(HalexSolverDestroy(&recorder->solver));
  HalexModelDestroy(&recorder->model);
}

TEST(calls_come_in_order_and_outputs_at_their_times)
{
  Recorder recorder = {0};
  HalexTimeLoop loop = set_up(&recorder, NULL);
  loop.output_count = 3;
  loop.output_times = (const double[]){0, 0.125, 0.375};
  loop.end = 0.375;

  bool stopped = true;
  assert_ok(HalexTimeLoopRun(&loop, &stopped));
  assert_false(stopped);
  assert_non_null(
      strstr(recorder.calls, "begin output(0) timed [ ] arrive(0.125) output(0.125) timed pause ["));
  assert_string_equal(strstr(recorder.calls, "arrive(0.375)"), "arrive(0.375) output(0.375) timed end");
  tear_down(&recorder);
}

TEST(a_stop_comes_after_the_output_and_the_loop_can_go_on)
{
  Recorder recorder = {.stop_at = 0.5};
  HalexTimeLoop loop = set_up(&recorder, NULL);
  loop.output_count = 1;
  loop.output_times = (const double[]){0.5};

  bool stopped;
  assert_ok(HalexTimeLoopRun(&loop, &stopped));
  assert_true(stopped);
  expect_calls(&recorder, "begin [ ] step(0.25) pause [ ] arrive(0.5) output(0.5) timed pause");

  loop.output_count = 0;
  assert_ok(HalexTimeLoopRun(&loop, &stopped));
  assert_false(stopped);
  expect_calls(&recorder, "begin [ ] step(0.75) pause [ ] arrive(1) end");
  tear_down(&recorder);
}

TEST(a_single_advance_stops_at_the_first_pause)
{
  Recorder recorder = {0};
  HalexTimeLoop loop = set_up(&recorder, NULL);
  loop.single_advance = true;
  assert_ok(HalexTimeLoopRun(&loop, NULL));
  expect_calls(&recorder, "begin [ ] step(0.25) pause");
  tear_down(&recorder);
}

TEST(workers_show_inner_steps_and_keep_to_the_limit)
{
  Recorder recorder = {.most_steps = 3};
  HalexTimeLoop loop = set_up(&recorder, "exponential.engine=subdomain");
  loop.end = 0.75;
  loop.most_steps = 2;
  assert_ok(HalexTimeLoopRun(&loop, NULL));
  expect_calls(&recorder,
               "begin [ inner(0.25) inner(0.5) ] step(0.5) pause [ inner(0.75) ] arrive(0.75) end");

  // The driver has forgotten the observers.
  assert_ok(HalexSolverAdvance(recorder.solver, 1));
  expect_calls(&recorder, "");
  tear_down(&recorder);
}

TEST(a_failure_of_an_observer_ends_the_loop)
{
  Recorder recorder = {.fail_at = 0.5};
  const HalexTimeLoop loop = set_up(&recorder, NULL);
  assert_fails(HalexTimeLoopRun(&loop, NULL), HALEX_ERR_FILE, "the observer failed");
  expect_calls(&recorder, "begin [ ] step(0.25) pause [ ] step(0.5)");
  tear_down(&recorder);
}

TEST(a_failure_of_the_driver_ends_the_loop)
{
  Recorder recorder = {0};
  const HalexTimeLoop loop = set_up(&recorder, "equations.u=log(0.2 - t)");
  assert_fails(HalexTimeLoopRun(&loop, NULL), HALEX_ERR_NUMERIC, "not finite");
  expect_calls(&recorder, "begin [ ] step(0.25) pause [ failed ]");
  tear_down(&recorder);
}

TEST(no_observer_is_shown_a_value_that_is_not_finite)
{
  Recorder recorder = {0};
  HalexTimeLoop loop = set_up(&recorder, NULL);
  loop.output_count = 1;
  loop.output_times = (const double[]){0};
  recorder.solver->u[0] = NAN;
  assert_fails(HalexTimeLoopRun(&loop, NULL), HALEX_ERR_NUMERIC, "at t = 0, the solution is not finite");
  expect_calls(&recorder, "begin");
  tear_down(&recorder);
}

TEST_MAIN(cmocka_unit_test(calls_come_in_order_and_outputs_at_their_times),
          cmocka_unit_test(a_stop_comes_after_the_output_and_the_loop_can_go_on),
          cmocka_unit_test(a_single_advance_stops_at_the_first_pause),
          cmocka_unit_test(workers_show_inner_steps_and_keep_to_the_limit),
          cmocka_unit_test(a_failure_of_an_observer_ends_the_loop),
          cmocka_unit_test(a_failure_of_the_driver_ends_the_loop),
          cmocka_unit_test(no_observer_is_shown_a_value_that_is_not_finite))
