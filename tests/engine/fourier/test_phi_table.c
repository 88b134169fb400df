// The tables of the spectral engine, against the scalar phi functions, with each kind of vector unit.
#include "base/dense.h"
#include "base/random.h"
#include "base/simd.h"
#include "engine/engine.h"
#include "engine/fourier/phi_table.h"
#include "support/check.h"

// One real or complex number for each mode, alone or as the first of two fields.
static void check_table(int rows, bool with_imaginary, double smallest, double ratio)
{
  static HalexStrip scratch[128], table[HALEX_PHI_TERMS * 8];
  HalexStrip symbol[8] = {0};
  const double tau = 0.37;
  HalexPhiChunk chunk = {rows, with_imaginary ? 2 * rows : rows, symbol, -INFINITY, -INFINITY};
  for (int i = 0; i < HALEX_STRIP; i++) {
    const double size = smallest * pow(ratio, i);
    const double turn = HalexRandomUniform(2, 0, i);
    const bool grows = size < 50 && i % 3 == 0;
    symbol[0][i] = grows ? size : -size;
    if (i == 0 && smallest < 1)
      symbol[0][i] = 0;
    if (with_imaginary)
      symbol[rows][i] = fmin(size, 100) * (4 * turn - 2);
    chunk.right = fmax(chunk.right, symbol[0][i]);
  }

  assert_true(HalexPhiTableScratch(chunk.columns) <= HALEX_COUNT(scratch));
  HalexPhiTableFill(&chunk, tau, HALEX_PHI_TERMS, scratch, table);

  for (int i = 0; i < HALEX_STRIP; i++) {
    double complex phi[HALEX_PHI_TERMS];
    HalexPhiComplex(tau * (symbol[0][i] - I * symbol[rows][i]), HALEX_PHI_TERMS, phi);
    for (int k = 0; k < HALEX_PHI_TERMS; k++) {
      const int first = k * rows * chunk.columns;
      const double complex value = table[first][i] - (with_imaginary ? I * table[first + rows][i] : 0);
      assert_near(cabs(value / pow(tau, k) - phi[k]), 0, 1e-13 * cabs(phi[k]) + (k == 0 ? 1e-15 : 0));
    }
  }
}

TEST(tables_match_the_scalar_phi_functions)
{
  for (HalexSimd simd = HALEX_SIMD_PLAIN; simd < HALEX_SIMD_COUNT; simd++) {
    HalexSimdLimit(simd);
    for (int rows = 1; rows <= 2; rows++)
      for (int with_imaginary = 0; with_imaginary < 2; with_imaginary++) {
        check_table(rows, with_imaginary, 1e-12, 1.5); // all sizes
        check_table(rows, with_imaginary, 0.5, 1.03);  // about the end of the series
        check_table(rows, with_imaginary, 60, 1.1);    // no small number
      }
  }
}

TEST_MAIN(cmocka_unit_test(tables_match_the_scalar_phi_functions))
