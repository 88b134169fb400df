// The kss engine against Taylor series, and the orders and refusals of the linear KSS schemes.
// ranks: 1 2
#include "base/counters.h"
#include "engine/problem.h"
#include "engine/taylor_reference.h"
#include "support/check.h"

static const char plane[] = "grid: {x: {range: [0, 1], cells: 36}, y: {range: [0, 1], cells: 27}}\n"
                            "equations: {u: 0.3*lap(u) + u - u^3}\n"
                            "initial: {u: cos(pi*x)*cos(2*pi*y)}\n"
                            "time: {end: 1}\n";

typedef struct {
  double accepted, rejected;
  int64_t products;
} SumOutcome;

static PetscErrorCode read_number(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  SumOutcome *outcome = archive->context;
  if (!strcmp(name, "kss/accepted"))
    outcome->accepted = values[count - 1];
  if (!strcmp(name, "kss/rejected"))
    outcome->rejected = values[count - 1];
  return PETSC_SUCCESS;
}

// A sum of the Jacobian at the start, on the state and its rate or on noise. It must meet its tolerance. Bit
// k of `terms` says whether it has a v[k]. Destroys the problem.
static SumOutcome check_sum(Problem problem, unsigned terms, double tau, double tolerance, bool noise)
{
  HalexSystem *system = problem.solver->system;
  HalexArena arena = {0};
  HalexOperator *op;
  assert_ok(HalexSystemLinearise(system, system->parts & ~HALEX_PARTS_FORCING, 0, problem.solver->u, &op));

  HalexPhiSum sum = {.output_count = 2, .tau = {tau / 3, tau}};
  for (int j = 0; j < 2; j++)
    sum.w[j] = random_vector(&arena, system->grid, op->layout.fields, 0);
  for (unsigned k = 0; k < HALEX_PHI_TERMS; k++) {
    if (!(terms >> k & 1U))
      continue;
    double *v = random_vector(&arena, system->grid, op->layout.fields, k);
    if (!noise && k == 1)
      assert_ok(HalexSystemEvaluate(system, HALEX_PARTS_ALL, 0, problem.solver->u, v));
    else
      HalexVectorAdd(op->layout.size, v, pow(tau, -(double)k), noise ? v : problem.solver->u, 0, NULL);
    sum.v[k] = v;
  }
  sum.tolerance = tolerance;

  HalexEngine *engine;
  assert_ok(HalexEngineCreate(&HalexEngineKss, &problem.model->settings, &engine));
  SumOutcome outcome = {.products = -HalexCountersGet()->matvecs};
  assert_ok(HalexEngineApply(engine, op, &sum));
  outcome.products += HalexCountersGet()->matvecs;
  assert_ok(engine->type->report(engine, &(HalexArchive){.numbers = read_number, .context = &outcome}));
  assert_near(sum_error(op, &sum), 0, tolerance);

  assert_ok(HalexEngineDestroy(&engine));
  HalexArenaFree(&arena);
  problem_destroy(&problem);
  return outcome;
}

#define PERIODIC "grid.x.periodic=true; grid.y.periodic=true; initial.u=exp(sin(2*pi*x) + cos(2*pi*y))/4; "

TEST(smooth_problems_pass_the_check)
{
  const char *cases[] = {
      "equations.u=div((1 + cos(pi*x)/4)*grad(u))/3 - u^3",
      "boundary.u={all: {value: 0}}; initial.u=sin(pi*x)*sin(3*pi*y)",
      "boundary.u={x_max: {value: 0}}; initial.u=cos(pi*x/2)*cos(pi*y); space.diffusion_order=4",
      PERIODIC "equations.u=0.2*lap(u) - dx(u^2) - 3*dy(u) + 0.1*dxy(u); space.advection=central",
      PERIODIC "equations.u=0.2*lap(u) + u^2*v - 4*u; equations.v=0.05*lap(v) + dx(v) + 3*u - u^2*v; "
               "initial.v=1; space.advection=upwind",
      "equations.u=0.2*lap(u) + u*v^2; equations.v=0.3*lap(v) - u*v; initial.v=sin(pi*x)*sin(pi*y); "
      "boundary.v={all: {value: 0}}",
      "grid.x.cells=12; grid.y.cells=10; grid.z={range: [0, 0.3], cells: 8, periodic: true}",
  };
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    assert_near(check_sum(problem_create(plane, "%s", cases[k]), 0x2, 0.03, 1e-7, false).accepted, 1, 0);
    assert_near(check_sum(problem_create(plane, "%s", cases[k]), 0x15, 0.03, 1e-10, false).accepted, 1, 0);
  }
}

TEST(unsuitable_problems_still_meet_the_tolerance)
{
  const char *cases[] = {
      "equations.u=div(10^(-4*random(1))*grad(u))",
      "equations.u=div(if(x < 0.5, 0.3, 1e-4)*grad(u))",
      "equations.u=0.01*lap(u) - 9*dx(u); space.advection=upwind; boundary.u={x_max: outflow}",
      PERIODIC "equations.u=-dx((9 + 5*sin(2*pi*x))*u); space.advection=central",
      "equations.u=0.1*lap(u) + 150*x*y*u; boundary.u={y_min: {robin: [5, 1, 0]}}",
      "equations.u=30*v; equations.v=(1 + x)*lap(u); initial.v=0",
      "equations.u=0.1*lap(u) + 400*v; equations.v=0.01*lap(v) - 400*u; initial.v=0",
  };
  for (int k = 0; k < HALEX_COUNT(cases); k++)
    for (int variant = 0; variant < 6; variant++) {
      const unsigned terms[] = {0x1, 0x2, 0x18};
      const double tolerance = variant % 2 ? 1e-3 : 1e-6;
      const bool noise = variant < 3;
      check_sum(problem_create(plane, "%s", cases[k]), terms[variant % 3], 0.04, tolerance, noise);
    }
}

