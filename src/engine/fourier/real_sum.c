// Without a table, the phi functions go up from an exponential of zero, by
//   tau^k phi_k(tau s) = (tau^(k-1) phi_(k-1)(tau s) - tau^(k-1) / (k-1)!) / s.
#include "engine/fourier/real_sum.h"

#include "base/simd.h"

#include <string.h>

// The number of terms is known only at run time, so the loop over modes is inside theirs. Compilers keep its
// sums in registers only if they are written as vectors.
enum { WIDTH = 8, MOST_VECTORS = 4, BLOCK = WIDTH * MOST_VECTORS };
typedef double ModeVector __attribute__((vector_size(WIDTH * sizeof(double))));

#define EACH_VECTOR(v) _Pragma("GCC unroll 4") for (ptrdiff_t v = 0; v < vectors; v++)

static const double reciprocals[HALEX_PHI_TERMS] = {0, 1, 1.0 / 2, 1.0 / 3, 1.0 / 4, 1.0 / 5};

// On `vectors` vectors, of which only the first `width` entries exist in the sum's arrays. The first two
// arguments are constants at each call, and so is the third but at the end of a strip.
HALEX_INLINE void apply_block(const bool decayed, const int vectors, size_t width, const HalexRealSum *sum,
                              const double *factors, ptrdiff_t start)
{
  const ModeVector zero = {0};
  ModeVector total[MOST_VECTORS], phi[MOST_VECTORS], inverse[MOST_VECTORS];
  EACH_VECTOR (v) {
    total[v] = zero;
    phi[v] = zero;
    memcpy(&inverse[v], factors + v * WIDTH, sizeof zero);
    if (decayed)
      inverse[v] = 1 / inverse[v];
  }

  double constant = 1; // tau^(k-1) / (k-1)!
  for (ptrdiff_t k = decayed ? 1 : 0; k < sum->orders; k++) {
    const HalexVectorMix *mix = &sum->terms[k];
    ModeVector term[MOST_VECTORS];
    EACH_VECTOR (v)
      term[v] = zero;
    for (int j = 0; j < mix->count; j++)
      EACH_VECTOR (v) {
        ModeVector values = zero;
        memcpy(&values, mix->vectors[j] + start + v * WIDTH, width * sizeof(double));
        term[v] += mix->weights[j] * values;
      }

    EACH_VECTOR (v) {
      if (decayed)
        phi[v] = (phi[v] - constant) * inverse[v];
      else
        memcpy(&phi[v], factors + k * HALEX_STRIP + v * WIDTH, sizeof zero);
      total[v] += phi[v] * term[v];
    }
    constant *= sum->tau * reciprocals[k];
  }

  EACH_VECTOR (v)
    memcpy(sum->out + start + v * WIDTH, &total[v], width * sizeof(double));
}

// `factors` are the symbols if `decayed`, and otherwise the table.
HALEX_INLINE void apply_strip(const bool decayed, const HalexRealSum *sum, const double *factors,
                              ptrdiff_t start, ptrdiff_t length)
{
  ptrdiff_t i = 0;
  for (; i + BLOCK <= length; i += BLOCK)
    apply_block(decayed, MOST_VECTORS, WIDTH, sum, factors + i, start + i);
  for (; i + WIDTH <= length; i += WIDTH)
    apply_block(decayed, 1, WIDTH, sum, factors + i, start + i);
  if (i < length)
    apply_block(decayed, 1, (size_t)(length - i), sum, factors + i, start + i);
}

HALEX_INLINE void apply_real_body(const HalexRealSum *sum, const double *symbol, HalexStrip *table,
                                  ptrdiff_t start, PetscInt length)
{
  if (table)
    apply_strip(false, sum, table[0], start, length);
  else
    apply_strip(true, sum, symbol, start, length);
}
HALEX_KERNEL(apply_real,
             (const HalexRealSum *sum, const double *symbol, HalexStrip *table, ptrdiff_t start,
              PetscInt length),
             (sum, symbol, table, start, length))

void HalexRealSumApply(const HalexRealSum *sum, const double *symbol, HalexStrip *table, ptrdiff_t start,
                       PetscInt length)
{
  apply_real(sum, symbol, table, start, length);
}
