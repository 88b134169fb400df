// ranks: 1 2 3
// Every engine against a dense exponential. With HALEX_TEST_VERBOSE set, prints the work and the errors.
#include "base/counters.h"
#include "engine/reference.h"
#include "support/check.h"

#include <stdlib.h>
#include <string.h>

enum { MOST_SIZE = 200, MOST_ENGINES = 16 };

// The kinds of operator that decide whether an engine applies.
typedef enum {
  UNIFORM,       // one field with constant coefficients, advected along periodic axes only
  VARYING,       // one field on one or two axes, with coefficients that vary or with flow against a wall
  COUPLED,       // like UNIFORM, with two fields that feed each other
  INSEPARABLE,   // one field with coefficients that vary along each of three axes
  ASSEMBLED,     // a PETSc matrix, with no grid
  PRODUCTS_ONLY, // a PETSc matrix whose entries are hidden
  KIND_COUNT
} OperatorKind;

// Every registered engine needs a row. It must accept the kinds marked 1, and refuse those marked 0.
// clang-format off
static const struct {
  const char *engine;
  bool accepts[KIND_COUNT];
} contracts[] = {
    //             UNIFORM VARYING COUPLED INSEPARABLE ASSEMBLED PRODUCTS_ONLY
    {"mfn",       {1,      1,      1,      1,          1,        1}},
    {"krylov",    {1,      1,      1,      1,          1,        1}},
    {"chebyshev", {1,      1,      1,      1,          1,        1}},
    {"leja",      {1,      1,      1,      1,          1,        1}},
    {"rational",  {1,      1,      1,      1,          1,        0}},
    {"kss",       {1,      1,      1,      1,          0,        0}},
    {"spectral",  {1,      0,      1,      0,          0,        0}},
    {"tensor",    {1,      1,      0,      0,          0,        0}},
    {"subdomain", {1,      1,      1,      1,          0,        0}},
};
// clang-format on

static const struct {
  const char *name;
  OperatorKind kind;
  double tau;
  Transport transport;
} cases[] = {
    {"symmetric", UNIFORM, 3, {.cells = {12, 7}, .diffusion = 1}},
    {"stiff", UNIFORM, 900, {.cells = {150}, .diffusion = 1}},
    {"periodic",
     UNIFORM,
     2,
     {.cells = {6, 5, 4}, .periodic = true, .diffusion = 1, .velocity = {0.5, 0, -1}}},
    {"rough", VARYING, 60, {.cells = {9, 13}, .diffusion = 1, .decades = 6}},
    {"rough flow", VARYING, 20, {.cells = {16, 7}, .diffusion = 5, .decades = 3, .velocity = {1, -0.3}}},
    {"scaled rows", VARYING, 8, {.cells = {11, 9}, .diffusion = 1, .capacity = 0.01}},
    {"upwind", VARYING, 70, {.cells = {120}, .velocity = {1}}},
    {"circling", UNIFORM, 150, {.cells = {90}, .periodic = true, .diffusion = 0.01, .velocity = {-1}}},
    {"central", UNIFORM, 40, {.cells = {11, 8}, .periodic = true, .central = true, .velocity = {1, 0.5}}},
    {"crosswind",
     UNIFORM,
     30,
     {.cells = {14, 8}, .periodic = true, .central = true, .diffusion = 0.3, .velocity = {2}}},
    {"oscillator", COUPLED, 2, {.cells = {50}, .periodic = true, .diffusion = 20, .coupling = {9, -4}}},
    {"growing", COUPLED, 2, {.cells = {8, 6}, .diffusion = 4, .rate = 1, .coupling = {0.5, 2}}},
    {"decaying", UNIFORM, 1, {.cells = {30}, .diffusion = 1, .rate = -300}},
    {"tiny", UNIFORM, 1, {.cells = {5, 4}, .diffusion = 1e-14}},
    {"few cells", VARYING, 5, {.cells = {3}, .diffusion = 1, .velocity = {1}}},
    {"zero", UNIFORM, 2, {.cells = {7}}},
    {"rough block", INSEPARABLE, 2, {.cells = {5, 4, 3}, .diffusion = 1, .decades = 2}},
};

// Which v are present, as bits; the outputs as fractions of tau; and the tolerance.
static const struct {
  unsigned terms;
  bool smooth;
  double fractions[HALEX_PHI_OUTPUTS], tolerance;
} sums[] = {{0x01, false, {1}, 1e-11},
            {0x02, true, {0.5, 2.0 / 3, 1}, 1e-7},
            {0x18, false, {1}, 1e-4},
            {0x3b, true, {1e-3, 0.4, 0.4, 1}, 1e-9}};

typedef struct {
  HalexPhiSum sum;
  double v[HALEX_PHI_TERMS][MOST_SIZE];
  double w[HALEX_PHI_OUTPUTS][MOST_SIZE];
  double expected[HALEX_PHI_OUTPUTS][MOST_SIZE];
} PhiProblem;

