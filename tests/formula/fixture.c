#include "fixture.h"

#include "formula/functions.h"

static const HalexPlace start = {"f.yaml", 3, 5};

// Round-off could decide a comparison of numbers that are closer than this.
static const double TIE = 1e-13;

FormulaFixture fixture_open(void)
{
  FormulaFixture fixture = {0};
  assert_ok(HalexPoolCreate(&fixture.pool));
  assert_ok(HalexScopeCreate(fixture.pool, &fixture.scope));
  assert_ok(HalexScopeAddAxis(fixture.scope, "x", start));
  assert_ok(HalexScopeAddAxis(fixture.scope, "y", start));

  fixture.u = HalexExprSymbol(fixture.pool, (HalexSymbol){.kind = HALEX_SYMBOL_FIELD, .index = 0});
  fixture.v = HalexExprSymbol(fixture.pool, (HalexSymbol){.kind = HALEX_SYMBOL_FIELD, .index = 1});
  assert_ok(HalexScopeAdd(fixture.scope, "u", "a field", &(HalexValue){.items = {fixture.u}}, start));
  assert_ok(HalexScopeAdd(fixture.scope, "v", "a field", &(HalexValue){.items = {fixture.v}}, start));
  return fixture;
}

void fixture_close(FormulaFixture *fixture)
{
  HalexScopeDestroy(&fixture->scope);
  HalexPoolDestroy(&fixture->pool);
}

PetscErrorCode fixture_try(const FormulaFixture *fixture, const char *text, HalexValue *value)
{
  return HalexFormulaParse(fixture->scope, text, start, "in the test", value);
}

HalexExpr fixture_parse(const FormulaFixture *fixture, const char *text)
{
  HalexValue value;
  assert_ok(fixture_try(fixture, text, &value));
  assert_int_equal(value.rank, 0);
  return value.items[0];
}

double point_symbol(const FormulaPoint *point, HalexSymbol symbol)
{
  if (symbol.kind == HALEX_SYMBOL_FIELD)
    return point->fields[symbol.index];
  if (symbol.kind == HALEX_SYMBOL_COORDINATE)
    return point->coordinates[symbol.index];
  return symbol.kind == HALEX_SYMBOL_TIME ? point->t : point->cell;
}

double point_evaluate(const FormulaPoint *point, HalexExpr expr)
{
  if (expr->op == HALEX_OP_CONSTANT)
    return expr->value;
  if (expr->op == HALEX_OP_SYMBOL)
    return point_symbol(point, expr->symbol);

  double args[3] = {0};
  for (int k = 0; k < expr->arity; k++)
    args[k] = point_evaluate(point, expr->args[k]);
  return HalexOpEvaluate(expr->op, expr->function, args[0], args[1], args[2]);
}

double random_between(FormulaFixture *fixture, double lower, double upper)
{
  return lower + (upper - lower) * HalexRandomUniform(7, 0, fixture->draws++);
}

FormulaPoint random_point(FormulaFixture *fixture)
{
  FormulaPoint point;
  for (int k = 0; k < 2; k++)
    point.fields[k] = random_between(fixture, -2, 2);
  for (int k = 0; k < 2; k++)
    point.coordinates[k] = random_between(fixture, -2, 2);
  point.t = random_between(fixture, -2, 2);
  point.cell = floor(random_between(fixture, 0, 1e6));
  return point;
}

static double random_leaf(FormulaFixture *fixture, const FormulaPoint *point, char **end)
{
  static const char *const names[] = {"u", "v", "x", "y", "t", "0", "1", "(-1)", "2", "0.3", "(-2.5)"};
  const double values[] = {point->fields[0],
                           point->fields[1],
                           point->coordinates[0],
                           point->coordinates[1],
                           point->t,
                           0,
                           1,
                           -1,
                           2,
                           0.3,
                           -2.5};

  // The five symbols are twice as likely as the numbers.
  const int k = (int)random_between(fixture, 0, HALEX_COUNT(names) + 5) % HALEX_COUNT(names);
  *end = stpcpy(*end, names[k]);
  return values[k];
}

double random_formula(FormulaFixture *fixture, const FormulaPoint *point, int depth, char **end)
{
  // Each # stands for a smaller formula. The list of values below has the same order.
  static const char *const forms[] = {"(# + #)",
                                      "(# - #)",
                                      "(# * #)",
                                      "(# / (3 + abs(#)))",
                                      "(-#)",
                                      "(#^2)",
                                      "(#^3)",
                                      "(abs(#)^1.5)",
                                      "((1 + #^2)^-0.5)",
                                      "((1 + abs(#))^sin(#))",
                                      "(# / 7)",
                                      "sin(#)",
                                      "tanh(#)",
                                      "min(#, #)",
                                      "max(#, #)",
                                      "if(x < #, #, #)",
                                      "if(0.1 < u and not v >= y, #, #)",
                                      "hypot(#, #)",
                                      "(sign(v)*(x <= #))"};
  if (depth == 0 || random_between(fixture, 0, 1) < 0.1)
    return random_leaf(fixture, point, end);

  // Most operations are among the first three, since those have the most rules and instructions.
  const int choices = random_between(fixture, 0, 1) < 0.6 ? 3 : HALEX_COUNT(forms);
  const int form = (int)random_between(fixture, 0, choices);
  double args[3] = {0};
  int count = 0;
  for (const char *c = forms[form]; *c; c++)
    if (*c == '#')
      args[count++] = random_formula(fixture, point, depth - 1, end);
    else
      *(*end)++ = *c;
  **end = '\0';

  const double a = args[0];
  const double b = args[1];
  const double c = args[2];
  const double u = point->fields[0];
  const double v = point->fields[1];
  const double x = point->coordinates[0];
  const double y = point->coordinates[1];
  const bool tied = fabs(x - a) <= TIE;
  const double values[] = {a + b,
                           a - b,
                           a * b,
                           a / (3 + fabs(b)),
                           -a,
                           pow(a, 2),
                           pow(a, 3),
                           pow(fabs(a), 1.5),
                           pow(1 + a * a, -0.5),
                           pow(1 + fabs(a), sin(b)),
                           a / 7,
                           sin(a),
                           tanh(a),
                           fmin(a, b),
                           fmax(a, b),
                           tied ? NAN : (x < a ? b : c),
                           0.1 < u && v < y ? a : b,
                           hypot(a, b),
                           tied ? NAN : copysign(x <= a, v)};

  // A comparison that round-off could decide has no one right value, and neither has what is built on it.
  return isnan(a + b + c) ? NAN : values[form];
}
