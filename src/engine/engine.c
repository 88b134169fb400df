// The life of an engine, and the screening of input that all engines share. A type's `apply` sees only
// finite input of moderate scale that is not all zero, and a tolerance between round-off and that scale.
// Fields that differ much in scale reach it in the units of units.h.
#include "engine/engine.h"

#include "base/counters.h"
#include "base/dense.h"

#include <float.h>
#include <math.h>

// Input beyond these scales is brought to about 1, which leaves its squares room to grow and to decay.
static const double SMALLEST_SCALE = 1e-60;
static const double LARGEST_SCALE = 1e60;

// However loose the tolerance, the result keeps a digit, so that error estimates mean something.
static const double LOOSEST_TOLERANCE = 0.1;

// A Krylov basis is fitted to the large entries of its input, and serves the small ones only by the way. With
// this share of the tolerance it does about as well for them as a polynomial that is fitted to the spectrum.
static const double BASIS_SHARE = 1e-4;

double HalexEngineLoosestTolerance(const HalexEngineType *type, double relative_tolerance, double scale)
{
  if (relative_tolerance == 0)
    return INFINITY;
  const double share = type->traits & HALEX_ENGINE_STORES_BASIS ? BASIS_SHARE : 1;
  return fmax(share * relative_tolerance, DBL_EPSILON) * scale;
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
  if (!old)
    return PETSC_SUCCESS;

  *engine = NULL;
  const PetscErrorCode status = old->type->destroy ? old->type->destroy(old) : PETSC_SUCCESS;
  HalexWorkFree(&old->work);
  HalexWorkFree(&old->scaled);
  HalexWorkFree(&old->converted);
  HalexFieldUnitsFree(&old->units);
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
    if (!sum->v[k])
      continue;
    double *copy;
    PetscCall(HalexWorkGet(&engine->scaled, size, k, &copy));
    rescale(size, copy, -exponent, sum->v[k]);
    sum->v[k] = copy;
    norms[k] = ldexp(norms[k], -exponent);
  }
  sum->tolerance = fmax(ldexp(sum->tolerance, -exponent), DBL_EPSILON);

  PetscCall(engine->type->apply(engine, op, sum, norms));
  for (int j = 0; j < sum->output_count; j++)
    rescale(size, sum->w[j], exponent, sum->w[j]);

  PetscCall(HalexVectorNorms(&op->layout, sum->output_count, (const double *const *)sum->w, norms));
  for (int j = 0; j < sum->output_count; j++)
    if (!isfinite(norms[j]))
      return HalexFail(HALEX_ERR_RETRY, "the exponential overflows");
  return PETSC_SUCCESS;
}

// Were A zero, term k of a sum would have the size tau^k |v[k]| / k!.
static double size_of_term(const HalexPhiSum *sum, int k, double norm)
{
  double size = norm * HalexInverseFactorial(k);
  for (int power = 0; power < k; power++)
    size *= sum->tau[sum->output_count - 1];
  return size;
}

// `needed` marks the terms that matter to some field, however small they are beside the others.
static PetscErrorCode screen_and_apply(HalexEngine *engine, HalexOperator *op, HalexPhiSum sum,
                                       double norms[], const bool needed[])
{
  double sizes[HALEX_PHI_TERMS];
  double scale = 0;
  for (int k = 0; k < HALEX_PHI_TERMS; k++) {
    sizes[k] = size_of_term(&sum, k, norms[k]);
    scale += sizes[k];
  }
  if (!isfinite(scale))
    return HalexFail(HALEX_ERR_RETRY, "the input of the exponential is not finite");

  if (scale == 0) {
    for (int j = 0; j < sum.output_count; j++)
      HalexVectorCombine(op->layout.size, sum.w[j], 0, NULL, NULL);
    return PETSC_SUCCESS;
  }

  // Drop the terms that are far below the round-off of the others.
  for (int k = 0; k < HALEX_PHI_TERMS; k++)
    if (!needed[k] && sizes[k] <= DBL_EPSILON * DBL_EPSILON * scale) {
      sum.v[k] = NULL;
      norms[k] = 0;
    }

  sum.tolerance =
      fmin(sum.tolerance, HalexEngineLoosestTolerance(engine->type, engine->relative_tolerance, scale));
  sum.tolerance = fmin(fmax(sum.tolerance, DBL_EPSILON * scale), LOOSEST_TOLERANCE * scale);
  if (scale < SMALLEST_SCALE || scale > LARGEST_SCALE)
    return apply_rescaled(engine, op, &sum, norms, ilogb(scale));
  return engine->type->apply(engine, op, &sum, norms);
}

