// Mixed-radix decimation in frequency (Gentleman and Sande 1966), with the output left in digit-reversed
// order.
#include "transform/panel.h"

#include "base/simd.h"

#include <math.h>
#if defined(__x86_64__)
#include <immintrin.h>
#endif

enum { MOST_RADIX = 8 };
// This many items take 32 KiB, the usual size of the nearest cache.
enum { CACHED_ITEMS = 256 };
// The side of the blocks that are transposed in registers: the doubles in one of AVX-512.
enum { BLOCK = 8 };
// The order in which factors are taken from a length.
static const int radices[] = {8, 4, 2, 3, 5, 7};

typedef struct {
  double re, im;
} PanelComplex;

HALEX_INLINE PanelComplex add(PanelComplex a, PanelComplex b)
{
  return (PanelComplex){a.re + b.re, a.im + b.im};
}

HALEX_INLINE PanelComplex subtract(PanelComplex a, PanelComplex b)
{
  return (PanelComplex){a.re - b.re, a.im - b.im};
}

HALEX_INLINE PanelComplex times_minus_i(PanelComplex a)
{
  return (PanelComplex){a.im, -a.re};
}

// y[k step] = the sum over j of (a, b, c, d)[j] (-i)^(j k)
HALEX_INLINE void transform_4(PanelComplex a, PanelComplex b, PanelComplex c, PanelComplex d, PanelComplex *y,
                              const int step)
{
  const PanelComplex even = add(a, c);
  const PanelComplex odd = add(b, d);
  const PanelComplex low = subtract(a, c);
  const PanelComplex high = times_minus_i(subtract(b, d));

  y[0] = add(even, odd);
  y[step] = add(low, high);
  y[2 * step] = subtract(even, odd);
  y[3 * step] = subtract(low, high);
}

// The even outputs come from x[j] + x[j + 4], and the odd ones from (x[j] - x[j + 4]) exp(-i pi j / 4).
HALEX_INLINE void transform_8(const PanelComplex *x, PanelComplex *y)
{
  transform_4(add(x[0], x[4]), add(x[1], x[5]), add(x[2], x[6]), add(x[3], x[7]), y, 2);

  const PanelComplex b = subtract(x[1], x[5]);
  const PanelComplex d = subtract(x[3], x[7]);
  const PanelComplex rotated_b = {M_SQRT1_2 * (b.re + b.im), M_SQRT1_2 * (b.im - b.re)};
  const PanelComplex rotated_c = times_minus_i(subtract(x[2], x[6]));
  const PanelComplex rotated_d = {M_SQRT1_2 * (d.im - d.re), -M_SQRT1_2 * (d.re + d.im)};
  transform_4(subtract(x[0], x[4]), rotated_b, rotated_c, rotated_d, y + 1, 2);
}

// The definition, with terms j and radix - j taken together.
HALEX_INLINE void transform_odd(const int radix, const PanelComplex *roots, const PanelComplex *x,
                                PanelComplex *y)
{
  y[0] = x[0];
#pragma GCC unroll 4
  for (int k = 1; 2 * k < radix; k++) {
    PanelComplex even = x[0];
    PanelComplex odd = {0, 0};
#pragma GCC unroll 4
    for (int j = 1; 2 * j < radix; j++) {
      const PanelComplex root = roots[j * k % radix];
      const PanelComplex sum = add(x[j], x[radix - j]);
      const PanelComplex difference = subtract(x[j], x[radix - j]);
      even = add(even, (PanelComplex){root.re * sum.re, root.re * sum.im});
      odd = add(odd, (PanelComplex){-root.im * difference.im, root.im * difference.re});
    }
    y[0] = add(y[0], add(x[k], x[radix - k]));
    y[k] = add(even, odd);
    y[radix - k] = subtract(even, odd);
  }
}

// One transform of length `radix` in one lane, with its outputs multiplied by the twiddle factors.
HALEX_INLINE void butterfly(const int radix, const PanelComplex *roots, const bool twiddled,
                            const PanelComplex *twiddles, const double *const in[], double *out,
                            ptrdiff_t step, int lane)
{
  PanelComplex x[MOST_RADIX], y[MOST_RADIX];
#pragma GCC unroll 8
  for (int j = 0; j < radix; j++)
    x[j] = (PanelComplex){in[j][lane], in[j][lane + HALEX_LANES]};

  if (radix == 8)
    transform_8(x, y);
  else if (radix == 4)
    transform_4(x[0], x[1], x[2], x[3], y, 1);
  else if (radix == 2) {
    y[0] = add(x[0], x[1]);
    y[1] = subtract(x[0], x[1]);
  } else
    transform_odd(radix, roots, x, y);

#pragma GCC unroll 8
  for (int k = 0; k < radix; k++) {
    PanelComplex z = y[k];
    if (twiddled && k > 0)
      z = (PanelComplex){z.re * twiddles[k].re - z.im * twiddles[k].im,
                         z.re * twiddles[k].im + z.im * twiddles[k].re};
    out[k * step + lane] = z.re;
    out[k * step + lane + HALEX_LANES] = z.im;
  }
}

