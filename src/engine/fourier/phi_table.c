// Numbers go up from the exponential by phi_{k+1} = (phi_k - 1/k!) / z, or for small z down from a Taylor
// series. Matrices are scaled and squared (Skaflestad and Wright 2009). All loops run over the modes and
// are free of calls and branches, so that they vectorise.
#include "engine/fourier/phi_table.h"

#include "base/dense.h"
#include "base/simd.h"
#include "engine/engine.h"

#include <math.h>
#include <string.h>

#define EACH_MODE(i) _Pragma("omp simd") for (int i = 0; i < HALEX_STRIP; i++)

enum { TOP_ORDER = HALEX_PHI_TERMS - 1 };

// Numbers of less than this size, and matrices of less than this norm, go into a Taylor series.
static const double small_number = 2;
static const double small_matrix = 0.25;

// The degrees at which the series reach round-off.
enum {
  NUMBER_DEGREE = 24,      // for a small complex number
  HALF_DEGREE = 10,        // in z^2, for the even or odd half of that of a small real number
  MATRIX_DEGREE = 12,      // for a small matrix
  EXPONENTIAL_DEGREE = 13, // for exp(x) with |x| <= ln(2) / 2
  ROTATION_DEGREE = 8      // in x^2, for cos(x) and sin(x) with |x| <= pi / 4
};
enum { FACTORIALS = HALEX_PHI_TERMS + 2 * HALF_DEGREE + 2 };

// The products that one pass over an output adds up.
enum { TERMS_PER_PASS = 4 };

// exp(x) is taken for zero below the first, long before products with it would be denormal, which is slow.
// Above the second it is taken to overflow.
static const double least_exponent = -600;
static const double largest_exponent = 709;

// Adding this rounds to an integer, which is then held in the low bits.
static const double rounding_shift = 0x1.8p52;

// The sum over j <= degree of x^j / (first + step j)!
HALEX_INLINE double series(const double *inverse_factorials, const int first, const int step,
                           const int degree, double x)
{
  double sum = inverse_factorials[first + step * degree];
#pragma GCC unroll 16
  for (int j = degree - 1; j >= 0; j--)
    sum = sum * x + inverse_factorials[first + step * j];
  return sum;
}

// exp(x) = 2^power exp(remainder), where power is the integer nearest to x / ln(2).
HALEX_INLINE double exponential(const double *inverse_factorials, double x)
{
  // ln(2) in two parts, the first of which has exact products with these integers.
  const double ln2_high = 0x1.62e42feep-1;
  const double ln2_low = 0x1.a39ef35793c76p-33;
  const double shifted = x * M_LOG2E + rounding_shift;
  const double power = shifted - rounding_shift;
  const double remainder = x - power * ln2_high - power * ln2_low;

  // Move the integer into the exponent of a double.
  const uint64_t exponent_bias = 1023;
  const unsigned fraction_bits = 52;
  uint64_t bits;
  memcpy(&bits, &shifted, sizeof bits);
  bits = (bits + exponent_bias) << fraction_bits;
  double scale;
  memcpy(&scale, &bits, sizeof scale);

  const double value = scale * series(inverse_factorials, 0, 1, EXPONENTIAL_DEGREE, remainder);
  return x < least_exponent ? 0 : x > largest_exponent ? INFINITY : value;
}

// The cosine and sine of a quarter of the angle, reduced to [-pi, pi], and then two doublings.
HALEX_INLINE void rotation(const double *inverse_factorials, double angle, double *cosine, double *sine)
{
  const double turns = angle * (0.5 * M_1_PI);
  const double whole_turns = (turns + rounding_shift) - rounding_shift;
  const double quarter = (turns - whole_turns) * M_PI_2;
  const double c = series(inverse_factorials, 0, 2, ROTATION_DEGREE, -quarter * quarter);
  const double s = quarter * series(inverse_factorials, 1, 2, ROTATION_DEGREE, -quarter * quarter);

  const double half_cosine = (c - s) * (c + s);
  const double half_sine = 2 * c * s;
  *cosine = (half_cosine - half_sine) * (half_cosine + half_sine);
  *sine = 2 * half_cosine * half_sine;
}

