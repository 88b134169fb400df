// The two parts of a Krylov subspace spectral product tau^k phi_k(tau A) b (Cibotarica 2015, section 4.2).
// All vectors hold modes, all norms are 2-norms, and all calls are collective.
#pragma once

#include "engine/engine.h"
#include "engine/krylov/arnoldi.h"
#include "engine/kss/frozen.h"

// What the two parts share. The engine owns all of it but the operator.
typedef struct {
  HalexOperator *op;
  HalexFrozen frozen;
  HalexArnoldi arnoldi;
  double *cells[2], *spare; // scratch: grid vectors, and a vector of modes
  double *damping;          // the share of a residual in each mode that survives the longest tau as an error
} HalexKss;

// For each tau: x, and its integral over tau, from which the residual follows.
typedef struct {
  int count;
  const double *tau;
  double *values[HALEX_PHI_OUTPUTS], *integrals[HALEX_PHI_OUTPUTS];
} HalexKssOutputs;

// A HalexProduct, whose context is a HalexKss.
PetscErrorCode HalexKssMultiply(void *context, const double *x, double *y);

// The norm of x, weighted by the damping.
PetscErrorCode HalexKssDampedNorm(const HalexKss *kss, const double *x, double *norm);

// Add the product by the Arnoldi basis as it stands.
PetscErrorCode HalexKssAddProjection(const HalexKss *kss, int k, const HalexKssOutputs *outputs);

// Add the product for a b of long waves, by Arnoldi steps whose vectors are denoised: coefficients under
// `threshold` times the largest are dropped, or if that is negative, as many as the tolerance allows.
PetscErrorCode HalexKssAddLongWaves(HalexKss *kss, int k, const double *b, double threshold, double tolerance,
                                    const HalexKssOutputs *outputs, bool *converged);

// Add the product for a b of short waves, in three operator products. The tolerance only says which modes
// are too small to matter.
PetscErrorCode HalexKssAddShortWaves(HalexKss *kss, int k, const double *b, double tolerance,
                                     const HalexKssOutputs *outputs);
