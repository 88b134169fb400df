// Krylov bases by the Arnoldi and Lanczos processes. After m steps from b = norm * vectors[0],
//   A V_m = V_m H_m + H(m, m - 1) vectors[m] e_m^T,   so that   f(A) b is about norm * V_m f(H_m) e_1.
// The vectors have unit 2-norm over all ranks, not unit root mean square.
#pragma once

#include "operator/operator.h"

// y = A x. Collective.
typedef PetscErrorCode (*HalexProduct)(void *context, const double *x, double *y);

typedef enum {
  HALEX_ARNOLDI_FULL,       // against all vectors, twice: orthonormal to round-off; two reductions a step
  HALEX_ARNOLDI_INCOMPLETE, // against the last two; one reduction a step
  HALEX_ARNOLDI_LANCZOS     // the same with a symmetric H, for a symmetric A only
} HalexArnoldiKind;

typedef struct {
  MPI_Comm comm;
  PetscInt size; // of a vector on this rank
  HalexArnoldiKind kind;
  HalexProduct product; // NULL if the context is a HalexOperator
  void *context;
  double negligible; // an H(m, m - 1) up to this ends the process, as one that is round-off always does
} HalexArnoldiSpace;

enum { HALEX_ARNOLDI_MOST = 128, HALEX_ARNOLDI_STRIDE = HALEX_ARNOLDI_MOST + 1 };

// A zeroed HalexArnoldi is ready, and may be started many times. Vectors are allocated as they are reached.
typedef struct {
  HalexArnoldiSpace space;
  int dimension;  // m
  bool invariant; // no further step is possible, and vectors[m] is not to be used
  double norm;
  double *vectors[HALEX_ARNOLDI_STRIDE];
  double *hessenberg; // H(i, j) is hessenberg[j * HALEX_ARNOLDI_STRIDE + i]
  HalexArena arena;
  HalexWork work;
} HalexArnoldi;

// Collective. A zero b gives an invariant basis of dimension 0. Both calls fail with HALEX_ERR_RETRY on
// meeting a value that is not finite.
PetscErrorCode HalexArnoldiStart(HalexArnoldi *basis, const HalexArnoldiSpace *space, const double *b);
// Collective. Step until the basis has this dimension, or HALEX_ARNOLDI_MOST, or is invariant.
PetscErrorCode HalexArnoldiExtend(HalexArnoldi *basis, int dimension);
void HalexArnoldiFree(HalexArnoldi *basis);

// H(m, m - 1): the size of what the basis misses.
double HalexArnoldiRemainder(const HalexArnoldi *basis);
// The m weights for which V_m weights is about tau^k phi_k(tau A) b, with k < 7, and an estimate of the
// 2-norm of its error: the integral of the residual. The estimate is infinite if the weights overflow.
PetscErrorCode HalexArnoldiPhi(const HalexArnoldi *basis, int k, double tau, double weights[], double *error);
// The first `size` entries of out = V_m weights.
void HalexArnoldiCombine(const HalexArnoldi *basis, const double weights[], PetscInt size, double *out);
// Collective. weights = V_m^T x.
PetscErrorCode HalexArnoldiProject(const HalexArnoldi *basis, const double *x, double weights[]);
// The dimension at which to look at the error next. Small exponentials are too dear to take at every step.
int HalexArnoldiNextCheck(const HalexArnoldi *basis);