// Replaces the entries that the upward recurrence loses to cancellation. The series is taken in its even and
// odd halves, which a processor sums side by side.
HALEX_INLINE void fill_small_real(const double *restrict inverse_factorials, const double *s, double tau,
                                  const double *powers, int orders, HalexStrip *scratch, HalexStrip *upward,
                                  HalexStrip *table)
{
  double *z = scratch[0];
  double *phi = scratch[1];
  EACH_MODE (i) {
    z[i] = tau * s[i];
    phi[i] = series(inverse_factorials, orders, 2, HALF_DEGREE, z[i] * z[i]) +
             z[i] * series(inverse_factorials, orders + 1, 2, HALF_DEGREE, z[i] * z[i]);
  }

  // phi_k = z phi_{k+1} + 1/k!
  for (int k = orders - 1; k > 0; k--) {
    const double power = powers[k];
    EACH_MODE (i) {
      phi[i] = phi[i] * z[i] + inverse_factorials[k];
      const double near = power * phi[i];
      const double far = upward[k][i];
      table[k][i] = fabs(z[i]) < small_number ? near : far;
    }
  }
}

// Here and below, powers[k] is tau^k.
HALEX_INLINE void fill_real(const double *restrict inverse_factorials, const HalexPhiChunk *chunk, double tau,
                            const double *powers, int orders, HalexStrip *scratch, HalexStrip *table)
{
  const double *s = chunk->symbol[0];
  EACH_MODE (i)
    table[0][i] = exponential(inverse_factorials, tau * s[i]);
  if (orders == 1)
    return;

  // table[k] = (table[k - 1] - tau^(k - 1) / (k - 1)!) / s
  const bool small = tau * chunk->right > -small_number;
  HalexStrip *upward = small ? scratch + 2 : table;
  double *inverse = scratch[0];
  EACH_MODE (i)
    inverse[i] = 1 / s[i];
  for (int k = 1; k < orders; k++) {
    const double *below = k == 1 ? table[0] : upward[k - 1];
    EACH_MODE (i)
      upward[k][i] = (below[i] - powers[k - 1] * inverse_factorials[k - 1]) * inverse[i];
  }

  if (small)
    fill_small_real(inverse_factorials, s, tau, powers, orders, scratch, upward, table);
}

HALEX_INLINE void fill_complex(const double *restrict inverse_factorials, const HalexPhiChunk *chunk,
                               double tau, const double *powers, int orders, HalexStrip *scratch,
                               HalexStrip *table)
{
  // The strips hold the conjugate of the symbol, and phi commutes with conjugation.
  const double *x = chunk->symbol[0];
  const double *y = chunk->symbol[1];
  double *re = scratch[0];
  double *im = scratch[1];

  if (tau * chunk->right < chunk->decayed)
    EACH_MODE (i) {
      table[0][i] = 0;
      table[1][i] = 0;
    }
  else
    EACH_MODE (i) {
      const double size = exponential(inverse_factorials, tau * x[i]);
      rotation(inverse_factorials, tau * y[i], &table[0][i], &table[1][i]);
      table[0][i] *= size;
      table[1][i] *= size;
    }
  if (orders == 1)
    return;

  // The upward recurrence, with re + i im = 1 / s.
  EACH_MODE (i) {
    const double scale = tau / (PetscSqr(tau * x[i]) + PetscSqr(tau * y[i]));
    re[i] = tau * x[i] * scale;
    im[i] = -tau * y[i] * scale;
  }
  for (ptrdiff_t k = 1; k < orders; k++) {
    const double constant = powers[k - 1] * inverse_factorials[k - 1];
    EACH_MODE (i) {
      const double a = table[2 * k - 2][i] - constant;
      const double b = table[2 * k - 1][i];
      table[2 * k][i] = a * re[i] - b * im[i];
      table[2 * k + 1][i] = a * im[i] + b * re[i];
    }
  }
  if (tau * chunk->right <= -small_number)
    return;

  // Small numbers go down instead, with re + i im = phi_k = z phi_{k+1} + 1/k!.
  EACH_MODE (i) {
    re[i] = 0;
    im[i] = 0;
  }
  for (ptrdiff_t k = NUMBER_DEGREE; k > 0; k--) {
    EACH_MODE (i) {
      const double a = re[i];
      const double b = im[i];
      re[i] = tau * (a * x[i] - b * y[i]) + inverse_factorials[k];
      im[i] = tau * (a * y[i] + b * x[i]);
    }
    if (k >= orders)
      continue;
    EACH_MODE (i) {
      const bool small = PetscSqr(tau * x[i]) + PetscSqr(tau * y[i]) < PetscSqr(small_number);
      table[2 * k][i] = small ? powers[k] * re[i] : table[2 * k][i];
      table[2 * k + 1][i] = small ? powers[k] * im[i] : table[2 * k + 1][i];
    }
  }
}

