// Phi functions of numbers and of matrices, against values in extended precision.
#include "base/dense.h"
#include "base/random.h"
#include "support/check.h"

enum { COUNT = 7, N = 6, REFERENCE_DEGREE = 30 };

// By a series at a small argument and doubling, in extended precision.
static long double complex reference_phi(long double complex z, int k)
{
  long double complex phi[COUNT];
  int doublings = 0;
  for (; cabsl(z) > 0.5L; z /= 2)
    doublings++;

  for (int p = 0; p <= k; p++) {
    phi[p] = 0;
    for (int j = REFERENCE_DEGREE; j >= 0; j--)
      phi[p] = phi[p] * z + 1 / tgammal(p + j + 1);
  }

  for (; doublings > 0; doublings--) {
    for (int p = k; p > 0; p--) {
      long double complex sum = phi[0] * phi[p];
      for (int j = 1; j <= p; j++)
        sum += phi[j] / tgammal(p - j + 1);
      phi[p] = sum * ldexpl(1, -p);
    }
    z *= 2;
    phi[0] = cexpl(z);
  }
  return phi[k];
}

TEST(numbers_are_accurate_at_every_size_and_angle)
{
  const double sizes[] = {0, 1e-300, 1e-9, 0.3, 0.999, 1, 1.7, 2.001, 3.5, 4.99, 5.99, 6.01, 11, 90, 600};
  for (int s = 0; s < HALEX_COUNT(sizes); s++)
    for (int turn = 0; turn <= 8; turn++)
      for (int count = 1; count <= COUNT; count++) {
        const double complex z = sizes[s] * cexp(I * M_PI * turn / 8);
        double complex phi[COUNT];
        double real[COUNT];
        HalexPhiComplex(z, count, phi);
        HalexPhiReal(creal(z), count, real);
        for (int k = 0; k < count; k++) {
          assert_near((double)cabsl(phi[k] / reference_phi(z, k) - 1), 0, 1e-14);
          assert_near((double)cabsl(real[k] / reference_phi(creal(z), k) - 1), 0, 1e-14);
        }
      }
}

TEST(differences_hold_for_far_and_for_equal_nodes)
{
  const double complex far[] = {-3e5, CMPLX(-2, 7), CMPLX(-2, -7), 1.5};
  const double complex equal[] = {-40, -40, -40 + 1e-13};
  double complex differences[4];

  // Nodes that are far apart allow the textbook recurrence.
  for (int k = 0; k < 4; k++) {
    long double complex table[4];
    HalexPhiDifferences(k, 4, far, differences);
    for (int j = 0; j < 4; j++) {
      table[j] = reference_phi(far[j], k);
      for (int i = j - 1; i >= 0; i--)
        table[i] = (table[i + 1] - table[i]) / (far[j] - far[i]);
      assert_near((double)cabsl(differences[j] - table[0]), 0, 1e-13 * (double)cabsl(table[0]) + 1e-300);
    }
  }

  // At equal nodes, difference j is derivative j over j!.
  HalexPhiDifferences(0, 3, equal, differences);
  for (int j = 0; j < 3; j++)
    assert_near(creal(differences[j]) * exp(40), HalexInverseFactorial(j), 1e-12);
}

// A triangular matrix [a b; 0 c] has f(a), f(c) and b f[a, c].
TEST(slow_modes_keep_their_digits_beside_fast_ones)
{
  const double a[] = {-1e12, 0, NAN, 1e12, -0.5, NAN};
  double phi[COUNT][4];
  assert_ok(HalexDensePhi(2, a, 3, 2, COUNT, &phi[0][0]));
  for (int k = 0; k < COUNT; k++) {
    const double fast = (double)creall(reference_phi(-2e12, k));
    const double slow = (double)creall(reference_phi(-1, k));
    assert_near(phi[k][0], fast, k == 0 ? 1e-15 : 1e-14 * fast);
    assert_near(phi[k][1], 0, 0);
    assert_near(phi[k][2], (slow - fast) * 1e12 / (1e12 - 0.5), 1e-14);
    assert_near(phi[k][3], slow, 1e-15);
  }

  // With a stride of 2 the padding is part of the matrix.
  assert_fails(HalexDensePhi(2, a, 2, 1, 1, &phi[0][0]), HALEX_ERR_RETRY, "not finite");
}

TEST(a_rotation_gives_the_complex_functions)
{
  const double a[] = {-0.3, 20, -20, -0.3};
  double phi[COUNT][2];

  assert_ok(HalexDensePhiAction(2, a, 2, 1, NULL, COUNT, &phi[0][0]));
  for (int k = 0; k < COUNT; k++)
    assert_near((double)cabsl(CMPLX(phi[k][0], phi[k][1]) - reference_phi(CMPLX(-0.3, 20), k)), 0, 1e-14);

  double complex values[2];
  assert_ok(HalexDenseEigenvalues(2, a, 2, values));
  assert_near(cabs(values[0] - CMPLX(-0.3, 20)) + cabs(values[1] - CMPLX(-0.3, -20)), 0, 1e-13);
}

TEST(actions_and_solves_obey_the_recurrence)
{
  double a[N * N];
  double b[N];
  for (int i = 0; i < N * N; i++)
    a[i] = HalexRandomUniform(1, 0, i) - 4 * (i % (N + 1) == 0);
  for (int i = 0; i < N; i++)
    b[i] = HalexRandomUniform(1, 1, i);

  // phi_{k+1}(a) b = inverse(a) (phi_k(a) b - b), for k = 0 and 1.
  double phi[3][N];
  assert_ok(HalexDensePhiAction(N, a, N, 1, b, 3, &phi[0][0]));
  for (int k = 0; k < 2; k++) {
    for (int i = 0; i < N; i++)
      phi[k][i] -= b[i];
    assert_ok(HalexDenseSolve(N, a, N, 1, phi[k]));
    for (int i = 0; i < N; i++)
      assert_near(phi[k][i], phi[k + 1][i], 1e-14);
  }

  const double zero[N * N] = {0};
  assert_fails(HalexDenseSolve(N, zero, N, 1, b), HALEX_ERR_RETRY, "singular");
}

TEST_MAIN(cmocka_unit_test(numbers_are_accurate_at_every_size_and_angle),
          cmocka_unit_test(differences_hold_for_far_and_for_equal_nodes),
          cmocka_unit_test(slow_modes_keep_their_digits_beside_fast_ones),
          cmocka_unit_test(a_rotation_gives_the_complex_functions),
          cmocka_unit_test(actions_and_solves_obey_the_recurrence))
