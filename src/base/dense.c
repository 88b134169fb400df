// Phi functions of a matrix by scaling and squaring (Skaflestad and Wright 2009): the Taylor series
//   phi_k(z) = sum over j >= 0 of z^j / (k + j)!
// at z = tau a / 2^s, and then s doublings of the argument by
//   2^k phi_k(2z) = exp(z) phi_k(z) + sum over 1 <= j <= k of phi_j(z) / (k - j)!.
// The exponential is carried as exp(z) - 1, so that slow modes keep their digits beside fast ones.
#include "base/dense.h"

#include "base/arena.h"

#include <math.h>
#include <petscblaslapack.h>
#include <string.h>

// The series has BLOCK * BLOCK terms. For k >= 1 and a norm of at most SMALL_NORM, the first term left out is
// below 0.75^16 / 17! = 3e-17.
enum { BLOCK = 4 };
static const double SMALL_NORM = 0.75;

void HalexDenseMultiply(int rows, int inner, int columns, const double *a, const double *b, double *c)
{
  const PetscBLASInt m = rows;
  const PetscBLASInt k = inner;
  const PetscBLASInt n = columns;
  const double one = 1;
  const double zero = 0;

  if (m > 0 && n > 0)
    BLASgemm_("N", "N", &m, &n, &k, &one, a, &m, b, &k, &zero, c, &m);
}

// A packed copy of tau a, and its 1-norm: the largest sum of magnitudes in a column.
static PetscErrorCode pack(HalexArena *arena, int n, const double *a, int stride, double tau, double **copy,
                           double *norm)
{
  PetscCall(HalexArenaNew(arena, (size_t)n * n, copy));

  *norm = 0;
  for (ptrdiff_t j = 0; j < n; j++) {
    double sum = 0;
    for (int i = 0; i < n; i++) {
      const double entry = tau * a[j * stride + i];
      (*copy)[j * n + i] = entry;
      sum += fabs(entry);
    }
    if (!isfinite(sum))
      return HalexFail(HALEX_ERR_RETRY, "a small dense matrix is not finite");
    *norm = fmax(*norm, sum);
  }
  return PETSC_SUCCESS;
}

// a += weight I
static void add_identity(int n, double weight, double *a)
{
  for (ptrdiff_t i = 0; i < n; i++)
    a[i * n + i] += weight;
}

// y += weight x
static void add_multiple(size_t size, double weight, const double *x, double *y)
{
  for (size_t i = 0; i < size; i++)
    y[i] += weight * x[i];
}

// sum = phi_k(z) by the scheme of Paterson and Stockmeyer (1973): Horner's rule in z^BLOCK, whose
// coefficients are polynomials in z of degree BLOCK - 1. `scratch` has room for BLOCK matrices.
static void sum_series(int n, const double *z, int k, double *scratch, double *sum)
{
  const size_t size = (size_t)n * n;

  const double *power[BLOCK + 1] = {NULL, z};
  for (int p = 2; p <= BLOCK; p++) {
    double *product = scratch + (p - 1) * size;
    HalexDenseMultiply(n, n, n, power[p - 1], z, product);
    power[p] = product;
  }

  double *next_sum = scratch;
  for (int block = BLOCK - 1; block >= 0; block--) {
    if (block == BLOCK - 1)
      memset(next_sum, 0, size * sizeof *next_sum);
    else
      HalexDenseMultiply(n, n, n, sum, power[BLOCK], next_sum);

    const int first_term = k + block * BLOCK;
    add_identity(n, HalexInverseFactorial(first_term), next_sum);
    for (int p = 1; p < BLOCK; p++)
      add_multiple(size, HalexInverseFactorial(first_term + p), power[p], next_sum);
    memcpy(sum, next_sum, size * sizeof *sum);
  }
}

// From z to 2z, in e = exp(z) - 1 and in the blocks of phi from the second on:
//   phi_k(2z) = (2 phi_k + e phi_k + sum over 1 <= j < k of phi_j / (k - j)!) / 2^k,
//   exp(2z) - 1 = 2 e + e^2.
static void double_argument(int n, int columns, int count, double *e, double *phi, double *scratch)
{
  // Downwards, since each block needs the old values of those before it.
  const size_t block = (size_t)n * columns;
  for (int k = count - 1; k > 0; k--) {
    double *phi_k = phi + k * block;
    HalexDenseMultiply(n, n, columns, e, phi_k, scratch);
    for (int j = 1; j < k; j++)
      add_multiple(block, HalexInverseFactorial(k - j), phi + j * block, scratch);

    const double scale = ldexp(1, -k);
    for (size_t i = 0; i < block; i++)
      phi_k[i] = scale * (2 * phi_k[i] + scratch[i]);
  }

  HalexDenseMultiply(n, n, n, e, e, scratch);
  for (size_t i = 0; i < (size_t)n * n; i++)
    e[i] = 2 * e[i] + scratch[i];
}