// c = a b + shift I, for n by n matrices.
HALEX_INLINE void multiply_matrices(ptrdiff_t n, HalexStrip *a, HalexStrip *b, double shift, HalexStrip *c)
{
  for (ptrdiff_t row = 0; row < n; row++)
    for (ptrdiff_t column = 0; column < n; column++) {
      double *out = c[row * n + column];
      const double start = row == column ? shift : 0;
      HalexStrip *left = a + row * n;
      HalexStrip *right = b + column;
      EACH_MODE (i)
        out[i] = start + left[0][i] * right[0][i] + left[1][i] * right[n][i];
      for (ptrdiff_t l = 2; l < n; l++)
        EACH_MODE (i)
          out[i] += left[l][i] * right[l * n][i];
    }
}

// z = tau S / 2^halvings as a square matrix with a small norm. Returns the halvings.
HALEX_INLINE int scale_symbol(const HalexPhiChunk *chunk, double tau, HalexStrip *z)
{
  const ptrdiff_t m = chunk->rows;
  const ptrdiff_t n = chunk->columns;
  double norm = 0;
  for (ptrdiff_t row = 0; row < m; row++) {
    double sum = 0;
    for (ptrdiff_t column = 0; column < n; column++)
      sum += HalexVectorLargest(HALEX_STRIP, chunk->symbol[row * n + column]);
    norm = fmax(norm, sum);
  }

  int halvings = 0;
  if (tau * norm > small_matrix && isfinite(tau * norm))
    frexp(tau * norm / small_matrix, &halvings);

  for (ptrdiff_t row = 0; row < n; row++)
    for (ptrdiff_t column = 0; column < n; column++) {
      // The lower half of a complex matrix is [Im S, Re S].
      const double *from = chunk->symbol[row % m * n + (row < m ? column : (column + m) % n)];
      const double factor = ldexp(row >= m && column < m ? -tau : tau, -halvings);
      EACH_MODE (i)
        z[row * n + column][i] = factor * from[i];
    }
  return halvings;
}

