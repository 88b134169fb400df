#include "base/dense.h"
#include "base/random.h"
#include "base/simd.h"
#include "engine/engine.h"
#include "engine/fourier/line.h"
#include "engine/fourier/phi_table.h"
#include "support/check.h"

enum { LONGEST = 128, MOST_LINES = 40 };

static void define_mode(HalexLineKind kind, int cells, int mode, double values[])
{
  const double angle = HalexLineAngle(kind, cells, mode);
  double norm = 0;
  for (int j = 0; j < cells; j++) {
    if (kind.type == HALEX_LINE_PERIODIC) values[j] = cos(angle * j) + sin(angle * j);
    else if (kind.walls[0] == HALEX_WALL_EVEN) values[j] = cos(angle * (j + 0.5));
    else values[j] = sin(angle * (j + (kind.walls[0] == HALEX_WALL_ODD ? 0.5 : 1)));
    norm = hypot(norm, values[j]);
  }
  for (int j = 0; j < cells; j++) values[j] /= norm;
}

static void check_line(HalexLineKind kind, int cells, int inner, int outer)
{
  static double x[LONGEST * MOST_LINES], y[LONGEST * MOST_LINES], mode[LONGEST];
  for (int i = 0; i < cells * inner * outer; i++) x[i] = HalexRandomUniform(1, cells, i) - 0.5;
  HalexLine *line;
  assert_ok(HalexLineCreate(kind, cells, (int64_t)inner * outer, &line));
  HalexLineTransform(line, true, inner, outer, x, y);
  for (int k = 0; k < cells; k++) {
    define_mode(kind, cells, k, mode);
    for (int number = 0; number < inner * outer; number++) {
      const int start = number / inner * inner * cells + number % inner;
      double expected = 0;
      for (int j = 0; j < cells; j++) expected += mode[j] * x[start + j * inner];
      assert_near(y[start + k * inner], expected, 1e-13);
    }
  }
  HalexLineTransform(line, false, inner, outer, y, y);
  for (int i = 0; i < cells * inner * outer; i++) assert_near(y[i], x[i], 1e-14);
  HalexLineDestroy(&line);
}

TEST(transforms_match_their_definitions)
{
  const int sizes[] = {1, 2, 3, 4, 7, 11, 12, 22, 35, 60, 128},
            shapes[][2] = {{1, 1}, {1, 35}, {19, 2}, {3, 4}};
  for (HalexSimd simd = HALEX_SIMD_PLAIN; simd < HALEX_SIMD_COUNT; simd++) {
    HalexSimdLimit(simd);
    for (int size = 0; size < HALEX_COUNT(sizes); size++)
      for (int shape = 0; shape < HALEX_COUNT(shapes); shape++) {
        check_line((HalexLineKind){.type = HALEX_LINE_PERIODIC}, sizes[size], shapes[shape][0],
                   shapes[shape][1]);
        for (HalexWall lower = 0; lower < HALEX_WALL_COUNT; lower++)
          for (HalexWall upper = 0; upper < HALEX_WALL_COUNT; upper++)
            check_line((HalexLineKind){HALEX_LINE_WALLED, {lower, upper}}, sizes[size], shapes[shape][0],
                       shapes[shape][1]);
      }
  }
}

// One real or complex number for each mode, alone or as the first of two fields.
static void check_table(int rows, bool with_imaginary, double smallest, double ratio)
{
  static HalexStrip scratch[128], table[HALEX_PHI_TERMS * 8];
  HalexStrip symbol[8] = {0};
  const double tau = 0.37;
  HalexPhiChunk chunk = {rows, with_imaginary ? 2 * rows : rows, symbol, -INFINITY, -INFINITY};
  for (int i = 0; i < HALEX_STRIP; i++) {
    const double size = smallest * pow(ratio, i), turn = HalexRandomUniform(2, 0, i);
    symbol[0][i] = i == 0 && smallest < 1 ? 0 : size < 50 && i % 3 == 0 ? size : -size;
    if (with_imaginary) symbol[rows][i] = fmin(size, 100) * (4 * turn - 2);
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
    for (int shape = 0; shape < 4; shape++) {
      check_table(1 + shape / 2, shape % 2, 1e-12, 1.5);
      check_table(1 + shape / 2, shape % 2, 0.5, 1.03);
      check_table(1 + shape / 2, shape % 2, 60, 1.1);
    }
  }
}

TEST_MAIN(cmocka_unit_test(transforms_match_their_definitions),
          cmocka_unit_test(tables_match_the_scalar_phi_functions))
