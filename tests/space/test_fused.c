// Fused, tiled stages against the same stages taken one by one with the interpreter.
// ranks: 1 2 3
#include "problem.h"

#include "base/random.h"
#include "base/simd.h"
#include "formula/machine/code.h"
#include "space/fused/runner.h"

enum { STAGES = 14 };

static const char *const fusible[] = {
    // One axis, with data that depend on time.
    "grid: {x: {range: [0, 2], cells: 53}}\n"
    "equations: {u: dx((1 + x)*dx(u)) - u^3 + sin(3*t)*x}\n"
    "initial: {u: random(1)}\n"
    "boundary: {u: {x_min: {value: cos(t)}, x_max: {flux: 2 - t}}}\n",
    // A rough medium, upwind advection, and library calls.
    "grid: {x: {range: [0, 3], cells: 37}, y: {range: [0, 1], cells: 45}}\n"
    "equations: {u: 'div(10^sin(5*x*y)*grad(u))/(1 + y) - dx(u) - dy(x*u) - exp(-1/(1 + u^2)) + max(u, "
    "y)^1.7'}\n"
    "initial: {u: random(2)}\n"
    "boundary: {u: {x_min: {value: y}, x_max: outflow, y_max: {gradient: sin(x + t)}}}\n"
    "space: {advection: upwind}\n",
    // Periodic, with cross derivatives, which read the corners of the halo.
    "grid: {x: {range: [0, 1], cells: 24, periodic: true}, y: {range: [0, 2], cells: 41, periodic: true}}\n"
    "equations: {u: lap(u) + 0.3*dx(dy(u)) + u*v, v: 0.5*lap(v) + 0.1*lap(u) - u*v + cos(pi*y)}\n"
    "initial: {u: random(3), v: random(4)}\n",
    // Long rows, which are split between ranks, and nonlinear diffusion of fourth order in space.
    "grid: {x: {range: [0, 9], cells: 131}, y: {range: [0, 1], cells: 7}}\n"
    "equations: {u: div((1 + u^2)*grad(u)), v: u - v}\n"
    "initial: {u: random(5), v: 1}\n"
    "boundary: {u: {all: {value: 0.5}}}\n"
    "space: {diffusion_order: 4}\n",
    // Three axes, and an equation of fourth order.
    "grid:\n"
    "  x: {range: [0, 20], cells: 19}\n"
    "  y: {range: [0, 40], cells: 43, periodic: true}\n"
    "  z: {range: [0, 20], cells: 21}\n"
    "equations: {u: lap(u^3 - u - lap(u))}\n"
    "initial: {u: random(6) - 0.5}\n",
    // Three axes with walls, where the tiles lag along two.
    "grid: {x: {range: [0, 1], cells: 16}, y: {range: [0, 2], cells: 39}, z: {range: [0, 1], cells: 18}}\n"
    "equations: {u: div(exp(sin(4*x + 3*y*z))*grad(u)) - dz(u) + u*(1 - u)}\n"
    "initial: {u: random(7)}\n"
    "boundary: {u: {x_min: {value: 1}, z_max: outflow}}\n"
    "space: {advection: central}\n",
};

static double random_weight(int stage, int result, int term)
{
  return HalexRandomUniform((uint64_t)stage, (uint64_t)result, (uint64_t)term) - 0.5;
}

