// Krylov subspace spectral steps for u' = A u and u'' = A u, with a symmetric A on one field (Cibotarica
// 2015, chapter 3). Each mode of f(A) u is that of P(A) u, where P interpolates f at nodes chosen for the
// mode.
#pragma once

#include "engine/krylov/arnoldi.h"
#include "engine/kss/frozen.h"

enum { HALEX_KSS_MOST_DEPTH = 3 };

// Set the first three members, and leave the rest as zeros.
typedef struct {
  HalexOperator *op;
  int depth;     // 2 or 3: half the number of nodes
  double cutoff; // modes below this wave number take Gauss nodes, and the others estimated ones
  HalexFrozen frozen;
  HalexArnoldi arnoldi;
  HalexWork cells, modes;
} HalexKssLinear;

// Collective. next = exp(h A) u
PetscErrorCode HalexKssHeatStep(HalexKssLinear *kss, double h, const double *u, double *next);

// Collective. From u and u' to the same at the time h.
PetscErrorCode HalexKssWaveStep(HalexKssLinear *kss, double h, const double *const state[2],
                                double *const next[2]);

// Frees all but the operator, which is borrowed.
void HalexKssLinearFree(HalexKssLinear *kss);
