// The parser and the printer: precedence, simplification, messages and limits.
#include "fixture.h"

#include <locale.h>
#include <stdlib.h>

TEST(constants_follow_the_usual_precedence)
{
  static const struct {
    const char *text;
    double value;
  } cases[] = {{"-3^2", -9},
               {"3/2^2", 0.75},
               {"2^3^2", 512},
               {"2^-1", 0.5},
               {"1/2", 0.5},
               {"2**3", 8},
               {"2^-1*4", 2},
               {"8/4/2", 1},
               {"1 - 2 - 3", -4},
               {"2*-3", -6},
               {"--+2", 2},
               {"1 + 1 == 2", 1},
               {"3 > 2 > 1", 1},
               {"1 < 3 < 2", 0},
               {"1 or 0 and 0", 1},
               {"not 1 == 2", 1},
               {"not 0 and 0", 0},
               {"5 and 7", 1},
               {"2 != 2", 0},
               {"if(2 >= 2, 3, 1/0)", 3},
               {"max(1, 5, 2) + min(4, -1)", 4},
               {"sign(-2)*abs(-3)", -3},
               {"cos(pi)", -1},
               {"1.0D-3", 1e-3},
               {".5e+1", 5},
               {"5.", 5},
               {"\u22122e\u22121", -0.2},
               {"3 \u00d7 2\u00a0\u2013\n1", 5},
               {"pow(4, 1.5)", 8},
               {"tgamma(5)", 24},
               {"fmod(7, 4)", 3},
               {"(-2)^3", -8},
               {"0.1234567890123456789", 0.1234567890123456789}};

  FormulaFixture f = fixture_open();
  setlocale(LC_NUMERIC, "de_DE.UTF-8"); // where there is one
  for (int k = 0; k < HALEX_COUNT(cases); k++)
    if (!HalexExprIs(fixture_parse(&f, cases[k].text), cases[k].value))
      fail_msg("%s", cases[k].text);
  setlocale(LC_NUMERIC, "C");
  fixture_close(&f);
}

TEST(spellings_of_one_formula_share_a_node)
{
  static const char *const pairs[][2] = {
      {"lap(u)", "dxx(u) + dyy(u)"},
      {"diff(u, x, y)", "dx(dy(u))"},
      {"dxy(u)", "dx(dy(u))"},
      {"div(v*grad(u))", "dx(v*dx(u)) + dy(v*dy(u))"},
      {"div([1, 0]*u)", "dx(u)"},
      {"div(-[x, y]/v + [u, u])", "dx(-x/v + u) + dy(-y/v + u)"},
      {"div([[1, 2], [3, x]]*grad(u))", "dx(dx(u) + 2*dy(u)) + dy(3*dx(u) + x*dy(u))"},
      {"div(if(x < 0, [u, 0], [0, v]))", "dx(if(x < 0, u, 0)) + dy(if(x < 0, 0, v))"},
      {"lap(3)", "0"},
      {"2*(3*u)*4", "24*u"},
      {"(2*u)*(v*3)", "6*(u*v)"},
      {"u + 0*v - (-v)", "u + v"},
      {"u^1/1 + v^0", "u + 1"}};

  FormulaFixture f = fixture_open();
  for (int k = 0; k < HALEX_COUNT(pairs); k++)
    if (fixture_parse(&f, pairs[k][0]) != fixture_parse(&f, pairs[k][1]))
      fail_msg("%s", pairs[k][0]);
  fixture_close(&f);
}

TEST(errors_name_the_cause_and_the_column)
{
  static const char *const cases[][2] = {
      {"u + Diff", "3:9: unknown name 'Diff' in the test (did you mean 'D'?)"},
      {"\u03b1\u03b2 \u2212 U", "3:10: unknown name 'U' in the test (did you mean 'u'?)"},
      {"u +\n  w", "4:3: unknown name 'w'"},
      {"2 u", "3:7: an operator is missing before 'u'"},
      {"2(u)", "3:6: an operator is missing"},
      {"sin(u", "3:8: this bracket is never closed"},
      {"u)", "3:6: unexpected ')'"},
      {"u *", "a value is missing at the end"},
      {"u * / v", "3:9: a value is missing before '/'"},
      {" ", "empty"},
      {"0,5", "decimal point"},
      {"sine(u)", "did you mean 'sin'"},
      {"ln(u)", "did you mean 'log'"},
      {"D(u)", "'D' is a parameter, not a function"},
      {"sin", "needs its arguments"},
      {"atan2(u)", "takes 2 arguments, not 1"},
      {"max()", "at least 2"},
      {"dz(u)", "not a derivative along axes"},
      {"diff(u, t)", "must be the name of an axis"},
      {"div(u)", "takes a vector"},
      {"[1, 2, 3]", "one item per axis"},
      {"[1, [1, 2]]", "all scalars"},
      {"grad(u)*grad(v)", "inner product"},
      {"1 + grad(u)", "cannot join a scalar and a vector"},
      {"1/[1, 2]", "cannot join"},
      {"exp(grad(u))", "takes scalars"},
      {"random(u)", "must be a constant"},
      {"u\u00b2", "write ^2"},
      {"u = 1", "'=='"},
      {"1e999", "too large"},
      {"u\xff", "not valid UTF-8"},
      {"1 + not u", "round brackets"}};

  FormulaFixture f = fixture_open();
  HalexValue value = {.items = {HalexExprConstant(f.pool, 2)}};
  assert_ok(HalexScopeAdd(f.scope, "D", "a parameter", &value, (HalexPlace){0}));
  assert_ok(HalexScopeAdd(f.scope, "\u03b1\u03b2", "a parameter", &value, (HalexPlace){0}));

  for (int k = 0; k < HALEX_COUNT(cases); k++)
    assert_fails(fixture_try(&f, cases[k][0], &value), HALEX_ERR_INPUT, cases[k][1]);
  fixture_close(&f);
}

