// Mixed-radix decimation in frequency (Gentleman and Sande 1966), with the output left in digit-reversed
// order.
#include "engine/fourier/panel.h"

#include "base/simd.h"

#include <math.h>
#if defined(__x86_64__)
#include <immintrin.h>
#endif

enum { MOST_RADIX = 8, CACHED_ITEMS = 256 };
static const int radices[] = {8, 4, 2, 3, 5, 7};

typedef struct {
  double re, im;
} Number;

HALEX_INLINE Number add(Number a, Number b)
{
  return (Number){a.re + b.re, a.im + b.im};
}

HALEX_INLINE Number subtract(Number a, Number b)
{
  return (Number){a.re - b.re, a.im - b.im};
}

HALEX_INLINE Number times_minus_i(Number a)
{
  return (Number){a.im, -a.re};
}

HALEX_INLINE void transform_4(Number a, Number b, Number c, Number d, Number *y, const int step)
{
  const Number even = add(a, c), odd = add(b, d), low = subtract(a, c), high = times_minus_i(subtract(b, d));
  y[0] = add(even, odd), y[step] = add(low, high);
  y[2 * step] = subtract(even, odd), y[3 * step] = subtract(low, high);
}

HALEX_INLINE void transform_8(const Number *x, Number *y)
{
  transform_4(add(x[0], x[4]), add(x[1], x[5]), add(x[2], x[6]), add(x[3], x[7]), y, 2);
  const Number b = subtract(x[1], x[5]), d = subtract(x[3], x[7]);
  transform_4(subtract(x[0], x[4]), (Number){M_SQRT1_2 * (b.re + b.im), M_SQRT1_2 * (b.im - b.re)},
              times_minus_i(subtract(x[2], x[6])),
              (Number){M_SQRT1_2 * (d.im - d.re), -M_SQRT1_2 * (d.re + d.im)}, y + 1, 2);
}

// The definition, with terms j and radix - j taken together.
HALEX_INLINE void transform_odd(const int radix, const Number *roots, const Number *x, Number *y)
{
  y[0] = x[0];
#pragma GCC unroll 4
  for (int k = 1; 2 * k < radix; k++) {
    Number even = x[0], odd = {0, 0};
#pragma GCC unroll 4
    for (int j = 1; 2 * j < radix; j++) {
      const Number root = roots[j * k % radix];
      const Number sum = add(x[j], x[radix - j]), difference = subtract(x[j], x[radix - j]);
      even = add(even, (Number){root.re * sum.re, root.re * sum.im});
      odd = add(odd, (Number){-root.im * difference.im, root.im * difference.re});
    }
    y[0] = add(y[0], add(x[k], x[radix - k]));
    y[k] = add(even, odd), y[radix - k] = subtract(even, odd);
  }
}

HALEX_INLINE void butterfly(const int radix, const Number *roots, const bool twiddled, const Number *twiddles,
                            double *lane, ptrdiff_t step)
{
  Number x[MOST_RADIX], y[MOST_RADIX];
#pragma GCC unroll 8
  for (int j = 0; j < radix; j++) x[j] = (Number){lane[j * step], lane[j * step + HALEX_LANES]};
  if (radix == 8) transform_8(x, y);
  else if (radix == 4) transform_4(x[0], x[1], x[2], x[3], y, 1);
  else if (radix == 2) y[0] = add(x[0], x[1]), y[1] = subtract(x[0], x[1]);
  else transform_odd(radix, roots, x, y);
#pragma GCC unroll 8
  for (int k = 0; k < radix; k++) {
    Number z = y[k];
    if (twiddled && k > 0)
      z = (Number){z.re * twiddles[k].re - z.im * twiddles[k].im,
                   z.re * twiddles[k].im + z.im * twiddles[k].re};
    lane[k * step] = z.re, lane[k * step + HALEX_LANES] = z.im;
  }
}

