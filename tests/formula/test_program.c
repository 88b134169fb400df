// Compiled programs against the plain evaluator, on every instruction set, storing and adding.
#include "fixture.h"

#include "base/simd.h"
#include "formula/functions.h"
#include "formula/instructions.h"
#include "formula/program.h"

#include <float.h>

#include <stdlib.h>

enum { MOST_OUTPUTS = 64, MOST_INPUTS = 5 };

// Arrays of exactly `cells` values, so that the sanitizer sees any overrun. Outputs start as ones.
static void run(HalexProgram *program, int cells, const FormulaPoint points[], int count, double *outputs[],
                bool add)
{
  const HalexSymbol *symbols;
  double *inputs[MOST_INPUTS];
  int input_count;
  HalexProgramInputs(program, &input_count, &symbols);
  for (int k = 0; k < input_count; k++) {
    inputs[k] = malloc(cells * sizeof(double));
    for (int i = 0; i < cells; i++)
      inputs[k][i] = point_symbol(&points[i], symbols[k]);
  }
  for (int k = 0; k < count; k++) {
    outputs[k] = malloc(cells * sizeof(double));
    for (int i = 0; i < cells; i++)
      outputs[k][i] = 1;
  }

  HalexProgramBind(program, points[0].t, NULL);
  HalexProgramRun(program, cells, (const double *const *)inputs, outputs, add);
  for (int k = 0; k < input_count; k++)
    free(inputs[k]);
}

static void check_value(double value, double expected)
{
  if (isnan(expected))
    assert_true(isnan(value));
  else if (isinf(expected))
    assert_true(value == expected);
  else
    assert_near(value, expected, 1e-11 * (1 + fabs(expected)));
}

static void check_at(int count, const HalexExpr exprs[], int cells, const FormulaPoint points[])
{
  // Storing and adding, by the interpreter and by machine code, with each instruction set.
  for (int variant = 0; variant < 4 * HALEX_SIMD_COUNT; variant++) {
    const bool add = variant % 2;
    const bool lasting = variant / 2 % 2;
    double *outputs[MOST_OUTPUTS];
    HalexProgram *program;
    HalexSimdLimit((HalexSimd)(variant / 4));
    assert_ok((lasting ? HalexProgramCreateLasting : HalexProgramCreate)(count, exprs, &program));
    run(program, cells, points, count, outputs, add);
    HalexProgramDestroy(&program);

    for (int k = 0; k < count; k++) {
      for (int i = 0; i < cells; i++)
        check_value(outputs[k][i], point_evaluate(&points[i], exprs[k]) + add);
      free(outputs[k]);
    }
  }
}

static void check(FormulaFixture *f, int count, const HalexExpr exprs[], int cells)
{
  FormulaPoint points[HALEX_BLOCK];
  for (int i = 0; i < cells; i++) {
    points[i] = random_point(f);
    points[i].t = points[0].t;
  }
  check_at(count, exprs, cells, points);
}

// Every choice of u, v, x and y among -1, 0 and 1, at t = 1. Random points never meet a tie or a zero, so
// they cannot tell < from <=, nor reach the second branch of if(u, a, b).
static void check_at_ties(HalexExpr expr)
{
  enum { CELLS = 3 * 3 * 3 * 3 };
  FormulaPoint points[CELLS];
  for (int i = 0; i < CELLS; i++) {
    const int digits[] = {i % 3, i / 3 % 3, i / 9 % 3, i / 27};
    points[i] = (FormulaPoint){
        .fields = {digits[0] - 1, digits[1] - 1}, .coordinates = {digits[2] - 1, digits[3] - 1}, .t = 1};
  }
  check_at(1, &expr, CELLS, points);
}

// A random formula that has no tie at some random point.
static HalexExpr random_expr(FormulaFixture *f, int depth)
{
  static char text[1 << 15];
  for (;;) {
    const FormulaPoint point = random_point(f);
    char *end = text;
    if (!isnan(random_formula(f, &point, depth, &end)))
      return fixture_parse(f, text);
  }
}

TEST(random_programs_match_the_plain_evaluator)
{
  static const int lengths[] = {1, 7, 8, 9, 20, 67, 131, 256};
  FormulaFixture f = fixture_open();
  for (int trial = 0; trial < 300; trial++) {
    HalexExpr exprs[4];
    for (int k = 0; k < 4; k += 2) {
      exprs[k] = random_expr(&f, 1 + trial % 5);
      exprs[k + 1] = HalexExprDifferentiate(f.pool, exprs[k], f.u);
    }
    check(&f, 4, exprs, lengths[trial % HALEX_COUNT(lengths)]);
  }
  fixture_close(&f);
}

// The formula that a pattern stands for, with a leaf of its own for each operand.
static HalexExpr from_pattern(FormulaFixture *f, const char **pattern, int *leaves)
{
  static const char letters[] = "+-*/n^<l=?mM|gr#"; // in the order of HalexOp, from HALEX_OP_ADD
  static const char *const varying[] = {"u", "v", "x", "y"};
  static const char *const uniform[] = {"t", "sin(t)", "cos(t)", "exp(t)"};

  const char letter = *(*pattern)++;
  if (letter == 'v' || letter == 's')
    return fixture_parse(f, (letter == 'v' ? varying : uniform)[(*leaves)++]);

  HalexExpr a = from_pattern(f, pattern, leaves);
  if (letter == 'q')
    return HalexExprMultiply(f->pool, a, a);
  HalexExpr b = strchr("n|gr", letter) ? NULL : from_pattern(f, pattern, leaves);
  HalexExpr c = letter == '?' ? from_pattern(f, pattern, leaves) : NULL;
  return HalexExprApply(f->pool, (HalexOp)(HALEX_OP_ADD + (strchr(letters, letter) - letters)), a, b, c);
}

