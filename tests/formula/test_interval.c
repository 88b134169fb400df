// Interval arithmetic encloses every value, and is tight where it promises to be.
#include "fixture.h"

#include "formula/functions.h"
#include "formula/interval.h"

#include <float.h>

// Ends of all sizes and signs, with the zeros, whole numbers and infinities at which rules change.
static double random_end(FormulaFixture *f)
{
  const double kind = random_between(f, 0, 1);
  const double sign = random_between(f, -1, 1) < 0 ? -1 : 1;
  if (kind < 0.05)
    return sign * INFINITY;
  if (kind < 0.35)
    return round(random_between(f, -4, 4)) + 0.0;
  return kind < 0.8 ? random_between(f, -5, 5) : sign * pow(10, random_between(f, -6, 3));
}

static HalexInterval random_interval(FormulaFixture *f)
{
  const double end = random_end(f);
  const double kind = random_between(f, 0, 1);
  if (kind < 0.25 && isfinite(end))
    return HalexIntervalPoint(end);

  double other = kind < 0.5 ? end + random_between(f, 0, 0.5) : random_end(f);
  if (isinf(end) && other == end)
    other = 0;
  return (HalexInterval){fmin(end, other), fmax(end, other)};
}

// A finite member, which is often an end or a whole number.
static double random_member(FormulaFixture *f, HalexInterval a)
{
  const double lower = isfinite(a.lower) ? a.lower : fmin(a.upper, 0) - 1e3;
  const double upper = isfinite(a.upper) ? a.upper : fmax(a.lower, 0) + 1e3;
  const double kind = random_between(f, 0, 1);
  const double inside = fmin(random_between(f, lower, upper), upper);
  if (kind < 0.3)
    return kind < 0.15 ? lower : upper;
  return kind < 0.5 && HalexIntervalHolds(a, round(inside)) ? round(inside) + 0.0 : inside;
}

static bool encloses(HalexInterval bound, double value)
{
  const double slack = 1e-13 * fabs(value) + DBL_MIN;
  return bound.lower <= bound.upper &&
         (!isfinite(value) || (bound.lower - slack <= value && value <= bound.upper + slack));
}

static void check_operation(FormulaFixture *f, HalexOp op, int function)
{
  for (int trial = 0; trial < 2000; trial++) {
    HalexInterval args[3];
    for (int a = 0; a < 3; a++)
      args[a] = random_interval(f);
    const HalexInterval bound = HalexIntervalApply(op, function, args[0], args[1], args[2]);

    for (int sample = 0; sample < 8; sample++) {
      double at[3];
      for (int a = 0; a < 3; a++)
        at[a] = random_member(f, args[a]);
      const double value = HalexOpEvaluate(op, function, at[0], at[1], at[2]);
      if (!encloses(bound, value))
        fail_msg("operation %d, function %d, of [%g, %g] and [%g, %g] gives [%g, %g], but %g at %g and %g",
                 op, function, args[0].lower, args[0].upper, args[1].lower, args[1].upper, bound.lower,
                 bound.upper, value, at[0], at[1]);
    }
  }
}

TEST(every_operation_encloses_its_values)
{
  FormulaFixture f = fixture_open();
  for (HalexOp op = HALEX_OP_ADD; op < HALEX_OP_FUNCTION; op++)
    check_operation(&f, op, 0);
  for (int function = 0; HalexFunctionGet(function); function++)
    check_operation(&f, HALEX_OP_FUNCTION, function);
  fixture_close(&f);
}

typedef struct {
  FormulaPoint point;
  double below, above;
} Neighbourhood;

static HalexInterval range_around(HalexSymbol symbol, void *context)
{
  const Neighbourhood *around = context;
  const double value = point_symbol(&around->point, symbol);
  return (HalexInterval){value - around->below, value + around->above};
}

TEST(random_formulas_are_enclosed)
{
  static char text[1 << 15];
  FormulaFixture f = fixture_open();
  int finite = 0;

  for (int trial = 0; trial < 3000; trial++) {
    Neighbourhood around = {.point = random_point(&f)};
    around.below = pow(10, random_between(&f, -4, 0.5));
    around.above = pow(10, random_between(&f, -4, 0.5));
    char *end = text;
    if (isnan(random_formula(&f, &around.point, 1 + trial % 4, &end)))
      continue;

    const HalexExpr expr = fixture_parse(&f, text);
    HalexInterval bound;
    assert_int_equal(HalexExprBound(expr, range_around, &around, &bound), PETSC_SUCCESS);
    if (!encloses(bound, point_evaluate(&around.point, expr)))
      fail_msg("%s lies outside [%g, %g]", text, bound.lower, bound.upper);
    finite += isfinite(HalexIntervalMagnitude(bound)) != 0;
  }

  // The whole line would enclose everything.
  assert_true(finite > 2500);
  fixture_close(&f);
}

// u lies in [-1, 2], and v in [0, infinity].
static HalexInterval range_of_field(HalexSymbol symbol, void *context)
{
  (void)context;
  return symbol.index == 0 ? (HalexInterval){-1, 2} : (HalexInterval){0, INFINITY};
}

TEST(simple_formulas_have_tight_bounds)
{
  const struct {
    const char *text;
    double lower, upper;
  } cases[] = {{"u*u", 0, 4},
               {"-3*u*u", -12, 0},
               {"u^4", 0, 16},
               {"u^3", -1, 8},
               {"sin(u)", sin(-1), 1},
               {"cos(2*u)", -1, 1},
               {"cosh(u)", 1, cosh(2)},
               {"sqrt(u)", 0, sqrt(2)},
               {"fmod(u + 8, 6)", 1, 4},
               {"u < 3", 1, 1},
               {"u < 0", 0, 1},
               {"if(u > 2, v, u)", -1, 2},
               {"(u > 2)*v", 0, 0},
               {"1/(1 + v)", 0, 1},
               {"1/v", 0, INFINITY},
               {"1/u", -INFINITY, INFINITY},
               {"exp(-v)", 0, 1}};

  FormulaFixture f = fixture_open();
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    HalexInterval bound;
    assert_int_equal(HalexExprBound(fixture_parse(&f, cases[k].text), range_of_field, NULL, &bound),
                     PETSC_SUCCESS);
    const HalexInterval expected = {cases[k].lower, cases[k].upper};
    const bool same_kind =
        isinf(bound.lower) == isinf(expected.lower) && isinf(bound.upper) == isinf(expected.upper);
    if (!same_kind || fabs(bound.lower - expected.lower) > 1e-15 ||
        fabs(bound.upper - expected.upper) > 1e-15)
      fail_msg("%s gives [%g, %g]", cases[k].text, bound.lower, bound.upper);
  }
  fixture_close(&f);
}

TEST_MAIN(cmocka_unit_test(every_operation_encloses_its_values),
          cmocka_unit_test(random_formulas_are_enclosed), cmocka_unit_test(simple_formulas_have_tight_bounds))
