#include "scheme/forcing.h"

PetscErrorCode HalexForcingInterpolate(HalexSystem *system, HalexParts parts, double t, double h,
                                       const double *u, int degree, double *const derivatives[],
                                       double *defect)
{
  const PetscInt size = system->layout.size;
  double *const *a = derivatives;
  for (int j = 0; j <= degree; j++)
    PetscCall(HalexSystemEvaluate(system, parts, t + h * j / degree, u, a[j]));
  // Newton's form on the nodes x = 0, 1, ..., degree, and from it the coefficients of x^k.
  for (int k = 1; k <= degree; k++)
    for (int j = degree; j >= k; j--) HalexVectorAdd(size, a[j], 1.0 / k, a[j], -1.0 / k, a[j - 1]);
  for (int k = degree - 1; k > 0; k--)
    for (int j = k; j < degree; j++) HalexVectorAdd(size, a[j], 1, a[j], -k, a[j + 1]);
  if (defect) PetscCall(HalexSystemEvaluate(system, parts, t + h / (2 * degree), u, defect));
  double power = 1, scale = 1;
  for (int k = 0; k <= degree; k++) {
    if (defect) HalexVectorAdd(size, defect, 1, defect, -power, a[k]);
    HalexVectorAdd(size, a[k], scale, a[k], 0, NULL);
    power /= 2, scale *= (k + 1) * degree / h;
  }
  return PETSC_SUCCESS;
}
