// Random fields: their statistics, and their independence of the box and of the resolution.
#include "model/problems.h"

#include <stdlib.h>

static double *sample(const char *const overrides[], const HalexBox *part)
{
  HalexModel *model = model_of(base_problem, overrides);
  const HalexBox box = part ? *part : whole_box(model);
  const int64_t cells = HalexBoxVolume(&box);
  assert_true(cells > 0);
  double *values = malloc((size_t)cells * sizeof *values);
  assert_ok(HalexModelReadData(model, 0, &box, values));
  HalexModelDestroy(&model);
  return values;
}

enum { NX = 300, NY = 200 };
#define GRID "grid={x: {range: [0, 300], cells: 300}, y: {range: [0, 100], cells: 200}}"

// The mean of (f - 3)^power times the same at a lag.
static double moment(const double values[], int power, int lag_x, int lag_y)
{
  double sum = 0;
  for (int j = 0; j + lag_y < NY; j++)
    for (int i = 0; i + lag_x < NX; i++)
      sum += pow((values[j * NX + i] - 3) * (values[(j + lag_y) * NX + i + lag_x] - 3), power);
  return sum / ((NX - lag_x) * (NY - lag_y));
}

// The grid spans 100 x 100 correlation lengths, of 3 and 2 cells. Sampling errors are near 0.02.
TEST(mean_variance_and_covariance_are_as_asked)
{
  for (int smooth = 0; smooth < 2; smooth++) {
    double *values =
        sample(OVERRIDES(GRID, "data.K={random: gaussian, mean: 3, variance: 4, correlation_length: [3, 1]}",
                         smooth ? "data.K.covariance=gaussian" : NULL),
               NULL);
    double sum = 0;
    for (int i = 0; i < NX * NY; i++)
      sum += values[i];
    assert_near(sum / (NX * NY), 3, 0.15);
    const double variance = moment(values, 1, 0, 0);
    assert_near(variance / 4, 1, 0.06);
    assert_near(moment(values, 2, 0, 0) / (variance * variance), 3, 0.2);
    static const int lags[][2] = {{1, 0}, {3, 0}, {6, 0}, {0, 1}, {0, 2}, {0, 4}, {3, 2}, {15, 0}};
    for (int i = 0; i < HALEX_COUNT(lags); i++) {
      const double r = hypot(lags[i][0] / 3.0, lags[i][1] / 2.0);
      assert_near(moment(values, 1, lags[i][0], lags[i][1]) / 4, exp(smooth ? -r * r : -r), 0.06);
    }
    free(values);
  }
}

#define FIELD "data.K={random: gaussian, correlation_length: 0.3, seed: 7}"

TEST(a_box_is_a_part_of_the_whole)
{
  const HalexBox box = {2, {101, 1}, {530, 3}};
  double *whole = sample(OVERRIDES(FIELD, "grid.x.cells=600"), NULL);
  double *part = sample(OVERRIDES(FIELD, "grid.x.cells=600"), &box);
  double *coarse = sample(OVERRIDES(FIELD, "grid.x.cells=200"), NULL);
  double *other = sample(OVERRIDES(FIELD, "grid.x.cells=200", "data.K.seed=8"), NULL);
  HalexForEachCell (at, &box)
    assert_near(part[HalexBoxOffset(&box, at.index)], whole[at.index[1] * 600 + at.index[0]], 0);
  for (int i = 0; i < 600; i++) {
    assert_near(coarse[i], whole[3 * i + 1], 1e-10);
    assert_true(coarse[i] != other[i]);
  }

  free(whole);
  free(part);
  free(coarse);
  free(other);
}

TEST(a_periodic_axis_has_no_seam)
{
  double *values = sample(
      OVERRIDES(FIELD, "data.K.covariance=gaussian", "grid.x={range: [0, 2], cells: 2000, periodic: true}"),
      NULL);
  assert_near(values[1999], 2 * values[0] - values[1], 1e-3);
  assert_true(fabs(values[0] - values[1000]) > 0.01);
  free(values);
}

TEST_MAIN(cmocka_unit_test(mean_variance_and_covariance_are_as_asked),
          cmocka_unit_test(a_box_is_a_part_of_the_whole), cmocka_unit_test(a_periodic_axis_has_no_seam))
