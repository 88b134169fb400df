// ranks: 1 2
// Random operators, wrong bounds and extreme stiffness: an engine meets its tolerance or says that it cannot.
// HALEX_TEST_SEEDS sets the number of random operators.
#include "base/counters.h"
#include "base/random.h"
#include "engine/polynomial/faber.h"
#include "engine/reference.h"
#include "operator/cost.h"
#include "support/check.h"

#include <stdlib.h>

enum { MOST_SIZE = 5200 };

static const HalexEngineType *const general[] = {&HalexEngineMfn, &HalexEngineKrylov, &HalexEngineChebyshev,
                                                 &HalexEngineLeja, &HalexEngineRational};
static double v[HALEX_PHI_TERMS][MOST_SIZE], w[MOST_SIZE], expected[MOST_SIZE];

// One sum into w, by a new engine. Its products must show on the operator as they do in the run's total.
static PetscErrorCode apply(const HalexEngineType *type, HalexOperator *op, HalexPhiSum sum,
                            int64_t *products)
{
  HalexEngine *engine;
  assert_ok(HalexEngineCreate(type, NULL, &engine));
  sum.w[0] = w;

  const int64_t own_before = op->products;
  const int64_t total_before = HalexCountersGet()->matvecs;
  const PetscErrorCode status = HalexEngineApply(engine, op, &sum);
  *products = op->products - own_before;
  assert_int_equal(*products, HalexCountersGet()->matvecs - total_before);

  assert_ok(HalexEngineDestroy(&engine));
  return status;
}

static bool is_parallel(void)
{
  int ranks;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  return ranks > 1;
}

static double draw(uint64_t seed, uint64_t *count)
{
  *count += 1;
  return HalexRandomUniform(seed, 0, *count);
}

// Zero half the time, and otherwise between 10^low and 10^high, of either sign if `signed_too`.
static double draw_size(uint64_t seed, uint64_t *count, double low, double high, bool signed_too)
{
  const double choice = draw(seed, count);
  const double size = pow(10, low + (high - low) * draw(seed, count));
  if (choice < 0.5)
    return 0;
  return choice < 0.75 && signed_too ? -size : size;
}

static Transport draw_transport(uint64_t seed, uint64_t *count)
{
  Transport transport = {.cells = {3 + (PetscInt)(50 * draw(seed, count))}};
  if (transport.cells[0] < 22)
    transport.cells[1] = 64 / transport.cells[0];
  transport.periodic = draw(seed, count) < 0.5;
  transport.central = transport.periodic && draw(seed, count) < 0.5;

  transport.diffusion = draw_size(seed, count, -1, 2, false) + draw_size(seed, count, 0, 2.5, false);
  transport.decades = draw_size(seed, count, 0, 0.8, false);
  for (int a = 0; a < 2; a++)
    transport.velocity[a] = draw_size(seed, count, -1, 2, true);

  transport.rate = fmin(draw_size(seed, count, -1, 2, true), 2);
  transport.coupling[0] = draw_size(seed, count, -1, 1.5, true);
  transport.coupling[1] = transport.coupling[0]
                              ? -draw_size(seed, count, -1, 1.5, false) * copysign(1, transport.coupling[0])
                              : 0;
  transport.capacity = draw(seed, count) < 0.2 ? 0.1 : 0;
  return transport;
}

TEST(random_operators_are_met_within_the_tolerance)
{
  const char *given = getenv("HALEX_TEST_SEEDS");
  const uint64_t seeds = given ? strtoul(given, NULL, 10) : is_parallel() ? 2 : 40;
  for (uint64_t seed = 0; seed < seeds; seed++) {
    uint64_t count = 0;
    const Transport transport = draw_transport(seed, &count);
    Sample sample = sample_create(&transport);

    HalexPhiSum sum = {.output_count = 1, .tau = {1}, .w = {expected}};
    for (int k = 0; k < HALEX_PHI_TERMS; k++) {
      fill_vector(&sample, seed + k, draw(seed, &count) < 0.5, v[k]);
      if (draw(seed, &count) < 0.3 || (uint64_t)k == seed % 4)
        sum.v[k] = v[k];
    }
    dense_phi_sum(sample.op, &sum);
    sum.tolerance = pow(10, -2 - 8 * draw(seed, &count)) * fmax(distance(sample.op, expected, NULL), 1);

    for (int e = 0; e < HALEX_COUNT(general); e++) {
      int64_t products;
      const PetscErrorCode status = apply(general[e], sample.op, sum, &products);
      const double ratio = distance(sample.op, w, expected) / sum.tolerance;
      if (status || !(ratio <= 1) || (given && products > 5000))
        PetscPrintf(PETSC_COMM_WORLD, "seed %d, %s: status %d, error/tolerance %.1e at %.0e, %d products\n",
                    (int)seed, general[e]->name, (int)status, ratio, sum.tolerance, (int)products);
      assert_ok(status);
      assert_near(ratio, 0, 1);
    }
    sample_destroy(&sample);
  }
}