// norms[k * fields + f] is the root mean square of field f of v[k]. All share their reductions.
static PetscErrorCode measure_fields(const HalexLayout *layout, const HalexPhiSum *sum, HalexArena *arena,
                                     double **norms)
{
  const int fields = layout->fields;
  const HalexLayout one_field = {layout->comm, 1, layout->cells, layout->cells, layout->global_cells};
  const double **vectors;
  PetscCall(HalexArenaNew(arena, HALEX_PHI_TERMS * fields, &vectors));
  PetscCall(HalexArenaNew(arena, HALEX_PHI_TERMS * fields, norms));

  int count = 0;
  for (int k = 0; k < HALEX_PHI_TERMS; k++)
    for (int f = 0; f < fields && sum->v[k]; f++) {
      vectors[k * fields + f] = sum->v[k] + (ptrdiff_t)f * layout->cells;
      count = (k + 1) * fields;
    }
  return HalexVectorNorms(&one_field, count, vectors, *norms);
}

// The root mean square of each v[k] over all fields, in the given units or else as it is.
static void join_norms(int fields, const double field_norms[], const int exponents[], double norms[])
{
  for (int k = 0; k < HALEX_PHI_TERMS; k++) {
    norms[k] = 0;
    for (int f = 0; f < fields; f++)
      norms[k] = hypot(norms[k], ldexp(field_norms[k * fields + f], exponents ? -exponents[f] : 0));
    norms[k] /= sqrt(fields);
  }
}

static PetscErrorCode apply_in_units(HalexEngine *engine, HalexOperator *op, HalexPhiSum sum, double norms[])
{
  const HalexFieldUnits *units = &engine->units;
  const HalexLayout *layout = &op->layout;
  for (int k = 0; k < HALEX_PHI_TERMS && !units->alike; k++) {
    if (!sum.v[k])
      continue;
    double *copy;
    PetscCall(HalexWorkGet(&engine->converted, layout->size, k, &copy));
    HalexFieldUnitsEnter(units, layout->cells, sum.v[k], copy);
    sum.v[k] = copy;
  }
  sum.tolerance = units->tolerance;

  // Products in either units are counted as one operator's.
  units->op->products = op->products;
  const PetscErrorCode status = screen_and_apply(engine, units->op, sum, norms, (bool[HALEX_PHI_TERMS]){0});
  op->products = units->op->products;
  for (int j = 0; j < sum.output_count && !units->alike && !status; j++)
    HalexFieldUnitsLeave(units, layout->cells, sum.w[j], sum.w[j]);
  return status;
}

static PetscErrorCode apply_weighted(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                                     HalexArena *arena)
{
  const int fields = op->layout.fields;
  HalexFieldUnits *units = &engine->units;
  double *field_norms;
  PetscCall(HalexFieldUnitsReserve(units, fields));
  PetscCall(measure_fields(&op->layout, sum, arena, &field_norms));

  bool needed[HALEX_PHI_TERMS] = {0};
  for (int f = 0; f < fields; f++) {
    units->sizes[f] = 0;
    for (int k = 0; k < HALEX_PHI_TERMS; k++) {
      units->sizes[f] += size_of_term(sum, k, field_norms[k * fields + f]);
      needed[k] |= field_norms[k * fields + f] > 0;
    }
    if (!isfinite(units->sizes[f]))
      return HalexFail(HALEX_ERR_RETRY, "the input of the exponential is not finite");
  }

  // An engine with a basis is exact in any units, and its transformed sums come in those of the operator.
  double norms[HALEX_PHI_TERMS];
  if (engine->type->transform) {
    join_norms(fields, field_norms, NULL, norms);
    return screen_and_apply(engine, op, *sum, norms, needed);
  }

  const double tau = sum->tau[sum->output_count - 1];
  PetscCall(HalexFieldUnitsChoose(units, op, tau, engine->field_weights, sum->tolerance));
  join_norms(fields, field_norms, units->exponents, norms);
  return apply_in_units(engine, op, *sum, norms);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum)
{
  PetscCall(check_times(sum));
  if (sum->transformed || (engine->type->traits & HALEX_ENGINE_DELEGATES))
    return engine->type->apply(engine, op, sum, NULL);

  if (engine->field_weights && op->layout.fields > 1) {
    HalexArena arena = {0};
    const PetscErrorCode status = apply_weighted(engine, op, sum, &arena);
    HalexArenaFree(&arena);
    return status;
  }

  double norms[HALEX_PHI_TERMS];
  PetscCall(HalexVectorNorms(&op->layout, HALEX_PHI_TERMS, sum->v, norms));
  return screen_and_apply(engine, op, *sum, norms, (bool[HALEX_PHI_TERMS]){0});
}

PetscErrorCode HalexEngineApply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum)
{
  PetscCall(HalexEventBegin(HALEX_EVENT_ENGINE));
  const PetscErrorCode status = apply(engine, op, sum);
  PetscCall(HalexEventEnd(HALEX_EVENT_ENGINE));
  return status;
}
