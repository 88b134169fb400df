// A sum of phi functions for one field with a real symbol. Its speed is set by memory traffic, so it is
// arranged by the distinct vectors that its terms are mixed from, and as a rule reads them all in one pass.
#pragma once

#include "engine/engine.h"
#include "engine/fourier/phi_table.h"

// What one pass takes: enough for any stage of a fourth-order scheme.
enum { HALEX_PASS_VECTORS = 5, HALEX_PASS_ORDERS = 3 };

// The sum over j and k of weights[j][k] tau^n phi_n(tau s) vectors[j], with n = first_order + k.
typedef struct {
  int first_order, count;
  const double *vectors[HALEX_PASS_VECTORS];
  double weights[HALEX_PASS_VECTORS][HALEX_PASS_ORDERS];
} HalexRealPass;

typedef struct {
  int orders;          // the terms from this on are zero
  const double *start; // the vector under the exponential, or NULL
  int pass_count;
  HalexRealPass passes[HALEX_PHI_TERMS * 2]; // no term opens more than two
} HalexRealSum;

// Term 0 is zero, or one vector with the weight 1.
void HalexRealSumArrange(const HalexVectorMix terms[HALEX_PHI_TERMS], HalexRealSum *sum);

// Stores the sum in `out`, on `length` <= HALEX_STRIP entries from each of the `copies` <= 2 places in
// `starts`. They share the strip of symbols. `table` holds its phi functions, and is NULL if their
// exponentials are zero, as most are in a stiff problem.
typedef struct {
  double tau;
  const double *symbol;
  HalexStrip *table;
  int copies;
  ptrdiff_t starts[2], length;
  double *out;
} HalexRealChunk;
void HalexRealSumApply(const HalexRealSum *sum, const HalexRealChunk *chunk);