// Until the end phi[0] holds exp(z) - I, which keeps the slow parts of a stiff matrix accurate. A doubling is
//   2^k phi_k(2 z) = (exp(z) + I) phi_k(z) + the sum over 0 < j < k of phi_j(z) / (k - j)!
HALEX_INLINE void fill_matrices(const double *restrict inverse_factorials, const HalexPhiChunk *chunk,
                                double tau, const double *powers, int orders, HalexStrip *scratch,
                                HalexStrip *table)
{
  const ptrdiff_t n = chunk->columns;
  const ptrdiff_t area = n * n;
  HalexStrip *z = scratch;
  HalexStrip *spare = scratch + area;
  HalexStrip *phi[TOP_ORDER + 1];
  for (int k = 0; k <= TOP_ORDER; k++)
    phi[k] = scratch + (k + 2) * area;
  const int halvings = scale_symbol(chunk, tau, z);

  // Horner's rule, phi_k = z phi_{k+1} + I/k!. The orders above the table's alternate between two spare
  // matrices.
  HalexStrip *last = z;
  for (int k = MATRIX_DEGREE + 1; k >= 0; k--) {
    HalexStrip *spare_matrix = k % 2 ? spare : phi[0];
    HalexStrip *next = k <= TOP_ORDER ? phi[k] : spare_matrix;
    if (k <= MATRIX_DEGREE)
      multiply_matrices(n, z, last, k ? inverse_factorials[k] : 0, next);
    else
      for (ptrdiff_t e = 0; e < area; e++)
        EACH_MODE (i)
          next[e][i] = e % (n + 1) ? 0 : inverse_factorials[k];
    last = next;
  }

  // The doublings. Orders run downwards, since each needs the old values of those below it.
  for (int pass = 0; pass < halvings; pass++)
    for (int k = orders - 1; k >= 0; k--) {
      const double scale = 1.0 / (1 << k);
      multiply_matrices(n, phi[0], phi[k], 0, spare);
      for (ptrdiff_t e = 0; e < area; e++) {
        for (int j = 1; j < k; j++)
          EACH_MODE (i)
            spare[e][i] += inverse_factorials[k - j] * phi[j][e][i];
        EACH_MODE (i)
          phi[k][e][i] = scale * (spare[e][i] + 2 * phi[k][e][i]);
      }
    }

  const ptrdiff_t size = chunk->rows * n;
  for (ptrdiff_t k = 0; k < orders; k++)
    for (ptrdiff_t e = 0; e < size; e++) {
      const double identity = k == 0 && e % (n + 1) == 0;
      EACH_MODE (i)
        table[k * size + e][i] = identity + powers[k] * phi[k][e][i];
    }
}

// Gauss-Jordan in place. The matrices are diagonally dominant, so no pivoting is needed.
HALEX_INLINE void invert_matrices(ptrdiff_t n, HalexStrip *a, double *factor)
{
  for (ptrdiff_t p = 0; p < n; p++) {
    HalexStrip *pivot = a + p * n;
    EACH_MODE (i) {
      factor[i] = 1 / pivot[p][i];
      pivot[p][i] = 1;
    }
    for (ptrdiff_t column = 0; column < n; column++)
      EACH_MODE (i)
        pivot[column][i] *= factor[i];

    for (HalexStrip *row = a; row < a + n * n; row += n) {
      if (row == pivot)
        continue;
      EACH_MODE (i) {
        factor[i] = row[p][i];
        row[p][i] = 0;
      }
      for (ptrdiff_t column = 0; column < n; column++)
        EACH_MODE (i)
          row[column][i] -= factor[i] * pivot[column][i];
    }
  }
}

// Real matrices whose exponential is zero, as most are in a stiff problem, take the recurrence of numbers.
HALEX_INLINE void fill_decayed(const double *restrict inverse_factorials, const HalexPhiChunk *chunk,
                               const double *powers, int orders, HalexStrip *scratch, HalexStrip *table)
{
  const ptrdiff_t n = chunk->columns;
  const ptrdiff_t area = n * n;
  HalexStrip *inverse = memcpy(scratch, chunk->symbol, (size_t)area * sizeof *scratch);
  invert_matrices(n, inverse, scratch[area]);

  memset(table, 0, (size_t)area * sizeof *table);
  for (ptrdiff_t k = 1; k < orders; k++) {
    const double constant = powers[k - 1] * inverse_factorials[k - 1];
    multiply_matrices(n, inverse, table + (k - 1) * area, 0, table + k * area);
    for (ptrdiff_t e = 0; e < area; e++)
      EACH_MODE (i)
        table[k * area + e][i] -= constant * inverse[e][i];
  }
}