// Splits each block of `span` items, among `size` items, into `radix` shorter transforms.
typedef struct {
  const HalexPanelPlan *plan;
  ptrdiff_t size, span;
  double *items;
  // For the first pass only.
  const double *source;
  ptrdiff_t step;
  const PetscInt *order;
} PanelPass;

// One pass. The first three arguments are constants at each call, so the loop over lanes has no branch.
HALEX_INLINE void split(const int radix, const bool twiddled, const bool from_source, PanelPass pass)
{
  const ptrdiff_t length = pass.plan->length;
  const ptrdiff_t part = twiddled ? pass.span / radix : 1;
  const ptrdiff_t root_step = length / pass.span;
  const ptrdiff_t step = part * HALEX_PANEL_WIDTH;

  const PanelComplex *unit_roots = (const PanelComplex *)pass.plan->roots;
  PanelComplex roots[MOST_RADIX], twiddles[MOST_RADIX];
  for (int k = 0; k < radix; k++)
    roots[k] = unit_roots[k * (length / radix)];

  for (ptrdiff_t j = 0; j < part; j++) {
#pragma GCC unroll 8
    for (int k = 1; k < radix; k++)
      twiddles[k] = unit_roots[j * k * root_step];

    for (ptrdiff_t first = j; first < pass.size; first += pass.span) {
      double *out = pass.items + first * HALEX_PANEL_WIDTH;
      const double *in[MOST_RADIX];
#pragma GCC unroll 8
      for (int k = 0; k < radix; k++)
        in[k] = from_source ? pass.source + pass.order[j + k * part] * pass.step : out + k * step;
#pragma omp simd
      for (int lane = 0; lane < HALEX_LANES; lane++)
        butterfly(radix, roots, twiddled, twiddles, in, out, step, lane);
    }
  }
}

HALEX_INLINE void split_fixed(const int radix, const PanelPass *pass)
{
  if (pass->source)
    split(radix, true, true, *pass);
  else if (pass->span > radix)
    split(radix, true, false, *pass);
  else
    split(radix, false, false, *pass);
}

HALEX_INLINE void run_pass_body(int radix, const PanelPass *pass)
{
  if (radix == 8)
    split_fixed(8, pass);
  else if (radix == 4)
    split_fixed(4, pass);
  else if (radix == 2)
    split_fixed(2, pass);
  else if (radix == 3)
    split_fixed(3, pass);
  else if (radix == 5)
    split_fixed(5, pass);
  else
    split_fixed(7, pass);
}
HALEX_KERNEL(run_pass, (int radix, const PanelPass *pass), (radix, pass))

// Depth first, until a block fits in the nearest cache.
static void run_passes(int number, PanelPass pass)
{
  const HalexPanelPlan *plan = pass.plan;
  if (pass.size <= CACHED_ITEMS) {
    for (; number < plan->pass_count; number++) {
      run_pass(plan->radices[number], &pass);
      pass.span /= plan->radices[number];
      pass.source = NULL;
    }
    return;
  }

  run_pass(plan->radices[number], &pass);
  const ptrdiff_t part = pass.size / plan->radices[number];
  for (ptrdiff_t at = 0; at < pass.size; at += part) {
    const PanelPass block = {
        .plan = plan, .size = part, .span = part, .items = pass.items + at * HALEX_PANEL_WIDTH};
    run_passes(number + 1, block);
  }
}

void HalexPanelTransform(const HalexPanelPlan *plan, const double *source, ptrdiff_t step,
                         const PetscInt order[], double *panel)
{
  run_passes(0, (PanelPass){plan, plan->length, plan->length, panel, source, step, order});
}

// Lists the radices of the passes. Returns whether they make up the whole length.
static bool factor(PetscInt length, HalexPanelPlan *plan)
{
  *plan = (HalexPanelPlan){.length = length};
  for (int k = 0; k < HALEX_COUNT(radices); k++)
    for (; length % radices[k] == 0; length /= radices[k])
      plan->radices[plan->pass_count++] = radices[k];
  return length == 1;
}

bool HalexPanelAccepts(PetscInt length)
{
  HalexPanelPlan plan;
  return length > 1 && factor(length, &plan);
}

PetscErrorCode HalexPanelPlanCreate(HalexArena *arena, PetscInt length, HalexPanelPlan *plan)
{
  factor(length, plan);
  PetscCall(HalexArenaNew(arena, 2 * length, &plan->roots));
  for (ptrdiff_t j = 0; j < length; j++) {
    // Angles in [-pi, pi] have the least round-off.
    const double angle = -2 * M_PI * (double)(2 * j > length ? j - length : j) / length;
    plan->roots[2 * j] = cos(angle);
    plan->roots[2 * j + 1] = sin(angle);
  }
  return PETSC_SUCCESS;
}

