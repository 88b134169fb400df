// In Newton's form, with the nodes t_0 > t_1 > ..., the polynomial is the sum over k of the terms
//   T_k(t) = u[t_0, ..., t_k] (t - t_0) ... (t - t_(k-1)),
// as in the dense output of the BDF methods (Hairer, Norsett and Wanner 1993, III.5). It uses no value of the
// right-hand side, which would magnify the error in a stiff mode by h |lambda|. Its weights add up to 1 and
// reproduce t, so it keeps every sum that is constant or linear in time.
//
// Its error is the sum of the terms that it lacks. If the last two have the ratio r = |T_k| / |T_(k-1)|, that
// is about |T_k| r / (1 - r) for a smooth solution. After a kink within the step the ratios go on rising
// towards 1, so the estimate is |T_k| r / (1 - r)^2.
#include "driver/dense/interpolant.h"

#include "base/counters.h"
#include "base/simd.h"

#include <math.h>

// Nodes closer than this share of the step would magnify the errors in the states.
static const double CROWDED = 0.3;
// The limits on r / (1 - r)^2, and what stands for it if the terms do not fall, as they do not for noise.
static const double LEAST_TAIL = 0.5, MOST_TAIL = 20, NOISE_TAIL = 5;
// A derivative may pass through zero, so a term counts as this share of the one before it, at least.
static const double LEAST_RATIO = 0.02;
// Where the first term that a polynomial lacks is known, all of them count as so many times that.
static const double LACKING_FACTOR = 2;
// Its reciprocal is finite.
static const double LEAST_ALLOWED = 1e-300;

enum {
  TERMS = 3,  // the last ones, which are measured
  PLACES = 8, // the step is divided into so many parts to find the largest value of a term
  BATCH = 32  // fields in one reduction
};

void HalexInterpolantThin(HalexInterpolant *self, int most)
{
  const double h = self->times[0] - self->times[1];
  int kept = 2;
  for (int k = 2; k < self->count && kept < most; k++) {
    if (self->times[kept - 1] - self->times[k] < CROWDED * h)
      continue;
    self->times[kept] = self->times[k];
    self->states[kept] = self->states[k];
    kept++;
  }
  self->count = kept;
}

void HalexInterpolantWeigh(const HalexInterpolant *self, double t, double weights[])
{
  for (int k = 0; k < self->count; k++) {
    weights[k] = 1;
    for (int j = 0; j < self->count; j++)
      if (j != k)
        weights[k] *= (t - self->times[j]) / (self->times[k] - self->times[j]);
  }
}

// The largest |(t - t_0) ... (t - t_(degree - 1))| within the step.
static double largest_product(const HalexInterpolant *self, int degree, double unit)
{
  const double h = self->times[0] - self->times[1];
  double largest = 0;
  for (int place = 1; place < PLACES; place++) {
    double product = 1;
    for (int j = 0; j < degree; j++)
      product *= (self->times[0] - self->times[j] - h * place / PLACES) / unit;
    largest = fmax(largest, fabs(product));
  }
  return largest;
}

double HalexInterpolantSpread(const HalexInterpolant *self, double unit)
{
  return largest_product(self, self->count - 1, unit);
}

// The largest T_degree as a sum of the states. A divided difference is a mean of a derivative over all its
// nodes. If the steps have been shrinking, the derivative is larger in this one, by about as much as the
// oldest node lies further back than equal steps would put it.
static void weigh_term(const HalexInterpolant *self, int degree, double weights[HALEX_MOST_NODES])
{
  const double h = self->times[0] - self->times[1];
  const double remoteness = fmax((self->times[0] - self->times[degree]) / (degree * h), 1);
  const double product = remoteness * largest_product(self, degree, h);
  for (int k = 0; k < HALEX_MOST_NODES; k++) {
    weights[k] = k <= degree ? product : 0;
    for (int j = 0; j <= degree && k <= degree; j++)
      if (j != k)
        weights[k] /= (self->times[k] - self->times[j]) / h;
  }
}

// The sums of squares of the last terms in one field, the very last first.
typedef struct {
  double weights[TERMS][HALEX_MOST_NODES];
  PetscInt first, size;
  double scale;
} TermSums;

HALEX_INLINE void sum_terms_fixed(const int count, const HalexInterpolant *self, const TermSums *terms,
                                  double *sums)
{
  const TermSums own = *terms;
  const double *u[HALEX_MOST_NODES];
  for (int k = 0; k < count; k++)
    u[k] = self->states[k] + own.first;

  double last = 0;
  double second = 0;
  double third = 0;
#pragma omp simd reduction(+ : last, second, third)
  for (PetscInt i = 0; i < own.size; i++) {
    double a = 0;
    double b = 0;
    double c = 0;
#pragma GCC unroll 8
    for (int k = 1; k < count; k++) {
      const double change = u[k][i] - u[0][i];
      a += own.weights[0][k] * change;
      b += own.weights[1][k] * change;
      c += own.weights[2][k] * change;
    }
    last += PetscSqr(own.scale * a);
    second += PetscSqr(own.scale * b);
    third += PetscSqr(own.scale * c);
  }
  sums[0] = last;
  sums[1] = second;
  sums[2] = third;
}

HALEX_INLINE void sum_terms_body(const HalexInterpolant *self, const TermSums *terms, double *sums)
{
  HALEX_WITH_FIXED_NODES(self->count, sum_terms_fixed, self, terms, sums);
}
HALEX_KERNEL(sum_terms, (const HalexInterpolant *self, const TermSums *terms, double *sums),
             (self, terms, sums))

// The error of a polynomial whose last two terms have these sizes.
static double sum_of_tail(double last, double before)
{
  if (!isfinite(last + before))
    return INFINITY;
  const double tail = last < before ? last * before / PetscSqr(before - last) : NOISE_TAIL;
  return fmax(last, LEAST_RATIO * before) * PetscClipInterval(tail, LEAST_TAIL, MOST_TAIL);
}

PetscErrorCode HalexInterpolantEstimate(const HalexInterpolant *self, const HalexLayout *layout,
                                        const double allowed[], double errors[2])
{
  TermSums terms = {.size = layout->cells};
  for (int j = 0; j < TERMS; j++)
    weigh_term(self, self->count - 1 - j, terms.weights[j]);

  errors[0] = 0;
  errors[1] = 0;
  for (int first = 0; first < layout->fields; first += BATCH) {
    const int count = PetscMin(BATCH, layout->fields - first);
    double sums[BATCH][TERMS];
    for (int f = 0; f < count; f++) {
      terms.first = (first + f) * layout->cells;
      terms.scale = 1 / fmax(allowed[first + f], LEAST_ALLOWED);
      sum_terms(self, &terms, sums[f]);
    }
    PetscCall(HalexReduce(layout->comm, MPI_SUM, count * TERMS, &sums[0][0]));

    const double cells = (double)layout->global_cells;
    for (int f = 0; f < count; f++) {
      double sizes[TERMS];
      for (int j = 0; j < TERMS; j++)
        sizes[j] = sqrt(sums[f][j] / cells);
      errors[0] = fmax(errors[0], sum_of_tail(sizes[0], sizes[1]));
      // Without the oldest node, the last term is the first that is lacking.
      errors[1] = fmax(errors[1], fmax(sum_of_tail(sizes[1], sizes[2]), LACKING_FACTOR * sizes[0]));
    }
  }
  return PETSC_SUCCESS;
}