HALEX_INLINE void fill_body(const double *inverse_factorials, const HalexPhiChunk *chunk, double tau,
                            int orders, HalexStrip *scratch, HalexStrip *table)
{
  double powers[TOP_ORDER + 1] = {1};
  for (int k = 1; k <= TOP_ORDER; k++)
    powers[k] = powers[k - 1] * tau;

  if (chunk->rows > 1 && chunk->rows == chunk->columns && tau * chunk->right < chunk->decayed)
    fill_decayed(inverse_factorials, chunk, powers, orders, scratch, table);
  else if (chunk->rows > 1)
    fill_matrices(inverse_factorials, chunk, tau, powers, orders, scratch, table);
  else if (chunk->columns > 1)
    fill_complex(inverse_factorials, chunk, tau, powers, orders, scratch, table);
  else
    fill_real(inverse_factorials, chunk, tau, powers, orders, scratch, table);
}
HALEX_KERNEL(fill,
             (const double *inverse_factorials, const HalexPhiChunk *chunk, double tau, int orders,
              HalexStrip *scratch, HalexStrip *table),
             (inverse_factorials, chunk, tau, orders, scratch, table))

int HalexPhiTableScratch(int columns)
{
  // fill_matrices needs most: z, a spare matrix, and one for each order.
  return (2 + HALEX_PHI_TERMS) * columns * columns;
}

void HalexPhiTableFill(const HalexPhiChunk *chunk, double tau, int orders, HalexStrip *scratch,
                       HalexStrip *table)
{
  static double inverse_factorials[FACTORIALS];
  if (inverse_factorials[0] == 0)
    for (int k = FACTORIALS - 1; k >= 0; k--)
      inverse_factorials[k] = HalexInverseFactorial(k);

  fill(inverse_factorials, chunk, tau, orders, scratch, table);
}

// One pass over `out`. `count` and `adding` are constants at each call, so the loop has no branch.
HALEX_INLINE void apply_fixed(PetscInt length, const int count, const bool adding,
                              const double *const factors[], const double *const vectors[], double *out)
{
  const double *f[TERMS_PER_PASS], *v[TERMS_PER_PASS];
  for (int k = 0; k < count; k++) {
    f[k] = factors[k];
    v[k] = vectors[k];
  }

#pragma omp simd
  for (PetscInt i = 0; i < length; i++) {
    double sum = adding ? out[i] + f[0][i] * v[0][i] : f[0][i] * v[0][i];
#pragma GCC unroll 4
    for (int k = 1; k < count; k++)
      sum += f[k][i] * v[k][i];
    out[i] = sum;
  }
}

HALEX_INLINE void apply_body(PetscInt length, int count, const double *const f[], const double *const v[],
                             double *out)
{
  const int first_terms = (count - 1) % TERMS_PER_PASS + 1;
  if (first_terms == 1)
    apply_fixed(length, 1, false, f, v, out);
  else if (first_terms == 2)
    apply_fixed(length, 2, false, f, v, out);
  else if (first_terms == 3)
    apply_fixed(length, 3, false, f, v, out);
  else
    apply_fixed(length, TERMS_PER_PASS, false, f, v, out);

  for (int k = first_terms; k < count; k += TERMS_PER_PASS)
    apply_fixed(length, TERMS_PER_PASS, true, f + k, v + k, out);
}
HALEX_KERNEL(apply,
             (PetscInt length, int count, const double *const f[], const double *const v[], double *out),
             (length, count, f, v, out))

void HalexPhiTableApply(PetscInt length, int count, const double *const factors[],
                        const double *const vectors[], double *out)
{
  if (count > 0)
    apply(length, count, factors, vectors, out);
  else
    memset(out, 0, (size_t)length * sizeof *out);
}