// The estimates in a HalexSpectrum may be wrong; only left, right and norm are bounds.
TEST(wrong_estimates_of_the_spectrum_cost_only_time)
{
  static const Transport transports[] = {
      {.cells = {40}, .diffusion = 100, .rate = 9},
      {.cells = {9, 7}, .periodic = true, .central = true, .diffusion = 5, .velocity = {30, 20}},
      {.cells = {60}, .periodic = true, .velocity = {50}},
      {.cells = {20}, .diffusion = 10, .coupling = {40, -30}}};
  for (int t = 0; t < HALEX_COUNT(transports) && !is_parallel(); t++) {
    Sample sample = sample_create(&transports[t]);
    HalexSpectrum spectrum;
    assert_ok(HalexOperatorBound(sample.op, &spectrum));
    sample.op->spectrum.likely_right = spectrum.left / 2;
    sample.op->spectrum.height = 0;

    fill_vector(&sample, 1, t % 2, v[0]);
    HalexPhiSum sum = {.v = {v[0]}, .output_count = 1, .tau = {1}, .w = {expected}};
    dense_phi_sum(sample.op, &sum);
    sum.tolerance = 1e-9 * distance(sample.op, expected, NULL);
    for (int e = 0; e < HALEX_COUNT(general); e++) {
      int64_t products;
      assert_ok(apply(general[e], sample.op, sum, &products));
      assert_near(distance(sample.op, w, expected), 0, sum.tolerance);
    }
    sample_destroy(&sample);
  }
}

TEST(a_matrix_known_only_by_its_products_will_do)
{
  Sample sample = sample_create(&(Transport){.cells = {8, 6}, .diffusion = 9, .velocity = {3}});
  Mat matrix, transpose, hidden;
  assert_ok(HalexOperatorAssemble(sample.op, &matrix));
  assert_ok(MatTranspose(matrix, MAT_INITIAL_MATRIX, &transpose));
  assert_ok(MatCreateTranspose(transpose, &hidden));
  HalexOperator *op;
  assert_ok(HalexOperatorCreateFromMat(hidden, &op));

  fill_vector(&sample, 1, false, v[1]);
  const HalexPhiSum sum = {
      .v = {NULL, v[1]}, .output_count = 1, .tau = {1}, .w = {expected}, .tolerance = 1e-8};
  dense_phi_sum(sample.op, &sum);
  for (int e = 0; e < HALEX_COUNT(general); e++) {
    int64_t products;
    if (general[e] == &HalexEngineRational)
      assert_fails(apply(general[e], op, sum, &products), HALEX_ERR_INPUT, "only by its products");
    else {
      assert_ok(apply(general[e], op, sum, &products));
      assert_near(distance(op, w, expected), 0, sum.tolerance);
    }
  }

  assert_ok(HalexOperatorDestroy(&op));
  assert_ok(MatDestroy(&hidden));
  assert_ok(MatDestroy(&transpose));
  assert_ok(MatDestroy(&matrix));
  sample_destroy(&sample);
}

TEST(overflow_is_a_failure)
{
  Sample sample = sample_create(&(Transport){.cells = {6}, .diffusion = 1, .rate = 800});
  fill_vector(&sample, 1, false, v[0]);
  const HalexPhiSum sum = {.v = {v[0]}, .output_count = 1, .tau = {1}, .tolerance = 1e-6};
  for (int e = 0; e < HALEX_COUNT(general) && !is_parallel(); e++) {
    int64_t products;
    assert_fails(apply(general[e], sample.op, sum, &products), HALEX_ERR_RETRY, "");
  }
  sample_destroy(&sample);
}

// Long before the end, diffusion through a contrast of 1e6 has levelled everything.
TEST(only_rational_reaches_a_far_steady_state_and_the_rest_fail_early)
{
  Sample sample =
      sample_create(&(Transport){.cells = {is_parallel() ? 12 : 64, 40}, .diffusion = 1, .decades = 6});
  fill_vector(&sample, 1, true, v[0]);
  double mean = 0;
  for (int i = 0; i < sample.op->layout.size; i++)
    mean += v[0][i] / (double)sample.op->layout.global_cells;
  assert_ok(HalexReduce(PETSC_COMM_WORLD, MPI_SUM, 1, &mean));
  for (int i = 0; i < sample.op->layout.size; i++)
    expected[i] = mean;

  const HalexPhiSum sum = {.v = {v[0]}, .output_count = 1, .tau = {1e9}, .tolerance = 1e-7};
  for (int e = 0; e < HALEX_COUNT(general); e++) {
    int64_t products = 0;
    if (general[e] == &HalexEngineRational) {
      assert_ok(apply(general[e], sample.op, sum, &products));
      assert_near(distance(sample.op, w, expected), 0, sum.tolerance);
    } else if (!is_parallel())
      assert_fails(apply(general[e], sample.op, sum, &products), HALEX_ERR_RETRY, "the engine rational");
    assert_in_range(products, 0, 2000);
  }
  sample_destroy(&sample);
}

