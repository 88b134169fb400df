// Engine `tensor`. If A is a sum of commuting parts, exp(tau A) is the product of their exponentials. The
// other phi functions do not factor, but follow from exponentials by doubling. With
//   W_j(h) = sum over k >= 1 of h^k phi_k(h A) v[j + k],
// which for a short h is a Taylor series,
//   W_j(2 h) = exp(h A) W_j(h) + sum over m >= 0 of h^m / m! W_{j + m}(h).
#include "engine/tensor/tensor.h"

#include "base/dense.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

// The work vectors.
enum { FIRST_SCRATCH, SECOND_SCRATCH, FIRST_SUM };

// The Taylor series is summed at an h |A| of at most this, where its terms do not grow.
static const double largest_series_norm = 2;
// It may leave out this share of the tolerance, but is not taken beyond round-off.
static const double truncation_share = 1e-2;
static const double finest_accuracy = DBL_EPSILON / 4;

typedef struct {
  HalexTensor tensor;
  HalexEngine *krylov; // for what is too large to store
  char reason[400];    // the text of a refusal
} TensorState;

PetscErrorCode HalexTensorFree(HalexTensor *tensor)
{
  for (int p = 0; p < HALEX_MOST_PARTS; p++)
    PetscCall(HalexSlicesDestroy(&tensor->slices[p]));
  PetscCall(HalexTensorPartsFree(&tensor->parts));
  *tensor = (HalexTensor){0};
  return PETSC_SUCCESS;
}

// Collective. Finds the parts, unless they are those of this operator already.
static PetscErrorCode analyse(HalexTensor *tensor, HalexOperator *op)
{
  if (tensor->version == op->version && tensor->parts.count)
    return PETSC_SUCCESS;
  PetscCall(HalexTensorFree(tensor));
  PetscCall(HalexTensorPartsFind(op, &tensor->parts));
  tensor->version = op->version;
  return PETSC_SUCCESS;
}

