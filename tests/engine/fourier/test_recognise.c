// The spectral engine on the operators of real problem files, with all the round-off of their assembly.
// ranks: 1 2
#include "engine/problem.h"
#include "engine/taylor_reference.h"
#include "support/check.h"

static const char plane[] = "grid: {x: {range: [-0.3, 1.1], cells: 13}, y: {range: [7, 7.9], cells: 11}}\n"
                            "equations: {u: 0.37*lap(u)}\n"
                            "initial: {u: random(1)}\n"
                            "time: {end: 1}\n";

// NULL words: it is accepted, and right.
static void check_operator(const char *overrides, int order, const char *words)
{
  Problem problem =
      problem_create(plane, "%s; space.diffusion_order=%d; space.advection=central", overrides, order);
  HalexSystem *system = problem.solver->system;

  HalexOperator *op;
  HalexEngine *engine;
  const char *reason;
  assert_ok(HalexSystemLinearise(system, system->parts & HALEX_PARTS_LINEAR, 0, NULL, &op));
  assert_ok(HalexEngineCreate(&HalexEngineSpectral, NULL, &engine));
  assert_ok(HalexEngineRefuses(engine, op, &reason));
  if (words ? !reason || !strstr(reason, words) : reason != NULL)
    fail_msg("%s, order %d: %s", overrides, order, reason ? reason : "accepted");

  if (!reason) {
    HalexArena arena = {0};
    HalexSpectrum spectrum;
    assert_ok(HalexOperatorBound(op, &spectrum));
    HalexPhiSum sum = {.v = {problem.solver->u}, .output_count = 1, .tau = {8 / spectrum.norm}};
    sum.w[0] = random_vector(&arena, system->grid, op->layout.fields, 0);
    assert_ok(HalexEngineApply(engine, op, &sum));
    assert_near(sum_error(op, &sum), 0, 1e-13);
    HalexArenaFree(&arena);
  }
  assert_ok(HalexEngineDestroy(&engine));
  problem_destroy(&problem);
}

TEST(constant_problems_are_accepted)
{
  const char *cases[] = {
      "boundary.u={all: outflow}",
      "boundary.u={x_min: {value: 1}, x_max: no-flux, y_min: {gradient: x}, y_max: {value: t}}",
      "equations.u=(dx(0.3*dx(u)) + 1e-5*dyy(u))/0.7 - u/3; boundary.u={all: {value: 0}}",
      "equations.u=-lap(lap(u))/7 - 2*lap(u)",
      "equations.u=-lap(lap(u) + u); boundary.u={x_max: {value: 0}}",
      "equations.u=lap(u) + 0.4*dxy(u) - dx(u); grid.x.periodic=true; grid.y.periodic=true",
      "equations.u=lap(u) + lap(v)/3; equations.v=0.1*lap(v) + u; initial.v=x",
      "equations.v=0.1*lap(v); initial.v=x; boundary.v={y_min: {value: 0}}",
      "grid.y.cells=1; boundary.u={all: {value: 0}}",
      "grid.x.cells=2; grid.y.cells=3; boundary.u={x_max: {value: 0}, y_min: {value: 0}}",
      "grid.y.cells=2; grid.y.periodic=true",
  };
  for (int k = 0; k < HALEX_COUNT(cases); k++)
    for (int order = 2; order <= 4; order += 2)
      check_operator(cases[k], order, NULL);
}

TEST(others_are_refused_with_the_reason)
{
  check_operator("equations.u=div((1 + 1e-9*x)*grad(u))", 2, "vary in space");
  check_operator("equations.u=lap(u) - u*(abs(x - 0.4) < 0.01)*(y > 7.5)", 2, "vary in space");
  check_operator("equations.u=lap(u) + dx(u)", 2, "advection");
  check_operator("equations.u=lap(u) + 0.4*dxy(u); grid.x.periodic=true", 2, "cross derivative");
  check_operator("boundary.u={y_max: {flux: 2}}", 2, NULL);
  check_operator("boundary.u={y_max: {flux: 2}}", 4, "flux with fourth-order");
  check_operator("boundary.u={y_max: {robin: [1e-6, 1, 0]}}", 2, "robin");
  check_operator("equations.u=lap(u) + v; equations.v=lap(v); initial.v=0; boundary.v={all: {value: 0}}", 2,
                 "coupled");
}

TEST(mass_lasts_for_any_time)
{
  const char *cases[] = {"space.diffusion_order=2", "space.diffusion_order=4",
                         "equations.u=-lap(lap(u))/7; space.diffusion_order=4",
                         "equations.u=lap(u)/3 + dx(u)/7; grid.x.periodic=true; space.advection=upwind"};
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    Problem problem =
        problem_create(plane,
                       "%s; initial.u=2 + cos(2*pi*(x + 0.3)/1.4); time={end: 1e12, scheme: etd1}; "
                       "exponential.engine=spectral",
                       cases[k]);
    problem_run(&problem);
    for (PetscInt i = 0; i < problem.solver->system->layout.size; i++)
      assert_near(problem.solver->u[i], 2, 1e-14);
    problem_destroy(&problem);
  }
}

TEST_MAIN(cmocka_unit_test(constant_problems_are_accepted),
          cmocka_unit_test(others_are_refused_with_the_reason), cmocka_unit_test(mass_lasts_for_any_time))
