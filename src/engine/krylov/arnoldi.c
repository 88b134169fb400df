// The Arnoldi and Lanczos processes by classical Gram-Schmidt, repeated where it cancels digits, and phi
// functions of the projected matrix with an error estimate from the residual (Saad 1992):
//   error of tau^k phi_k(tau A) b  is about  |b| tau^(k+1) H(m, m - 1) |e_m^T phi_(k+1)(tau H_m) e_1|.
#include "engine/krylov/arnoldi.h"

#include "base/counters.h"
#include "base/dense.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum {
  STRIDE = HALEX_ARNOLDI_STRIDE,
  MOST_PHI = 9, // phi_0 to phi_(k+2), for k < 7
  BLOCK = 2048  // values of a vector that stay in the first-level cache
};

// If orthogonalisation leaves less than this share of a norm, Pythagoras has lost too many digits.
static const double LEAST_SHARE_LEFT = 1e-3;

static PetscErrorCode not_finite(void)
{
  return HalexFail(HALEX_ERR_RETRY, "a Krylov vector is not finite");
}

// This rank's share of x . vectors[k], in blocks so that x stays in the nearest cache.
static void take_dots(PetscInt size, const double *x, int count, double *const vectors[], double dots[])
{
  for (int k = 0; k < count; k++)
    dots[k] = 0;
  for (PetscInt at = 0; at < size; at += BLOCK)
    for (int k = 0; k < count; k++)
      dots[k] += HalexVectorDot(PetscMin(BLOCK, size - at), x + at, vectors[k] + at);
}

PetscErrorCode HalexArnoldiStart(HalexArnoldi *basis, const HalexArnoldiSpace *space, const double *b)
{
  if (!basis->hessenberg)
    PetscCall(HalexArenaNew(&basis->arena, STRIDE * STRIDE, &basis->hessenberg));
  memset(basis->hessenberg, 0, (size_t)basis->dimension * STRIDE * sizeof(double));
  basis->space = *space;
  basis->dimension = 0;

  // With one cell in all, the root mean square is the 2-norm.
  const HalexLayout layout = {space->comm, 1, space->size, space->size, 1};
  PetscCall(HalexVectorNorms(&layout, 1, &b, &basis->norm));
  if (!isfinite(basis->norm))
    return not_finite();

  basis->invariant = basis->norm < DBL_MIN;
  PetscCall(HalexWorkGet(&basis->work, space->size, 0, &basis->vectors[0]));
  HalexVectorAdd(space->size, basis->vectors[0], basis->invariant ? 0 : 1 / basis->norm, b, 0, NULL);
  return PETSC_SUCCESS;
}

// One pass of classical Gram-Schmidt on the newest vector, against those from `first` on, with a single
// reduction. What is left of its norm follows from Pythagoras, and the vector is divided by that unless
// digits were lost or `again` is set already; then `again` is set.
static PetscErrorCode orthogonalise(HalexArnoldi *basis, int first, bool *again, double *before,
                                    double *after)
{
  const int m = basis->dimension;
  const int count = m - first;
  const PetscInt size = basis->space.size;
  double *column = basis->hessenberg + (ptrdiff_t)(m - 1) * STRIDE;
  double *w = basis->vectors[m];

  double dots[STRIDE + 1], weights[STRIDE];
  take_dots(size, w, count + 1, basis->vectors + first, dots);
  // The last vector's norm is measured, not assumed, or its error would grow from step to step.
  dots[count + 1] = HalexVectorDot(size, basis->vectors[m - 1], basis->vectors[m - 1]);
  PetscCall(HalexReduce(basis->space.comm, MPI_SUM, count + 2, dots));
  if (!isfinite(dots[count]))
    return not_finite();

  double left = dots[count];
  for (int k = 0; k < count; k++) {
    const double share = k == count - 1 ? dots[k] / dots[count + 1] : dots[k];
    column[first + k] += share;
    weights[k] = -share;
    left -= share * dots[k];
  }
  weights[count] = 1;

  *before = sqrt(dots[count]);
  *after = sqrt(fmax(left, 0));
  *again = *again || !(*after > LEAST_SHARE_LEFT * *before);
  for (int k = 0; k <= count && !*again; k++)
    weights[k] /= *after;
  HalexVectorCombine(size, w, count + 1, weights, (const double *const *)basis->vectors + first);
  return PETSC_SUCCESS;
}

