// The methods of rock4 on u' = z u and on u' = -u^2, for every degree.
#include "support/check.h"

#include "scheme/explicit/rock4_method.h"

#include <float.h>

typedef struct {
  long double next, error;
} ScalarStep;

// One step of length 1 for u' = z u + q u^2 from u = 1. The round-off of double precision would show.
static ScalarStep take_step(const HalexRock4Method *method, long double z, long double q)
{
  long double u = 1;
  long double change = 0;
  for (int j = 0; j < method->degree; j++) {
    change = method->kappa[j] * change + method->mu[j] * (z + q * u) * u;
    u += change;
  }

  const HalexButcherTableau *finish = &method->finish;
  ScalarStep step = {u, HALEX_ROCK4_RECURRENCE_WEIGHT * (u - 1)};
  long double slopes[HALEX_BUTCHER_STAGES];
  for (int i = 0; i < HALEX_BUTCHER_STAGES; i++) {
    long double stage = u;
    for (int j = 0; j < i; j++)
      stage += finish->a[i][j] * slopes[j];
    slopes[i] = (z + q * stage) * stage;
    step.next += finish->b[i] * slopes[i];
    step.error += finish->e[i] * slopes[i];
  }
  return step;
}

TEST(every_method_is_stable_on_its_interval)
{
  enum { SAMPLES_PER_STAGE = 23 };
  HalexRock4Method method;
  for (const HalexRock4Row *row = HalexRock4Table; row < HalexRock4Table + HalexRock4Rows; row++) {
    HalexRock4MethodOf(row, &method);
    assert_ptr_equal(HalexRock4RowFor(row->length), row);
    assert_true(row->length > (row->degree < 10 ? 0.23 : 0.33) * PetscSqr(row->degree + 4));

    const int samples = SAMPLES_PER_STAGE * (row->degree + 4);
    for (int k = 0; k <= samples; k++) {
      const double z = -1 - (row->length - 1) * PetscSqr(sin(PETSC_PI * k / (2 * samples)));
      const ScalarStep step = take_step(&method, z, 0);
      const double round_off = (double)LDBL_EPSILON * pow(z, 4);
      assert_near((double)step.next, 0, 0.96 + round_off);
      // The estimate of a stiff mode is of its size, and not of its rate.
      assert_near((double)step.error, 0, 4 + round_off);
    }
  }
  assert_int_equal(HalexRock4Table[HalexRock4Rows - 1].degree, HALEX_ROCK4_MOST_DEGREE);
}

TEST(every_method_is_of_fourth_order_and_its_estimate_of_third)
{
  HalexRock4Method method;
  for (const HalexRock4Row *row = HalexRock4Table; row < HalexRock4Table + HalexRock4Rows; row++) {
    HalexRock4MethodOf(row, &method);
    double errors[2];
    double estimates[2];
    for (int k = 0; k < 2; k++) {
      const double h = 0.02 / (1 + k);
      const ScalarStep step = take_step(&method, 0, -h);
      errors[k] = (double)(step.next - 1 / (1 + (long double)h));
      estimates[k] = (double)step.error;
    }
    assert_near(log2(errors[0] / errors[1]), 5, 0.3);
    assert_near(log2(estimates[0] / estimates[1]), 4, 0.1);
  }
}

// With a source that is switched on at the share c of the step, the solution is 1 - c. The estimate is to
// be at least a quarter of the error.
TEST(the_estimate_sees_a_jump_anywhere_in_the_step)
{
  HalexRock4Method method;
  for (const HalexRock4Row *row = HalexRock4Table; row < HalexRock4Table + HalexRock4Rows; row++) {
    HalexRock4MethodOf(row, &method);
    for (int k = 0; k < 200; k++) {
      const double c = (k + 0.5) / 200;
      double u = 0;
      double change = 0;
      for (int j = 0; j < method.degree; j++) {
        change = method.kappa[j] * change + method.mu[j] * (method.c[j] > c);
        u += change;
      }

      // The stages add their slopes to what the recurrence has given.
      double estimate = HALEX_ROCK4_RECURRENCE_WEIGHT * u;
      for (int i = 0; i < HALEX_BUTCHER_STAGES; i++) {
        u += method.finish.b[i] * (method.finish.c[i] > c);
        estimate += method.finish.e[i] * (method.finish.c[i] > c);
      }
      assert_near(u, 1 - c, 4 * fabs(estimate));
    }
  }
}

TEST_MAIN(cmocka_unit_test(every_method_is_stable_on_its_interval),
          cmocka_unit_test(every_method_is_of_fourth_order_and_its_estimate_of_third),
          cmocka_unit_test(the_estimate_sees_a_jump_anywhere_in_the_step))