// Block k of phi becomes phi_k(tau a) b, where b is what the first block holds on entry.
static PetscErrorCode apply_phi(HalexArena *arena, int n, const double *a, int stride, double tau,
                                int columns, int count, double *phi)
{
  const size_t size = (size_t)n * n;
  const size_t block = (size_t)n * columns;
  double *z;
  double norm;
  PetscCall(pack(arena, n, a, stride, tau, &z, &norm));

  double *scratch;
  PetscCall(HalexArenaNew(arena, (BLOCK + 1) * size, &scratch));
  double *current = scratch + BLOCK * size;

  // z = tau a / 2^doublings has a norm of at most SMALL_NORM.
  const int doublings = norm > SMALL_NORM ? ilogb(norm / SMALL_NORM) + 1 : 0;
  const double scale = ldexp(1, -doublings);
  for (size_t i = 0; i < size; i++)
    z[i] *= scale;

  // The last function comes from its series, and the others from phi_{k-1} = z phi_k + 1/(k - 1)!. The final
  // pass leaves out the constant, so that `current` ends as exp(z) - 1.
  const int last = PetscMax(count - 1, 1);
  sum_series(n, z, last, scratch, current);
  for (int k = last; k > 0; k--) {
    if (k < count)
      HalexDenseMultiply(n, n, columns, current, phi, phi + k * block);
    HalexDenseMultiply(n, n, n, z, current, scratch);
    memcpy(current, scratch, size * sizeof *current);
    if (k > 1)
      add_identity(n, HalexInverseFactorial(k - 1), current);
  }

  for (int d = 0; d < doublings; d++)
    double_argument(n, columns, count, current, phi, scratch);

  // exp(tau a) b = b + (exp(tau a) - 1) b
  HalexDenseMultiply(n, n, columns, current, phi, scratch);
  add_multiple(block, 1, scratch, phi);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDensePhi(int n, const double *a, int stride, double tau, int count, double *phi)
{
  memset(phi, 0, (size_t)n * n * sizeof *phi);
  add_identity(n, 1, phi);

  HalexArena arena = {0};
  const PetscErrorCode status = apply_phi(&arena, n, a, stride, tau, n, count, phi);
  HalexArenaFree(&arena);
  return status;
}

PetscErrorCode HalexDensePhiAction(int n, const double *a, int stride, double tau, const double *b, int count,
                                   double *phi)
{
  for (int i = 0; i < n; i++) {
    const double first_unit_vector = i == 0 ? 1 : 0;
    phi[i] = b ? b[i] : first_unit_vector;
  }

  HalexArena arena = {0};
  const PetscErrorCode status = apply_phi(&arena, n, a, stride, tau, 1, count, phi);
  HalexArenaFree(&arena);
  return status;
}

// By LU factorisation with partial pivoting.
static PetscErrorCode solve(HalexArena *arena, PetscBLASInt n, const double *a, int stride,
                            PetscBLASInt columns, double *b)
{
  double *factors;
  double norm;
  PetscBLASInt *pivots;
  PetscCall(pack(arena, (int)n, a, stride, 1, &factors, &norm));
  PetscCall(HalexArenaNew(arena, n, &pivots));

  PetscBLASInt info;
  LAPACKgetrf_(&n, &n, factors, &n, pivots, &info);
  if (info == 0)
    LAPACKgetrs_("N", &n, &columns, factors, &n, pivots, b, &n, &info);
  return info ? HalexFail(HALEX_ERR_RETRY, "a small dense matrix is singular") : PETSC_SUCCESS;
}

PetscErrorCode HalexDenseSolve(int n, const double *a, int stride, int columns, double *b)
{
  HalexArena arena = {0};
  const PetscErrorCode status = n > 0 ? solve(&arena, n, a, stride, columns, b) : PETSC_SUCCESS;
  HalexArenaFree(&arena);
  return status;
}

// By the QR algorithm, without eigenvectors.
static PetscErrorCode find_eigenvalues(HalexArena *arena, PetscBLASInt n, const double *a, int stride,
                                       double complex values[])
{
  double *copy;
  double norm;
  PetscCall(pack(arena, (int)n, a, stride, 1, &copy, &norm));

  PetscBLASInt work_size = 8 * n; // LAPACK needs 3 n, and can use more
  double *real;
  double *imaginary;
  double *work;
  PetscCall(HalexArenaNew(arena, n, &real));
  PetscCall(HalexArenaNew(arena, n, &imaginary));
  PetscCall(HalexArenaNew(arena, work_size, &work));

  double no_vectors;
  PetscBLASInt one = 1;
  PetscBLASInt info;
  LAPACKgeev_("N", "N", &n, copy, &n, real, imaginary, &no_vectors, &one, &no_vectors, &one, work, &work_size,
              &info);
  if (info)
    return HalexFail(HALEX_ERR_RETRY, "the eigenvalues of a small dense matrix did not converge");

  for (int i = 0; i < n; i++)
    values[i] = CMPLX(real[i], imaginary[i]);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDenseEigenvalues(int n, const double *a, int stride, double complex values[])
{
  HalexArena arena = {0};
  const PetscErrorCode status = n > 0 ? find_eigenvalues(&arena, n, a, stride, values) : PETSC_SUCCESS;
  HalexArenaFree(&arena);
  return status;
}
