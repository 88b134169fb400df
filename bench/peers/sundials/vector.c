#include "vector.h"

#include "../program.h"

#include <math.h>

// The terms that one pass adds up, and the partial sums that hide the latency of an addition.
enum { MOST_TERMS = 8, PARTIAL_SUMS = 32 };

typedef struct {
  int count;
  double weights[MOST_TERMS];
  const double *vectors[MOST_TERMS];
} Terms;

// The count is a constant wherever this is inlined. z may be one of the terms.
static inline __attribute__((always_inline)) void add_terms(int count, Terms terms, N_Vector z)
{
  double *out = NV_DATA_S(z);
  const long size = NV_LENGTH_S(z);
#pragma GCC ivdep
  for (long i = 0; i < size; i++) {
    double sum = 0;
#pragma GCC unroll 8
    for (int k = 0; k < count; k++)
      sum += terms.weights[k] * terms.vectors[k][i];
    out[i] = sum;
  }
}

static void add_any_terms(const Terms *terms, N_Vector z)
{
  // Unrolled, this is a switch with a loop of its own for each count.
#pragma GCC unroll 9
  for (int count = 0; count <= MOST_TERMS; count++)
    if (count == terms->count)
      add_terms(count, *terms, z);
}

static SUNErrCode linear_combination(int count, double *weights, N_Vector *vectors, N_Vector z)
{
  Terms terms = {0};
  for (int k = 0; k < count; k++) {
    if (weights[k] == 0)
      continue;
    if (terms.count == MOST_TERMS) {
      add_any_terms(&terms, z);
      terms = (Terms){1, {1}, {NV_DATA_S(z)}};
    }
    terms.weights[terms.count] = weights[k];
    terms.vectors[terms.count++] = NV_DATA_S(vectors[k]);
  }
  add_any_terms(&terms, z);
  return SUN_SUCCESS;
}

static void linear_sum(double a, N_Vector x, double b, N_Vector y, N_Vector z)
{
  add_terms(2, (Terms){2, {a, b}, {NV_DATA_S(x), NV_DATA_S(y)}}, z);
}

static void scale(double factor, N_Vector x, N_Vector z)
{
  if (factor != 1 || x != z)
    add_terms(1, (Terms){1, {factor}, {NV_DATA_S(x)}}, z);
}

static void fill(double value, N_Vector z)
{
  double *out = NV_DATA_S(z);
  const long size = NV_LENGTH_S(z);
  for (long i = 0; i < size; i++)
    out[i] = value;
}

static void multiply(N_Vector x, N_Vector y, N_Vector z)
{
  const long size = NV_LENGTH_S(z);
#pragma GCC ivdep
  for (long i = 0; i < size; i++)
    NV_Ith_S(z, i) = NV_Ith_S(x, i) * NV_Ith_S(y, i);
}

static void divide(N_Vector x, N_Vector y, N_Vector z)
{
  const long size = NV_LENGTH_S(z);
#pragma GCC ivdep
  for (long i = 0; i < size; i++)
    NV_Ith_S(z, i) = NV_Ith_S(x, i) / NV_Ith_S(y, i);
}

static inline __attribute__((always_inline)) double sum_products(N_Vector x, N_Vector y, bool are_squared)
{
  const double *left = NV_DATA_S(x);
  const double *right = NV_DATA_S(y);
  const long size = NV_LENGTH_S(x);
  const long whole = size - size % PARTIAL_SUMS;
  double partial[PARTIAL_SUMS] = {0};
  for (long first = 0; first < whole; first += PARTIAL_SUMS)
#pragma omp simd
    for (int k = 0; k < PARTIAL_SUMS; k++) {
      const double product = left[first + k] * right[first + k];
      partial[k] += are_squared ? square(product) : product;
    }

  double sum = 0;
  for (long i = whole; i < size; i++)
    sum += are_squared ? square(left[i] * right[i]) : left[i] * right[i];
  for (int k = 0; k < PARTIAL_SUMS; k++)
    sum += partial[k];
  return sum;
}

static double dot(N_Vector x, N_Vector y)
{
  return sum_products(x, y, false);
}

static double weighted_norm(N_Vector x, N_Vector weights)
{
  return sqrt(sum_products(x, weights, true) / NV_LENGTH_S(x));
}

static N_Vector clone_vector(N_Vector model)
{
  N_Vector vector = N_VCloneEmpty_Serial(model);
  NV_DATA_S(vector) = new_array(NV_LENGTH_S(model));
  return vector;
}

N_Vector wrap_vector(long size, double *values, SUNContext context)
{
  N_Vector vector = N_VMake_Serial(size, values, context);
  vector->ops->nvclone = clone_vector;
  vector->ops->nvlinearcombination = linear_combination;
  vector->ops->nvlinearsum = linear_sum;
  vector->ops->nvscale = scale;
  vector->ops->nvconst = fill;
  vector->ops->nvprod = multiply;
  vector->ops->nvdiv = divide;
  vector->ops->nvdotprod = dot;
  vector->ops->nvwrmsnorm = weighted_norm;
  return vector;
}
