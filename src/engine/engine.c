// The list of engines, and the screening of input that all of them share.
#include "engine/engine.h"

#include "base/counters.h"
#include "base/dense.h"

#include <float.h>
#include <math.h>
#include <string.h>

static const HalexEngineType *const types[] = {
    &HalexEngineMfn,      &HalexEngineKrylov, &HalexEngineChebyshev, &HalexEngineLeja,
    &HalexEngineRational, &HalexEngineKss,    &HalexEngineSpectral,  &HalexEngineTensor};

const HalexEngineType *HalexEngineTypeAt(int number)
{
  return number >= 0 && number < HALEX_COUNT(types) ? types[number] : NULL;
}

const HalexEngineType *HalexEngineTypeFind(const char *name)
{
  for (int k = 0; k < HALEX_COUNT(types); k++)
    if (strcmp(types[k]->name, name) == 0) return types[k];
  return NULL;
}

PetscErrorCode HalexEngineCreate(const HalexEngineType *type, const HalexSettings *settings,
                                 HalexEngine **engine)
{
  char *state;
  PetscCall(HalexObjectNew(engine));
  PetscCall(HalexArenaNew(&(*engine)->arena, type->state_size, &state));
  (*engine)->type = type;
  (*engine)->settings = settings;
  (*engine)->state = state;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexEngineDestroy(HalexEngine **engine)
{
  HalexEngine *old = *engine;
  if (!old) return PETSC_SUCCESS;
  *engine = NULL;
  const PetscErrorCode status = old->type->destroy ? old->type->destroy(old) : PETSC_SUCCESS;
  HalexWorkFree(&old->work);
  HalexWorkFree(&old->scaled);
  HalexArenaFree(&old->arena);
  return status;
}

PetscErrorCode HalexEngineRefuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  *reason = NULL;
  return engine->type->refuses ? engine->type->refuses(engine, op, reason) : PETSC_SUCCESS;
}

static PetscErrorCode check_times(const HalexPhiSum *sum)
{
  if (sum->output_count < 1 || sum->output_count > HALEX_PHI_OUTPUTS)
    return HalexFail(PETSC_ERR_ARG_OUTOFRANGE, "a sum of phi functions has 1 to %d outputs, not %d",
                     HALEX_PHI_OUTPUTS, sum->output_count);
  for (int j = 0; j < sum->output_count; j++)
    if (!isfinite(sum->tau[j]) || sum->tau[j] <= 0 || (j > 0 && sum->tau[j] < sum->tau[j - 1]))
      return HalexFail(PETSC_ERR_ARG_OUTOFRANGE,
                       "the times of a sum of phi functions must be positive and increasing");
  return PETSC_SUCCESS;
}

// out = 2^exponent in, where that power alone may be out of range.
static void rescale(PetscInt size, double *out, int exponent, const double *in)
{
  HalexVectorAdd(size, out, ldexp(1, exponent / 2), in, 0, NULL);
  HalexVectorAdd(size, out, ldexp(1, exponent - exponent / 2), out, 0, NULL);
}

// Squares of the input would overflow or underflow, so the engine works on copies of about unit size.
static PetscErrorCode apply_rescaled(HalexEngine *engine, HalexOperator *op, HalexPhiSum *sum, double norms[],
                                     int exponent)
{
  const PetscInt size = op->layout.size;
  for (int k = 0; k < HALEX_PHI_TERMS; k++) {
    if (!sum->v[k]) continue;
    double *copy;
    PetscCall(HalexWorkGet(&engine->scaled, size, k, &copy));
    rescale(size, copy, -exponent, sum->v[k]);
    sum->v[k] = copy;
    norms[k] = ldexp(norms[k], -exponent);
  }
  sum->tolerance = fmax(ldexp(sum->tolerance, -exponent), DBL_EPSILON);
  PetscCall(engine->type->apply(engine, op, sum, norms));
  for (int j = 0; j < sum->output_count; j++) rescale(size, sum->w[j], exponent, sum->w[j]);
  PetscCall(HalexVectorNorms(&op->layout, sum->output_count, (const double *const *)sum->w, norms));
  for (int j = 0; j < sum->output_count; j++)
    if (!isfinite(norms[j])) return HalexFail(HALEX_ERR_RETRY, "the exponential overflows");
  return PETSC_SUCCESS;
}

static PetscErrorCode screen_and_apply(HalexEngine *engine, HalexOperator *op, HalexPhiSum sum)
{
  PetscCall(check_times(&sum));
  if (sum.transformed) return engine->type->apply(engine, op, &sum, NULL);
  double norms[HALEX_PHI_TERMS], sizes[HALEX_PHI_TERMS], scale = 0;
  PetscCall(HalexVectorNorms(&op->layout, HALEX_PHI_TERMS, sum.v, norms));
  for (int k = 0; k < HALEX_PHI_TERMS; k++) {
    sizes[k] = norms[k] * HalexInverseFactorial(k);
    for (int power = 0; power < k; power++) sizes[k] *= sum.tau[sum.output_count - 1];
    scale += sizes[k];
  }
  if (!isfinite(scale)) return HalexFail(HALEX_ERR_RETRY, "the input of the exponential is not finite");
  if (scale == 0) {
    for (int j = 0; j < sum.output_count; j++) HalexVectorCombine(op->layout.size, sum.w[j], 0, NULL, NULL);
    return PETSC_SUCCESS;
  }
  for (int k = 0; k < HALEX_PHI_TERMS; k++)
    if (sizes[k] <= DBL_EPSILON * DBL_EPSILON * scale) sum.v[k] = NULL, norms[k] = 0;
  // However loose the tolerance, the result keeps a digit, so that error estimates mean something.
  sum.tolerance = fmin(fmax(sum.tolerance, DBL_EPSILON * scale), 0.1 * scale);
  if (scale < 1e-60 || scale > 1e60) return apply_rescaled(engine, op, &sum, norms, ilogb(scale));
  return engine->type->apply(engine, op, &sum, norms);
}

PetscErrorCode HalexEngineApply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum)
{
  PetscCall(HalexEventBegin(HALEX_EVENT_ENGINE));
  const PetscErrorCode status = screen_and_apply(engine, op, *sum);
  PetscCall(HalexEventEnd(HALEX_EVENT_ENGINE));
  return status;
}
