// Without a table, the phi functions go up from an exponential of zero, by
//   tau^k phi_k(tau s) = (tau^(k-1) phi_(k-1)(tau s) - tau^(k-1) / (k-1)!) / s.
#include "engine/fourier/real_sum.h"

#include "base/simd.h"

#include <string.h>

// The place of a vector in the last pass, or in a new one if that has no room for it or for the order.
static double *find_weight(HalexRealSum *sum, const double *vector, int order)
{
  HalexRealPass *pass = sum->pass_count > 0 ? &sum->passes[sum->pass_count - 1] : NULL;
  int j = 0;
  while (pass && j < pass->count && pass->vectors[j] != vector)
    j++;
  if (!pass || j == HALEX_PASS_VECTORS || order >= pass->first_order + HALEX_PASS_ORDERS) {
    pass = &sum->passes[sum->pass_count++];
    *pass = (HalexRealPass){.first_order = order};
    j = 0;
  }

  pass->vectors[j] = vector;
  pass->count = PetscMax(pass->count, j + 1);
  return &pass->weights[j][order - pass->first_order];
}

void HalexRealSumArrange(const HalexVectorMix terms[HALEX_PHI_TERMS], HalexRealSum *sum)
{
  sum->start = terms[0].count > 0 ? terms[0].vectors[0] : NULL;
  sum->orders = 1;
  sum->pass_count = 0;
  for (int k = 1; k < HALEX_PHI_TERMS; k++)
    for (int j = 0; j < terms[k].count; j++) {
      *find_weight(sum, terms[k].vectors[j], k) += terms[k].weights[j];
      sum->orders = k + 1;
    }
}

// The strips that a pass reads. It sets  out = lead * base + its own sum.
typedef struct {
  const double *lead, *base;
  const double *phi[HALEX_PASS_ORDERS];
} PassFactors;

// The first two arguments are constants at each call, so the loop has no branch.
HALEX_INLINE void apply_fixed(const int count, const int copies, const HalexRealPass *given,
                              PassFactors factors, HalexRealChunk chunk)
{
  const HalexRealPass pass = *given;
#pragma omp simd
  for (ptrdiff_t i = 0; i < chunk.length; i++) {
    const ptrdiff_t first = chunk.starts[0] + i;
    const ptrdiff_t second = chunk.starts[copies - 1] + i;
    double first_sum = factors.lead[i] * factors.base[first];
    double second_sum = factors.lead[i] * factors.base[second];
#pragma GCC unroll 8
    for (int j = 0; j < count; j++) {
      const double *w = pass.weights[j];
      const double factor = w[0] * factors.phi[0][i] + w[1] * factors.phi[1][i] + w[2] * factors.phi[2][i];
      first_sum += factor * pass.vectors[j][first];
      second_sum += factor * pass.vectors[j][second];
    }

    chunk.out[first] = first_sum;
    if (copies == 2)
      chunk.out[second] = second_sum;
  }
}

HALEX_INLINE void apply_pass(const int copies, const HalexRealPass *pass, const PassFactors *factors,
                             const HalexRealChunk *chunk)
{
  _Static_assert(HALEX_PASS_VECTORS == 5 && HALEX_PASS_ORDERS == 3, "one case for each count");
  if (pass->count == 0)
    apply_fixed(0, copies, pass, *factors, *chunk);
  else if (pass->count == 1)
    apply_fixed(1, copies, pass, *factors, *chunk);
  else if (pass->count == 2)
    apply_fixed(2, copies, pass, *factors, *chunk);
  else if (pass->count == 3)
    apply_fixed(3, copies, pass, *factors, *chunk);
  else if (pass->count == 4)
    apply_fixed(4, copies, pass, *factors, *chunk);
  else
    apply_fixed(5, copies, pass, *factors, *chunk);
}

// table[k] for 0 < k < orders.
HALEX_INLINE void fill_decayed(const double *restrict symbol, double tau, int orders,
                               HalexStrip *restrict table)
{
  for (int i = 0; i < HALEX_STRIP; i++)
    table[1][i] = -1 / symbol[i];

  double constant = 1; // tau^(k-1) / (k-1)!
  for (int k = 2; k < orders; k++) {
    constant *= tau / (k - 1);
    for (int i = 0; i < HALEX_STRIP; i++)
      table[k][i] = (constant - table[k - 1][i]) * table[1][i];
  }
}

HALEX_INLINE void apply_real_body(const HalexRealSum *sum, const HalexRealChunk *chunk)
{
  static const HalexRealPass no_pass;
  static const HalexStrip zeros;
  _Alignas(64) HalexStrip own[HALEX_PHI_TERMS];
  HalexStrip *table = chunk->table ? chunk->table : own;
  if (!chunk->table)
    fill_decayed(chunk->symbol, chunk->tau, sum->orders, own);

  // Where the exponential adds nothing, a vector that is read in any case stands under it.
  const bool has_exponential = chunk->table && sum->start;
  PassFactors factors = {.lead = has_exponential ? table[0] : zeros,
                         .base = has_exponential || sum->pass_count == 0 ? sum->start
                                                                         : sum->passes[0].vectors[0]};
  for (int c = 0; c < chunk->copies && !factors.base; c++)
    memset(chunk->out + chunk->starts[c], 0, (size_t)chunk->length * sizeof *chunk->out);

  for (int p = 0; factors.base && p < PetscMax(sum->pass_count, 1); p++) {
    const HalexRealPass *pass = sum->pass_count > 0 ? &sum->passes[p] : &no_pass;
    for (int k = 0; k < HALEX_PASS_ORDERS; k++)
      factors.phi[k] = pass->first_order + k < sum->orders ? table[pass->first_order + k] : zeros;

    // Later passes add to the first.
    for (int i = 0; p == 1 && i < HALEX_STRIP; i++)
      own[0][i] = 1;
    if (p == 1) {
      factors.lead = own[0];
      factors.base = chunk->out;
    }

    if (chunk->copies == 2)
      apply_pass(2, pass, &factors, chunk);
    else
      apply_pass(1, pass, &factors, chunk);
  }
}
HALEX_KERNEL(apply_real, (const HalexRealSum *sum, const HalexRealChunk *chunk), (sum, chunk))

void HalexRealSumApply(const HalexRealSum *sum, const HalexRealChunk *chunk)
{
  apply_real(sum, chunk);
}