// Splits each block of `span` items, among `size` items, into `radix` shorter transforms.
HALEX_INLINE void split(const int radix, const HalexPanelPlan *plan, ptrdiff_t size, ptrdiff_t span,
                        double *restrict panel)
{
  const ptrdiff_t length = plan->length, part = span / radix, blocks = length / span;
  const ptrdiff_t step = part * HALEX_PANEL_WIDTH;
  const Number *restrict all = (const Number *)plan->roots;
  Number roots[MOST_RADIX], twiddles[MOST_RADIX];
  for (int k = 0; k < radix; k++) roots[k] = all[k * (length / radix)];
  for (double *first = panel; first < panel + size * HALEX_PANEL_WIDTH; first += span * HALEX_PANEL_WIDTH) {
#pragma omp simd
    for (int lane = 0; lane < HALEX_LANES; lane++) butterfly(radix, roots, false, NULL, first + lane, step);
    for (ptrdiff_t j = 1; j < part; j++) {
#pragma GCC unroll 8
      for (int k = 1; k < radix; k++) twiddles[k] = all[j * k * blocks];
#pragma omp simd
      for (int lane = 0; lane < HALEX_LANES; lane++)
        butterfly(radix, roots, true, twiddles, first + j * HALEX_PANEL_WIDTH + lane, step);
    }
  }
}

HALEX_INLINE void run_pass_body(int radix, const HalexPanelPlan *plan, ptrdiff_t size, ptrdiff_t span,
                                double *panel)
{
  if (radix == 8) split(8, plan, size, span, panel);
  else if (radix == 4) split(4, plan, size, span, panel);
  else if (radix == 2) split(2, plan, size, span, panel);
  else if (radix == 3) split(3, plan, size, span, panel);
  else if (radix == 5) split(5, plan, size, span, panel);
  else split(7, plan, size, span, panel);
}
HALEX_KERNEL(run_pass, (int radix, const HalexPanelPlan *plan, ptrdiff_t size, ptrdiff_t span, double *panel),
             (radix, plan, size, span, panel))

// Depth first, until a block fits in the nearest cache.
static void transform_block(const HalexPanelPlan *plan, int pass, ptrdiff_t size, double *block)
{
  if (size > CACHED_ITEMS) {
    const ptrdiff_t part = size / plan->radices[pass];
    run_pass(plan->radices[pass], plan, size, size, block);
    for (ptrdiff_t at = 0; at < size; at += part)
      transform_block(plan, pass + 1, part, block + at * HALEX_PANEL_WIDTH);
  } else
    for (ptrdiff_t span = size; pass < plan->pass_count; span /= plan->radices[pass++])
      run_pass(plan->radices[pass], plan, size, span, block);
}

void HalexPanelTransform(const HalexPanelPlan *plan, double *panel)
{
  transform_block(plan, 0, plan->length, panel);
}

static bool factor(PetscInt length, HalexPanelPlan *plan)
{
  *plan = (HalexPanelPlan){.length = length};
  for (int k = 0; k < HALEX_COUNT(radices); k++)
    for (; length % radices[k] == 0; length /= radices[k]) plan->radices[plan->pass_count++] = radices[k];
  return length == 1;
}

bool HalexPanelAccepts(PetscInt length)
{
  HalexPanelPlan plan;
  return factor(length, &plan);
}

PetscErrorCode HalexPanelPlanCreate(HalexArena *arena, PetscInt length, HalexPanelPlan *plan)
{
  factor(length, plan);
  PetscCall(HalexArenaNew(arena, 2 * length, &plan->roots));
  for (ptrdiff_t j = 0; j < length; j++) {
    const double angle = -2 * M_PI * (double)(2 * j > length ? j - length : j) / length;
    plan->roots[2 * j] = cos(angle), plan->roots[2 * j + 1] = sin(angle);
  }
  return PETSC_SUCCESS;
}

PetscInt HalexPanelPosition(const HalexPanelPlan *plan, PetscInt k)
{
  PetscInt position = 0;
  for (int pass = 0; pass < plan->pass_count; k /= plan->radices[pass++])
    position = position * plan->radices[pass] + k % plan->radices[pass];
  return position;
}

// out[j * out_step + i] = in[i * in_step + j] for i < rows and j < columns.
static void transpose_plain(ptrdiff_t rows, ptrdiff_t columns, const double *in, ptrdiff_t in_step,
                            double *out, ptrdiff_t out_step)
{
  for (ptrdiff_t j = 0; j < columns; j++)
    for (ptrdiff_t i = 0; i < rows; i++) out[j * out_step + i] = in[i * in_step + j];
}

