// The bounds, the growth rates and the amplification that are found from the formulas, against those worked
// out by hand.
#include "problem.h"

enum { MOST_FIELDS = 4 };
static const double END = 100;

static void find(const char *text, double end, HalexFieldBehaviour behaviour[MOST_FIELDS])
{
  Problem p;
  problem_create(&p, PETSC_COMM_WORLD, "grid: {x: {range: [0, 1], cells: 12}}\n%s\n", text);
  assert_ok(HalexSystemFindBehaviour(p.system, 0, end, p.u, behaviour));
  problem_destroy(&p);
}

TEST(the_bounds_follow_from_the_maximum_principle)
{
  static const struct {
    const char *text;
    double lower, upper;
    int strict; // how many of the two
  } cases[] = {
      {"equations: {u: lap(u)}\ninitial: {u: 2 + (x < 0.5)}", 2, 3, 2},
      {"equations: {u: lap(u)}\ninitial: {u: 2}\nboundary: {u: {x_min: {value: 7}}}", 2, 7, 2},
      {"equations: {u: lap(u)}\ninitial: {u: 2}\nboundary: {u: {x_min: {flux: -1}}}", -INFINITY, 2, 1},
      {"equations: {u: lap(u) + 3*u*(1 - u/7e9)}\ninitial: {u: x < 0.5}", 0, 7e9, 2},
      {"equations: {u: lap(u) + sin(t)*u - sin(t)*u^2}\ninitial: {u: x < 0.5}", 0, 1, 2},
      {"equations: {u: lap(u) + u - u^3}\ninitial: {u: x - 0.5}", -1, 1, 2},
      {"equations: {u: 'lap(u) + u*(1 - u)*(u - v)', v: u - v}\ninitial: {u: x < 0.5, v: 0}", 0, 1, 2},
      {"equations: {u: lap(u) - u/(1e-6 + u)}\ninitial: {u: 1}", 0, 1, 2},
      {"equations: {u: div(u*grad(u))}\ninitial: {u: x < 0.5}", 0, 1, 2},
      {"equations: {u: -dx(u)}\ninitial: {u: x < 0.5}\nboundary: {u: {all: outflow}}", 0, 1, 0},
      {"equations: {u: -dx(u)}\ninitial: {u: x < 0.5}\nboundary: {u: {all: outflow}}\nspace: {advection: "
       "upwind}",
       0, 1, 2},
      {"equations: {u: -dx((1 + (x < 0.5))*u)}\ninitial: {u: 1}\nboundary: {u: {all: outflow}}\nspace: "
       "{advection: "
       "upwind}",
       0, INFINITY, 1},
      {"equations: {u: lap(u) - 1}\ninitial: {u: 1}", -INFINITY, 1, 1},
      {"equations: {u: -lap(u)}\ninitial: {u: x}", -INFINITY, INFINITY, 0},
      {"equations: {u: -lap(lap(u))}\ninitial: {u: x}", -INFINITY, INFINITY, 0},
      {"equations: {u: lap(u) + lap(v), v: lap(v)}\ninitial: {u: x, v: x}", -INFINITY, INFINITY, 0},
      // What WENO does to v may carry u out as well.
      {"equations: {u: lap(u) + v, v: -dx(v)}\ninitial: {u: 0, v: x < 0.5}\nboundary: {v: {all: outflow}}", 0,
       INFINITY, 0},
  };
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    HalexFieldBehaviour found[MOST_FIELDS];
    find(cases[k].text, END, found);
    if (found->lower != cases[k].lower || found->upper != cases[k].upper ||
        found->lower_is_strict + found->upper_is_strict != cases[k].strict)
      fail_msg("%s\n%.17g (%d) to %.17g (%d)", cases[k].text, found->lower, found->lower_is_strict,
               found->upper, found->upper_is_strict);
  }
}

