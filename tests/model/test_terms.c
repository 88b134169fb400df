// Sorting equations into terms.
#include "model/problems.h"

#include "base/random.h"
#include "model/terms.h"

static HalexModel *model_for(const char *equation)
{
  char override[4096];
  snprintf(override, sizeof override, "equations.u='%s'", equation);
  return model_of(base_problem, OVERRIDES(override));
}

// Put given functions in place of the fields, and take every derivative exactly.
static HalexExpr substitute(HalexExpr node, void *context)
{
  const HalexModel *model = context;
  if (node->op == HALEX_OP_DERIVATIVE)
    return HalexExprDifferentiate(model->pool,
                                  HalexExprRewrite(model->pool, node->args[0], substitute, context),
                                  formula_of(model, node->axis ? "y" : "x"));
  if (node->op != HALEX_OP_SYMBOL || node->symbol.kind != HALEX_SYMBOL_FIELD)
    return NULL;
  return formula_of(model, node->symbol.index ? "exp(x*y)" : "sin(2*x + y) + x*y^2");
}

// Evaluate at x = 0.3, y = 0.7.
static HalexExpr locate(HalexExpr node, void *context)
{
  const HalexModel *model = context;
  return node->op == HALEX_OP_SYMBOL ? HalexExprConstant(model->pool, 0.3 + 0.4 * node->symbol.index) : NULL;
}

static double value_of(HalexModel *model, HalexExpr formula)
{
  const HalexExpr value =
      HalexExprRewrite(model->pool, HalexExprRewrite(model->pool, formula, substitute, model), locate, model);
  assert_int_equal(value->op, HALEX_OP_CONSTANT);
  return value->value;
}

static void check_sum(HalexModel *model)
{
  HalexPool *pool = model->pool;
  const HalexField *field = &model->fields[0];
  double sum = 0;
  double size = 1;
  for (int i = 0; i < field->term_count; i++) {
    const HalexTerm *term = &field->terms[i];
    const bool transport = term->kind == HALEX_TERM_DIFFUSION || term->kind == HALEX_TERM_ADVECTION;
    HalexExpr whole = term->argument;
    assert_false((term->factor->uses | term->coefficient->uses) & HALEX_USES_DERIVATIVE);

    if (term->kind == HALEX_TERM_DIFFUSION)
      whole = HalexExprMultiply(pool, term->coefficient, HalexExprDerivative(pool, term->inner_axis, whole));
    else
      assert_false(whole->uses & HALEX_USES_DERIVATIVE);
    if (transport)
      whole = HalexExprDerivative(pool, term->axis, whole);
    else
      assert_int_equal(term->kind == HALEX_TERM_REACTION,
                       (whole->uses & HALEX_USES(HALEX_SYMBOL_FIELD)) != 0);

    whole = HalexExprMultiply(pool, term->factor, whole);
    assert_ptr_equal(HalexTermFormOf(term->kind)->formula(pool, term), whole);

    const double value = value_of(model, whole);
    sum += value;
    size += fabs(value);
  }
  assert_near(sum, value_of(model, field->equation), 1e-12 * size);
}

TEST(each_form_gets_its_kind)
{
  static const char *const cases[][2] = {{"0", ""},
                                         {"0.1*lap(u) + u - u^3", "DDRR"},
                                         {"k*(D - u + u^2*v)", "SRR"},
                                         {"u*(1 - u)*(u - D)", "R"},
                                         {"(1 + x)*(v - u)/(2 + y)", "RR"},
                                         {"(1 + x)*u + sin(u + v)", "RR"},
                                         {"div(D*grad(u) - [x, 2]*u)", "DADA"},
                                         {"(div((1 + u^2)*grad(u)) - dx(u^2/2) + t)/(1 + x)", "DDAS"},
                                         {"div([[1, x], [x, 2]]*grad(u + v))", "DDDD"},
                                         {"-div(u*grad(v))", "DD"},
                                         {"y*dxy(u) - v*dx(u)", "DA"},
                                         {"-lap(lap(u))", "DD"},
                                         {"lap(u^3 - u - D*lap(u))", "DD"}};

  for (int i = 0; i < HALEX_COUNT(cases); i++) {
    HalexModel *model = model_for(cases[i][0]);
    char kinds[32] = "";
    for (int j = 0; j < model->fields[0].term_count; j++)
      kinds[j] = "DARSJ"[model->fields[0].terms[j].kind];
    assert_string_equal(kinds, cases[i][1]);
    check_sum(model);
    HalexModelDestroy(&model);
  }
}