#if defined(__x86_64__)
// The same for multiples of 8. Compilers do not find these shuffles.
HALEX_TARGET_AVX2 static void transpose_avx2(ptrdiff_t rows, ptrdiff_t columns, const double *in,
                                             ptrdiff_t in_step, double *out, ptrdiff_t out_step)
{
  for (ptrdiff_t i = 0; i < rows; i += 4)
    for (ptrdiff_t j = 0; j < columns; j += 2) {
      const double *from = in + i * in_step + j;
      const __m256d even = _mm256_loadu2_m128d(from + 2 * in_step, from);
      const __m256d odd = _mm256_loadu2_m128d(from + 3 * in_step, from + in_step);
      _mm256_storeu_pd(out + j * out_step + i, _mm256_unpacklo_pd(even, odd));
      _mm256_storeu_pd(out + (j + 1) * out_step + i, _mm256_unpackhi_pd(even, odd));
    }
}

HALEX_TARGET_AVX512 static void transpose_avx512(ptrdiff_t rows, ptrdiff_t columns, const double *in,
                                                 ptrdiff_t in_step, double *out, ptrdiff_t out_step)
{
  enum { EVEN_QUARTERS = 0x88, ODD_QUARTERS = 0xdd };
  for (ptrdiff_t i = 0; i < rows; i += 8)
    for (ptrdiff_t j = 0; j < columns; j += 8) {
      __m512d a[8], b[8];
      for (int k = 0; k < 8; k++) a[k] = _mm512_loadu_pd(in + (i + k) * in_step + j);
      for (int k = 0; k < 8; k += 2)
        b[k] = _mm512_unpacklo_pd(a[k], a[k + 1]), b[k + 1] = _mm512_unpackhi_pd(a[k], a[k + 1]);
      for (int half = 0; half < 8; half += 4)
        for (int k = half; k < half + 2; k++) {
          a[k] = _mm512_shuffle_f64x2(b[k], b[k + 2], EVEN_QUARTERS);
          a[k + 2] = _mm512_shuffle_f64x2(b[k], b[k + 2], ODD_QUARTERS);
        }
      for (int k = 0; k < 4; k++) {
        _mm512_storeu_pd(out + (j + k) * out_step + i, _mm512_shuffle_f64x2(a[k], a[k + 4], EVEN_QUARTERS));
        _mm512_storeu_pd(out + (j + k + 4) * out_step + i,
                         _mm512_shuffle_f64x2(a[k], a[k + 4], ODD_QUARTERS));
      }
    }
}
#endif

static void transpose_blocks(ptrdiff_t rows, ptrdiff_t columns, const double *in, ptrdiff_t in_step,
                             double *out, ptrdiff_t out_step)
{
#if defined(__x86_64__)
  if (HalexSimdGet() == HALEX_SIMD_AVX512) transpose_avx512(rows, columns, in, in_step, out, out_step);
  else if (HalexSimdGet() == HALEX_SIMD_AVX2) transpose_avx2(rows, columns, in, in_step, out, out_step);
  else
#endif
    transpose_plain(rows, columns, in, in_step, out, out_step);
}

void HalexPanelFromLines(PetscInt length, const double *lines, ptrdiff_t step, double *panel)
{
  const ptrdiff_t most = length - length % 8;
  transpose_blocks(HALEX_PANEL_WIDTH, most, lines, step, panel, HALEX_PANEL_WIDTH);
  transpose_plain(HALEX_PANEL_WIDTH, length - most, lines + most, step, panel + most * HALEX_PANEL_WIDTH,
                  HALEX_PANEL_WIDTH);
}

void HalexPanelToLines(PetscInt length, const double *panel, double *lines, ptrdiff_t step)
{
  const ptrdiff_t most = length - length % 8;
  transpose_blocks(most, HALEX_PANEL_WIDTH, panel, HALEX_PANEL_WIDTH, lines, step);
  transpose_plain(length - most, HALEX_PANEL_WIDTH, panel + most * HALEX_PANEL_WIDTH, HALEX_PANEL_WIDTH,
                  lines + most, step);
}
