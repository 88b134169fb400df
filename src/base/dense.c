// Phi functions of a matrix by a Taylor series at a small argument and repeated doubling:
//   2^k phi_k(2z) = exp(z) phi_k(z) + sum over 1 <= j <= k of phi_j(z) / (k - j)!.
// The exponential is carried as exp(z) - 1, so that slow modes keep their digits beside fast ones.
#include "base/dense.h"

#include "base/arena.h"

#include <math.h>
#include <petscblaslapack.h>
#include <string.h>

// The series has BLOCK * BLOCK terms, enough for a norm of SMALL_NORM.
enum { BLOCK = 4 };
static const double SMALL_NORM = 0.75;

void HalexDenseMultiply(int rows, int inner, int columns, const double *a, const double *b, double *c)
{
  const PetscBLASInt m = rows, k = inner, n = columns;
  const double one = 1, zero = 0;
  if (m > 0 && n > 0) BLASgemm_("N", "N", &m, &n, &k, &one, a, &m, b, &k, &zero, c, &m);
}

// A packed copy of tau a, and its largest column sum.
static PetscErrorCode pack(HalexArena *arena, int n, const double *a, int stride, double tau, double **copy,
                           double *norm)
{
  PetscCall(HalexArenaNew(arena, (size_t)n * n, copy));
  *norm = 0;
  for (ptrdiff_t j = 0; j < n; j++) {
    double sum = 0;
    for (int i = 0; i < n; i++) sum += fabs((*copy)[j * n + i] = tau * a[j * stride + i]);
    if (!isfinite(sum)) return HalexFail(HALEX_ERR_RETRY, "a small dense matrix is not finite");
    *norm = fmax(*norm, sum);
  }
  return PETSC_SUCCESS;
}

static void add_identity(int n, double weight, double *a)
{
  for (ptrdiff_t i = 0; i < n; i++) a[i * n + i] += weight;
}

static void add_multiple(size_t size, double weight, const double *x, double *y)
{
  for (size_t i = 0; i < size; i++) y[i] += weight * x[i];
}

// sum = phi_k(z) by the scheme of Paterson and Stockmeyer. `powers` has room for BLOCK matrices.
static void sum_series(int n, const double *z, int k, double *powers, double *sum)
{
  const size_t size = (size_t)n * n;
  const double *power[BLOCK + 1] = {NULL, z};
  for (int p = 2; p <= BLOCK; p++) {
    HalexDenseMultiply(n, n, n, power[p - 1], z, powers + (p - 1) * size);
    power[p] = powers + (p - 1) * size;
  }
  for (int block = BLOCK - 1; block >= 0; block--) {
    if (block == BLOCK - 1) memset(powers, 0, size * sizeof *powers);
    else HalexDenseMultiply(n, n, n, sum, power[BLOCK], powers);
    add_identity(n, HalexInverseFactorial(k + block * BLOCK), powers);
    for (int p = 1; p < BLOCK; p++)
      add_multiple(size, HalexInverseFactorial(k + block * BLOCK + p), power[p], powers);
    memcpy(sum, powers, size * sizeof *sum);
  }
}

// From z to 2z, in change = exp(z) - 1 and in the blocks of phi from the second on.
static void double_argument(int n, int columns, int count, double *change, double *phi, double *scratch)
{
  const size_t block = (size_t)n * columns;
  for (int k = count - 1; k > 0; k--) {
    double *own = phi + k * block;
    HalexDenseMultiply(n, n, columns, change, own, scratch);
    for (int j = 1; j < k; j++) add_multiple(block, HalexInverseFactorial(k - j), phi + j * block, scratch);
    const double shrink = ldexp(1, -k);
    for (size_t i = 0; i < block; i++) own[i] = shrink * (2 * own[i] + scratch[i]);
  }
  HalexDenseMultiply(n, n, n, change, change, scratch);
  for (size_t i = 0; i < (size_t)n * n; i++) change[i] = 2 * change[i] + scratch[i];
}