// Collective. Also stores the matrices of those parts that fit.
static PetscErrorCode prepare(HalexTensor *tensor, HalexOperator *op)
{
  PetscCall(analyse(tensor, op));
  if (tensor->prepared)
    return PETSC_SUCCESS;

  const HalexTensorParts *parts = &tensor->parts;
  tensor->stored = true;
  for (int p = 0; p < parts->count; p++) {
    if (!parts->coupled)
      PetscCall(HalexSlicesCreate(parts->operators[p], parts->axes[p], &tensor->slices[p]));
    tensor->stored &= tensor->slices[p] != NULL;
  }
  tensor->prepared = true;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTensorExponentiate(HalexTensor *tensor, HalexOperator *op, HalexEngine *krylov,
                                       double tau, double tolerance, double *x, double *scratch)
{
  PetscCall(prepare(tensor, op));
  for (int p = 0; p < tensor->parts.count; p++) {
    if (tensor->slices[p]) {
      PetscCall(HalexSlicesExponentiate(tensor->slices[p], tau, x));
      continue;
    }

    memcpy(scratch, x, (size_t)op->layout.size * sizeof *x);
    const HalexPhiSum sum = {.v = {scratch},
                             .output_count = 1,
                             .tau = {tau},
                             .w = {x},
                             .tolerance = tolerance / tensor->parts.count};
    PetscCall(HalexEngineApply(krylov, tensor->parts.operators[p], &sum));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode refuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  TensorState *state = engine->state;
  const HalexTensorParts *parts = &state->tensor.parts;
  *reason = op->stencil ? NULL : "it needs a stencil on a grid";
  if (*reason)
    return PETSC_SUCCESS;

  PetscCall(analyse(&state->tensor, op));
  if (parts->coupled)
    *reason = "the operator couples the fields";
  for (int p = 0; p < parts->count && !*reason; p++) {
    if (__builtin_popcount(parts->axes[p]) <= 2)
      continue;
    snprintf(state->reason, sizeof state->reason, "the operator is no sum over axes or pairs of axes: %s",
             *parts->obstacle ? parts->obstacle : "one of its entries spans more than two");
    *reason = state->reason;
  }
  return PETSC_SUCCESS;
}

// out = W(h) for the `count` vectors v[1], v[2], ..., by `terms` terms of its Taylor series.
static PetscErrorCode sum_series(HalexOperator *op, int count, const double *const v[], double h, int terms,
                                 double *const scratch[2], double *out)
{
  double power = h;
  HalexVectorAdd(op->layout.size, scratch[1], h, v[1], 0, NULL);
  memcpy(out, scratch[1], (size_t)op->layout.size * sizeof *out);

  // Term n is (h / n) A times the one before, plus h^n / n! v[n].
  for (int n = 2; n <= count + terms; n++) {
    power *= h / n;
    HalexSweep sweep = {.x = scratch[(n - 1) % 2], .y = scratch[n % 2], .alpha = h / n, .sum_count = 1};
    sweep.sums[0] = out;
    sweep.gains[0] = 1;
    if (n <= count && v[n]) {
      sweep.input_count = 1;
      sweep.inputs[0] = v[n];
      sweep.weights[0] = power;
    }
    PetscCall(HalexOperatorSweep(op, &sweep));
  }
  return PETSC_SUCCESS;
}

// The terms of the series that a relative error of `accuracy` needs, where `norm` is h |A|.
static int count_terms(double norm, double accuracy)
{
  int terms = 0;
  double term = norm;
  while (term > accuracy) {
    terms++;
    term *= norm / (terms + 2);
  }
  return terms;
}

// out = W_0(tau), with a relative error of `accuracy`.
static PetscErrorCode integrate(HalexEngine *engine, HalexOperator *op, int count, const double *const v[],
                                double tau, double accuracy, double *out)
{
  TensorState *state = engine->state;
  const PetscInt size = op->layout.size;
  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(op, &spectrum));
  double h = tau;
  int doublings = 0;
  while (h * spectrum.norm > largest_series_norm) {
    h /= 2;
    doublings++;
  }
  const int terms = count_terms(h * spectrum.norm, accuracy);

  // sums[j] = W_j(h). At h = tau only W_0 is needed.
  double *scratch[2];
  double *sums[HALEX_PHI_TERMS] = {out};
  for (int k = 0; k < 2; k++)
    PetscCall(HalexWorkGet(&engine->work, size, FIRST_SCRATCH + k, &scratch[k]));
  for (int j = 0; j < (doublings > 0 ? count : 1); j++) {
    if (j)
      PetscCall(HalexWorkGet(&engine->work, size, FIRST_SUM + j - 1, &sums[j]));
    PetscCall(sum_series(op, count - j, v + j, h, terms, scratch, sums[j]));
  }

  // The doublings. Each W_j needs the old values of those after it, so j runs upwards.
  for (int left = doublings; left > 0; left--) {
    for (int j = 0; j < (left > 1 ? count : 1); j++) {
      double weights[HALEX_PHI_TERMS] = {1};
      const double *vectors[HALEX_PHI_TERMS] = {scratch[0]};
      for (int m = 0; j + m < count; m++) {
        weights[m + 1] = pow(h, m) * HalexInverseFactorial(m);
        vectors[m + 1] = sums[j + m];
      }

      memcpy(scratch[0], sums[j], (size_t)size * sizeof *out);
      for (int p = 0; p < state->tensor.parts.count; p++)
        PetscCall(HalexSlicesExponentiate(state->tensor.slices[p], h, scratch[0]));
      HalexVectorCombine(size, sums[j], count - j + 1, weights, vectors);
    }
    h *= 2;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  TensorState *state = engine->state;
  const PetscInt size = op->layout.size;
  int count = HALEX_PHI_TERMS - 1;
  while (count > 0 && !sum->v[count])
    count--;

  if (!state->krylov)
    PetscCall(HalexEngineCreate(&HalexEngineKrylov, engine->settings, &state->krylov));
  if (op->stencil)
    PetscCall(prepare(&state->tensor, op));

  // Doubling pays only with stored exponentials.
  if (!op->stencil || (count > 0 && !state->tensor.stored))
    return HalexEngineApply(state->krylov, op, sum);

  double *carried, *scratch;
  PetscCall(HalexWorkGet(&engine->work, size, FIRST_SCRATCH, &carried));
  PetscCall(HalexWorkGet(&engine->work, size, SECOND_SCRATCH, &scratch));

  for (int j = 0; j < sum->output_count; j++) {
    const double tau = sum->tau[j];
    double scale = 0;
    for (int k = 1; k <= count; k++)
      scale += pow(tau, k) * norms[k];
    if (count > 0) {
      const double accuracy = fmax(truncation_share * sum->tolerance / scale, finest_accuracy);
      PetscCall(integrate(engine, op, count, sum->v, tau, accuracy, sum->w[j]));
    }

    // Add exp(tau A) v[0].
    if (!sum->v[0])
      continue;
    double *x = count > 0 ? carried : sum->w[j];
    memcpy(x, sum->v[0], (size_t)size * sizeof *x);
    PetscCall(HalexTensorExponentiate(&state->tensor, op, state->krylov, tau, sum->tolerance, x, scratch));
    if (count > 0)
      HalexVectorAdd(size, sum->w[j], 1, sum->w[j], 1, x);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  TensorState *state = engine->state;
  PetscCall(HalexTensorFree(&state->tensor));
  return state->krylov ? HalexEngineDestroy(&state->krylov) : PETSC_SUCCESS;
}

const HalexEngineType HalexEngineTensor = {
    .name = "tensor",
    .summary = "small dense exponentials along each axis or pair of axes",
    .accepts = "sums of commuting parts along axes or pairs of axes",
    .traits = HALEX_ENGINE_LINEAR_PART_ONLY,
    .refuses = refuses,
    .apply = apply,
    .destroy = destroy,
    .state_size = sizeof(TensorState),
};
