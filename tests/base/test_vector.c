// ranks: 1 3
// Vector kernels on every instruction set, norms at extreme scales, and the agreement on errors.
#include "base/random.h"
#include "base/simd.h"
#include "base/vector.h"
#include "support/check.h"

enum { SIZE = 77, COUNT = 14 };

// Among the terms are a zero weight, a NULL vector and the output itself.
static void check_combination(int count)
{
  enum { ZERO_WEIGHT = 3, MISSING = 5, OUTPUT = 9 };
  double values[COUNT][SIZE];
  double weights[COUNT];
  const double *vectors[COUNT];
  for (int k = 0; k < COUNT; k++) {
    weights[k] = k - ZERO_WEIGHT;
    vectors[k] = k == MISSING ? NULL : values[k];
    for (int i = 0; i < SIZE; i++)
      values[k][i] = HalexRandomUniform(1, k, i);
  }

  double expected[SIZE] = {0};
  for (int k = 0; k < count; k++)
    if (vectors[k])
      for (int i = 0; i < SIZE; i++)
        expected[i] += weights[k] * values[k][i];

  HalexVectorCombine(SIZE, values[OUTPUT], count, weights, vectors);
  for (int i = 0; i < SIZE; i++)
    assert_near(values[OUTPUT][i], expected[i], 1e-13);
}

TEST(combinations_match_a_plain_loop)
{
  for (HalexSimd simd = HALEX_SIMD_PLAIN; simd < HALEX_SIMD_COUNT; simd++) {
    HalexSimdLimit(simd);
    for (int count = 0; count <= COUNT; count++)
      check_combination(count);
  }
}

TEST(inner_products_and_maxima_see_every_entry)
{
  double x[SIZE];
  for (int i = 0; i < SIZE; i++)
    x[i] = -(i + 1);

  for (HalexSimd simd = HALEX_SIMD_PLAIN; simd < HALEX_SIMD_COUNT; simd++) {
    HalexSimdLimit(simd);
    for (int n = 0; n <= SIZE; n++) {
      assert_near(HalexVectorDot(n, x, x), n * (n + 1) * (2 * n + 1) / 6.0, 0);
      assert_near(HalexVectorLargest(n, x), n, 0);
    }
  }
}

TEST(norms_hold_at_every_scale)
{
  int ranks;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  const HalexLayout layout = {PETSC_COMM_WORLD, 1, 2, 2, 2 * (int64_t)ranks};

  // The root mean square of 1 and -7 is 5.
  const double scales[] = {0, 1e-300, 1e-170, 1, 1e160, 1e300};
  double norm;
  for (int k = 0; k < HALEX_COUNT(scales); k++) {
    const double x[] = {scales[k], -7 * scales[k]};
    assert_ok(HalexVectorFieldNorms(&layout, x, &norm));
    assert_near(norm, 5 * scales[k], 1e-14 * scales[k]);
  }

  assert_ok(HalexVectorFieldNorms(&layout, (const double[]){1, NAN}, &norm));
  assert_true(isinf(norm));
}

TEST(one_rank_fails_all)
{
  int rank;
  int ranks;
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);

  const PetscErrorCode local = rank == ranks - 1 ? HalexFail(HALEX_ERR_FILE, "the last rank") : PETSC_SUCCESS;
  assert_fails(HalexErrorAgree(PETSC_COMM_WORLD, local), HALEX_ERR_FILE, "the last rank");
}

TEST_MAIN(cmocka_unit_test(combinations_match_a_plain_loop),
          cmocka_unit_test(inner_products_and_maxima_see_every_entry),
          cmocka_unit_test(norms_hold_at_every_scale), cmocka_unit_test(one_rank_fails_all))
