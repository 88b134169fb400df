#include "operator/products.h"

#include "base/random.h"

#include <math.h>

// A few steps of power iteration fall short of the radius, so their estimate is enlarged by this factor.
static const double RADIUS_SAFETY = 1.25;

void HalexSweepFinish(const HalexSweep *sweep, PetscInt size, const double *product)
{
  double weights[HALEX_SWEEP_MOST + 2] = {sweep->alpha, sweep->beta};
  const double *vectors[HALEX_SWEEP_MOST + 2] = {product, sweep->x};
  for (int k = 0; k < sweep->input_count; k++) {
    weights[k + 2] = sweep->weights[k];
    vectors[k + 2] = sweep->inputs[k];
  }
  HalexVectorCombine(size, sweep->y, sweep->input_count + 2, weights, vectors);
  for (int j = 0; j < sweep->sum_count; j++)
    HalexVectorAdd(size, sweep->sums[j], 1, sweep->sums[j], sweep->gains[j], sweep->y);
}

// Power iteration gives only the radius, so the estimate is a square around a disc.
PetscErrorCode HalexOperatorEstimateSpectrum(HalexOperator *op, HalexWork *work, HalexSpectrum *spectrum)
{
  enum { ITERATIONS = 12 };
  double *x;
  double *y;
  PetscCall(HalexWorkGet(work, op->layout.size, 0, &x));
  PetscCall(HalexWorkGet(work, op->layout.size, 1, &y));

  // Random signs, by the place of an entry among those of all ranks.
  const int64_t size = op->layout.size;
  int64_t end;
  PetscCallMPI(MPI_Scan(&size, &end, 1, MPI_INT64_T, MPI_SUM, op->layout.comm));
  for (PetscInt i = 0; i < size; i++)
    x[i] = HalexRandomUniform(0, 0, (uint64_t)(end - size + i)) < 0.5 ? -1 : 1;

  double growth = 1;
  double radius = 0;
  for (int k = 0; k < ITERATIONS && growth > 0 && isfinite(growth); k++) {
    PetscCall(HalexOperatorApply(op, x, y));
    PetscCall(HalexVectorNorms(&op->layout, 1, (const double *const[]){y}, &growth));
    radius = fmax(radius, RADIUS_SAFETY * growth);
    if (growth > 0)
      HalexVectorAdd(op->layout.size, x, 1 / growth, y, 0, NULL);
  }
  *spectrum = (HalexSpectrum){.left = -radius, .right = radius, .height = radius, .norm = radius};
  return PETSC_SUCCESS;
}

typedef struct {
  HalexOperator op; // first, so that a pointer to it is a pointer to the whole
  HalexArena arena;
  HalexOperator *inner;
  int64_t inner_version;
  int *exponents;
  double *x, *product; // in the units of the inner operator
} ScaledOperator;

static void change_units(const ScaledOperator *self, int sign, const double *in, double *out)
{
  const ptrdiff_t cells = self->op.layout.cells;
  for (int f = 0; f < self->op.layout.fields; f++)
    HalexVectorAdd((PetscInt)cells, out + f * cells, ldexp(1, sign * self->exponents[f]), in + f * cells, 0,
                   NULL);
}

static PetscErrorCode sweep_scaled(HalexOperator *op, const HalexSweep *sweep)
{
  const ScaledOperator *self = (ScaledOperator *)op;
  change_units(self, 1, sweep->x, self->x);
  PetscCall(
      self->inner->ops->sweep(self->inner, &(HalexSweep){.x = self->x, .y = self->product, .alpha = 1}));
  change_units(self, -1, self->product, self->product);
  HalexSweepFinish(sweep, op->layout.size, self->product);
  return PETSC_SUCCESS;
}

// Units do not change the eigenvalues.
static PetscErrorCode bound_scaled(HalexOperator *op, HalexSpectrum *spectrum)
{
  PetscCall(HalexOperatorBound(((ScaledOperator *)op)->inner, spectrum));
  spectrum->symmetric = false;
  return PETSC_SUCCESS;
}

static PetscErrorCode destroy_scaled(HalexOperator *op)
{
  HalexArenaFree(&((ScaledOperator *)op)->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode create_scaled(const HalexLayout *layout, HalexOperator **scaled)
{
  static const HalexOperatorOps ops = {
      .sweep = sweep_scaled, .bound = bound_scaled, .destroy = destroy_scaled};
  ScaledOperator *self;
  PetscCall(HalexObjectNew(&self));
  self->op = (HalexOperator){.ops = &ops, .layout = *layout};
  *scaled = &self->op;

  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->exponents));
  PetscCall(HalexArenaNew(&self->arena, layout->size, &self->x));
  return HalexArenaNew(&self->arena, layout->size, &self->product);
}

PetscErrorCode HalexOperatorInUnits(HalexOperator *op, const int exponents[], HalexOperator **scaled)
{
  if (*scaled && ((*scaled)->layout.size != op->layout.size || (*scaled)->layout.fields != op->layout.fields))
    PetscCall(HalexOperatorDestroy(scaled));
  if (!*scaled)
    PetscCall(create_scaled(&op->layout, scaled));

  ScaledOperator *self = (ScaledOperator *)*scaled;
  bool changed = self->inner_version != op->version;
  for (int f = 0; f < op->layout.fields; f++) {
    changed |= self->exponents[f] != exponents[f];
    self->exponents[f] = exponents[f];
  }
  self->inner = op;
  self->inner_version = op->version;
  if (changed)
    HalexOperatorTouch(*scaled);
  return PETSC_SUCCESS;
}
