// ROCK4 (Abdulle 2002) as an expert would write it for one problem: each term of the recurrence is one fused
// sweep that overwrites the term before last, and the spectral radius is analytic. program.h has the
// arguments.
#include "../program.h"
#include "method.h"

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

// The usual control for an estimate that goes as h^4. A step does not grow just after a rejection.
static const double SAFETY = 0.8, LEAST_FACTOR = 0.1, MOST_FACTOR = 5;
// The first step, in units of 1 / radius, and at most as a share of the run.
static const double FIRST_LENGTH = 20, FIRST_SHARE = 0.01;
enum { STEPS_BETWEEN_RADII = 5 };

typedef struct {
  Run run;
  double *rate; // at the state
  double *newer, *older;
  double *slopes[FINISHING_STAGES];
} Rock4;

static void exchange(double **a, double **b)
{
  double *first = *a;
  *a = *b;
  *b = first;
}

static void evaluate(Rock4 *self, const double *u, double *rate)
{
  run_sweep(&self->run, SWEEP_WHOLE, (Sweep){.u = u, .out = rate});
}

// Leaves the last term in `newer`.
static void recur(Rock4 *self, const Rock4Method *method, double h)
{
  const Problem *problem = &self->run.problem;
  const double first = h * method->mu[0];
#pragma GCC ivdep
  for (long i = 0; i < problem->size; i++) {
    self->older[i] = problem->u[i];
    self->newer[i] = problem->u[i] + first * self->rate[i];
  }

  for (int j = 1; j < method->degree; j++) {
    run_sweep(&self->run, SWEEP_STAGE,
              (Sweep){.u = self->newer,
                      .out = self->older,
                      .of_slope = h * method->mu[j],
                      .of_state = 1 + method->kappa[j],
                      .of_out = -method->kappa[j]});
    exchange(&self->newer, &self->older);
  }
}

static inline double sum_slopes(const Rock4 *self, int count, const double weights[], long i)
{
  double sum = 0;
#pragma GCC unroll 4
  for (int k = 0; k < count; k++)
    sum += weights[k] * self->slopes[k][i];
  return sum;
}

// Leaves the new state in `newer`, its slope in slopes[1], and the rest of the estimate in slopes[0].
static void finish(Rock4 *self, Rock4Method method, double h)
{
  const long size = self->run.problem.size;
  evaluate(self, self->newer, self->slopes[0]);
#pragma GCC unroll 3
  for (int k = 1; k < FINISHING_STAGES; k++) {
#pragma GCC ivdep
    for (long i = 0; i < size; i++)
      self->older[i] = self->newer[i] + h * sum_slopes(self, k, method.weights[k - 1], i);
    evaluate(self, self->older, self->slopes[k]);
  }

#pragma GCC ivdep
  for (long i = 0; i < size; i++) {
    const double change = h * sum_slopes(self, FINISHING_STAGES, method.weights[FINISHING_STAGES - 1], i);
    self->slopes[0][i] = sum_slopes(self, FINISHING_STAGES, method.estimate, i);
    self->newer[i] += change;
  }
  evaluate(self, self->newer, self->slopes[1]);
}

// The compiler has been told that all numbers are finite, so only the bits can say otherwise.
static bool has_overflowed(double x)
{
  const uint64_t exponent = UINT64_C(0x7ff) << 52;
  uint64_t bits;
  memcpy(&bits, &x, sizeof bits);
  return (bits & exponent) == exponent;
}

// The estimate over what is allowed, in the worst field.
static double error_ratio(const Rock4 *self, const Rock4Method *method, double h)
{
  const Problem *problem = &self->run.problem;
  double worst = DBL_MIN;
  for (long first = 0; first < problem->size; first += problem->cells) {
    double errors = 0;
    double values = 0;
    for (long i = first; i < first + problem->cells; i++) {
      errors += square(self->slopes[0][i] + method->estimate[FINISHING_STAGES] * self->slopes[1][i]);
      values += square(problem->u[i]);
    }
    if (has_overflowed(errors))
      return DBL_MAX;

    const double allowed = self->run.rtol * (sqrt(values / problem->cells) + FIELD_FLOOR);
    worst = fmax(worst, h * sqrt(errors / problem->cells) / allowed);
  }
  return worst;
}

static void integrate(Rock4 *self)
{
  Problem *problem = &self->run.problem;
  const double end = problem->equation->end;
  double radius = spectral_radius(problem, problem->u);
  double h = fmin(FIRST_LENGTH / radius, FIRST_SHARE * end);
  bool was_rejected = false;
  evaluate(self, problem->u, self->rate);

  for (double left = end; left > 0;) {
    h = fmin(fmin(h, rock4_greatest_length() / radius), left);
    const Rock4Method *method = rock4_method(h * radius);
    recur(self, method, h);
    finish(self, *method, h);

    const double ratio = error_ratio(self, method, h);
    const double most = was_rejected ? 1 : MOST_FACTOR;
    was_rejected = ratio > 1;
    if (!was_rejected) {
      exchange(&problem->u, &self->newer);
      exchange(&self->rate, &self->slopes[1]);
      left -= h;
      self->run.steps++;
    } else if (h < DBL_EPSILON * end) {
      fail("the step has collapsed on", problem->equation->name);
    }

    h *= fmin(fmax(SAFETY / sqrt(sqrt(ratio)), LEAST_FACTOR), most);
    if (was_rejected || problem->equation->has_fast_reactions || self->run.steps % STEPS_BETWEEN_RADII == 0)
      radius = spectral_radius(problem, problem->u);
  }
}

int main(int count, char *arguments[])
{
  Rock4 self = {.run = start_run(count, arguments)};
  if (strcmp(self.run.method, "rock4") != 0)
    fail("there is no method of the name", self.run.method);

  const long size = self.run.problem.size;
  self.rate = new_array(size);
  self.newer = new_array(size);
  self.older = new_array(size);
  for (int k = 0; k < FINISHING_STAGES; k++)
    self.slopes[k] = new_array(size);

  integrate(&self);
  finish_run(&self.run);
  return EXIT_SUCCESS;
}
