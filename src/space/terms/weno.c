// WENO reconstruction (Jiang and Shu 1996). Each candidate stencil k gives a face value q_k, and
//   q = sum of w_k q_k / sum of w_k,   w_k = d_k / (epsilon + indicator_k)^2,
// with the linear weights d_k. Multiplying through by all the squares leaves a single division, and working
// in the differences between neighbours keeps a constant exact.
#include "space/terms/weno.h"

#include "space/formulas.h"

// q_k = middle value + scale * change[k]
typedef struct {
  int count;
  double scale;
  double linear_weights[HALEX_WENO_MOST_CANDIDATES]; // up to a common factor
  HalexExpr change[HALEX_WENO_MOST_CANDIDATES];
} WenoCandidates;

static HalexExpr square(HalexPool *pool, HalexExpr x)
{
  return HalexExprMultiply(pool, x, x);
}

// The sum of the shifts of the first field that a formula reads. It orders the formulas of a row of cells in
// the same way wherever the row lies, so that the fluxes of two faces are shifts of each other.
static int place_of(HalexExpr expr)
{
  while (expr->arity > 0) {
    int k = 0;
    while (k + 1 < expr->arity && !HalexExprHasFields(expr->args[k]))
      k++;
    expr = expr->args[k];
  }

  int place = 0;
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    place += expr->symbol.shift[a];
  return place;
}

HalexExpr HalexWenoDifference(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  const bool has_zero = HalexExprIs(a, 0) || HalexExprIs(b, 0);
  if (has_zero || place_of(a) >= place_of(b))
    return HalexExprSubtract(pool, a, b);
  return HalexExprScale(pool, -1, HalexExprSubtract(pool, b, a));
}

static void find_differences(HalexPool *pool, int count, const HalexExpr values[], HalexExpr differences[])
{
  for (int k = 0; k + 1 < count; k++)
    differences[k] = HalexWenoDifference(pool, values[k + 1], values[k]);
}

// 13/12 curvature^2 + (slope in the middle cell)^2
static HalexExpr indicator_of_parabola(HalexPool *pool, int k, const HalexExpr differences[])
{
  static const double slopes[3][2] = {{-0.5, 1.5}, {0.5, 0.5}, {1.5, -0.5}};
  HALEX_ASSUME(k < HALEX_COUNT(slopes));
  const HalexExpr curvature = HalexExprSubtract(pool, differences[k + 1], differences[k]);
  const HalexExpr slope =
      HalexExprBlend(pool, slopes[k][0], differences[k], slopes[k][1], differences[k + 1]);
  return HalexExprBlend(pool, 13.0 / 12, square(pool, curvature), 1, square(pool, slope));
}

void HalexWenoAddIndicators(HalexPool *pool, int count, const HalexExpr values[], HalexExpr scale,
                            HalexWenoSmoothness *smoothness)
{
  HalexExpr differences[HALEX_WENO_MOST_CELLS - 1] = {0};
  find_differences(pool, count, values, differences);
  for (int k = 0; k + 1 < count; k++)
    differences[k] = HalexExprMultiply(pool, scale, differences[k]);

  for (int k = 0; k < (count + 1) / 2; k++) {
    const HalexExpr own =
        count == 3 ? square(pool, differences[k]) : indicator_of_parabola(pool, k, differences);
    const HalexExpr others = smoothness->indicators[k];
    smoothness->indicators[k] = others ? HalexExprAdd(pool, others, own) : own;
  }
}

// Two lines.
static WenoCandidates third_order(const HalexExpr differences[])
{
  return (WenoCandidates){
      .count = 2, .scale = 1.0 / 2, .linear_weights = {1, 2}, .change = {differences[0], differences[1]}};
}

// Three parabolas.
static WenoCandidates fifth_order(HalexPool *pool, const HalexExpr differences[])
{
  static const double changes[3][2] = {{-2, 5}, {1, 2}, {4, -1}};

  WenoCandidates candidates = {.count = 3, .scale = 1.0 / 6, .linear_weights = {1, 6, 3}};
  for (int k = 0; k < candidates.count; k++)
    candidates.change[k] =
        HalexExprBlend(pool, changes[k][0], differences[k], changes[k][1], differences[k + 1]);
  return candidates;
}

// w_k times the product of all the squares.
static HalexExpr weight_of(HalexPool *pool, const WenoCandidates *candidates, int k,
                           const HalexWenoSmoothness *smoothness)
{
  const HalexExpr epsilon = smoothness->epsilon;
  HalexExpr product = HalexExprConstant(pool, 1);
  for (int other = 0; other < candidates->count; other++) {
    if (other == k)
      continue;
    const HalexExpr indicator = smoothness->indicators[other];
    const HalexExpr shifted = indicator ? HalexExprAdd(pool, indicator, epsilon) : epsilon;
    product = HalexExprMultiply(pool, product, square(pool, shifted));
  }
  return HalexExprScale(pool, candidates->linear_weights[k], product);
}

HalexExpr HalexWenoReconstruct(HalexPool *pool, int count, const HalexExpr values[],
                               const HalexWenoSmoothness *smoothness)
{
  HalexExpr differences[HALEX_WENO_MOST_CELLS - 1] = {0};
  find_differences(pool, count, values, differences);
  const WenoCandidates candidates = count == 3 ? third_order(differences) : fifth_order(pool, differences);

  HalexExpr total_weight = HalexExprConstant(pool, 0);
  HalexExpr total_change = total_weight;
  for (int k = 0; k < candidates.count; k++) {
    const HalexExpr weight = weight_of(pool, &candidates, k, smoothness);
    total_weight = HalexExprAdd(pool, total_weight, weight);
    total_change = HalexExprAdd(pool, total_change, HalexExprMultiply(pool, weight, candidates.change[k]));
  }

  const HalexExpr change = HalexExprDivide(pool, total_change, total_weight);
  return HalexExprBlend(pool, 1, values[count / 2], candidates.scale, change);
}
