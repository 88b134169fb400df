// With x = degree s / h, the samples lie at x = 0, 1, ..., degree. Divided differences give Newton's form of
// the polynomial through them, and multiplying that out gives the coefficients a_k of x^k. The derivative of
// order k in s is then a_k k! (degree / h)^k.
#include "scheme/forcing.h"

// From the samples to the coefficients of x^k, in place.
static void find_coefficients(PetscInt size, int degree, double *const a[])
{
  for (int k = 1; k <= degree; k++)
    for (int j = degree; j >= k; j--)
      HalexVectorAdd(size, a[j], 1.0 / k, a[j], -1.0 / k, a[j - 1]);

  for (int k = degree - 1; k > 0; k--)
    for (int j = k; j < degree; j++)
      HalexVectorAdd(size, a[j], 1, a[j], -k, a[j + 1]);
}

PetscErrorCode HalexForcingInterpolate(HalexSystem *system, HalexParts parts, double t, double h,
                                       const double *u, int degree, double *const derivatives[],
                                       double *defect)
{
  const PetscInt size = system->layout.size;
  for (int j = 0; j <= degree; j++)
    PetscCall(HalexSystemEvaluate(system, parts, t + h * j / degree, u, derivatives[j]));
  find_coefficients(size, degree, derivatives);

  if (defect) {
    PetscCall(HalexSystemEvaluate(system, parts, t + h / (2 * degree), u, defect));
    for (int k = 0; k <= degree; k++)
      HalexVectorAdd(size, defect, 1, defect, -ldexp(1, -k), derivatives[k]);
  }

  double scale = 1; // k! (degree / h)^k
  for (int k = 0; k <= degree; k++) {
    HalexVectorAdd(size, derivatives[k], scale, derivatives[k], 0, NULL);
    scale *= (k + 1) * degree / h;
  }
  return PETSC_SUCCESS;
}
