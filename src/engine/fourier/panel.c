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
                            const double *const in[], double *out, ptrdiff_t step, int lane)
{
  Number x[MOST_RADIX], y[MOST_RADIX];
#pragma GCC unroll 8
  for (int j = 0; j < radix; j++) x[j] = (Number){in[j][lane], in[j][lane + HALEX_LANES]};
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
    out[k * step + lane] = z.re, out[k * step + lane + HALEX_LANES] = z.im;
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
} Pass;

HALEX_INLINE void split(const int radix, const bool twiddled, const bool from_source, Pass pass)
{
  const ptrdiff_t length = pass.plan->length, part = twiddled ? pass.span / radix : 1,
                  turns = length / pass.span;
  const ptrdiff_t step = part * HALEX_PANEL_WIDTH;
  const Number *all = (const Number *)pass.plan->roots;
  Number roots[MOST_RADIX], twiddles[MOST_RADIX];
  for (int k = 0; k < radix; k++) roots[k] = all[k * (length / radix)];
  for (ptrdiff_t j = 0; j < part; j++) {
#pragma GCC unroll 8
    for (int k = 1; k < radix; k++) twiddles[k] = all[j * k * turns];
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

HALEX_INLINE void split_fixed(const int radix, const Pass *pass)
{
  if (pass->source) split(radix, true, true, *pass);
  else if (pass->span > radix) split(radix, true, false, *pass);
  else split(radix, false, false, *pass);
}

HALEX_INLINE void run_pass_body(int radix, const Pass *pass)
{
  if (radix == 8) split_fixed(8, pass);
  else if (radix == 4) split_fixed(4, pass);
  else if (radix == 2) split_fixed(2, pass);
  else if (radix == 3) split_fixed(3, pass);
  else if (radix == 5) split_fixed(5, pass);
  else split_fixed(7, pass);
}
HALEX_KERNEL(run_pass, (int radix, const Pass *pass), (radix, pass))

// Depth first, until a block fits in the nearest cache.
static void run_passes(int number, Pass pass)
{
  for (; number < pass.plan->pass_count && pass.size <= CACHED_ITEMS; pass.source = NULL) {
    run_pass(pass.plan->radices[number], &pass);
    pass.span /= pass.plan->radices[number++];
  }
  if (number == pass.plan->pass_count) return;
  run_pass(pass.plan->radices[number], &pass);
  const ptrdiff_t part = pass.size / pass.plan->radices[number];
  for (ptrdiff_t at = 0; at < pass.size; at += part)
    run_passes(
        number + 1,
        (Pass){.plan = pass.plan, .size = part, .span = part, .items = pass.items + at * HALEX_PANEL_WIDTH});
}

void HalexPanelTransform(const HalexPanelPlan *plan, const double *source, ptrdiff_t step,
                         const PetscInt order[], double *panel)
{
  run_passes(0, (Pass){plan, plan->length, plan->length, panel, source, step, order});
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
  return length > 1 && factor(length, &plan);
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

// out[place(j) * out_step + i] = in[i * in_step + j] for i < rows and j < columns.
typedef struct {
  ptrdiff_t rows, columns, in_step, out_step;
  const double *in;
  double *out;
  const PetscInt *places; // NULL for place(j) = j
} Turn;

HALEX_INLINE double *target(const Turn *turn, ptrdiff_t i, ptrdiff_t j)
{
  return turn->out + (turn->places ? turn->places[j] : j) * turn->out_step + i;
}

static void turn_plain(Turn turn, ptrdiff_t first_row, ptrdiff_t first_column)
{
  for (ptrdiff_t j = first_column; j < turn.columns; j++)
    for (ptrdiff_t i = first_row; i < turn.rows; i++) *target(&turn, i, j) = turn.in[i * turn.in_step + j];
}

#if defined(__x86_64__)
// The same for multiples of 8. Compilers do not find these shuffles.
HALEX_TARGET_AVX2 static void turn_avx2(Turn turn)
{
  for (ptrdiff_t i = 0; i < turn.rows; i += 4)
    for (ptrdiff_t j = 0; j < turn.columns; j += 2) {
      const double *from = turn.in + i * turn.in_step + j;
      const __m256d even = _mm256_loadu2_m128d(from + 2 * turn.in_step, from);
      const __m256d odd = _mm256_loadu2_m128d(from + 3 * turn.in_step, from + turn.in_step);
      _mm256_storeu_pd(target(&turn, i, j), _mm256_unpacklo_pd(even, odd));
      _mm256_storeu_pd(target(&turn, i, j + 1), _mm256_unpackhi_pd(even, odd));
    }
}

HALEX_TARGET_AVX512 static void turn_avx512(Turn turn)
{
  enum { EVEN_QUARTERS = 0x88, ODD_QUARTERS = 0xdd };
  for (ptrdiff_t i = 0; i < turn.rows; i += 8)
    for (ptrdiff_t j = 0; j < turn.columns; j += 8) {
      __m512d a[8], b[8];
      for (int k = 0; k < 8; k++) a[k] = _mm512_loadu_pd(turn.in + (i + k) * turn.in_step + j);
      for (int k = 0; k < 8; k += 2)
        b[k] = _mm512_unpacklo_pd(a[k], a[k + 1]), b[k + 1] = _mm512_unpackhi_pd(a[k], a[k + 1]);
      for (int half = 0; half < 8; half += 4)
        for (int k = half; k < half + 2; k++) {
          a[k] = _mm512_shuffle_f64x2(b[k], b[k + 2], EVEN_QUARTERS);
          a[k + 2] = _mm512_shuffle_f64x2(b[k], b[k + 2], ODD_QUARTERS);
        }
      for (int k = 0; k < 4; k++) {
        _mm512_storeu_pd(target(&turn, i, j + k), _mm512_shuffle_f64x2(a[k], a[k + 4], EVEN_QUARTERS));
        _mm512_storeu_pd(target(&turn, i, j + k + 4), _mm512_shuffle_f64x2(a[k], a[k + 4], ODD_QUARTERS));
      }
    }
}
#endif

// One of the two sizes is a multiple of 8.
static void transpose(Turn turn)
{
#if defined(__x86_64__)
  if (HalexSimdGet() != HALEX_SIMD_PLAIN) {
    Turn blocks = turn;
    blocks.rows -= turn.rows % 8, blocks.columns -= turn.columns % 8;
    if (HalexSimdGet() == HALEX_SIMD_AVX512) turn_avx512(blocks);
    else turn_avx2(blocks);
    if (blocks.rows < turn.rows) turn_plain(turn, blocks.rows, 0);
    else turn_plain(turn, 0, blocks.columns);
    return;
  }
#endif
  turn_plain(turn, 0, 0);
}

void HalexPanelFromLines(PetscInt length, const double *lines, ptrdiff_t step, const PetscInt places[],
                         double *panel)
{
  transpose((Turn){HALEX_PANEL_WIDTH, length, step, HALEX_PANEL_WIDTH, lines, panel, places});
}

void HalexPanelToLines(PetscInt length, const double *panel, double *lines, ptrdiff_t step)
{
  transpose((Turn){length, HALEX_PANEL_WIDTH, HALEX_PANEL_WIDTH, step, panel, lines, NULL});
}