// Three registers take turns, and each stage overwrites vectors that it also reads.
static void write_stages(double h, HalexStage stages[STAGES])
{
  const HalexStageVector first = HALEX_FIRST_REGISTER;
  stages[0] = (HalexStage){.result_count = 3,
                           .results = {{first, .base = HALEX_VECTOR_START},
                                       {first + 1, .base = HALEX_VECTOR_START},
                                       {HALEX_VECTOR_NEXT, .base = HALEX_VECTOR_START}}};
  stages[1] = (HalexStage){0.1, first, 2, {{first + 2, first, .slope = h}, {HALEX_VECTOR_ERROR, .slope = h}}};
  for (int j = 2; j < STAGES; j++) {
    const HalexStageVector argument = first + j % 3;
    const HalexStageVector target = first + (j + 1) % 3;
    stages[j] = (HalexStage){
        .t = 0.1 * j,
        .argument = argument,
        .result_count = 1 + j % 3,
        .results = {
            {target, argument, target, .slope = h, .momentum = random_weight(j, 0, 0)},
            {HALEX_VECTOR_NEXT, target, .inputs = {HALEX_VECTOR_ERROR}, .weights = {random_weight(j, 1, 0)}},
            {HALEX_VECTOR_ERROR, .inputs = {HALEX_VECTOR_NEXT, HALEX_NO_VECTOR, HALEX_VECTOR_START},
             .slope = -h, .weights = {random_weight(j, 2, 0), 0, random_weight(j, 2, 1)}}}};
  }
}

static HalexStageList list_for(Problem *problem, HalexStage stages[STAGES])
{
  double rate;
  assert_ok(HalexSystemBoundRate(problem->system, HALEX_RATE_OF_DECAY, 0, problem->u, &rate));
  write_stages(0.5 / rate, stages);
  return (HalexStageList){STAGES, stages, problem->u, problem_vector(problem), problem_vector(problem)};
}

static void check_problem(const char *text)
{
  HalexStage stages[STAGES];
  Problem plain;
  HalexWork work = {0};
  HalexMachineAllow(false);
  problem_create(&plain, PETSC_COMM_WORLD, "%s", text);
  const HalexStageList expected = list_for(&plain, stages);
  assert_ok(HalexStagesRunPlainly(plain.system, &expected, &work));
  HalexMachineAllow(true);

  for (HalexSimd simd = HALEX_SIMD_AVX2; simd < HALEX_SIMD_COUNT; simd++) {
    Problem fused;
    HalexStageRunner *runner;
    HalexSimdLimit(simd);
    problem_create(&fused, PETSC_COMM_WORLD, "%s", text);
    assert_ok(HalexSystemFindStageRunner(fused.system, &runner));
    assert_non_null(runner);

    const HalexStageList first = list_for(&fused, stages);
    assert_ok(runner->run(runner, &first));
    assert_near(problem_distance(&fused, first.next, expected.next), 0, 1e-13);
    assert_near(problem_distance(&fused, first.error, expected.error), 0, 1e-13);

    // Other caches give other tiles, and the very same numbers.
    for (int64_t cache = 1 << 10; cache < 1 << 26; cache *= 4) {
      const HalexStageList again = list_for(&fused, stages);
      HalexFusedRunnerSetCache(runner, cache);
      assert_ok(runner->run(runner, &again));
      assert_near(problem_distance(&fused, again.next, first.next), 0, 0);
      assert_near(problem_distance(&fused, again.error, first.error), 0, 0);
    }
    problem_destroy(&fused);
  }
  HalexWorkFree(&work);
  problem_destroy(&plain);
}

TEST(fused_stages_match_plain_ones)
{
  if (HalexMachineLanes() == 0)
    skip();
  for (int k = 0; k < HALEX_COUNT(fusible); k++)
    check_problem(fusible[k]);
}

// Any round-off here would be a seed for an unstable state.
TEST(a_uniform_state_at_rest_stays_exactly)
{
  if (HalexMachineLanes() == 0)
    skip();
  Problem problem;
  problem_create(&problem, PETSC_COMM_WORLD,
                 "grid: {x: {range: [0, 0.7], cells: 21}, y: {range: [0, 1.3], cells: 11}, "
                 "z: {range: [0, 1], cells: 9}}\n"
                 "equations: {u: 0.37*lap(u) + div((1 + x*y)*grad(u))}\n"
                 "initial: {u: 0.3}\n");
  const HalexStageVector first = HALEX_FIRST_REGISTER;
  const HalexStage stages[] = {{.result_count = 1, .results = {{first, .base = HALEX_VECTOR_START}}},
                               {0, first, 1, {{HALEX_VECTOR_NEXT, .slope = 1}}}};
  const HalexStageList list = {HALEX_COUNT(stages), stages, problem.u, .next = problem_vector(&problem)};
  assert_ok(HalexStagesRun(problem.system, &list, NULL));
  assert_near(problem_distance(&problem, list.next, NULL), 0, 0);
  problem_destroy(&problem);
}

