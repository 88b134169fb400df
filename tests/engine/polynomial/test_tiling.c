// ranks: 1 2 3
// Wavefronts and wide halos against one plain sweep after another.
#include "base/counters.h"
#include "engine/reference.h"
#include "support/check.h"

// The same operator with its stencil hidden.
typedef struct {
  HalexOperator op;
  HalexOperator *inner;
} PlainOperator;

static PetscErrorCode sweep_plainly(HalexOperator *op, const HalexSweep *sweep)
{
  HalexOperator *inner = ((PlainOperator *)op)->inner;
  return inner->ops->sweep(inner, sweep);
}

static PetscErrorCode bound_plainly(HalexOperator *op, HalexSpectrum *spectrum)
{
  return HalexOperatorBound(((PlainOperator *)op)->inner, spectrum);
}

// Returns the number of products for each exchange.
static double compare(HalexEngine *engine, const Sample *sample, double tau)
{
  HalexOperator *op = sample->op;
  const HalexOperatorOps ops = {sweep_plainly, bound_plainly, op->ops->assemble, NULL};
  PlainOperator plain = {{.ops = &ops, .layout = op->layout}, op};
  HalexOperatorTouch(&plain.op);

  HalexWork work = {0};
  double *x[6];
  for (int k = 0; k < HALEX_COUNT(x); k++)
    assert_ok(HalexWorkGet(&work, op->layout.size, k, &x[k]));
  for (int k = 0; k < 2; k++)
    fill_vector(sample, k, false, x[k]);

  HalexPhiSum sum = {.v = {NULL, x[0], NULL, x[1]},
                     .output_count = 2,
                     .tau = {tau / 2, tau},
                     .w = {x[2], x[3]},
                     .tolerance = 1e-5};
  assert_ok(HalexEngineApply(engine, &plain.op, &sum));

  sum.w[0] = x[4];
  sum.w[1] = x[5];
  const HalexCounters before = *HalexCountersGet();
  assert_ok(HalexEngineApply(engine, op, &sum));
  const HalexCounters after = *HalexCountersGet();

  for (int j = 0; j < 2; j++)
    assert_near(distance(op, x[2 + j], x[4 + j]), 0, 1e-13);
  HalexWorkFree(&work);
  return (double)(after.matvecs - before.matvecs) / (double)(after.exchanges - before.exchanges);
}

TEST(tiles_and_halos_change_nothing)
{
  static const Transport transports[] = {
      {.cells = {1500}, .diffusion = 90, .decades = 1, .velocity = {3}},
      {.cells = {7}, .periodic = true, .diffusion = 90},
      {.cells = {150, 131}, .diffusion = 40, .decades = 2, .velocity = {1, -2}},
      {.cells = {37, 260}, .periodic = true, .diffusion = 40, .decades = 2, .coupling = {1, -2}},
      {.cells = {700, 5}, .periodic = true, .diffusion = 40, .velocity = {-2, 1}},
      {.cells = {33, 18, 21}, .diffusion = 30, .decades = 1, .velocity = {1, 2, 3}},
      {.cells = {5, 4, 6}, .periodic = true, .diffusion = 30, .decades = 1}};

  HalexEngine *engines[2];
  assert_ok(HalexEngineCreate(&HalexEngineChebyshev, NULL, &engines[0]));
  assert_ok(HalexEngineCreate(&HalexEngineLeja, NULL, &engines[1]));
  for (int t = 0; t < HALEX_COUNT(transports); t++) {
    Sample sample = sample_create(&transports[t]);
    compare(engines[t % 3 == 2], &sample, 1);
    sample_destroy(&sample);
  }
  for (int e = 0; e < 2; e++)
    assert_ok(HalexEngineDestroy(&engines[e]));
}

TEST(a_halo_follows_the_coefficients_and_saves_exchanges)
{
  HalexEngine *engine;
  assert_ok(HalexEngineCreate(&HalexEngineChebyshev, NULL, &engine));
  for (int k = 1; k <= 2; k++) {
    Sample sample =
        sample_create(&(Transport){.cells = {140, 120}, .periodic = true, .diffusion = 30 * k, .decades = k});
    compare(engine, &sample, 1);

    static double diagonal[140 * 120];
    HalexStencilGet(sample.op->stencil, 0, diagonal);
    for (int i = 0; i < sample.op->layout.cells; i++)
      diagonal[i] *= 1.01;
    assert_ok(HalexStencilSet(sample.op->stencil, 0, diagonal, false));
    assert_true(compare(engine, &sample, 1) > 4);
    sample_destroy(&sample);
  }
  assert_ok(HalexEngineDestroy(&engine));
}

TEST(polynomials_conserve_totals_at_any_tolerance)
{
  const HalexEngineType *const types[] = {&HalexEngineChebyshev, &HalexEngineLeja};
  Sample sample =
      sample_create(&(Transport){.cells = {20, 15}, .diffusion = 40, .decades = 3, .velocity = {2, -1}});
  double v[3][300], w[300];
  for (int k = 0; k < 3; k++)
    fill_vector(&sample, k, true, v[k]);
  const HalexPhiSum sum = {
      .v = {v[0], v[1], v[2]}, .output_count = 1, .tau = {2}, .w = {w}, .tolerance = 1e-3};
  for (int e = 0; e < HALEX_COUNT(types); e++) {
    HalexEngine *engine;
    assert_ok(HalexEngineCreate(types[e], NULL, &engine));
    assert_ok(HalexEngineApply(engine, sample.op, &sum));

    // A conserves totals, so the total of w is that of v[0] + tau v[1] + tau^2 / 2 v[2].
    double change = 0;
    for (int i = 0; i < sample.op->layout.size; i++)
      change += (w[i] - v[0][i] - 2 * v[1][i] - 2 * v[2][i]) / 300;
    assert_ok(HalexReduce(PETSC_COMM_WORLD, MPI_SUM, 1, &change));
    assert_near(change, 0, 1e-14);
    assert_ok(HalexEngineDestroy(&engine));
  }
  sample_destroy(&sample);
}

TEST_MAIN(cmocka_unit_test(tiles_and_halos_change_nothing),
          cmocka_unit_test(a_halo_follows_the_coefficients_and_saves_exchanges),
          cmocka_unit_test(polynomials_conserve_totals_at_any_tolerance))
