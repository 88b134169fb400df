// Sums of phi functions of any PETSc matrix.
#include "api/entry.h"
#include "base/dense.h"
#include "engine/engine.h"

#include <halex.h>
#include <math.h>
#include <string.h>

typedef struct {
  HalexArena arena;
  HalexOperator *op;
  HalexEngine *engine;
} Work;

static PetscErrorCode check_shape(Mat matrix, Vec vector)
{
  PetscInt rows, columns, size;
  PetscCall(MatGetLocalSize(matrix, &rows, &columns));
  PetscCall(VecGetLocalSize(vector, &size));
  if (rows == size && columns == size) return PETSC_SUCCESS;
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
    if (v[k]) PetscCall(check_shape(matrix, v[k]));
  return check_shape(matrix, w);
}

static PetscErrorCode evaluate(Work *work, Mat matrix, double tau, int count, const Vec v[], double rtol,
                               Vec w)
{
  PetscCall(HalexOperatorCreateFromMat(matrix, &work->op));
  PetscCall(HalexEngineCreate(&HalexEngineKrylov, NULL, &work->engine));
  const HalexLayout *layout = &work->op->layout;
  HalexPhiSum sum = {.output_count = 1, .tau = {tau}};
  double norms[HALEX_PHI_TERMS], *values;
  PetscCall(HalexArenaNew(&work->arena, layout->size, &sum.w[0]));
  for (int k = 0; k < count; k++)
    if (v[k]) PetscCall(VecGetArrayRead(v[k], &sum.v[k]));
  PetscErrorCode status = HalexVectorNorms(layout, count, sum.v, norms);
  for (int k = 0; k < count && !status; k++)
    sum.tolerance = fmax(sum.tolerance, rtol * pow(tau, k) * HalexInverseFactorial(k) * norms[k]);
  if (!status && tau > 0) status = HalexEngineApply(work->engine, work->op, &sum);
  if (tau == 0) HalexVectorAdd(layout->size, sum.w[0], 1, sum.v[0], 0, NULL);
  for (int k = 0; k < count; k++)
    if (v[k]) PetscCall(VecRestoreArrayRead(v[k], &sum.v[k]));
  if (status) return status == HALEX_ERR_RETRY ? HALEX_ERR_NUMERIC : status;
  PetscCall(VecGetArrayWrite(w, &values));
  if (layout->size) memcpy(values, sum.w[0], (size_t)layout->size * sizeof *values);
  return VecRestoreArrayWrite(w, &values);
}

static PetscErrorCode phi_sum(Mat matrix, double tau, PetscInt count, const Vec v[], double rtol, Vec w)
{
  PetscCall(HalexApiRequire(matrix, "matrix"));
  PetscCall(
      HalexErrorAgree(PetscObjectComm((PetscObject)matrix), check_arguments(matrix, tau, count, v, rtol, w)));
  Work work = {0};
  const PetscErrorCode status = evaluate(&work, matrix, tau, (int)count, v, rtol, w);
  HalexArenaFree(&work.arena);
  PetscCall(HalexEngineDestroy(&work.engine));
  PetscCall(HalexOperatorDestroy(&work.op));
  return status;
}

PetscErrorCode HalexMatPhiSum(Mat A, PetscReal tau, PetscInt count, const Vec v[], PetscReal rtol, Vec w)
{
  HALEX_API(phi_sum(A, tau, count, v, rtol, w));
}