// Sum `number` of the table, with each term scaled to a size near 1, and its dense reference.
static void set_up_problem(const Sample *sample, double tau, int number, PhiProblem *problem)
{
  HalexPhiSum *sum = &problem->sum;
  *sum = (HalexPhiSum){.tolerance = sums[number].tolerance};
  for (unsigned k = 0; k < HALEX_PHI_TERMS; k++) {
    fill_vector(sample, k, sums[number].smooth, problem->v[k]);
    HalexVectorAdd(sample->op->layout.size, problem->v[k], tgamma(k + 1) * pow(-tau, -(double)k),
                   problem->v[k], 0, NULL);
    if (sums[number].terms >> k & 1U)
      sum->v[k] = problem->v[k];
  }

  for (int j = 0; j < HALEX_PHI_OUTPUTS && sums[number].fractions[j] > 0; j++) {
    sum->tau[j] = tau * sums[number].fractions[j];
    sum->w[j] = problem->expected[j];
    sum->output_count++;
  }
  dense_phi_sum(sample->op, sum);
  for (int j = 0; j < sum->output_count; j++)
    sum->w[j] = problem->w[j];
}

static bool must_accept(const HalexEngineType *type, OperatorKind kind)
{
  for (int c = 0; c < HALEX_COUNT(contracts); c++)
    if (strcmp(contracts[c].engine, type->name) == 0)
      return contracts[c].accepts[kind];
  fail_msg("the table of contracts has no row for the engine %s", type->name);
  return false;
}

// Whether the engine accepts the operator. The test fails unless its contract says the same.
static bool accepts(HalexEngine *engine, HalexOperator *op, OperatorKind kind)
{
  const char *reason;
  assert_ok(HalexEngineRefuses(engine, op, &reason));

  const bool expected = must_accept(engine->type, kind);
  if (expected && reason)
    fail_msg("%s refuses an operator of kind %d: %s", engine->type->name, (int)kind, reason);
  if (!expected && !reason)
    fail_msg("%s accepts an operator of kind %d", engine->type->name, (int)kind);
  return expected;
}

static void compare(HalexEngine *engine, HalexOperator *op, const char *name, PhiProblem *problem)
{
  const HalexCounters before = *HalexCountersGet();
  for (int j = 0; j < HALEX_PHI_OUTPUTS; j++)
    for (int i = 0; i < MOST_SIZE; i++)
      problem->w[j][i] = NAN;

  const PetscErrorCode status = HalexEngineApply(engine, op, &problem->sum);
  const HalexCounters after = *HalexCountersGet();

  double worst = 0;
  for (int j = 0; j < problem->sum.output_count; j++)
    worst = fmax(worst, distance(op, problem->w[j], problem->expected[j]) / problem->sum.tolerance);
  if (!(worst <= 1) || getenv("HALEX_TEST_VERBOSE"))
    PetscPrintf(PETSC_COMM_WORLD,
                "%-10s %-12s tolerance %.0e: error/tolerance %.1e, %5d products, %5d reductions\n",
                engine->type->name, name, problem->sum.tolerance, worst,
                (int)(after.matvecs - before.matvecs), (int)(after.reductions - before.reductions));
  assert_ok(status);
  assert_near(worst, 0, 1);
}

// One engine object of each type serves all cases, so that nothing it caches may go stale.
static HalexEngine *engines[MOST_ENGINES];

static int engine_count;

static void compare_all(HalexOperator *op, OperatorKind kind, const char *name, PhiProblem *problem)
{
  for (int e = 0; e < engine_count; e++)
    if (accepts(engines[e], op, kind))
      compare(engines[e], op, name, problem);
}

TEST(engines_are_found_by_name)
{
  for (int e = 0; HalexEngineTypeAt(e); e++) {
    const HalexEngineType *type = HalexEngineTypeAt(e);
    assert_true(e < MOST_ENGINES);
    assert_ptr_equal(HalexEngineTypeFind(type->name), type);
    assert_ok(HalexEngineCreate(type, NULL, &engines[e]));
    engine_count++;
  }
  assert_null(HalexEngineTypeFind("auto"));
  assert_int_equal(engine_count, HALEX_COUNT(contracts));
}

TEST(every_engine_meets_its_tolerance)
{
  static PhiProblem problem;
  for (int c = 0; c < HALEX_COUNT(cases); c++) {
    Sample sample = sample_create(&cases[c].transport);
    for (int s = 0; s < HALEX_COUNT(sums); s++) {
      // Messages are slow where ranks share cores, so several ranks take the sums in turn, and shorter.
      if (sample.grid->size > 1 && s != (c + sample.grid->size) % HALEX_COUNT(sums))
        continue;
      set_up_problem(&sample, cases[c].tau / (sample.grid->size > 1 ? 8 : 1), s, &problem);
      compare_all(sample.op, cases[c].kind, cases[c].name, &problem);
    }
    sample_destroy(&sample);
  }
}