TEST(factors_stay_outside_and_coefficients_inside)
{
  HalexModel *model = model_for("x*dxx(u) + dy(x*dx(v)) + y*dx(u)");
  const HalexTerm *terms = model->fields[0].terms;
  assert_true(terms[0].factor == formula_of(model, "x"));
  assert_true(HalexExprIs(terms[0].coefficient, 1));
  assert_true(terms[1].coefficient == formula_of(model, "x"));
  assert_true(HalexExprIs(terms[1].factor, 1));
  assert_true(terms[1].axis == 1);
  assert_true(terms[1].inner_axis == 0);
  assert_true(terms[1].argument == formula_of(model, "v"));
  assert_true(terms[2].factor == formula_of(model, "y"));
  assert_true(terms[2].argument == formula_of(model, "u"));
  HalexModelDestroy(&model);
}

TEST(forms_without_a_discretisation_are_refused)
{
  static const char *const cases[][2] = {
      {"equations.u=dx(u)^2", "a power of derivatives in the equation for u"},
      {"equations.u=dx(dx(u)*dy(v))", "a product or a power"},
      {"equations.u=1/dx(u)", "a division by a derivative"},
      {"equations.u=abs(dx(u))", "a function or a condition"},
      {"equations.u=if(x < 1, lap(u), 0)", "a function or a condition"},
      {"equations.u=dx(lap(u))", "a third derivative"},
      {"equations.u=lap(lap(lap(u)))", "above the fourth"},
      {"equations.u=lap(u)/0", "not finite"},
      {"equations.u=div(darcy*dx(u))", "only inside an advective flux"},
      {"equations.u=lap(div(darcy*u))", "a third derivative"}};

  for (int i = 0; i < HALEX_COUNT(cases); i++)
    assert_refused(base_problem, OVERRIDES(cases[i][0], "darcy.permeability=1"), cases[i][1]);
}

// A random formula that is linear in its derivatives, of which at most `order` are nested. In a form, #
// stands for any formula, @ for one without derivatives, and ! for one of lower order.
static void compose(FILE *stream, uint64_t *seed, int depth, int order)
{
  static const char *const leaves[] = {"u", "v", "x", "2", "sin(u + y)"};
  static const char *const forms[] = {"(# + #)", "(# - #)",     "(-#)",  "@*#",
                                      "#*@",     "#/(2 + @^2)", "dx(!)", "dy(!)"};
  enum { DERIVATIVE_FORMS = 2 }; // the last ones

  *seed = HalexRandomMix(*seed);
  const int form_count = order ? HALEX_COUNT(forms) : HALEX_COUNT(forms) - DERIVATIVE_FORMS;
  const char *form = depth ? forms[*seed % form_count] : leaves[*seed % HALEX_COUNT(leaves)];
  for (; *form; form++) {
    if (strchr("#@!", *form))
      compose(stream, seed, depth - 1, *form == '@' ? 0 : order - (*form == '!'));
    else
      fputc(*form, stream);
  }
}

TEST(random_equations_equal_the_sum_of_their_terms)
{
  for (uint64_t trial = 0; trial < 300; trial++) {
    char text[4000];
    uint64_t seed = trial;
    FILE *stream = fmemopen(text, sizeof text, "w");
    compose(stream, &seed, 5, 2);
    fclose(stream);

    HalexModel *model = model_for(text);
    check_sum(model);
    HalexModelDestroy(&model);
  }
}

TEST_MAIN(cmocka_unit_test(each_form_gets_its_kind),
          cmocka_unit_test(factors_stay_outside_and_coefficients_inside),
          cmocka_unit_test(forms_without_a_discretisation_are_refused),
          cmocka_unit_test(random_equations_equal_the_sum_of_their_terms))