TEST(every_instruction_computes_its_pattern)
{
#define PATTERN(name, pattern, value) pattern,
  const char *patterns[] = {HALEX_PATTERNS(PATTERN)};
  FormulaFixture f = fixture_open();
  for (int k = 0; k < HALEX_COUNT(patterns); k++) {
    int leaves = 0;
    HalexExpr expr = from_pattern(&f, &patterns[k], &leaves);
    check(&f, 1, &expr, 21);
    check_at_ties(expr);
  }

  for (int k = 0; HalexFunctionGet(k); k++) {
    const HalexFunction *function = HalexFunctionGet(k);
    HalexExpr expr = function->unary
                         ? HalexExprCall(f.pool, function->name, f.u, NULL)
                         : HalexExprCall(f.pool, function->name, HalexExprConstant(f.pool, 2), f.u);
    check(&f, 1, &expr, 21);
  }
  fixture_close(&f);
}

TEST(outputs_may_be_constant_bare_or_repeated)
{
  static const char *const texts[] = {"3",       "0",   "sin(t)",          "u",         "u",     "u*v", "u*v",
                                      "u*v + 1", "t^u", "if(t > 0, u, v)", "random(1)", "u^-2.5"};
  FormulaFixture f = fixture_open();
  HalexExpr exprs[HALEX_COUNT(texts)];
  for (int k = 0; k < HALEX_COUNT(texts); k++)
    exprs[k] = fixture_parse(&f, texts[k]);

  for (int cells = 1; cells < 20; cells++)
    check(&f, HALEX_COUNT(texts), exprs, cells);
  check(&f, 1, exprs, 3);
  check(&f, 0, exprs, 9);
  fixture_close(&f);
}

TEST(many_live_values_run_in_strips)
{
  FormulaFixture f = fixture_open();
  HalexExpr exprs[2] = {f.v, f.v};
  for (int k = 1; k < 60; k++) {
    HalexExpr term = HalexExprCall(f.pool, "cos", HalexExprScale(f.pool, k, f.u), NULL);
    exprs[0] = HalexExprAdd(f.pool, exprs[0], term);
    exprs[1] = HalexExprSubtract(f.pool, term, exprs[1]);
  }

  for (int cells = 64; cells <= HALEX_BLOCK; cells += 33)
    check(&f, 2, exprs, cells);
  fixture_close(&f);
}

TEST(edge_values_survive_compilation)
{
  static const char *const texts[] = {
      "min(u, v)",       "min(v, u)",   "max(u, v)", "max(v, u)",      "max(u, 0)", "min(1, u)", "sign(u)",
      "if(v > 0, v, u)", "floor(x/49)", "x/49 == 1", "sqrt(x/49 - 1)", "y^1.5",     "y^-0.5"};
  FormulaFixture f = fixture_open();
  HalexExpr exprs[HALEX_COUNT(texts)];
  for (int k = 0; k < HALEX_COUNT(texts); k++)
    exprs[k] = fixture_parse(&f, texts[k]);

  // The first seven formulas pass the NaN on.
  const FormulaPoint point = {.fields = {NAN, 1}, .coordinates = {49, 0}};
  for (int k = 0; k < 7; k++)
    assert_true(isnan(point_evaluate(&point, exprs[k])));
  check_at(HALEX_COUNT(texts), exprs, 1, &point);
  fixture_close(&f);
}

// Machine code has an exp of its own.
TEST(exp_is_accurate_over_its_whole_range)
{
  static const double edges[] = {0,      1e-300, -1e-17, 709.78,   709.79,    -745.1,
                                 -745.2, 1e300,  -1e300, INFINITY, -INFINITY, NAN};
  FormulaFixture f = fixture_open();
  const HalexExpr formula = fixture_parse(&f, "exp(u)");
  HalexProgram *program;
  HalexSimdLimit(HALEX_SIMD_AVX512);
  assert_ok(HalexProgramCreateLasting(1, &formula, &program));
  HalexProgramBind(program, 0, NULL);

  for (int k = -HALEX_COUNT(edges); k < 20000; k++) {
    const double x = k < 0 ? edges[-1 - k] : -750 + 0.0731 * k;
    const double expected = exp(x);
    double value;
    HalexProgramRun(program, 1, (const double *const[]){&x}, (double *const[]){&value}, false);
    if (isfinite(expected))
      assert_near(value, expected, 4 * DBL_EPSILON * fmax(expected, DBL_MIN));
    else
      check_value(value, expected);
  }
  HalexProgramDestroy(&program);
  fixture_close(&f);
}

TEST(random_is_uniform_and_differs_by_seed)
{
  enum { CELLS = 100000 };
  double mean = 0;
  double square = 0;
  double cross = 0;
  for (int cell = 0; cell < CELLS; cell++) {
    const double a = HalexRandomAt(1, cell);
    const double b = HalexRandomAt(1.5, cell);
    assert_true(a >= 0 && a < 1);
    mean += a / CELLS;
    square += a * a / CELLS;
    cross += a * b / CELLS;
  }

  // Each average has a standard deviation below 1e-3.
  assert_near(mean, 1. / 2, 4e-3);
  assert_near(square, 1. / 3, 4e-3);
  assert_near(cross, 1. / 4, 4e-3);
}

TEST_MAIN(cmocka_unit_test(random_programs_match_the_plain_evaluator),
          cmocka_unit_test(every_instruction_computes_its_pattern),
          cmocka_unit_test(outputs_may_be_constant_bare_or_repeated),
          cmocka_unit_test(many_live_values_run_in_strips), cmocka_unit_test(edge_values_survive_compilation),
          cmocka_unit_test(exp_is_accurate_over_its_whole_range),
          cmocka_unit_test(random_is_uniform_and_differs_by_seed))