TEST(rational_takes_its_solver_from_the_options)
{
  Sample sample =
      sample_create(&(Transport){.cells = {15, 12}, .diffusion = 1e4, .decades = 4, .velocity = {5}});
  for (int k = 0; k < 3; k++)
    fill_vector(&sample, k, k == 1, v[k]);
  const HalexPhiSum sum = {
      .v = {v[0], v[1], v[2]}, .output_count = 1, .tau = {1}, .w = {expected}, .tolerance = 1e-8};
  dense_phi_sum(sample.op, &sum);

  int64_t direct, iterative;
  assert_ok(apply(&HalexEngineRational, sample.op, sum, &direct));
  assert_near(distance(sample.op, w, expected), 0, sum.tolerance);

  assert_ok(PetscOptionsSetValue(NULL, "-halex_rational_pc_type", "gamg"));
  assert_ok(apply(&HalexEngineRational, sample.op, sum, &iterative));
  assert_near(distance(sample.op, w, expected), 0, sum.tolerance);
  assert_true(iterative > direct);

  assert_ok(PetscOptionsSetValue(NULL, "-halex_rational_ksp_max_it", "1"));
  assert_fails(apply(&HalexEngineRational, sample.op, sum, &iterative), HALEX_ERR_RETRY, "linear solver");
  assert_ok(PetscOptionsClear(NULL));
  sample_destroy(&sample);
}

// A fast exchange between two fields, on a grid wide enough for an incomplete factorisation.
TEST(rational_iterates_where_only_reactions_are_stiff)
{
  Sample sample = sample_create(
      &(Transport){.cells = {52, 50}, .diffusion = 3, .decades = 1, .rate = -1e4, .coupling = {2e4, 5e3}});
  fill_vector(&sample, 1, false, v[0]);
  const HalexPhiSum sum = {.v = {v[0]}, .output_count = 1, .tau = {1}, .tolerance = 1e-8};
  int64_t products;
  assert_ok(apply(&HalexEngineRational, sample.op, sum, &products));
  assert_in_range(products, 30, 300); // more than one for each solve

  // The slow combination of the fields only diffuses.
  Sample slow = sample_create(&(Transport){.cells = {52, 50}, .diffusion = 3, .decades = 1});
  const PetscInt cells = slow.op->layout.cells;
  HalexVectorAdd(cells, expected, 0.5, w, 0, NULL);
  HalexVectorAdd(cells, v[0], 0.25, v[0], 0.5, v[0] + cells);
  assert_ok(apply(&HalexEngineChebyshev, slow.op, sum, &products));
  assert_near(distance(slow.op, w, expected), 0, 2 * sum.tolerance);
  sample_destroy(&slow);
  sample_destroy(&sample);
}

// A run that restarts from a checkpoint has a new engine, and must go on exactly as the old one would.
TEST(earlier_sums_leave_no_trace)
{
  Sample sample =
      sample_create(&(Transport){.cells = {13, 8}, .diffusion = 5, .decades = 3, .velocity = {1, -0.3}});
  for (int k = 0; k < 2; k++)
    fill_vector(&sample, k, k, v[k]);
  for (int e = 0; e < HALEX_COUNT(general) && !is_parallel(); e++) {
    HalexEngine *used;
    assert_ok(HalexEngineCreate(general[e], NULL, &used));
    HalexPhiSum sum = {.v = {v[0], v[1]}, .output_count = 1, .w = {expected}, .tolerance = 1e-6};
    for (int k = 0; k < 4; k++) {
      int64_t products;
      sum.tau[0] = k % 2 ? 2 + k : 200;
      assert_ok(HalexEngineApply(used, sample.op, &sum));
      assert_ok(apply(general[e], sample.op, sum, &products));
      assert_near(distance(sample.op, w, expected), 0, 0);
    }
    assert_ok(HalexEngineDestroy(&used));
  }
  sample_destroy(&sample);
}

