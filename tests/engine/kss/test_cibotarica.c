// The tables of Cibotarica (2015). Run this program by itself to see the errors beside the published ones.
#include "engine/problem.h"
#include "support/check.h"

enum { ROWS = 5 };

typedef struct {
  const char *name, *example, *scheme;
  int cells;
  double first_step;
  double errors[ROWS]; // 0 for one that is not compared
} PublishedTable;

static void compare(const PublishedTable *table, const Problem *reference, int fields, const char *more)
{
  double errors[ROWS];
  print_message("%-4s %-10s %3d", table->name, table->scheme, table->cells);

  for (int row = 0; row < ROWS; row++) {
    Problem problem = problem_create(table->example, "parameters.n=%d; time.scheme=%s; time.dt=%.17g%s",
                                     table->cells, table->scheme, ldexp(table->first_step, -row), more);
    problem_run(&problem);
    errors[row] = problem_error(&problem, reference, fields);
    print_message(" %.3e (%.3e)", errors[row], table->errors[row]);
    problem_destroy(&problem);
  }
  print_message("\n");

  for (int row = 0; row < ROWS; row++)
    if (table->errors[row] > 0)
      assert_near(errors[row] / table->errors[row], 1, 0.03);
}

// Some first rows are printed with two digits. Table 5.29 has a misprint, 2.6869e-6, in its fourth row. Where
// the columns of a table differ, this is the one whose matrix functions were computed most accurately.
TEST(nonlinear_tables_reproduce)
{
  // clang-format off
  static const PublishedTable tables[] = {
      {"5.11", "allen-cahn", "epi3", 25, 0.2, {2.0e-3, 3.9197e-4, 5.4020e-5, 6.3915e-6, 7.4846e-7}},
      {"5.11", "allen-cahn", "epi3", 50, 0.2, {2.1e-3, 4.0639e-4, 5.6536e-5, 6.7028e-6, 7.8453e-7}},
      {"5.14", "allen-cahn", "epi4", 25, 0.2, {4.8852e-4, 6.7060e-5, 5.7474e-6, 3.7913e-7, 2.3368e-8}},
      {"5.17", "allen-cahn", "epi5", 25, 0.2, {2.6065e-5, 2.5880e-7, 4.4019e-8, 2.2612e-9, 8.3054e-11}},
      {"5.20", "burgers", "epi3", 250, 0.1, {1.61e-2, 2.4e-3, 3.0027e-4, 3.5651e-5, 4.2603e-6}},
      {"5.26", "burgers", "epi5", 250, 0.1, {1.4018e-4, 4.9610e-6, 1.8102e-7, 6.5889e-9, 2.2893e-10}},
      {"5.29", "adr-1d", "epi3", 250, 0.002, {1.9e-3, 2.1800e-4, 2.5204e-5, 2.9869e-6, 3.6230e-7}},
      {"5.35", "adr-1d", "epi5", 250, 0.002, {1.2834e-4, 4.4759e-6, 1.3486e-7, 4.0011e-9, 1.2170e-10}},
      {"5.38", "adr-2d", "epi3", 25, 0.001, {2.27e-2, 2.7e-3, 3.2241e-4, 3.9533e-5, 4.8917e-6}},
      {"5.41", "brusselator", "epi3", 25, 0.01, {6.6193e-5, 7.3511e-6, 8.2587e-7, 9.6548e-8, 1.1632e-8}},
  };
  // clang-format on
  for (const PublishedTable *table = tables; table < tables + HALEX_COUNT(tables); table++) {
    Problem reference = problem_create(
        table->example,
        "parameters.n=%d; time.scheme=epirk4s3a; time.dt=null; time.rtol=1e-12; time.atol=1e-20; "
        "exponential.engine=krylov; exponential.tol=1e-14",
        table->cells);
    problem_run(&reference);
    compare(table, &reference, reference.model->field_count, "; exponential.tol=1e-12");
    problem_destroy(&reference);
  }
}

// The last row of Table 5.5 is round-off.
TEST(linear_tables_reproduce)
{
  // clang-format off
  static const PublishedTable tables[] = {
      {"5.1", "heat", "kss3", 128, 1, {4.268e-4, 1.979e-5, 1.495e-6, 1.435e-7, 1.415e-8}},
      {"5.1", "heat", "kss3-gauss", 128, 1, {4.268e-4, 1.979e-5, 1.495e-6, 1.435e-7, 1.415e-8}},
      {"5.3", "heat-oscillatory", "kss3", 128, 1, {1.546e-2, 4.323e-3, 1.180e-3, 3.722e-4, 1.021e-4}},
      {"5.3", "heat-oscillatory", "kss3-gauss", 128, 1, {1.541e-2, 4.434e-3, 1.213e-3, 3.466e-4, 1.068e-4}},
      {"5.5", "wave", "kss3", 128, 1, {1.167e-5, 3.127e-7, 4.917e-9, 7.360e-11}},
      {"5.5", "wave", "kss3-gauss", 128, 1, {1.167e-5, 3.127e-7, 4.917e-9, 7.360e-11}},
      {"5.6", "wave-oscillatory", "kss3", 128, 1, {6.543e-3, 3.265e-4, 4.390e-6, 8.150e-8, 1.344e-9}},
      {"5.6", "wave-oscillatory", "kss3-gauss", 128, 1, {7.501e-3, 4.084e-4, 5.508e-6, 1.066e-7, 1.768e-9}},
      {"5.7", "heat-2d", "kss3", 32, 1, {1.385e-3, 9.948e-5, 9.785e-6, 1.083e-6, 1.146e-7}},
      {"5.7", "heat-2d", "kss3-gauss", 32, 1, {1.385e-3, 9.948e-5, 9.785e-6, 1.083e-6, 1.146e-7}},
      {"5.8", "heat-2d", "kss5", 32, 1, {2.272e-5, 5.715e-7, 1.593e-8, 4.591e-10, 1.335e-11}},
  };
  // clang-format on
  for (const PublishedTable *table = tables; table < tables + HALEX_COUNT(tables); table++) {
    Problem reference = problem_create(table->example, "parameters.n=%d; time.scheme=%s; time.dt=1/32",
                                       table->cells, table->scheme);
    problem_run(&reference);
    compare(table, &reference, 1, "");
    problem_destroy(&reference);
  }
}

TEST_MAIN(cmocka_unit_test(nonlinear_tables_reproduce), cmocka_unit_test(linear_tables_reproduce))
