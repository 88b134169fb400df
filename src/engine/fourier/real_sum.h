// A sum of phi functions for one field with a real symbol, in one pass over the vectors that it is made of.
#pragma once

#include "engine/engine.h"
#include "engine/fourier/phi_table.h"

// out = the sum over k < orders of tau^k phi_k(tau symbol) terms[k]
typedef struct {
  int orders;
  double tau;
  const HalexVectorMix *terms;
  double *out;
} HalexRealSum;

// On the `length` <= HALEX_STRIP entries of the vectors from `start` on. `table` holds the phi functions of
// the strip of symbols. It is NULL if their exponentials are zero, as most are in a stiff problem.
void HalexRealSumApply(const HalexRealSum *sum, const double *symbol, HalexStrip *table, ptrdiff_t start,
                       PetscInt length);
