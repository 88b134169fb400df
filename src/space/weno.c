// Candidate k has the weight d_k / (epsilon + smoothness_k)^2. Multiplying through by all the squares
// leaves a single division, and working in differences keeps a constant exact.
#include "space/weno.h"

#include "space/site.h"

static HalexExpr square(HalexPool *pool, HalexExpr x)
{
  return HalexExprMultiply(pool, x, x);
}

HalexExpr HalexWenoReconstruct(HalexPool *pool, int count, const HalexExpr values[], double epsilon)
{
  HalexExpr step[4] = {0}, smoothness[3], change[3];
  for (int k = 0; k + 1 < count; k++) step[k] = HalexExprSubtract(pool, values[k + 1], values[k]);
  const int candidates = (count + 1) / 2;
  if (count == 3) {
    for (int k = 0; k < 2; k++) smoothness[k] = square(pool, step[k]), change[k] = step[k];
  } else {
    static const double slopes[3][2] = {{-0.5, 1.5}, {0.5, 0.5}, {1.5, -0.5}},
                        changes[3][2] = {{-2, 5}, {1, 2}, {4, -1}};
    for (int k = 0; k < 3; k++) {
      const HalexExpr curvature = HalexExprSubtract(pool, step[k + 1], step[k]);
      const HalexExpr slope = HalexExprBlend(pool, slopes[k][0], step[k], slopes[k][1], step[k + 1]);
      smoothness[k] = HalexExprBlend(pool, 13.0 / 12, square(pool, curvature), 1, square(pool, slope));
      change[k] = HalexExprBlend(pool, changes[k][0], step[k], changes[k][1], step[k + 1]);
    }
  }
  static const double linear_weights[2][3] = {{1, 2}, {1, 6, 3}};
  HalexExpr total = HalexExprConstant(pool, 0), sum = total;
  for (int k = 0; k < candidates; k++) {
    HalexExpr weight = HalexExprConstant(pool, 1);
    for (int other = 0; other < candidates; other++)
      if (other != k)
        weight = HalexExprMultiply(
            pool, weight,
            square(pool, HalexExprAdd(pool, smoothness[other], HalexExprConstant(pool, epsilon))));
    weight = HalexExprScale(pool, linear_weights[candidates - 2][k], weight);
    total = HalexExprAdd(pool, total, weight);
    sum = HalexExprAdd(pool, sum, HalexExprMultiply(pool, weight, change[k]));
  }
  return HalexExprBlend(pool, 1, values[count / 2], count == 3 ? 1.0 / 2 : 1.0 / 6,
                        HalexExprDivide(pool, sum, total));
}
