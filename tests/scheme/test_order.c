// The measured order of every scheme.
#include "support/stepping.h"

// Nonlinear, with a linear part that does not commute with the rest, and not stiff.
static const char AUTONOMOUS[] =
    "grid: {x: {range: [0, 3], cells: 5, periodic: true}}\n"
    "equations: {u: 0.1*lap(u) - 0.3*u + u*v + sin(u), v: 0.2*lap(v) - u^2 - v^3}\n"
    "initial: {u: 0.3 + 0.2*x, v: 0.9 - 0.1*x^2}\n"
    "time: {end: 1}\n";

static const char NONLINEAR_DIFFUSION[] =
    "grid: {x: {range: [0, 3], cells: 5, periodic: true}}\n"
    "equations: {u: div(0.1*(1 + u^2)*grad(u)) + 0.5*u - u^3 + sin(2*t + x)}\n"
    "initial: {u: 0.3 + 0.2*x}\n"
    "time: {end: 1}\n";

// The solution is linear in x, so the grid adds no error to it.
static const char MOVING_BOUNDARY[] =
    "grid: {x: {range: [0, 1], cells: 40}}\n"
    "define: {w: 1 + x*sin(3*t) + 0.5*cos(2*t), rate: 3*x*cos(3*t) - sin(2*t)}\n"
    "equations: {u: lap(u) - u^2 + w^2 + rate}\n"
    "boundary: {u: {all: {value: w}}}\n"
    "initial: {u: w}\n"
    "exact: {u: w}\n"
    "time: {end: 1}\n";

static double error_with(const char *text, const char *overrides, const HalexScheme *scheme, int steps,
                         const double *reference)
{
  Trial trial;
  assert_ok(trial_start(&trial, text, "time.scheme=%s time.dt=1/%d exponential.tol=1e-14 %s", scheme->name,
                        steps, overrides));
  assert_ok(trial_finish(&trial));
  const double error = trial_error(&trial, -1, reference);
  trial_free(&trial);
  return error;
}

static bool has_order(const char *text, const char *overrides, const HalexScheme *scheme, int steps,
                      const double *reference, int expected)
{
  const double coarse = error_with(text, overrides, scheme, steps, reference);
  const double fine = error_with(text, overrides, scheme, 2 * steps, reference);
  const double order = log2(coarse / fine);
  const bool good = order > expected - 0.25 && order < scheme->order + 1;
  print_message("%-18s error %.2e, order %.2f%s\n", scheme->name, fine, order, good ? "" : " is wrong");
  return good;
}

static void check_against_small_steps(const char *text, const char *overrides)
{
  Trial reference;
  assert_ok(trial_start(&reference, text, "time.scheme=rk3 time.dt=5e-5 %s", overrides));
  assert_ok(trial_finish(&reference));
  bool good = true;
  for_each_scheme (scheme) {
    // The order of a multistep scheme shows only once its start is a small part of the run.
    const int steps = scheme->order <= 4 ? 40 : scheme->multistep ? 100 : 16;
    good &= has_order(text, overrides, scheme, steps, reference.u, scheme->order);
  }
  trial_free(&reference);
  assert_true(good);
}

TEST(autonomous)
{
  check_against_small_steps(AUTONOMOUS, "");
}

TEST(forced)
{
  check_against_small_steps(AUTONOMOUS, "equations.v=0.2*lap(v)-u^2*cos(t)-v^3+sin(3*t+x)");
}

TEST(forced_between_walls)
{
  check_against_small_steps(AUTONOMOUS, "equations.v=0.2*lap(v)-u^2-v^3+sin(3*t+x) grid.x.periodic=false "
                                        "boundary.u.x_min.value=cos(2*t) boundary.v.x_max.flux=t^2/5");
}

TEST(nonlinear_diffusion)
{
  check_against_small_steps(NONLINEAR_DIFFUSION, "");
  check_against_small_steps(NONLINEAR_DIFFUSION, "grid.x.periodic=false boundary.u.x_min.value=cos(2*t)");
}

// Here dt is 160 times the explicit limit or more, and the error is that of the worst cell.
TEST(stiff_with_moving_boundary_data)
{
  bool good = true;
  for_each_scheme (scheme) {
    // The semi-exponential schemes correct with explicit powers of the linear part, so they are not for this.
    if (scheme->use == HALEX_USES_NO_ENGINE || strstr(scheme->name, "semirk"))
      continue;
    // The fifth-order schemes meet the classical order conditions only, which shows in a stiff nonlinear
    // term.
    good &= has_order(MOVING_BOUNDARY, "", scheme, 20, NULL, scheme->order == 5 ? 3 : scheme->order);
    if (scheme->order == 5)
      good &= has_order(MOVING_BOUNDARY, "equations.u=lap(u)+rate", scheme, 8, NULL, 5);
  }
  assert_true(good);
}

TEST_MAIN(cmocka_unit_test(autonomous), cmocka_unit_test(forced), cmocka_unit_test(forced_between_walls),
          cmocka_unit_test(nonlinear_diffusion), cmocka_unit_test(stiff_with_moving_boundary_data))