PetscInt HalexPanelPosition(const HalexPanelPlan *plan, PetscInt k)
{
  PetscInt position = 0;
  for (int pass = 0; pass < plan->pass_count; pass++) {
    const int radix = plan->radices[pass];
    position = position * radix + k % radix;
    k /= radix;
  }
  return position;
}

// out[place(j) * out_step + i] = in[i * in_step + j] for i < rows and j < columns.
typedef struct {
  ptrdiff_t rows, columns, in_step, out_step;
  const double *in;
  double *out;
  const PetscInt *places; // NULL for place(j) = j
} PanelTranspose;

HALEX_INLINE double *target(const PanelTranspose *copy, ptrdiff_t i, ptrdiff_t j)
{
  return copy->out + (copy->places ? copy->places[j] : j) * copy->out_step + i;
}

static void transpose_plain(PanelTranspose copy, ptrdiff_t first_row, ptrdiff_t first_column)
{
  for (ptrdiff_t j = first_column; j < copy.columns; j++)
    for (ptrdiff_t i = first_row; i < copy.rows; i++)
      *target(&copy, i, j) = copy.in[i * copy.in_step + j];
}

#if defined(__x86_64__)
// The same for multiples of 8. Compilers do not find these shuffles.
HALEX_TARGET_AVX2 static void transpose_avx2(PanelTranspose copy)
{
  for (ptrdiff_t i = 0; i < copy.rows; i += 4)
    for (ptrdiff_t j = 0; j < copy.columns; j += 2) {
      const double *from = copy.in + i * copy.in_step + j;
      const __m256d even = _mm256_loadu2_m128d(from + 2 * copy.in_step, from);
      const __m256d odd = _mm256_loadu2_m128d(from + 3 * copy.in_step, from + copy.in_step);
      _mm256_storeu_pd(target(&copy, i, j), _mm256_unpacklo_pd(even, odd));
      _mm256_storeu_pd(target(&copy, i, j + 1), _mm256_unpackhi_pd(even, odd));
    }
}

// Blocks of 8 by 8, in three rounds of shuffles: of single numbers, and twice of quarters of a register.
HALEX_TARGET_AVX512 static void transpose_avx512(PanelTranspose copy)
{
  enum { EVEN_QUARTERS = 0x88, ODD_QUARTERS = 0xdd };
  for (ptrdiff_t i = 0; i < copy.rows; i += BLOCK)
    for (ptrdiff_t j = 0; j < copy.columns; j += BLOCK) {
      __m512d a[BLOCK], b[BLOCK]; // the rounds alternate between these
      for (int k = 0; k < BLOCK; k++)
        a[k] = _mm512_loadu_pd(copy.in + (i + k) * copy.in_step + j);

      for (int k = 0; k < BLOCK; k += 2) {
        b[k] = _mm512_unpacklo_pd(a[k], a[k + 1]);
        b[k + 1] = _mm512_unpackhi_pd(a[k], a[k + 1]);
      }
      for (int half = 0; half < BLOCK; half += 4)
        for (int k = half; k < half + 2; k++) {
          a[k] = _mm512_shuffle_f64x2(b[k], b[k + 2], EVEN_QUARTERS);
          a[k + 2] = _mm512_shuffle_f64x2(b[k], b[k + 2], ODD_QUARTERS);
        }

      for (int k = 0; k < 4; k++) {
        _mm512_storeu_pd(target(&copy, i, j + k), _mm512_shuffle_f64x2(a[k], a[k + 4], EVEN_QUARTERS));
        _mm512_storeu_pd(target(&copy, i, j + k + 4), _mm512_shuffle_f64x2(a[k], a[k + 4], ODD_QUARTERS));
      }
    }
}
#endif

// One of the two sizes is a multiple of BLOCK.
static void transpose(PanelTranspose copy)
{
#if defined(__x86_64__)
  if (HalexSimdGet() != HALEX_SIMD_PLAIN) {
    PanelTranspose blocks = copy;
    blocks.rows -= copy.rows % BLOCK;
    blocks.columns -= copy.columns % BLOCK;
    if (HalexSimdGet() == HALEX_SIMD_AVX512)
      transpose_avx512(blocks);
    else
      transpose_avx2(blocks);

    // The rows or columns that fill no block.
    if (blocks.rows < copy.rows)
      transpose_plain(copy, blocks.rows, 0);
    else
      transpose_plain(copy, 0, blocks.columns);
    return;
  }
#endif
  transpose_plain(copy, 0, 0);
}

void HalexPanelFromLines(PetscInt length, const double *lines, ptrdiff_t step, const PetscInt places[],
                         double *panel)
{
  transpose((PanelTranspose){HALEX_PANEL_WIDTH, length, step, HALEX_PANEL_WIDTH, lines, panel, places});
}

void HalexPanelToLines(PetscInt length, const double *panel, double *lines, ptrdiff_t step)
{
  transpose((PanelTranspose){length, HALEX_PANEL_WIDTH, HALEX_PANEL_WIDTH, step, panel, lines, NULL});
}
