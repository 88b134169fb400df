// ranks: 1 2
// Restarted Krylov substeps against a dense exponential, on operators far smaller than those they serve.
#include "engine/krylov/restarted.h"
#include "engine/reference.h"
#include "support/check.h"

enum { MOST_CELLS = 160 };

static PetscErrorCode run_substep(HalexEngine *engine, HalexSubstep *substep)
{
  bool covered;
  PetscCall(HalexRestartedRunSubstep(engine, substep, &covered));
  return covered ? PETSC_SUCCESS : HalexFail(HALEX_ERR_RETRY, "it gave up");
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  return HalexSubstepsRun(engine, op, sum, norms, run_substep);
}

static void check(const Transport *transport, double tau, bool smooth)
{
  static const HalexEngineType type = {.name = "restarted", .apply = apply};
  const unsigned patterns[] = {01, 04, 013, 016}; // bit k: v[k] is present
  double v[4][MOST_CELLS], w[2][2][MOST_CELLS];
  Sample sample = sample_create(transport);
  HalexEngine *engine;
  assert_ok(HalexEngineCreate(&type, NULL, &engine));

  for (int p = 0; p < HALEX_COUNT(patterns); p++) {
    HalexPhiSum sum = {
        .output_count = 2, .tau = {0.4 * tau, tau}, .w = {w[0][0], w[0][1]}, .tolerance = 1e-7};
    for (unsigned k = 0; k < 4; k++) {
      fill_vector(&sample, k, smooth, v[k]);
      HalexVectorAdd(sample.op->layout.size, v[k], pow(tau, -(double)k), v[k], 0, NULL);
      if (patterns[p] >> k & 1U)
        sum.v[k] = v[k];
    }

    assert_ok(HalexEngineApply(engine, sample.op, &sum));
    sum.w[0] = w[1][0];
    sum.w[1] = w[1][1];
    dense_phi_sum(sample.op, &sum);
    for (int j = 0; j < 2; j++)
      assert_near(distance(sample.op, w[0][j], w[1][j]), 0, sum.tolerance);
  }

  assert_ok(HalexEngineDestroy(&engine));
  sample_destroy(&sample);
}

TEST(sums_meet_the_tolerance)
{
  check(&(Transport){.cells = {14, 9}, .diffusion = 0.3, .velocity = {1, -0.6}}, 8, false);
  check(&(Transport){.cells = {150}, .periodic = true, .central = true, .velocity = {1}}, 30, true);
  check(&(Transport){.cells = {6, 5, 4}, .diffusion = 1, .decades = 3, .velocity = {0, 2, 1}, .rate = 0.3}, 5,
        true);
}

TEST(long_sums_take_several_substeps)
{
  check(&(Transport){.cells = {100}, .periodic = true, .diffusion = 0.1, .velocity = {1}}, 600, false);
}

TEST(a_small_space_is_soon_invariant)
{
  check(&(Transport){.cells = {3}, .diffusion = 1, .velocity = {1}}, 5, false);
}

TEST_MAIN(cmocka_unit_test(sums_meet_the_tolerance), cmocka_unit_test(long_sums_take_several_substeps),
          cmocka_unit_test(a_small_space_is_soon_invariant))
