// Symbolic derivatives against finite differences and at singular points, and the walks over shared graphs.
#include "fixture.h"

#include "formula/functions.h"

#include <stdio.h>

// The one-sided difference quotient with respect to u.
static double difference(FormulaPoint point, HalexExpr expr, double step)
{
  const double here = point_evaluate(&point, expr);
  point.fields[0] += step;
  return (point_evaluate(&point, expr) - here) / step;
}

// False at a kink, where the two one-sided differences disagree.
static bool check_slope(FormulaFixture *f, const FormulaPoint *point, HalexExpr expr, const char *text)
{
  const double ahead = difference(*point, expr, 1e-6);
  const double behind = difference(*point, expr, -1e-6);
  const double scale = 1 + fabs(ahead) + fabs(point_evaluate(point, expr));
  if (!(fabs(ahead - behind) < 1e-4 * scale))
    return false;

  const double slope = point_evaluate(point, HalexExprDifferentiate(f->pool, expr, f->u));
  if (!(fabs(slope - (ahead + behind) / 2) < 1e-7 * scale))
    fail_msg("%s: %.10g, not %.10g", text, slope, ahead);
  return true;
}

TEST(random_formulas_match_differences)
{
  static char text[1 << 15];
  FormulaFixture f = fixture_open();
  int checked = 0;

  for (int trial = 0; trial < 3000; trial++) {
    const FormulaPoint point = random_point(&f);
    char *end = text;
    if (isnan(random_formula(&f, &point, 1 + trial % 4, &end)))
      continue;
    checked += check_slope(&f, &point, fixture_parse(&f, text), text);
  }

  // Ties and kinks are rare.
  assert_true(checked > 2900);
  fixture_close(&f);
}

TEST(every_function_has_two_derivatives)
{
  FormulaFixture f = fixture_open();
  for (int k = 0; HalexFunctionGet(k); k++) {
    const HalexFunction *function = HalexFunctionGet(k);
    const bool has_order = !isfinite(HalexOpEvaluate(HALEX_OP_FUNCTION, k, 1.5, 0.7, 0)) && function->binary;
    const char *arguments = "u";
    if (function->binary)
      arguments = has_order ? "2, u" : "3*u, -u^2 - 0.2";
    char text[64];
    snprintf(text, sizeof text, "%s(%s)", function->name, arguments);

    HalexExpr expr = fixture_parse(&f, text);
    const FormulaPoint point = {.fields = {strcmp(function->name, "acosh") ? 0.7 : 1.7}};
    assert_true(check_slope(&f, &point, expr, text));
    assert_true(check_slope(&f, &point, HalexExprDifferentiate(f.pool, expr, f.u), text));
  }

  assert_near(fixture_parse(&f, "polygamma(1, 1)")->value, M_PI * M_PI / 6, 1e-14);
  fixture_close(&f);
}

TEST(finite_slopes_stay_finite)
{
  static const struct {
    const char *text;
    double u, slope;
  } cases[] = {{"u^2", 0, 0},
               {"u^1.5", 0, 0},
               {"u^1.3", 0, 0},
               {"u*sqrt(u)", 0, 0},
               {"u*abs(u)^0.3", 0, 0},
               {"max(u, 0)^2", -1, 0},
               {"if(u > 0, sqrt(u), 0)", -1, 0},
               {"sqrt(2*max(u, 0))", -1, 0},
               {"u*sqrt(u^2 + v^2)", 0, 0},
               {"u*hypot(u, v)", 0, 0},
               {"u/(1 + sqrt(u))", 0, 1},
               {"v^u", 2, 0},
               {"u^v", 0, 0},
               {"u^(x + 2)", 0, 0},
               {"u + sqrt(v)", 1, 1},
               {"max(u, 0) + min(u, 0)", 0, 1}};

  FormulaFixture f = fixture_open();
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    HalexExpr slope = HalexExprDifferentiate(f.pool, fixture_parse(&f, cases[k].text), f.u);
    if (point_evaluate(&(FormulaPoint){.fields = {cases[k].u}}, slope) != cases[k].slope)
      fail_msg("%s", cases[k].text);
  }
  fixture_close(&f);
}

TEST(linear_formulas_are_recognised)
{
  static const char *const linear[] = {"if(x > 0, 2*u, u/sqrt(y)) - v", "(u + 1)/x", "-(t*u)*exp(x)",
                                       "u^1*max(x, 0)"};
  static const char *const others[] = {"u*v", "u + (u > 0)", "floor(u)", "if(u > 0, u + 1, u)",
                                       "x/u", "abs(u)"};
  FormulaFixture f = fixture_open();
  for (int k = 0; k < HALEX_COUNT(linear); k++) {
    HalexExpr expr = fixture_parse(&f, linear[k]);
    assert_true(expr->affine);
    assert_false(HalexExprDifferentiate(f.pool, expr, f.u)->uses & HALEX_USES(HALEX_SYMBOL_FIELD));
  }
  for (int k = 0; k < HALEX_COUNT(others); k++)
    assert_false(fixture_parse(&f, others[k])->affine);
  fixture_close(&f);
}

typedef struct {
  HalexExpr from, to;
  int nodes_offered;
} Substitution;

static HalexExpr substitute(HalexExpr node, void *context)
{
  Substitution *substitution = context;
  substitution->nodes_offered++;
  return node == substitution->from ? substitution->to : NULL;
}

TEST(shared_parts_are_visited_once)
{
  FormulaFixture f = fixture_open();
  HalexExpr of_u = f.u;
  HalexExpr of_v = f.v;
  for (int k = 0; k < 200; k++) {
    of_u = HalexExprMultiply(f.pool, of_u, HalexExprCall(f.pool, "sin", of_u, NULL));
    of_v = HalexExprMultiply(f.pool, of_v, HalexExprCall(f.pool, "sin", of_v, NULL));
  }

  // The graph has u and two nodes a level, where a tree would have 2^200 leaves.
  Substitution v_for_u = {.from = f.u, .to = f.v};
  assert_ptr_equal(HalexExprRewrite(f.pool, of_u, substitute, &v_for_u), of_v);
  assert_int_equal(v_for_u.nodes_offered, 1 + 2 * 200);

  HalexExpr *symbols;
  HalexArena arena = {0};
  int count;
  assert_ok(HalexExprSymbols(HalexExprAdd(f.pool, of_v, of_u), HALEX_SYMBOL_FIELD, &arena, &count, &symbols));
  assert_true(count == 2 && symbols[0] == f.u && symbols[1] == f.v);
  HalexArenaFree(&arena);
  fixture_close(&f);
}

TEST_MAIN(cmocka_unit_test(random_formulas_match_differences),
          cmocka_unit_test(every_function_has_two_derivatives), cmocka_unit_test(finite_slopes_stay_finite),
          cmocka_unit_test(linear_formulas_are_recognised), cmocka_unit_test(shared_parts_are_visited_once))
