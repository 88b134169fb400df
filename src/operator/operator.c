// What all operators share: the counting and timing of products, and the cache of the spectral bounds.
#include "operator/operator.h"

#include "base/counters.h"

#include <math.h>

PetscErrorCode HalexOperatorApply(HalexOperator *op, const double *x, double *y)
{
  return HalexOperatorSweep(op, &(HalexSweep){.x = x, .y = y, .alpha = 1});
}

void HalexOperatorCountProducts(HalexOperator *op, int64_t count)
{
  op->products += count;
  HalexCountersGet()->matvecs += count;
}

PetscErrorCode HalexOperatorSweep(HalexOperator *op, const HalexSweep *sweep)
{
  HalexOperatorCountProducts(op, 1);
  PetscCall(HalexEventBegin(HALEX_EVENT_PRODUCT));
  const PetscErrorCode status = op->ops->sweep(op, sweep);
  PetscCall(HalexEventEnd(HALEX_EVENT_PRODUCT));
  return status;
}

PetscErrorCode HalexOperatorBound(HalexOperator *op, HalexSpectrum *spectrum)
{
  if (op->bounded_version != op->version)
    PetscCall(op->ops->bound(op, &op->spectrum));
  op->bounded_version = op->version;

  *spectrum = op->spectrum;
  if (!isfinite(spectrum->norm))
    return HalexFail(HALEX_ERR_RETRY, "the Jacobian is not finite");
  return PETSC_SUCCESS;
}

PetscErrorCode HalexOperatorAssemble(HalexOperator *op, Mat *matrix)
{
  if (!op->ops->assemble)
    return HalexFail(HALEX_ERR_INPUT, "the operator is known only by its products");
  return op->ops->assemble(op, matrix);
}

PetscErrorCode HalexOperatorDestroy(HalexOperator **op)
{
  if (*op)
    PetscCall((*op)->ops->destroy(*op));
  *op = NULL;
  return PETSC_SUCCESS;
}

void HalexOperatorTouch(HalexOperator *op)
{
  static int64_t versions;
  op->version = ++versions;
}