// With constant coefficients each mode's centre is its eigenvalue, so three products do for any vector.
TEST(short_waves_are_exact_for_constant_coefficients)
{
  const char *cases[] = {"equations.u=0.3*lap(u); boundary.u={y_max: {value: 0}}",
                         PERIODIC "equations.u=0.2*lap(u) - 5*dx(u) + 0.1*dxy(u); space.advection=upwind"};
  for (int k = 0; k < HALEX_COUNT(cases); k++)
    for (unsigned order = 0; order < HALEX_PHI_TERMS; order += 2) {
      const SumOutcome outcome =
          check_sum(problem_create(plane, "%s; exponential={engine: kss, cutoff: 1}", cases[k]), 1U << order,
                    0.03, 1e-9, true);
      assert_near(outcome.accepted, 1, 0);
      assert_true(outcome.products < 25);
    }
}

TEST(denoising_frees_the_products_from_the_grid)
{
  int64_t products[2][2];
  for (int denoised = 0; denoised < 2; denoised++)
    for (int fine = 0; fine < 2; fine++) {
      Problem problem = problem_create("allen-cahn", "parameters.n=%d; time.dt=0.2%s", fine ? 120 : 40,
                                       denoised ? "" : "; exponential.denoise=0");
      products[denoised][fine] = problem_run(&problem);
      problem_destroy(&problem);
    }

  assert_near((double)products[true][true] / (double)products[true][false], 1, 0.15);
  assert_true(2 * products[false][true] > 3 * products[false][false]);
}

TEST(bad_settings_fall_back_to_krylov)
{
  const char *cases[] = {"cutoff: 2", "denoise: 0.01"};
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    const Problem problem =
        problem_create("burgers", "parameters.n=100; exponential={engine: kss, %s}", cases[k]);
    assert_near(check_sum(problem, 0x2, 0.1, 1e-7, false).rejected, 1, 0);
  }
}

TEST(linear_schemes_converge_at_their_orders)
{
  const char *heat = "equations.u=0.01*lap(u) - (1 + cos(pi*x)/2)*u; initial.u=1 + cos(pi*x)*cos(pi*y)";
  const char *wave =
      PERIODIC "equations.u=v; equations.v=0.01*lap(u) - (2 + cos(2*pi*x))*u; initial.v=sin(2*pi*y)";
  const struct {
    const char *problem, *scheme;
    double step, order;
  } cases[] = {{heat, "kss3", 0.125, 3},
               {heat, "kss5", 0.25, 5},
               {heat, "kss3-gauss", 0.125, 3},
               {wave, "kss3", 0.25, 6},
               {wave, "kss5-gauss", 0.5, 8}};
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    const char *size = "grid.x.cells=10; grid.y.cells=7";
    Problem exact = problem_create(
        plane, "%s; %s; time.scheme=etd1; exponential={engine: krylov, tol: 1e-14}", cases[k].problem, size);
    problem_run(&exact);

    double errors[2];
    for (int half = 0; half < 2; half++) {
      Problem problem = problem_create(plane, "%s; %s; time.scheme=%s; time.dt=%g", cases[k].problem, size,
                                       cases[k].scheme, ldexp(cases[k].step, -half));
      problem_run(&problem);
      errors[half] = problem_error(&problem, &exact, 1);
      problem_destroy(&problem);
    }
    problem_destroy(&exact);

    assert_true(log2(errors[0] / errors[1]) > cases[k].order - 0.3);
  }
}

TEST(linear_schemes_refuse_other_equations)
{
  const char *cases[][2] = {{"equations.u=lap(u) - u^2", "nonlinear"},
                            {"equations.u=lap(u) + 1", "source"},
                            {"equations.u=lap(u) + dx(u); space.advection=central", "not symmetric"},
                            {"equations.u=2*v; equations.v=lap(u); initial.v=0", "another form"}};
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    Problem problem = problem_create(plane, "%s; time.scheme=kss3", cases[k][0]);
    assert_fails(HalexSolverStart(problem.solver, 0), HALEX_ERR_INPUT, cases[k][1]);
    problem_destroy(&problem);
  }
}

TEST_MAIN(cmocka_unit_test(denoising_frees_the_products_from_the_grid),
          cmocka_unit_test(smooth_problems_pass_the_check),
          cmocka_unit_test(unsuitable_problems_still_meet_the_tolerance),
          cmocka_unit_test(short_waves_are_exact_for_constant_coefficients),
          cmocka_unit_test(bad_settings_fall_back_to_krylov),
          cmocka_unit_test(linear_schemes_converge_at_their_orders),
          cmocka_unit_test(linear_schemes_refuse_other_equations))
