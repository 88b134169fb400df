// ranks: 1 2
// The recycling and semi-exponential schemes of Stone (2015), against the errors that
// test_stone_reference.py computes from their formulas.
#include "scheme/scheme.h"
#include "space/space.h"
#include "support/check.h"

extern const HalexScheme HalexSchemeRecycleEtd1, HalexSchemeRecycleRos2, HalexSchemeRecycleCorrector,
    HalexSchemeSemirk2, HalexSchemeSemirk3, HalexSchemeSemirk4;

enum { MOST_CELLS = 400 };

typedef struct {
  HalexArena arena;
  HalexModel *model;
  HalexGrid *grid;
  HalexInputs inputs;
  HalexSystem *system;
  HalexEngine *engine;
  double start[MOST_CELLS], reference[MOST_CELLS];
} StoneProblem;

// The classical Runge-Kutta method from t = 0 to 1.
static void integrate_finely(StoneProblem *problem, int steps)
{
  static const double nodes[] = {0, 0.5, 0.5, 1};
  static const double weights[] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
  const PetscInt size = problem->system->layout.size;
  const double h = 1.0 / steps;
  double *u = problem->reference;
  double stage[MOST_CELLS] = {0}, slope[MOST_CELLS] = {0}, change[MOST_CELLS] = {0};

  HalexVectorAdd(size, u, 1, problem->start, 0, NULL);

  for (int n = 0; n < steps; n++) {
    for (int i = 0; i < 4; i++) {
      HalexVectorAdd(size, stage, 1, u, h * nodes[i], slope);
      assert_ok(HalexSystemEvaluate(problem->system, HALEX_PARTS_ALL, (n + nodes[i]) * h, stage, slope));
      HalexVectorAdd(size, change, i > 0, change, weights[i], slope);
    }
    HalexVectorAdd(size, u, 1, u, h, change);
  }
}

// The example, with the given overrides.
static StoneProblem *create(int count, const char *const overrides[])
{
  StoneProblem *problem;
  assert_ok(HalexObjectNew(&problem));
  assert_ok(HalexModelLoad(PETSC_COMM_WORLD, HALEX_SOURCE_DIR "/examples/stone/allen-cahn.yaml", count,
                           overrides, &problem->model));
  const HalexModel *model = problem->model;
  assert_ok(HalexGridCreate(PETSC_COMM_WORLD, &model->geometry, &problem->grid));
  assert_ok(HalexInputsLoad(model, problem->grid, &problem->arena, &problem->inputs));
  assert_ok(HalexSpaceCreate(model, problem->grid, &problem->inputs, &problem->system));
  assert_ok(HalexInputsSample(model, problem->grid, &problem->inputs, model->fields[0].initial, 0, NULL,
                              problem->start));
  assert_ok(HalexEngineCreate(&HalexEngineKrylov, NULL, &problem->engine));
  return problem;
}

static void destroy(StoneProblem *problem)
{
  assert_ok(HalexEngineDestroy(&problem->engine));
  assert_ok(HalexSystemDestroy(&problem->system));
  HalexGridDestroy(&problem->grid);
  HalexModelDestroy(&problem->model);
  HalexArenaFree(&problem->arena);
}

// The root mean square of the error at t = 1.
static double error_of(StoneProblem *problem, const HalexScheme *scheme, int substeps, int steps)
{
  HalexSettings settings = problem->model->settings;
  settings.time.substeps = substeps;
  const HalexLayout *layout = &problem->system->layout;
  double u[2][MOST_CELLS];

  HalexStepper *stepper;
  HalexVectorAdd(layout->size, u[0], 1, problem->start, 0, NULL);
  assert_ok(HalexStepperCreate(scheme, problem->system, problem->engine, &settings, 0, u[0], &stepper));

  for (int n = 0; n < steps; n++) {
    const HalexStep step = {.t = (double)n / steps,
                            .h = 1.0 / steps,
                            .u = u[n % 2],
                            .next = u[1 - n % 2],
                            .tolerance = scheme->engine ? 1e-10 : 1e-13 / steps};
    assert_ok(HalexStepperStep(stepper, &step));
    assert_ok(HalexStepperAccept(stepper, &step));
  }
  assert_ok(HalexStepperDestroy(&stepper));

  double error;
  HalexVectorAdd(layout->size, u[0], 1, u[steps % 2], -1, problem->reference);
  assert_ok(HalexVectorFieldNorms(layout, u[0], &error));
  return error;
}

static bool is_parallel(void)
{
  int ranks;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  return ranks > 1;
}

