// The long waves. Each product amplifies the short waves in an Arnoldi vector, round-off included, until they
// dominate and the dimension needed grows with the grid. Denoising removes them while they are harmless.
#include "base/counters.h"
#include "base/dense.h"
#include "engine/kss/parts.h"

#include <math.h>
#include <string.h>

// Squares are sorted into this many bins, each a factor of two wide.
enum { BINS = 64 };
// Up to this dimension the error is estimated after every Arnoldi step.
enum { EVERY_STEP = 40 };
// The shares of the tolerance for stopping, and for what one step may drop.
static const double stopping_share = 0.5;
static const double dropping_share = 0.25;

typedef struct {
  HalexKss *kss;
  double threshold; // as given
  double allowance; // the damped norm that the next product may lose
} Denoiser;

PetscErrorCode HalexKssMultiply(void *context, const double *x, double *y)
{
  HalexKss *kss = context;
  PetscCall(HalexBasisTransform(kss->frozen.basis, false, x, kss->cells[0]));
  PetscCall(HalexOperatorApply(kss->op, kss->cells[0], kss->cells[1]));
  return HalexBasisTransform(kss->frozen.basis, true, kss->cells[1], y);
}

PetscErrorCode HalexKssDampedNorm(const HalexKss *kss, const double *x, double *norm)
{
  const HalexLayout *layout = &kss->frozen.basis->layout;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < layout->size; i++)
    sum += PetscSqr(kss->damping[i] * x[i]);
  PetscCall(HalexReduce(layout->comm, MPI_SUM, 1, &sum));
  *norm = isnan(sum) ? INFINITY : sqrt(sum);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexKssAddProjection(const HalexKss *kss, int k, const HalexKssOutputs *outputs)
{
  const HalexArnoldi *arnoldi = &kss->arnoldi;
  const int m = arnoldi->dimension;
  double weights[HALEX_ARNOLDI_STRIDE];
  double error;
  const double *vectors[HALEX_ARNOLDI_STRIDE];
  memcpy(vectors, arnoldi->vectors, sizeof vectors);

  for (int j = 0; j < outputs->count; j++)
    for (int integral = 0; integral < 2; integral++) {
      double *out = integral ? outputs->integrals[j] : outputs->values[j];
      PetscCall(HalexArnoldiPhi(arnoldi, k + integral, outputs->tau[j], weights, &error));
      weights[m] = 1;
      vectors[m] = out;
      HalexVectorCombine(arnoldi->space.size, out, m + 1, weights, vectors);
    }
  return PETSC_SUCCESS;
}

// 0 for a square of 1 or more, and one more for each halving.
static int find_bin(double square)
{
  const int exponent_bias = 1023;
  const unsigned fraction_bits = 52;
  uint64_t bits;
  memcpy(&bits, &square, sizeof bits);
  return PetscClipInterval(exponent_bias - (int)(bits >> fraction_bits), 0, BINS - 1);
}

// Drop the coefficients that count least, up to the allowance.
static PetscErrorCode drop_within(const HalexKss *kss, double allowance, double *y)
{
  const HalexLayout *layout = &kss->frozen.basis->layout;
  const double scale = 1 / allowance;
  const double *damping = kss->damping;

  // A histogram of the squares, in units of the square of the allowance.
  double sums[BINS] = {0};
  double smallest_bin = 0;
  for (PetscInt i = 0; i < layout->size; i++) {
    const double square = PetscSqr(scale * damping[i] * y[i]);
    const int bin = find_bin(square);
    if (bin == BINS - 1)
      smallest_bin += square;
    else
      sums[bin] += square;
  }
  sums[BINS - 1] = smallest_bin;
  PetscCall(HalexReduce(layout->comm, MPI_SUM, BINS, sums));

  // Take bins from the smallest up, while their sum is within the allowance.
  int first = BINS - 1;
  double dropped = sums[first];
  while (first > 1 && dropped + sums[first - 1] <= 1) {
    first--;
    dropped += sums[first];
  }

  const double limit = ldexp(1, 1 - first);
  for (PetscInt i = 0; i < layout->size; i++)
    y[i] = PetscSqr(scale * damping[i] * y[i]) < limit ? 0 : y[i];
  return PETSC_SUCCESS;
}

// Drop the coefficients below `threshold` times the largest.
static PetscErrorCode drop_under(const HalexLayout *layout, double threshold, double *y)
{
  double largest = HalexVectorLargest(layout->size, y);
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 1, &largest));
  for (PetscInt i = 0; i < layout->size; i++)
    y[i] = fabs(y[i]) < threshold * largest ? 0 : y[i];
  return PETSC_SUCCESS;
}

static PetscErrorCode multiply_and_denoise(void *context, const double *x, double *y)
{
  const Denoiser *denoiser = context;
  PetscCall(HalexKssMultiply(denoiser->kss, x, y));
  if (denoiser->threshold < 0)
    return drop_within(denoiser->kss, denoiser->allowance, y);
  if (denoiser->threshold > 0)
    return drop_under(&denoiser->kss->frozen.basis->layout, denoiser->threshold, y);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexKssAddLongWaves(HalexKss *kss, int k, const double *b, double threshold, double tolerance,
                                    const HalexKssOutputs *outputs, bool *converged)
{
  const HalexLayout *layout = &kss->frozen.basis->layout;
  HalexArnoldi *arnoldi = &kss->arnoldi;
  Denoiser denoiser = {.kss = kss, .threshold = threshold};
  const HalexArnoldiSpace space = {layout->comm,         layout->size, HALEX_ARNOLDI_FULL,
                                   multiply_and_denoise, &denoiser,    0};
  PetscCall(HalexArnoldiStart(arnoldi, &space, b));

  // What a product loses becomes a residual, in proportion to the integral of that vector's weight. A new
  // vector weighs about as much as the error that is left, so later ones may lose more.
  const double tau = outputs->tau[outputs->count - 1];
  double integral = arnoldi->norm * pow(tau, k + 1) * HalexInverseFactorial(k + 1);
  *converged = arnoldi->invariant;
  while (!*converged && arnoldi->dimension < HALEX_ARNOLDI_MOST) {
    denoiser.allowance = dropping_share * tolerance / integral;
    const int m = arnoldi->dimension;
    PetscCall(HalexArnoldiExtend(arnoldi, m < EVERY_STEP ? m + 1 : HalexArnoldiNextCheck(arnoldi)));

    double worst = 0;
    for (int j = 0; j < outputs->count; j++) {
      double weights[HALEX_ARNOLDI_MOST];
      double error;
      PetscCall(HalexArnoldiPhi(arnoldi, k, outputs->tau[j], weights, &error));
      worst = fmax(worst, error);
    }

    // The residual lies along the next Arnoldi vector, and is damped as that is.
    double damping = 0;
    if (!arnoldi->invariant)
      PetscCall(HalexKssDampedNorm(kss, arnoldi->vectors[arnoldi->dimension], &damping));
    *converged = arnoldi->invariant || worst * damping <= stopping_share * tolerance;
    integral = fmin(integral, tau * worst * damping);
  }
  return *converged ? HalexKssAddProjection(kss, k, outputs) : PETSC_SUCCESS;
}
