// A linear operator as the engines see it: products, a bound on the spectrum, and structure where known.
#pragma once

#include "base/vector.h"

#include <petscmat.h>

// One fused pass over memory:
//   y = alpha A x + beta x + sum of weights[k] inputs[k],   then   sums[j] += gains[j] y.
// y may be inputs[0], but not x.
#define HALEX_SWEEP_MOST 8
typedef struct {
  const double *x;
  double *y;
  double alpha, beta;
  int input_count, sum_count;
  const double *inputs[HALEX_SWEEP_MOST];
  double weights[HALEX_SWEEP_MOST];
  double *sums[HALEX_SWEEP_MOST];
  double gains[HALEX_SWEEP_MOST];
} HalexSweep;

// For a stencil, `left`, `right` and `norm` are bounds and the rest are estimates; for a matrix known only
// by its products all are estimates. An engine that relies on an estimate must check its result.
typedef struct {
  double left, right;  // of the real parts of the eigenvalues
  double likely_right; // at most `right`, which is far too large for wide stencils and cross derivatives
  double height;       // of the imaginary parts
  double norm;         // the largest absolute row or column sum
  bool symmetric;      // proven, to round-off
  bool monotone;       // proven: no negative entry off the diagonal
} HalexSpectrum;

typedef struct HalexOperator HalexOperator;

typedef struct {
  PetscErrorCode (*sweep)(HalexOperator *op, const HalexSweep *sweep);
  PetscErrorCode (*bound)(HalexOperator *op, HalexSpectrum *spectrum);
  PetscErrorCode (*assemble)(HalexOperator *op, Mat *matrix); // NULL if the entries are unknown
  PetscErrorCode (*destroy)(HalexOperator *op);
} HalexOperatorOps;

struct HalexOperator {
  const HalexOperatorOps *ops;
  HalexLayout layout;
  struct HalexStencil *stencil; // or NULL
  // New whenever the entries change, and never shared by two operators: the key for anything cached.
  int64_t version;
  int64_t bounded_version;
  HalexSpectrum spectrum;
};

// All collective.
PetscErrorCode HalexOperatorApply(HalexOperator *op, const double *x, double *y);
PetscErrorCode HalexOperatorSweep(HalexOperator *op, const HalexSweep *sweep);
// Cached until the operator changes. Fails with HALEX_ERR_RETRY if an entry is not finite.
PetscErrorCode HalexOperatorBound(HalexOperator *op, HalexSpectrum *spectrum);
// A new AIJ matrix, ordered like the vectors, with every diagonal entry present. The caller destroys it.
PetscErrorCode HalexOperatorAssemble(HalexOperator *op, Mat *matrix);
// Any square PETSc matrix as an operator. It keeps a reference.
PetscErrorCode HalexOperatorCreateFromMat(Mat matrix, HalexOperator **op);
PetscErrorCode HalexOperatorDestroy(HalexOperator **op);
// Declare that the entries have changed.
void HalexOperatorTouch(HalexOperator *op);
