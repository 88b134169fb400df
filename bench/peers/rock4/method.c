// The stability polynomials and the finishing stages are those of halex's table. The estimate is of Abdulle's
// kind: it reads the slope at the new state, which the next step needs anyway, and so costs no sweep.
#include "method.h"

#include "../program.h"
#include "scheme/explicit/rock4_method.h"

#include <math.h>
#include <string.h>

// The largest coefficient of order four in the estimate. It only sets the scale of rtol.
static const double ESTIMATE_SIZE = 0.02;

// The rooted trees up to order three, and up to order four (Hairer, Norsett and Wanner 1993, II.2).
enum { THIRD_ORDER = 4, FOURTH_ORDER = 8, SLOPES = FINISHING_STAGES + 1 };

// The elementary weights of a stage, or of h times a slope.
typedef struct {
  double of[FOURTH_ORDER];
} TreeWeights;

static TreeWeights slope_at(const TreeWeights *stage)
{
  const double *y = stage->of;
  return (TreeWeights){{1, y[0], y[0] * y[0], y[1], y[0] * y[0] * y[0], y[0] * y[1], y[2], y[3]}};
}

static TreeWeights after_recurrence(const Rock4Method *method)
{
  TreeWeights older = {0};
  TreeWeights newer = {0};
  for (int j = 0; j < method->degree; j++) {
    const TreeWeights slope = slope_at(&newer);
    for (int t = 0; t < FOURTH_ORDER; t++) {
      const double change = method->kappa[j] * (newer.of[t] - older.of[t]) + method->mu[j] * slope.of[t];
      older.of[t] = newer.of[t];
      newer.of[t] += change;
    }
  }
  return newer;
}

static void find_slopes(const Rock4Method *method, TreeWeights slopes[])
{
  const TreeWeights start = after_recurrence(method);
  slopes[0] = slope_at(&start);
  for (int k = 0; k < FINISHING_STAGES; k++) {
    TreeWeights stage = start;
    for (int j = 0; j <= k; j++)
      for (int t = 0; t < FOURTH_ORDER; t++)
        stage.of[t] += method->weights[k][j] * slopes[j].of[t];
    slopes[k + 1] = slope_at(&stage);
  }
}

// The combination of the slopes that vanishes to third order. Elimination with pivoting takes one tree after
// another out of all the rows below, and the right half of each row records what combination it has become.
static void set_estimate(Rock4Method *method)
{
  TreeWeights slopes[SLOPES];
  find_slopes(method, slopes);
  double storage[SLOPES][FOURTH_ORDER + SLOPES] = {0};
  double *rows[SLOPES];
  for (int k = 0; k < SLOPES; k++) {
    rows[k] = memcpy(storage[k], slopes[k].of, sizeof slopes[k].of);
    rows[k][FOURTH_ORDER + k] = 1;
  }

  for (int t = 0; t < THIRD_ORDER; t++)
    for (int k = t + 1; k < SLOPES; k++) {
      const bool is_better = fabs(rows[k][t]) > fabs(rows[t][t]);
      double *pivot = rows[is_better ? k : t];
      rows[k] = rows[is_better ? t : k];
      rows[t] = pivot;

      const double factor = rows[k][t] / pivot[t];
      for (int column = 0; column < FOURTH_ORDER + SLOPES; column++)
        rows[k][column] -= factor * pivot[column];
    }

  const double *last = rows[SLOPES - 1];
  double largest = 0;
  for (int t = THIRD_ORDER; t < FOURTH_ORDER; t++)
    largest = fmax(largest, fabs(last[t]));
  for (int k = 0; k < SLOPES; k++)
    method->estimate[k] = ESTIMATE_SIZE / largest * last[FOURTH_ORDER + k];
}

static void set_method(const HalexRock4Row *row, Rock4Method *method)
{
  HalexRock4Method source;
  HalexRock4MethodOf(row, &source);
  const size_t bytes = row->degree * sizeof(double);
  *method = (Rock4Method){.degree = row->degree,
                          .mu = memcpy(new_array(row->degree), source.mu, bytes),
                          .kappa = memcpy(new_array(row->degree), source.kappa, bytes)};

  for (int k = 0; k < FINISHING_STAGES; k++) {
    const double *weights = k + 1 < FINISHING_STAGES ? source.finish.a[k + 1] : source.finish.b;
    memcpy(method->weights[k], weights, (k + 1) * sizeof *weights);
  }
  set_estimate(method);
}

double rock4_greatest_length(void)
{
  return HalexRock4Table[HalexRock4Rows - 1].length;
}

const Rock4Method *rock4_method(double length)
{
  static Rock4Method by_degree[HALEX_ROCK4_MOST_DEGREE + 1];
  const HalexRock4Row *row = HalexRock4RowFor(fmin(length, rock4_greatest_length()));
  if (by_degree[row->degree].degree == 0)
    set_method(row, &by_degree[row->degree]);
  return &by_degree[row->degree];
}