TEST(the_errors_on_allen_cahn_are_the_known_ones)
{
  static const struct {
    const HalexScheme *scheme;
    int substeps;
    int steps[3];
    double errors[3];
  } rows[] = {{&HalexSchemeRecycleEtd1, 1, {10, 40, 80}, {5.30e-3, 1.32e-3, 6.59e-4}},
              {&HalexSchemeRecycleEtd1, 2, {10, 40, 80}, {2.84e-3, 6.71e-4, 3.32e-4}},
              {&HalexSchemeRecycleEtd1, 10, {10, 40, 80}, {9.54e-4, 1.56e-4, 7.16e-5}},
              {&HalexSchemeRecycleEtd1, 100, {10, 40, 80}, {6.01e-4, 4.54e-5, 1.42e-5}},
              {&HalexSchemeRecycleRos2, 1, {10, 40, 80}, {3.09e-4, 1.93e-5, 4.83e-6}},
              {&HalexSchemeRecycleRos2, 2, {10, 40, 80}, {1.93e-4, 1.21e-5, 3.02e-6}},
              {&HalexSchemeRecycleRos2, 10, {10, 40, 80}, {4.46e-5, 2.80e-6, 7.01e-7}},
              {&HalexSchemeRecycleCorrector, 0, {10, 40, 80}, {1.35e-4, 7.95e-6, 1.97e-6}},
              {&HalexSchemeSemirk2, 0, {10, 40, 160}, {3.11e-4, 1.86e-5, 1.15e-6}},
              {&HalexSchemeSemirk3, 0, {10, 40, 160}, {3.75e-6, 5.41e-8, 8.29e-10}},
              {&HalexSchemeSemirk4, 0, {10, 40, 160}, {2.03e-7, 7.44e-10, 2.86e-12}}};

  StoneProblem *problem = create(0, NULL);
  integrate_finely(problem, is_parallel() ? 200 : 2000);

  // In parallel it is enough to try each row with its fewest steps.
  const int columns = is_parallel() ? 1 : 3;
  for (int r = 0; r < HALEX_COUNT(rows); r++)
    for (int k = 0; k < columns; k++) {
      const double error = error_of(problem, rows[r].scheme, rows[r].substeps, rows[r].steps[k]);
      assert_near(error, rows[r].errors[k], 0.02 * rows[r].errors[k]);
    }
  destroy(problem);
}

static const HalexScheme *const schemes[] = {&HalexSchemeRecycleEtd1,      &HalexSchemeRecycleRos2,
                                             &HalexSchemeRecycleCorrector, &HalexSchemeSemirk2,
                                             &HalexSchemeSemirk3,          &HalexSchemeSemirk4};

TEST(orders_hold_with_explicit_time_and_with_no_linear_part)
{
  static const char *const equations[] = {"equations.u=D*lap(u) - cos(3*t)*u^2 + sin(2*t + x/9)",
                                          "equations.u=D*sin(2*t + x/9) - u^3"};
  for (int e = 0; e < HALEX_COUNT(equations) && !is_parallel(); e++) {
    StoneProblem *problem = create(1, &equations[e]);
    integrate_finely(problem, 1000);
    for (int s = 0; s < HALEX_COUNT(schemes); s++)
      assert_near(log2(error_of(problem, schemes[s], 2, 32) / error_of(problem, schemes[s], 2, 64)),
                  schemes[s]->order, 0.15);
    destroy(problem);
  }
}

// A basis of 30 vectors, as in the thesis, is far too small here, and so is one of any size allowed.
TEST(the_krylov_error_is_controlled)
{
  if (is_parallel())
    return;
  StoneProblem *problem = create(4, (const char *const[]){"grid.x.cells=400", "parameters.D=100",
                                                          "equations.u=D*lap(u)", "initial.u=random(1)"});
  HalexOperator *op;
  assert_ok(HalexSystemLinearise(problem->system, HALEX_PARTS_ALL, 0, problem->start, &op));
  const HalexPhiSum sum = {.v = {problem->start}, .output_count = 1, .tau = {1}, .w = {problem->reference}};
  assert_ok(HalexEngineApply(problem->engine, op, &sum));

  const int recycling_schemes = 3;
  for (int s = 0; s < recycling_schemes; s++)
    assert_near(error_of(problem, schemes[s], 2, 1), 0, 1e-10);
  destroy(problem);
}

TEST(a_steady_state_stays_and_wrong_substeps_are_refused)
{
  StoneProblem *problem = create(1, (const char *const[]){"initial.u=0"});
  for (int s = 0; s < HALEX_COUNT(schemes); s++)
    assert_near(error_of(problem, schemes[s], 0, 2), 0, 0);

  HalexStepper *stepper;
  problem->model->settings.time.substeps = 3;
  assert_fails(HalexStepperCreate(&HalexSchemeRecycleCorrector, problem->system, problem->engine,
                                  &problem->model->settings, 0, problem->start, &stepper),
               HALEX_ERR_INPUT, "always takes 2 substeps");
  destroy(problem);
}

TEST_MAIN(cmocka_unit_test(the_errors_on_allen_cahn_are_the_known_ones),
          cmocka_unit_test(orders_hold_with_explicit_time_and_with_no_linear_part),
          cmocka_unit_test(the_krylov_error_is_controlled),
          cmocka_unit_test(a_steady_state_stays_and_wrong_substeps_are_refused))
