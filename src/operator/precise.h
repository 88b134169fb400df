// The right-hand side and its Jacobian in double-double arithmetic. In double precision a rate of 1e15 leaves
// an error of 0.1 in its equation, and in the diagonal of the Jacobian, and that swamps every slow term. Here
// the fast terms cancel between equations, and the fluxes between cells, to 32 digits.
#pragma once

#include "base/double_double.h"
#include "operator/stencil.h"
#include "operator/system.h"

// The system owns the arrays. The entries never change, and are the same on all ranks.
typedef struct HalexPreciseRates {
  const HalexDoubleDouble *f; // F(t, u), until the next evaluation

  // These stay as they are until the next evaluation with derivatives.
  int entry_count;
  const HalexEntry *entries;
  const HalexDoubleDouble *jacobian; // one array over the owned cells for each entry, as in stencil.h
  const HalexDoubleDouble *drift;    // the partial derivative in time
} HalexPreciseRates;

// Collective. For a system that has the operation `evaluate_precisely`.
PetscErrorCode HalexSystemEvaluatePrecisely(HalexSystem *system, double t, const double *u,
                                            bool with_derivatives, HalexPreciseRates *rates);