// Block k of phi becomes phi_k(tau a) b, where b is what the first block holds on entry.
static PetscErrorCode apply_phi(HalexArena *arena, int n, const double *a, int stride, double tau,
                                int columns, int count, double *phi)
{
  const size_t size = (size_t)n * n, block = (size_t)n * columns;
  double *z, *current, *scratch, norm;
  PetscCall(pack(arena, n, a, stride, tau, &z, &norm));
  PetscCall(HalexArenaNew(arena, (BLOCK + 1) * size, &scratch));
  current = scratch + BLOCK * size;
  const int doublings = norm > SMALL_NORM ? ilogb(norm / SMALL_NORM) + 1 : 0, last = PetscMax(count - 1, 1);
  const double shrink = ldexp(1, -doublings);
  for (size_t i = 0; i < size; i++) z[i] *= shrink;
  sum_series(n, z, last, scratch, current);
  for (int k = last; k > 0; k--) {
    if (k < count) HalexDenseMultiply(n, n, columns, current, phi, phi + k * block);
    HalexDenseMultiply(n, n, n, z, current, scratch);
    memcpy(current, scratch, size * sizeof *current);
    if (k > 1) add_identity(n, HalexInverseFactorial(k - 1), current);
  }
  for (int d = 0; d < doublings; d++) double_argument(n, columns, count, current, phi, scratch);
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
  for (int i = 0; i < n; i++) phi[i] = b ? b[i] : i == 0;
  HalexArena arena = {0};
  const PetscErrorCode status = apply_phi(&arena, n, a, stride, tau, 1, count, phi);
  HalexArenaFree(&arena);
  return status;
}

static PetscErrorCode solve(HalexArena *arena, PetscBLASInt n, const double *a, int stride,
                            PetscBLASInt columns, double *b)
{
  double *factors, norm;
  PetscBLASInt *pivots, info;
  PetscCall(pack(arena, (int)n, a, stride, 1, &factors, &norm));
  PetscCall(HalexArenaNew(arena, n, &pivots));
  LAPACKgetrf_(&n, &n, factors, &n, pivots, &info);
  if (info == 0) LAPACKgetrs_("N", &n, &columns, factors, &n, pivots, b, &n, &info);
  return info ? HalexFail(HALEX_ERR_RETRY, "a small dense matrix is singular") : PETSC_SUCCESS;
}

PetscErrorCode HalexDenseSolve(int n, const double *a, int stride, int columns, double *b)
{
  HalexArena arena = {0};
  const PetscErrorCode status = n > 0 ? solve(&arena, n, a, stride, columns, b) : PETSC_SUCCESS;
  HalexArenaFree(&arena);
  return status;
}

static PetscErrorCode find_eigenvalues(HalexArena *arena, PetscBLASInt n, const double *a, int stride,
                                       double complex values[])
{
  double *copy, *real, *imaginary, *work, norm, unused;
  PetscBLASInt one = 1, room = 8 * n, info;
  PetscCall(pack(arena, (int)n, a, stride, 1, &copy, &norm));
  PetscCall(HalexArenaNew(arena, n, &real));
  PetscCall(HalexArenaNew(arena, n, &imaginary));
  PetscCall(HalexArenaNew(arena, room, &work));
  LAPACKgeev_("N", "N", &n, copy, &n, real, imaginary, &unused, &one, &unused, &one, work, &room, &info);
  if (info) return HalexFail(HALEX_ERR_RETRY, "the eigenvalues of a small dense matrix did not converge");
  for (int i = 0; i < n; i++) values[i] = CMPLX(real[i], imaginary[i]);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDenseEigenvalues(int n, const double *a, int stride, double complex values[])
{
  HalexArena arena = {0};
  const PetscErrorCode status = n > 0 ? find_eigenvalues(&arena, n, a, stride, values) : PETSC_SUCCESS;
  HalexArenaFree(&arena);
  return status;
}
