// The line transforms, against sums over their modes, for every kind of wall and layout of lines.
#include "base/random.h"
#include "base/simd.h"
#include "support/check.h"
#include "transform/line.h"

#include <math.h>

enum { LONGEST = 320, MOST_LINES = 40 };

static void define_mode(HalexLineKind kind, int cells, int mode, double values[])
{
  const double angle = HalexLineAngle(kind, cells, mode);
  double norm = 0;
  for (int j = 0; j < cells; j++) {
    if (kind.type == HALEX_LINE_PERIODIC)
      values[j] = cos(angle * j) + sin(angle * j);
    else if (kind.walls[0] == HALEX_WALL_EVEN)
      values[j] = cos(angle * (j + 0.5));
    else
      values[j] = sin(angle * (j + (kind.walls[0] == HALEX_WALL_ODD ? 0.5 : 1)));
    norm = hypot(norm, values[j]);
  }
  for (int j = 0; j < cells; j++)
    values[j] /= norm;
}

static void check_line(HalexLineKind kind, int cells, int inner, int outer)
{
  static double x[LONGEST * MOST_LINES], y[LONGEST * MOST_LINES], mode[LONGEST];
  for (int i = 0; i < cells * inner * outer; i++)
    x[i] = HalexRandomUniform(1, cells, i) - 0.5;

  HalexLine *line;
  assert_ok(HalexLineCreate(kind, cells, (int64_t)inner * outer, &line));
  HalexLineTransform(line, true, inner, outer, x, y);
  for (int k = 0; k < cells; k++) {
    define_mode(kind, cells, k, mode);
    for (int number = 0; number < inner * outer; number++) {
      const int start = number / inner * inner * cells + number % inner;
      double expected = 0;
      for (int j = 0; j < cells; j++)
        expected += mode[j] * x[start + j * inner];
      assert_near(y[start + k * inner], expected, 1e-13);
    }
  }

  HalexLineTransform(line, false, inner, outer, y, y);
  for (int i = 0; i < cells * inner * outer; i++)
    assert_near(y[i], x[i], 1e-14);
  HalexLineDestroy(&line);
}

TEST(transforms_match_their_definitions)
{
  const int sizes[] = {1, 2, 3, 4, 7, 11, 12, 22, 35, 60, 128};
  const int shapes[][2] = {{1, 1}, {1, 35}, {19, 2}, {3, 4}};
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

// These lines are too long for the nearest cache, so their passes run depth first.
TEST(long_lines_match_their_definitions)
{
  check_line((HalexLineKind){.type = HALEX_LINE_PERIODIC}, LONGEST, 16, 1);
  check_line((HalexLineKind){HALEX_LINE_WALLED, {HALEX_WALL_EVEN, HALEX_WALL_ODD}}, LONGEST, 1, 16);
}

TEST_MAIN(cmocka_unit_test(transforms_match_their_definitions),
          cmocka_unit_test(long_lines_match_their_definitions))