TEST(the_number_of_chebyshev_terms_is_predicted)
{
  static const Transport transports[] = {
      {.cells = {30, 20}, .diffusion = 500},
      {.cells = {300}, .periodic = true, .velocity = {100}},
      {.cells = {300}, .periodic = true, .central = true, .velocity = {200}}};
  for (int t = 0; t < HALEX_COUNT(transports) && !is_parallel(); t++) {
    Sample sample = sample_create(&transports[t]);
    HalexSpectrum spectrum;
    assert_ok(HalexOperatorBound(sample.op, &spectrum));
    fill_vector(&sample, 1, false, v[0]);
    const HalexPhiSum sum = {
        .v = {v[0]}, .output_count = 1, .tau = {1}, .tolerance = 1e-8 * distance(sample.op, v[0], NULL)};
    int64_t products;
    assert_ok(apply(&HalexEngineChebyshev, sample.op, sum, &products));
    assert_near(HalexChebyshevTerms(&spectrum, 1, 1e-8), (double)products, 0.1 * (double)products);
    sample_destroy(&sample);
  }
}

// Compare the cost that an engine predicts with the cost that `auto` books for the products it then makes.
// Returns false if the engine offers no prediction for this operator.
static bool check_prediction(const HalexEngineType *type, const Sample *sample, double tau)
{
  // The choice between engines needs no more than the rough size of a cost.
  const double allowed_factor = 3;
  const double tolerance = 1e-8;
  HalexOperator *op = sample->op;
  HalexSpectrum spectrum;
  assert_ok(HalexOperatorBound(op, &spectrum));

  HalexEngine *engine;
  assert_ok(HalexEngineCreate(type, NULL, &engine));
  const HalexCostQuery query = {
      .op = op, .spectrum = &spectrum, .tau = tau, .tolerance = tolerance, .constant = true};
  HalexCostPrediction cost = {.expected = INFINITY, .least = INFINITY};
  assert_ok(type->predict(engine, &query, &cost));
  const bool offered = cost.expected <= HALEX_COST_MOST;

  if (offered) {
    HalexWork work = {0};
    double *start, *result;
    assert_ok(HalexWorkGet(&work, op->layout.size, 0, &start));
    assert_ok(HalexWorkGet(&work, op->layout.size, 1, &result));
    fill_vector(sample, 1, true, start);
    const HalexPhiSum sum = {.v = {start},
                             .output_count = 1,
                             .tau = {tau},
                             .w = {result},
                             .tolerance = tolerance * distance(op, start, NULL)};

    const int64_t before = op->products;
    assert_ok(HalexEngineApply(engine, op, &sum));
    const double spent = cost.fixed + cost.per_product * (double)(op->products - before);
    if (!(spent <= allowed_factor * cost.expected && cost.least <= allowed_factor * spent))
      fail_msg("%s predicted a cost of %g to %g and spent %g", type->name, cost.least, cost.expected, spent);
    HalexWorkFree(&work);
  }

  assert_ok(HalexEngineDestroy(&engine));
  return offered;
}

TEST(predicted_costs_match_the_products_counted)
{
  // The last is large enough, and advects enough, for the engine krylov to predict a cost.
  static const struct {
    double tau;
    Transport transport;
  } problems[] = {{1, {.cells = {30, 20}, .diffusion = 500}},
                  {20, {.cells = {40, 30}, .diffusion = 5, .decades = 3, .velocity = {1, -0.3}}},
                  {1, {.cells = {300}, .periodic = true, .central = true, .velocity = {200}}},
                  {30, {.cells = {200, 160}, .periodic = true, .diffusion = 0.1, .velocity = {1, 0.5}}}};

  for (int e = 0; HalexEngineTypeAt(e) && !is_parallel(); e++) {
    const HalexEngineType *type = HalexEngineTypeAt(e);
    // An engine that needs the entries of the operator does other work than products.
    if (!type->predict || type->refuses)
      continue;

    int checked = 0;
    for (int p = 0; p < HALEX_COUNT(problems); p++) {
      Sample sample = sample_create(&problems[p].transport);
      if (check_prediction(type, &sample, problems[p].tau))
        checked++;
      sample_destroy(&sample);
    }
    assert_true(checked > 0);
  }
}

TEST_MAIN(cmocka_unit_test(random_operators_are_met_within_the_tolerance),
          cmocka_unit_test(wrong_estimates_of_the_spectrum_cost_only_time),
          cmocka_unit_test(a_matrix_known_only_by_its_products_will_do),
          cmocka_unit_test(overflow_is_a_failure),
          cmocka_unit_test(only_rational_reaches_a_far_steady_state_and_the_rest_fail_early),
          cmocka_unit_test(rational_takes_its_solver_from_the_options),
          cmocka_unit_test(rational_iterates_where_only_reactions_are_stiff),
          cmocka_unit_test(earlier_sums_leave_no_trace),
          cmocka_unit_test(predicted_costs_match_the_products_counted),
          cmocka_unit_test(the_number_of_chebyshev_terms_is_predicted))