TEST(a_matrix_without_a_grid_is_accepted_or_refused)
{
  static PhiProblem problem;
  Sample sample = sample_create(&(Transport){.cells = {8, 6}, .diffusion = 2, .velocity = {1}});
  set_up_problem(&sample, 1, 1, &problem);

  // The transpose of the transpose is the same matrix, but has only products to offer.
  Mat matrix, transpose, hidden;
  assert_ok(HalexOperatorAssemble(sample.op, &matrix));
  assert_ok(MatTranspose(matrix, MAT_INITIAL_MATRIX, &transpose));
  assert_ok(MatCreateTranspose(transpose, &hidden));

  HalexOperator *op;
  assert_ok(HalexOperatorCreateFromMat(matrix, &op));
  compare_all(op, ASSEMBLED, "assembled", &problem);
  assert_ok(HalexOperatorDestroy(&op));

  assert_ok(HalexOperatorCreateFromMat(hidden, &op));
  compare_all(op, PRODUCTS_ONLY, "products", &problem);
  assert_ok(HalexOperatorDestroy(&op));

  assert_ok(MatDestroy(&hidden));
  assert_ok(MatDestroy(&transpose));
  assert_ok(MatDestroy(&matrix));
  sample_destroy(&sample);
}

TEST(the_scale_of_the_input_does_not_matter)
{
  static PhiProblem problem;
  const double scales[] = {0, 1e-305, 1e-170, 1e-20, 1e160, 1e300};
  Sample sample = sample_create(&cases[0].transport);
  const PetscInt size = sample.op->layout.size;
  for (int s = 0; s < HALEX_COUNT(scales); s += sample.grid->size) {
    set_up_problem(&sample, 1, 1, &problem);
    HalexVectorAdd(size, problem.v[1], scales[s], problem.v[1], 0, NULL);
    for (int j = 0; j < problem.sum.output_count; j++)
      HalexVectorAdd(size, problem.expected[j], scales[s], problem.expected[j], 0, NULL);
    problem.sum.tolerance = fmax(1e-7 * scales[s], 1e-320);
    compare_all(sample.op, cases[0].kind, "scaled", &problem);
  }
  sample_destroy(&sample);
}

TEST(no_tolerance_means_round_off)
{
  static PhiProblem problem;
  for (int c = 0; c <= 4; c += 2) {
    Sample sample = sample_create(&cases[c].transport);
    set_up_problem(&sample, cases[c].tau, 3, &problem);
    problem.sum.tolerance = 0;
    for (int e = 0; e < engine_count; e++) {
      if (!accepts(engines[e], sample.op, cases[c].kind))
        continue;
      assert_ok(HalexEngineApply(engines[e], sample.op, &problem.sum));
      assert_near(distance(sample.op, problem.w[3], problem.expected[3]), 0, 1e-12);
    }
    sample_destroy(&sample);
  }
}

TEST(a_constant_source_gives_a_straight_line)
{
  Sample sample = sample_create(&(Transport){.cells = {9, 8}, .diffusion = 50});
  double source[MOST_SIZE], w[MOST_SIZE];
  for (int i = 0; i < MOST_SIZE; i++)
    source[i] = 3;
  const HalexPhiSum sum = {.v = {NULL, source}, .output_count = 1, .tau = {2}, .w = {w}, .tolerance = 1e-6};
  for (int e = 0; e < engine_count; e++) {
    assert_ok(HalexEngineApply(engines[e], sample.op, &sum));
    for (int i = 0; i < sample.op->layout.size; i++)
      assert_near(w[i], 6, 1e-11);
  }
  sample_destroy(&sample);
}

TEST(bad_input_fails_on_all_ranks)
{
  static PhiProblem problem;
  Sample sample = sample_create(&cases[0].transport);
  set_up_problem(&sample, 1, 1, &problem);
  if (sample.grid->rank == sample.grid->size - 1)
    problem.v[1][2] = NAN;
  for (int e = 0; e < engine_count; e++)
    assert_fails(HalexEngineApply(engines[e], sample.op, &problem.sum), HALEX_ERR_RETRY, "not finite");

  problem.sum.tau[0] = -1;
  assert_fails(HalexEngineApply(engines[0], sample.op, &problem.sum), PETSC_ERR_ARG_OUTOFRANGE, "positive");
  sample_destroy(&sample);
}

TEST(engines_are_destroyed)
{
  for (int e = 0; e < MOST_ENGINES; e++) {
    assert_ok(HalexEngineDestroy(&engines[e]));
    assert_null(engines[e]);
  }
}

TEST_MAIN(cmocka_unit_test(engines_are_found_by_name), cmocka_unit_test(every_engine_meets_its_tolerance),
          cmocka_unit_test(a_matrix_without_a_grid_is_accepted_or_refused),
          cmocka_unit_test(the_scale_of_the_input_does_not_matter),
          cmocka_unit_test(no_tolerance_means_round_off),
          cmocka_unit_test(a_constant_source_gives_a_straight_line),
          cmocka_unit_test(bad_input_fails_on_all_ranks), cmocka_unit_test(engines_are_destroyed))
