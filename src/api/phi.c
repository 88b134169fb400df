// Sums of phi functions of any PETSc matrix, by the Krylov engine:
//   w = sum over k of tau^k phi_k(tau A) v[k].
#include "api/entry.h"
#include "base/dense.h"
#include "engine/engine.h"

#include <halex.h>
#include <math.h>
#include <string.h>

// What one call makes, and frees however it ends.
typedef struct {
  HalexArena arena;
  HalexOperator *op;
  HalexEngine *engine;
} PhiSumObjects;

static PetscErrorCode check_shape(Mat matrix, Vec vector)
{
  PetscInt rows, columns, size;
  PetscCall(MatGetLocalSize(matrix, &rows, &columns));
  PetscCall(VecGetLocalSize(vector, &size));
  if (rows == size && columns == size)
    return PETSC_SUCCESS;
  return HalexFail(PETSC_ERR_ARG_SIZ, "the matrix must be square, and the vectors laid out like its rows");
}

static PetscErrorCode check_arguments(Mat matrix, double tau, PetscInt count, const Vec v[], double rtol,
                                      Vec w)
{
  if (count < 1 || count > HALEX_PHI_TERMS)
    return HalexFail(PETSC_ERR_ARG_OUTOFRANGE, "the count must be from 1 to %d", HALEX_PHI_TERMS);
  if (!(tau >= 0 && isfinite(tau) && rtol >= 0 && isfinite(rtol)))
    return HalexFail(PETSC_ERR_ARG_OUTOFRANGE, "tau and rtol must be finite and not negative");

  PetscCall(HalexApiRequire(v, "list of vectors"));
  PetscCall(HalexApiRequire(w, "result Vec"));
  for (PetscInt k = 0; k < count; k++)
    if (v[k])
      PetscCall(check_shape(matrix, v[k]));
  return check_shape(matrix, w);
}

// The tolerance is relative to the largest term that the sum would have with A = 0, tau^k |v[k]| / k!.
static PetscErrorCode apply(const PhiSumObjects *objects, int count, double rtol, HalexPhiSum *sum)
{
  const HalexLayout *layout = &objects->op->layout;
  const double tau = sum->tau[0];
  double norms[HALEX_PHI_TERMS];
  PetscCall(HalexVectorNorms(layout, count, sum->v, norms));
  for (int k = 0; k < count; k++)
    sum->tolerance = fmax(sum->tolerance, rtol * pow(tau, k) * HalexInverseFactorial(k) * norms[k]);

  if (tau > 0)
    return HalexEngineApply(objects->engine, objects->op, sum);
  HalexVectorAdd(layout->size, sum->w[0], 1, sum->v[0], 0, NULL);
  return PETSC_SUCCESS;
}

// The sum goes to an array of its own first, since w may be one of the v.
static PetscErrorCode evaluate(PhiSumObjects *objects, Mat matrix, double tau, int count, const Vec v[],
                               double rtol, Vec w)
{
  PetscCall(HalexOperatorCreateFromMat(matrix, &objects->op));
  PetscCall(HalexEngineCreate(&HalexEngineKrylov, NULL, &objects->engine));

  const HalexLayout *layout = &objects->op->layout;
  HalexPhiSum sum = {.output_count = 1, .tau = {tau}};
  PetscCall(HalexArenaNew(&objects->arena, layout->size, &sum.w[0]));

  for (int k = 0; k < count; k++)
    if (v[k])
      PetscCall(VecGetArrayRead(v[k], &sum.v[k]));
  const PetscErrorCode status = apply(objects, count, rtol, &sum);
  for (int k = 0; k < count; k++)
    if (v[k])
      PetscCall(VecRestoreArrayRead(v[k], &sum.v[k]));
  if (status)
    return status == HALEX_ERR_RETRY ? HALEX_ERR_NUMERIC : status;

  double *values;
  PetscCall(VecGetArrayWrite(w, &values));
  if (layout->size)
    memcpy(values, sum.w[0], (size_t)layout->size * sizeof *values);
  return VecRestoreArrayWrite(w, &values);
}

static PetscErrorCode phi_sum(Mat matrix, double tau, PetscInt count, const Vec v[], double rtol, Vec w)
{
  PetscCall(HalexApiRequire(matrix, "matrix"));
  PetscCall(
      HalexErrorAgree(PetscObjectComm((PetscObject)matrix), check_arguments(matrix, tau, count, v, rtol, w)));

  PhiSumObjects objects = {0};
  const PetscErrorCode status = evaluate(&objects, matrix, tau, (int)count, v, rtol, w);

  HalexArenaFree(&objects.arena);
  PetscCall(HalexEngineDestroy(&objects.engine));
  PetscCall(HalexOperatorDestroy(&objects.op));
  return status;
}

PetscErrorCode HalexMatPhiSum(Mat A, PetscReal tau, PetscInt count, const Vec v[], PetscReal rtol, Vec w)
{
  HALEX_API(phi_sum(A, tau, count, v, rtol, w));
}
