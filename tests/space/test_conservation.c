// ranks: 1 2 3
// Conserved sums and precise rates, on random reaction networks that keep a known mass.
#include "base/counters.h"
#include "base/random.h"
#include "operator/precise.h"
#include "space/problem.h"

#include <math.h>

enum { FIELDS = 4, REACTIONS = 5, TRIALS = 12, TEXT = 2048 };

static double draw(uint64_t *seed)
{
  *seed = HalexRandomMix(*seed + 1);
  return ldexp((double)(*seed >> 11U), -53);
}

// Reversible reactions m_g/m_f f^order <-> g with rates up to 1e15, which keep the sum of m_f * amount_f. The
// constants are printed so that the parser must round their products.
static void create_network(Problem *problem, uint64_t seed, double masses[FIELDS], const char *extra)
{
  static const char *const capacities[] = {"1", "(1 + x)", "(2 - x*y)", "0.3"};
  char equations[FIELDS][TEXT];
  int lengths[FIELDS];
  for (int f = 0; f < FIELDS; f++) {
    masses[f] = pow(10, 2 * draw(&seed));
    lengths[f] =
        snprintf(equations[f], TEXT, "(div((%g + y)*grad(u%d)) - dx(%g*u%d)", draw(&seed), f, draw(&seed), f);
  }

  for (int r = 0; r < REACTIONS; r++) {
    const int from = r % FIELDS;
    const int to = (from + 1 + r / FIELDS) % FIELDS;
    char rate[128];
    snprintf(rate, sizeof rate, "%.17g*(u%d^%d - %g*u%d)", pow(10, 15 * draw(&seed)), from, r + 1,
             draw(&seed), to);
    lengths[from] += snprintf(equations[from] + lengths[from], (size_t)(TEXT - lengths[from]), " - %.17g*%s",
                              masses[to], rate);
    lengths[to] += snprintf(equations[to] + lengths[to], (size_t)(TEXT - lengths[to]), " + %.17g*%s",
                            masses[from], rate);
  }

  // The capacity of the last field is a constant, which belongs to its weight.
  masses[FIELDS - 1] *= 0.3;
  problem_create(problem, PETSC_COMM_WORLD,
                 "grid: {x: {range: [0, 1], cells: 7, periodic: true}, y: {range: [0, 1], cells: 5}}\n"
                 "equations:\n  u0: %s)/%s%s\n  u1: %s)/%s\n  u2: %s)/%s\n  u3: %s)/%s\n"
                 "initial: {u0: 1 + x*y, u1: 2 - y, u2: 0.5 + x, u3: 1}\nspace: {advection: upwind}\n",
                 equations[0], capacities[0], extra, equations[1], capacities[1], equations[2], capacities[2],
                 equations[3], capacities[3]);
}

static void the_mass_of_a_network_is_found(void **state)
{
  (void)state;
  for (uint64_t seed = 0; seed < TRIALS; seed++) {
    Problem problem;
    double masses[FIELDS];
    HalexConservedSums sums;
    create_network(&problem, seed, masses, "");
    assert_int_equal(HalexSystemFindConserved(problem.system, &sums), 0);
    assert_int_equal(sums.count, 1);
    for (int f = 0; f < FIELDS; f++)
      assert_true(fabs(sums.weights[f] / sums.weights[0] * masses[0] / masses[f] - 1) < 1e-12);
    problem_destroy(&problem);
  }
}

static void the_slowest_leak_is_no_conservation(void **state)
{
  (void)state;
  static const char *const leaks[] = {" - 1e-25*u0", " + 1e-25*t", " + 1e-25*x*lap(u0)"};
  for (int k = 0; k < HALEX_COUNT(leaks); k++) {
    Problem problem;
    double masses[FIELDS];
    HalexConservedSums sums;
    create_network(&problem, (uint64_t)k, masses, leaks[k]);
    assert_int_equal(HalexSystemFindConserved(problem.system, &sums), 0);
    assert_int_equal(sums.count, 0);
    problem_destroy(&problem);
  }
}

// The rate of change of the first sum, as a share of the sizes of its terms.
static double rate_of_sum(Problem *problem, const HalexConservedSums *sums)
{
  const HalexLayout *layout = &problem->system->layout;
  double *f = problem_vector(problem);
  double totals[2] = {0};
  assert_int_equal(HalexSystemEvaluate(problem->system, HALEX_PARTS_ALL, 0.3, problem->u, f), 0);
  for (PetscInt i = 0; i < layout->cells; i++) {
    totals[0] += sums->measures[0][i] * f[i];
    totals[1] += sums->measures[0][i] * fabs(f[i]);
  }
  assert_int_equal(HalexReduce(layout->comm, MPI_SUM, 2, totals), 0);
  return fabs(totals[0]) / totals[1];
}