TEST(the_growth_rates_cover_the_whole_run_and_cycles)
{
  HalexFieldBehaviour found[MOST_FIELDS];
  find("equations: {u: lap(u) + (1 - cos(t))*u*(1 - u^2)}\ninitial: {u: x < 0.5}", END, found);
  assert_near(found->growth_at_lower, 2, 1e-12);
  assert_near(found->growth_at_upper, 0, 1e-12);

  find("equations: {u: lap(u) + (t - 3)*u*(1 - u)}\ninitial: {u: x < 0.5}", END, found);
  assert_near(found->growth_at_zero, END - 3, 1e-12);
  assert_near(found->decay_at_zero, 3, 1e-12);
  assert_near(found->growth_at_upper, 3, 1e-12);

  // Neither grows by itself. The eigenvalues of the pair are 3 and -5.
  find("equations: {a: 2e6*b - a - a^2, b: 8e-6*a - b}\ninitial: {a: x < 0.5, b: 0}", END, found);
  assert_near(found[0].growth_at_zero, 3, 1e-4);
  assert_near(found[1].growth_at_zero, 3, 1e-4);

  // The state without v is stable, although v feeds on u.
  find("equations: {u: 0.03*(1 - u) - u*v^2, v: u*v^2 - 0.09*v}\ninitial: {u: 1 - (x < 0.5)/2, v: x < 0.5}",
       END, found);
  assert_near(found[0].growth_at_upper, -0.03, 1e-12);
  assert_near(found[1].growth_at_lower, -0.09, 1e-12);

  // The prey has no bound, but it has a present size.
  const char *predator = "equations: {p: p*q - p, q: q - p*q}\ninitial: {p: x < 0.5, q: 3}";
  find(predator, END, found);
  assert_true(isinf(found->growth_at_zero));
  find(predator, 0, found);
  assert_near(found->growth_at_zero, 2, 1e-12);
}

TEST(errors_are_said_not_to_grow_only_where_that_is_certain)
{
  static const struct {
    const char *equations;
    const char *amplifying; // of a, b and c
  } cases[] = {
      {"a: lap(a), b: div((1 + b^2)*grad(b)), c: lap(c) - c^3", ""},
      {"a: lap(a) - a, b: 1e9*a - 2*b, c: 2*b", ""},
      {"a: lap(a) - 3*a/(1e-9 + a), b: a/(1e-9 + a), c: -c^2/(4 + c^2)", ""},
      {"a: 1e16*(b - 3*a), b: 1e10*(3*a - b), c: 0*c", ""},
      {"a: b - a, b: a - 2*b + 1e6*c, c: 1e-6*b - c", ""},
      {"a: lap(a) - 1e5*a*b, b: -2e5*a*b, c: 1e5*a*b", ""},
      {"a: a*(1 - a), b: a - b, c: -c", "a"},
      {"a: -a, b: b*(a - b), c: b", "ab"},
      {"a: 2*b - a, b: a - b, c: -c", "ab"},
      {"a: -a*b, b: a*b - b, c: b", "ab"},
      {"a: (t - 50)*a, b: (b > 0.5) - b, c: -c", "ab"},
      {"a: -a, b: a/(1e-12 + a), c: -c", "a"},
      {"a: -a, b: exp(t)*a, c: -c", "a"},
      {"a: -lap(lap(a)) - lap(a), b: lap(b) - div(b*grad(c)), c: lap(c) - c", "abc"},
  };
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    char text[256];
    HalexFieldBehaviour found[MOST_FIELDS];
    snprintf(text, sizeof text, "equations: {%s}\ninitial: {a: x, b: 1 - x, c: x}", cases[k].equations);
    find(text, END, found);
    for (int f = 0; f < 3; f++)
      if (found[f].may_amplify != (strchr(cases[k].amplifying, 'a' + f) != NULL))
        fail_msg("%s: field %d", cases[k].equations, f);
  }
}

TEST_MAIN(cmocka_unit_test(the_bounds_follow_from_the_maximum_principle),
          cmocka_unit_test(the_growth_rates_cover_the_whole_run_and_cycles),
          cmocka_unit_test(errors_are_said_not_to_grow_only_where_that_is_certain))