TEST(names_are_free_or_refused)
{
  static const char *const free_names[] = {"E", "e", "I", "y1", "gamma", "dx"};
  static const char *const refused[] = {"pi", "t", "x", "u", "sin", "lap", "and", "2a", "a b", ""};

  FormulaFixture f = fixture_open();
  const HalexValue value = {.items = {f.v}};
  for (int k = 0; k < HALEX_COUNT(free_names); k++) {
    assert_ok(HalexScopeAdd(f.scope, free_names[k], "a field", &value, (HalexPlace){0}));
    assert_ptr_equal(fixture_parse(&f, free_names[k]), f.v);
  }

  for (int k = 0; k < HALEX_COUNT(refused); k++)
    assert_fails(HalexScopeAdd(f.scope, refused[k], "a field", &value, (HalexPlace){0}), HALEX_ERR_INPUT,
                 "cannot name a field");

  assert_ok(HalexScopeAddAxis(f.scope, "xy", (HalexPlace){0}));
  assert_ok(HalexScopeAddAxis(f.scope, "P2", (HalexPlace){0}));
  assert_ptr_equal(fixture_parse(&f, "dP2x(u)"), fixture_parse(&f, "diff(u, P2, x)"));
  assert_fails(fixture_try(&f, "dxy(u)", &(HalexValue){0}), HALEX_ERR_INPUT, "two ways");
  fixture_close(&f);
}

TEST(simplified_formulas_keep_their_values_and_print_back)
{
  static char text[1 << 15];
  static char printed[1 << 15];
  FormulaFixture f = fixture_open();

  int compared = 0;
  for (int trial = 0; trial < 3000; trial++) {
    const FormulaPoint point = random_point(&f);
    char *end = text;
    const double expected = random_formula(&f, &point, 1 + trial % 5, &end);
    HalexExpr expr = fixture_parse(&f, text);
    if (!isnan(expected)) {
      assert_near(point_evaluate(&point, expr), expected, 1e-11 * (1 + fabs(expected)));
      compared++;
    }

    if (trial % 7 == 0)
      expr = HalexExprDerivative(f.pool, trial % 2, expr);
    HalexFormulaPrint(f.scope, expr, sizeof printed, printed);
    if (fixture_parse(&f, printed) != expr)
      fail_msg("%s\nprints as\n%s", text, printed);
  }
  assert_true(compared > 2900); // ties are rare

  HalexFormulaPrint(f.scope, fixture_parse(&f, "0.1*lap(u) + u - u^3"), 20, printed);
  assert_string_equal(printed, "0.1*(dx(dx(u)) +...");
  fixture_close(&f);
}

TEST(shuffled_tokens_parse_or_fail_cleanly)
{
  static const char *const tokens[] = {
      "u",   "x",    "2",     "1e",    ".",    "(",    ")",   "(",        ")",      "[",
      "]",   ",",    "+",     "-",     "*",    "/",    "^",   "<",        " not ",  " or ",
      "if(", "div(", "grad(", "diff(", "dxy(", "max(", "jn(", "\xe2\x88", "\u2212", " "};

  FormulaFixture f = fixture_open();
  int accepted = 0;
  for (int trial = 0; trial < 50000; trial++) {
    char text[128];
    char *end = text;
    for (int k = 0; k <= trial % 9; k++)
      end = stpcpy(end, tokens[(int)random_between(&f, 0, HALEX_COUNT(tokens))]);

    const PetscErrorCode status = fixture_try(&f, text, &(HalexValue){0});
    if (status)
      assert_fails(status, HALEX_ERR_INPUT, "f.yaml:3:");
    else
      accepted++;
  }
  assert_true(accepted > 500);
  fixture_close(&f);
}

// `count` copies of `unit`, and then `last`. The caller frees the text.
static char *repeat(const char *unit, int count, const char *last)
{
  char *text = malloc(strlen(unit) * count + strlen(last) + 1);
  char *end = text;
  for (int k = 0; k < count; k++)
    end = stpcpy(end, unit);
  stpcpy(end, last);
  return text;
}

TEST(long_formulas_work_up_to_the_limits)
{
  static const struct {
    const char *unit, *message;
  } refused[] = {{"(", "100 levels"},    {"-", "100 levels"}, {"u^", "100 levels"},
                 {"sin(", "100 levels"}, {"a", "255 bytes"},  {"u + ", "20000 operations"}};

  FormulaFixture f = fixture_open();
  char *text = repeat("u*x + ", 10000, "v");
  HalexExpr slope = HalexExprDifferentiate(f.pool, fixture_parse(&f, text), f.u);
  free(text);
  assert_int_equal(slope->depth, 10000);

  char printed[32];
  HalexFormulaPrint(f.scope, slope, 12, printed);
  assert_string_equal(printed, "x + x + ...");

  for (int k = 0; k < HALEX_COUNT(refused); k++) {
    text = repeat(refused[k].unit, 100000, "u");
    assert_fails(fixture_try(&f, text, &(HalexValue){0}), HALEX_ERR_INPUT, refused[k].message);
    free(text);
  }
  fixture_close(&f);
}

TEST_MAIN(cmocka_unit_test(constants_follow_the_usual_precedence),
          cmocka_unit_test(spellings_of_one_formula_share_a_node),
          cmocka_unit_test(errors_name_the_cause_and_the_column), cmocka_unit_test(names_are_free_or_refused),
          cmocka_unit_test(simplified_formulas_keep_their_values_and_print_back),
          cmocka_unit_test(shuffled_tokens_parse_or_fail_cleanly),
          cmocka_unit_test(long_formulas_work_up_to_the_limits))
