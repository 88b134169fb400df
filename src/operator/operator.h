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

// Append weight * input to a sweep, unless it is zero or NULL.
static inline void HalexSweepAddInput(HalexSweep *sweep, double weight, const double *input)
{
  if (!input || weight == 0)
    return;
  sweep->inputs[sweep->input_count] = input;
  sweep->weights[sweep->input_count] = weight;
  sweep->input_count++;
}

// For a stencil, `left`, `right` and `norm` are bounds and the rest are estimates; for a matrix known only
// by its products all are estimates. An engine that relies on an estimate must check its result.
// The numbers hold in the best units of the fields that were found, so the user's units cannot inflate them.
// `norm` is thus a rate, and bounds a product only in those units. `symmetric` is about the operator as it
// is.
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
  // Or NULL. What the maker of an operator that is no stencil knows of it in a basis of waves.
  const struct HalexDiagonalForm *diagonal_form;
  int64_t identity; // of a stencil's grid and list of entries. Unlike an address, it is never used again.
  // New whenever the entries change, and never shared by two operators: the key for anything cached.
  int64_t version;
  int64_t bounded_version;
  HalexSpectrum spectrum;
  int64_t products; // made with it so far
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
// Count products that an engine has made from the entries itself, and not through HalexOperatorSweep.
void HalexOperatorCountProducts(HalexOperator *op, int64_t count);
// Declare that the entries have changed.
void HalexOperatorTouch(HalexOperator *op);