static PetscErrorCode take_step(HalexArnoldi *basis)
{
  const HalexArnoldiSpace *space = &basis->space;
  const int j = basis->dimension;
  PetscCall(HalexWorkGet(&basis->work, space->size, j + 1, &basis->vectors[j + 1]));
  if (space->product)
    PetscCall(space->product(space->context, basis->vectors[j], basis->vectors[j + 1]));
  else
    PetscCall(HalexOperatorApply(space->context, basis->vectors[j], basis->vectors[j + 1]));
  basis->dimension++;

  bool again = space->kind == HALEX_ARNOLDI_FULL;
  const int first = again ? 0 : PetscMax(j - 1, 0);
  double length;
  double before;
  double after;
  double *column = basis->hessenberg + (ptrdiff_t)j * STRIDE;
  PetscCall(orthogonalise(basis, first, &again, &length, &after));
  if (again) {
    again = false;
    PetscCall(orthogonalise(basis, first, &again, &before, &after));
  }
  // Both passes cancelled, so the norm of what is left has to be measured.
  if (again) {
    double *w = basis->vectors[j + 1];
    double squares = HalexVectorDot(space->size, w, w);
    PetscCall(HalexReduce(space->comm, MPI_SUM, 1, &squares));
    after = sqrt(squares);
    if (after > 0)
      HalexVectorAdd(space->size, w, 1 / after, w, 0, NULL);
  }

  basis->invariant = after <= fmax(space->negligible, 4 * DBL_EPSILON * length);
  column[j + 1] = after;
  // H(j - 1, j) = H(j, j - 1)
  if (space->kind == HALEX_ARNOLDI_LANCZOS && j > 0)
    column[j - 1] = column[j - STRIDE];
  return PETSC_SUCCESS;
}

PetscErrorCode HalexArnoldiExtend(HalexArnoldi *basis, int dimension)
{
  while (!basis->invariant && basis->dimension < PetscMin(dimension, HALEX_ARNOLDI_MOST))
    PetscCall(take_step(basis));
  return PETSC_SUCCESS;
}

void HalexArnoldiFree(HalexArnoldi *basis)
{
  HalexWorkFree(&basis->work);
  HalexArenaFree(&basis->arena);
  *basis = (HalexArnoldi){0};
}

double HalexArnoldiRemainder(const HalexArnoldi *basis)
{
  const ptrdiff_t m = basis->dimension;
  return m > 0 ? basis->hessenberg[(m - 1) * STRIDE + m] : 0;
}

PetscErrorCode HalexArnoldiPhi(const HalexArnoldi *basis, int k, double tau, double weights[], double *error)
{
  const int m = basis->dimension;
  *error = 0;
  if (m == 0)
    return PETSC_SUCCESS;

  double phi[MOST_PHI * HALEX_ARNOLDI_MOST];
  double total = 0;
  PetscCall(HalexDensePhiAction(m, basis->hessenberg, STRIDE, tau, NULL, k + 3, phi));
  const double factor = basis->norm * pow(tau, k);
  for (int i = 0; i < m; i++) {
    weights[i] = factor * phi[k * m + i];
    total += fabs(weights[i]);
  }

  // A residual that oscillates may have no integral by chance, but not also no first moment.
  const double integral = fmax(fabs(phi[(k + 2) * m - 1]), fabs(phi[(k + 3) * m - 1]));
  if (!basis->invariant)
    *error = factor * tau * HalexArnoldiRemainder(basis) * integral;
  if (!isfinite(total + *error))
    *error = INFINITY;
  return PETSC_SUCCESS;
}

void HalexArnoldiCombine(const HalexArnoldi *basis, const double weights[], PetscInt size, double *out)
{
  HalexVectorCombine(size, out, basis->dimension, weights, (const double *const *)basis->vectors);
}

PetscErrorCode HalexArnoldiProject(const HalexArnoldi *basis, const double *x, double weights[])
{
  take_dots(basis->space.size, x, basis->dimension, basis->vectors, weights);
  return HalexReduce(basis->space.comm, MPI_SUM, basis->dimension, weights);
}

int HalexArnoldiNextCheck(const HalexArnoldi *basis)
{
  // The basis grows by about a sixth between checks, which bounds the share of products that are wasted.
  return PetscMin(basis->dimension + 2 + basis->dimension / 6, HALEX_ARNOLDI_MOST);
}