// The bound from formulas against that of the assembled Jacobian, whose discs it may only widen.
TEST(the_cheap_bound_on_the_rates_is_sharp)
{
  int bounded = 0;
  for (int k = 0; k < HALEX_COUNT(fusible); k++) {
    Problem problem;
    HalexOperator *jacobian;
    HalexSpectrum spectrum;
    double rate;
    problem_create(&problem, PETSC_COMM_WORLD, "%s", fusible[k]);
    assert_ok(HalexSystemBoundRateCheaply(problem.system, HALEX_RATE_OF_DECAY, 0, problem.u, &rate));
    assert_ok(HalexSystemLinearise(problem.system, HALEX_PARTS_ALL, 0, problem.u, &jacobian));
    assert_ok(HalexOperatorBound(jacobian, &spectrum));
    if (isfinite(rate)) {
      assert_true(rate >= -(1 - 1e-12) * spectrum.left && rate < -1.3 * spectrum.left);
      bounded++;
    }
    problem_destroy(&problem);
  }
  // In one of them a field carries another.
  assert_int_equal(bounded, HALEX_COUNT(fusible) - 1);
}

// On a region so small that no flux is shared, the same formulas are evaluated as they stand.
TEST(shared_fluxes_give_the_right_hand_side_of_unshared_ones)
{
  static const char text[] = "grid: {x: {range: [0, 1], cells: 40, periodic: true}, "
                             "y: {range: [0, 1], cells: %d, periodic: true}}\n"
                             "equations: {u: -dx(u^2/2) - dx(cos(2*pi*x)*u)}\n"
                             "initial: {u: (x > 0.3) + sin(14*pi*x)}\n"
                             "space: {advection: weno5}\n";
  Problem problems[2];
  double *rates[2];
  for (int k = 0; k < 2; k++) {
    problem_create(&problems[k], PETSC_COMM_SELF, text, k ? 20 : 3);
    rates[k] = problem_vector(&problems[k]);
    assert_ok(HalexSystemEvaluate(problems[k].system, HALEX_PARTS_ALL, 0, problems[k].u, rates[k]));
  }
  assert_true(problem_distance(&problems[0], rates[0], NULL) > 10);
  assert_near(problem_distance(&problems[0], rates[0], rates[1]), 0, 1e-12);
  for (int k = 0; k < 2; k++)
    problem_destroy(&problems[k]);
}

TEST(terms_that_read_the_whole_grid_are_not_fused)
{
  Problem problem;
  HalexStageRunner *runner;
  problem_create(&problem, PETSC_COMM_WORLD,
                 "grid: {x: {range: [0, 1], cells: 40, periodic: true}}\n"
                 "equations: {u: -dx(u^2/2)}\n"
                 "initial: {u: sin(2*pi*x)}\n");
  assert_ok(HalexSystemFindStageRunner(problem.system, &runner));
  assert_null(runner);
  problem_destroy(&problem);
}

TEST_MAIN(cmocka_unit_test(fused_stages_match_plain_ones),
          cmocka_unit_test(a_uniform_state_at_rest_stays_exactly),
          cmocka_unit_test(the_cheap_bound_on_the_rates_is_sharp),
          cmocka_unit_test(shared_fluxes_give_the_right_hand_side_of_unshared_ones),
          cmocka_unit_test(terms_that_read_the_whole_grid_are_not_fused))