static void what_is_called_conserved_does_not_change(void **state)
{
  (void)state;
  static const char *const equations[] = {"dxx(x*c)/x",
                                          "dxx(x*c^2)/x",
                                          "dx(x*dx(c))/x",
                                          "dxx(c) + dx(c)/x",
                                          "x*dxx(c) + dx(c)",
                                          "-x*dx(c)",
                                          "-(1 + y)*dx(c)",
                                          "-(1 + x*y)*dx(c) - (1 + x*y)*dy(c)",
                                          "(lap(c) - dx(c))/x",
                                          "-dx(x*c)/(1 + y)",
                                          "-c*dx(c)",
                                          "-dx(c^2)/x",
                                          "x*dx(dy(c)) + x*lap(c)",
                                          "-lap(lap(c))/x",
                                          "lap(c) - div(c*grad(x*y))"};
  static const char *const schemes[] = {"upwind", "central", "weno3"};
  int claims = 0;
  for (int k = 0; k < HALEX_COUNT(equations) * HALEX_COUNT(schemes) * 2; k++) {
    Problem problem;
    HalexConservedSums sums;
    const char *equation = equations[k / 2 / HALEX_COUNT(schemes)];
    const char *scheme = schemes[k / 2 % HALEX_COUNT(schemes)];
    problem_create(&problem, PETSC_COMM_WORLD,
                   "grid: {x: {range: [1, 2], cells: 9, periodic: %s}, y: {range: [0, 1], cells: 7}}\n"
                   "equations:\n  c: %s\ninitial: {c: 2 + sin(40*x*x + 17*y)}\nspace: {advection: %s}\n",
                   k % 2 ? "true" : "false", equation, scheme);
    assert_int_equal(HalexSystemFindConserved(problem.system, &sums), 0);
    claims += sums.count;
    const double rate = sums.count > 0 ? rate_of_sum(&problem, &sums) : 0;
    if (!(rate < 1e-13))
      fail_msg("%s with %s changes its sum by a share of %g", equation, scheme, rate);
    problem_destroy(&problem);
  }
  assert_true(claims > HALEX_COUNT(equations) * HALEX_COUNT(schemes));
}

static void assert_same_to_round_off(const Problem *problem, const HalexDoubleDouble *precise, double *plain)
{
  const double size = problem_distance(problem, plain, NULL);
  for (PetscInt i = 0; i < problem->system->layout.size; i++)
    plain[i] -= precise[i].high;
  assert_true(problem_distance(problem, plain, NULL) <= 1e-12 * size);
}

static void precise_rates_agree_with_plain_ones(void **state)
{
  (void)state;
  Problem problem;
  problem_create(
      &problem, PETSC_COMM_WORLD,
      "grid: {x: {range: [0, 1], cells: 9}, y: {range: [0, 1], cells: 6}}\n"
      "equations:\n  u: div((1 + v^2)*grad(u)) + if(x < 0.5, exp(u*t), v/u^2)\n"
      "  v: lap(v) - dy(x*v) + sqrt(u)*sin(t) + 1 - v\ninitial: {u: 1 + x*y, v: 2 - y^2}\n"
      "boundary: {u: {x_min: {flux: t}}, v: {x_max: {value: 1 + t}}}\nspace: {advection: upwind}\n");
  HalexSystem *system = problem.system;
  HalexPreciseRates rates;
  double *f = problem_vector(&problem);
  double *drift = problem_vector(&problem);
  assert_int_equal(HalexSystemEvaluatePrecisely(system, 0.3, problem.u, true, &rates), 0);
  assert_int_equal(HalexSystemEvaluate(system, HALEX_PARTS_ALL, 0.3, problem.u, f), 0);
  assert_int_equal(HalexSystemDrift(system, 0.3, problem.u, f, drift), 0);
  assert_same_to_round_off(&problem, rates.f, f);
  assert_same_to_round_off(&problem, rates.drift, drift);

  HalexOperator *op;
  assert_int_equal(HalexSystemLinearise(system, HALEX_PARTS_ALL, 0.3, problem.u, &op), 0);
  for (int e = 0; e < rates.entry_count; e++) {
    const int number = HalexStencilFind(op->stencil, &rates.entries[e]);
    assert_true(number >= 0);
    HalexStencilGet(op->stencil, number, f);
    for (PetscInt i = 0; i < system->layout.cells; i++)
      assert_true(fabs(f[i] - rates.jacobian[e * system->layout.cells + i].high) <= 1e-12 * (1 + fabs(f[i])));
  }
  problem_destroy(&problem);
}

TEST_MAIN(cmocka_unit_test(the_mass_of_a_network_is_found),
          cmocka_unit_test(the_slowest_leak_is_no_conservation),
          cmocka_unit_test(what_is_called_conserved_does_not_change),
          cmocka_unit_test(precise_rates_agree_with_plain_ones))
