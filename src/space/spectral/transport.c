// Fourier collocation (Boyd 2001). A derivative P(d/dx) g is taken by evaluating g in the cells, transforming
// it, and multiplying each mode by P(i k). Inner derivatives go back to the cells, and the outer ones of a
// field are summed as modes. A Jacobian does the same with the differentials of the formulas,
//   d(P g) = P (the sum over the fields and inner derivatives w of (dg/dw) dw).
#include "space/spectral/transport.h"

#include "base/counters.h"
#include "base/simd.h"
#include "space/cell_class.h"
#include "space/evaluate/jacobian.h"

#include <math.h>

typedef struct {
  int field;
  int target;  // of an inner derivative: the array that it fills
  int source;  // the array that is its argument, if it has no sampler
  bool is_own; // its argument reads no other field than its own
  HalexSpectralOperation operation;
  int axis;
  double constant; // of a polynomial of order zero; otherwise 0
  HalexSampler *sampler;
  double *real, *imaginary; // P(i k) for each mode; either is NULL if it is zero
} DerivativeStep;

typedef struct {
  int count;
  DerivativeStep *items;
} DerivativeSteps;

struct HalexSpectralTransport {
  HalexArena arena;
  const HalexSpectralGrid *grid;
  HalexTransportUse use;
  int fields, width; // the number of fields, and that with the inner derivatives
  DerivativeSteps frozen, inner, outer;
  double t;
  // Over the owned cells: the fields and the inner derivatives, and then their differentials. It is NULL if
  // the formulas can read x where it is.
  double *arrays;
};

static HalexExpr symbol_of(HalexPool *pool, HalexSymbolKind kind, int index)
{
  return HalexExprSymbol(pool, (HalexSymbol){.kind = kind, .index = index});
}

static HalexExpr differential(const HalexSpectralTransport *self, HalexExpr formula)
{
  HalexPool *pool = self->grid->model->pool;
  const bool in_time = self->use == HALEX_TRANSPORT_DRIFT;
  HalexExpr sum = HalexExprConstant(pool, 0);
  if (in_time)
    sum = HalexExprDifferentiate(pool, formula, symbol_of(pool, HALEX_SYMBOL_TIME, 0));

  for (int f = HalexExprNextField(pool, formula, in_time ? self->fields - 1 : -1); f >= 0;
       f = HalexExprNextField(pool, formula, f)) {
    const HalexExpr slope = HalexExprDifferentiate(pool, formula, HalexFieldSymbol(pool, f));
    sum = HalexExprAdd(pool, sum, HalexExprMultiply(pool, slope, HalexFieldSymbol(pool, self->width + f)));
  }
  return sum;
}

static PetscErrorCode tabulate(HalexSpectralTransport *self, const HalexWeights *polynomial,
                               DerivativeStep *step)
{
  const HalexBasis *basis = self->grid->basis;
  if (HalexDerivativesHaveParity(polynomial, 0))
    PetscCall(HalexArenaNew(&self->arena, basis->layout.cells, &step->real));
  if (HalexDerivativesHaveParity(polynomial, 1))
    PetscCall(HalexArenaNew(&self->arena, basis->layout.cells, &step->imaginary));
  return HalexSymbolFillDerivatives(basis, polynomial, step->field, step->field, step->real, step->imaginary);
}

static PetscErrorCode add_step(HalexSpectralTransport *self, const HalexSpectralDerivative *derivative,
                               bool differentiated, int target, DerivativeSteps *steps)
{
  const HalexGridData *grid_data = self->grid->grid_data;
  HalexPool *pool = grid_data->pool;
  const HalexCellClass lone_cell = {.model = self->grid->model, .pool = pool};
  HalexExpr formula = HalexCellClassAtCell(&lone_cell, derivative->argument, HALEX_OWN_CELL);
  const int first = HalexExprNextField(pool, formula, -1);
  const bool is_own =
      first < 0 || (first == derivative->field && HalexExprNextField(pool, formula, first) < 0);
  if (differentiated)
    formula = differential(self, formula);
  PetscCall(HalexPoolStatus(pool));

  PetscCall(HalexArenaGrow(&self->arena, steps->count, &steps->items));
  DerivativeStep *step = &steps->items[steps->count++];
  *step = (DerivativeStep){.field = derivative->field,
                           .target = target,
                           .is_own = is_own,
                           .operation = derivative->operation,
                           .axis = derivative->axis};
  if (HalexSpectralIsOrderZero(&derivative->polynomial))
    step->constant = derivative->polynomial.items[0].value;
  PetscCall(tabulate(self, &derivative->polynomial, step));
  if (formula->op == HALEX_OP_SYMBOL && formula->symbol.kind == HALEX_SYMBOL_FIELD) {
    step->source = formula->symbol.index;
    return PETSC_SUCCESS;
  }
  return HalexSamplerCreate(pool, grid_data->grid, &grid_data->grid->owned, grid_data->data, 1, &formula,
                            true, &step->sampler);
}

static void mark_inputs(HalexPool *pool, HalexExpr formula, bool needed[])
{
  for (int f = HalexExprNextField(pool, formula, -1); f >= 0; f = HalexExprNextField(pool, formula, f))
    needed[f] = true;
}

// The outer derivatives in the given parts, as one for each field and argument.
static PetscErrorCode select_outer(HalexSpectralTransport *self, HalexParts parts,
                                   HalexSpectralDerivatives *chosen)
{
  const HalexSpectralDerivatives *outer = &self->grid->expansion.outer;
  PetscCall(HalexArenaNew(&self->arena, outer->count, &chosen->items));
  for (const HalexSpectralDerivative *item = outer->items; item < outer->items + outer->count; item++) {
    if (!(item->part & parts))
      continue;
    int k = 0;
    while (k < chosen->count &&
           (chosen->items[k].field != item->field || chosen->items[k].argument != item->argument))
      k++;
    if (k == chosen->count)
      chosen->items[chosen->count++] =
          (HalexSpectralDerivative){.field = item->field, .argument = item->argument};

    for (int j = 0; j < item->polynomial.count; j++) {
      const HalexWeight *term = &item->polynomial.items[j];
      PetscCall(HalexWeightsAdd(&self->arena, &chosen->items[k].polynomial, &term->entry, term->value));
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(HalexSpectralTransport *self, HalexParts parts)
{
  HalexPool *pool = self->grid->model->pool;
  const HalexSpectralDerivatives *inner = &self->grid->expansion.inner;
  const bool differentiated = self->use != HALEX_TRANSPORT_VALUE;
  HalexSpectralDerivatives outer = {0};
  bool *needed;
  PetscCall(select_outer(self, parts, &outer));
  PetscCall(HalexArenaNew(&self->arena, self->width, &needed));
  for (int k = 0; k < outer.count; k++) {
    mark_inputs(pool, outer.items[k].argument, needed);
    PetscCall(add_step(self, &outer.items[k], differentiated, 0, &self->outer));
  }

  for (int k = inner->count - 1; k >= 0; k--)
    if (needed[self->fields + k])
      mark_inputs(pool, inner->items[k].argument, needed);
  for (int k = 0; k < inner->count; k++) {
    const int target = self->fields + k;
    if (!needed[target])
      continue;
    PetscCall(add_step(self, &inner->items[k], false, target, differentiated ? &self->frozen : &self->inner));
    if (differentiated)
      PetscCall(add_step(self, &inner->items[k], true, self->width + target, &self->inner));
  }

  if (!differentiated && self->inner.count == 0)
    return PETSC_SUCCESS;
  const int64_t cells = HalexBoxVolume(&self->grid->grid_data->grid->owned);
  return HalexArenaNew(&self->arena, (differentiated ? 2 : 1) * cells * self->width, &self->arrays);
}

PetscErrorCode HalexSpectralTransportCreate(const HalexSpectralGrid *grid, HalexParts parts,
                                            HalexTransportUse use, HalexSpectralTransport **transport)
{
  PetscCall(HalexObjectNew(transport));
  HalexSpectralTransport *self = *transport;
  self->grid = grid;
  self->use = use;
  self->fields = grid->model->field_count;
  self->width = self->fields + grid->expansion.inner.count;
  return set_up(self, parts);
}

void HalexSpectralTransportDestroy(HalexSpectralTransport **transport)
{
  HalexSpectralTransport *self = *transport;
  if (!self)
    return;

  const DerivativeSteps *lists[] = {&self->frozen, &self->inner, &self->outer};
  for (int j = 0; j < HALEX_COUNT(lists); j++)
    for (int k = 0; k < lists[j]->count; k++)
      HalexSamplerDestroy(&lists[j]->items[k].sampler);
  HalexArenaFree(&self->arena);
  *transport = NULL;
}

static ptrdiff_t owned_cells(const HalexSpectralTransport *self)
{
  return HalexBoxVolume(&self->grid->grid_data->grid->owned);
}

// The argument of a step in the cells. As in a stencil, a derivative that is infinite counts as zero.
static const double *sample(const HalexSpectralTransport *self, const DerivativeStep *step,
                            const double *arrays, bool differentiated)
{
  if (!step->sampler)
    return arrays + step->source * owned_cells(self);

  const HalexBox *owned = &self->grid->grid_data->grid->owned;
  const HalexSources sources = {.t = self->t, .fields = {*owned, arrays}};
  HalexSamplerRun(step->sampler, &sources, owned, &self->grid->cells, false);
  if (differentiated)
    HalexDerivativesZeroNonFinite(owned_cells(self), self->grid->cells);
  return self->grid->cells;
}

// y = P(i k) x, or y += that, as transform/basis.h says.
HALEX_INLINE void multiply_body(const HalexBasis *basis, const DerivativeStep *step, const double *restrict x,
                                bool add, double *restrict y)
{
  const PetscInt count = basis->layout.cells;
  const double *restrict real = step->real;
  const double *restrict imaginary = step->imaginary;
  if (real && add)
    for (PetscInt i = 0; i < count; i++)
      y[i] += real[i] * x[i];
  else if (!add)
    for (PetscInt i = 0; i < count; i++)
      y[i] = real ? real[i] * x[i] : 0;

  for (PetscInt i = 0; imaginary && i < count; i++)
    y[i] -= imaginary[i] * x[basis->opposite[i]];
}
HALEX_KERNEL(multiply,
             (const HalexBasis *basis, const DerivativeStep *step, const double *x, bool add, double *y),
             (basis, step, x, add, y))

static PetscErrorCode take_step(const HalexSpectralTransport *self, const DerivativeStep *step,
                                const double *arrays, bool differentiated, bool add, double *modes)
{
  const HalexSpectralGrid *grid = self->grid;
  const double *argument = sample(self, step, arrays, differentiated);
  PetscCall(HalexBasisTransformField(grid->basis, step->field, true, argument, grid->modes));
  multiply(grid->basis, step, grid->modes, add, modes);
  return PETSC_SUCCESS;
}

static PetscErrorCode take_inner_steps(const HalexSpectralTransport *self, const DerivativeSteps *steps,
                                       bool differentiated)
{
  const HalexSpectralGrid *grid = self->grid;
  for (int k = 0; k < steps->count; k++) {
    const DerivativeStep *step = &steps->items[k];
    double *target = self->arrays + step->target * owned_cells(self);
    if (step->operation != HALEX_SPECTRAL_POLYNOMIAL) {
      PetscCall(HalexSpectralFluxDifferentiate(grid->fluxes[step->axis],
                                               step->operation == HALEX_SPECTRAL_DIVERGENCE,
                                               sample(self, step, self->arrays, differentiated), target));
      continue;
    }
    PetscCall(take_step(self, step, self->arrays, differentiated, false, grid->sum));
    PetscCall(HalexBasisTransformField(grid->basis, step->field, false, grid->sum, target));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpectralTransportSetState(HalexSpectralTransport *self, double t, const double *u)
{
  self->t = t;
  if (self->use == HALEX_TRANSPORT_VALUE)
    return PETSC_SUCCESS;
  PetscCall(PetscArraycpy(self->arrays, u, self->fields * owned_cells(self)));
  return take_inner_steps(self, &self->frozen, false);
}

// Store the outer derivatives of a field in its modes, or add them.
static PetscErrorCode apply_to_modes(const HalexSpectralTransport *self, int field, const double *arrays,
                                     bool add, double *modes)
{
  for (int k = 0; k < self->outer.count; k++) {
    const DerivativeStep *step = &self->outer.items[k];
    if (step->field != field)
      continue;
    PetscCall(take_step(self, step, arrays, self->use != HALEX_TRANSPORT_VALUE, add, modes));
    add = true;
  }
  return add ? PETSC_SUCCESS : PetscArrayzero(modes, self->grid->basis->layout.cells);
}

// The same in its cells. Derivatives of order zero go straight there.
static PetscErrorCode apply_to_cells(const HalexSpectralTransport *self, int field, const double *arrays,
                                     bool add, double *out)
{
  const HalexSpectralGrid *grid = self->grid;
  const bool differentiated = self->use != HALEX_TRANSPORT_VALUE;
  const PetscInt cells = (PetscInt)owned_cells(self);
  bool has_modes = false;
  for (int k = 0; k < self->outer.count; k++) {
    const DerivativeStep *step = &self->outer.items[k];
    if (step->field == field && step->constant != 0) {
      HalexVectorAdd(cells, out, add ? 1 : 0, out, step->constant,
                     sample(self, step, arrays, differentiated));
      add = true;
    } else if (step->field == field) {
      PetscCall(take_step(self, step, arrays, differentiated, has_modes, grid->sum));
      has_modes = true;
    }
  }
  if (!has_modes)
    return add ? PETSC_SUCCESS : PetscArrayzero(out, cells);

  PetscCall(HalexBasisTransformField(grid->basis, field, false, grid->sum, add ? grid->cells : out));
  if (add)
    HalexVectorAdd(cells, out, 1, out, 1, grid->cells);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpectralTransportApply(HalexSpectralTransport *self, const double *x, bool as_modes,
                                           bool add, double *out)
{
  const bool differentiated = self->use != HALEX_TRANSPORT_VALUE;
  const ptrdiff_t cells = owned_cells(self);
  if (self->arrays && x)
    PetscCall(
        PetscArraycpy(self->arrays + (differentiated ? self->width * cells : 0), x, self->fields * cells));

  PetscCall(take_inner_steps(self, &self->inner, differentiated));
  const double *arrays = self->arrays ? self->arrays : x;
  for (int f = 0; f < self->fields; f++) {
    if (as_modes)
      PetscCall(apply_to_modes(self, f, arrays, add, out + (ptrdiff_t)f * self->grid->basis->layout.cells));
    else
      PetscCall(apply_to_cells(self, f, arrays, add, out + f * cells));
  }

  // The summary counts transforms of all fields at once.
  const int transforms = 2 * self->inner.count + self->outer.count;
  HalexCountersGet()->transforms += (transforms + self->fields - 1) / self->fields + !as_modes;
  return PETSC_SUCCESS;
}

// The range of dg/du for an argument g, which is its differential where du = 1.
static PetscErrorCode find_slopes(const HalexSpectralTransport *self, const DerivativeStep *step,
                                  HalexExtremes *slopes)
{
  *slopes = (HalexExtremes){1, 1};
  if (!step->sampler)
    return PETSC_SUCCESS;

  const ptrdiff_t cells = owned_cells(self);
  double *ones = self->arrays + (self->width + step->field) * cells;
  for (ptrdiff_t i = 0; i < cells; i++)
    ones[i] = 1;
  const HalexLayout layout = HalexGridLayout(self->grid->grid_data->grid, 1);
  return HalexVectorExtremes(&layout, 1, sample(self, step, self->arrays, true), slopes);
}

// Widen the rectangle by the modes of one field. The two arrays over the modes are scratch.
static PetscErrorCode bound_field(const HalexSpectralTransport *self, int field, double *left, double *right,
                                  HalexSpectrum *spectrum)
{
  const PetscInt count = self->grid->basis->layout.cells;
  double height = 0;
  PetscCall(PetscArrayzero(left, count));
  PetscCall(PetscArrayzero(right, count));
  for (int k = 0; k < self->outer.count; k++) {
    const DerivativeStep *step = &self->outer.items[k];
    if (step->field != field)
      continue;

    HalexExtremes slopes;
    PetscCall(find_slopes(self, step, &slopes));
    for (PetscInt i = 0; step->real && i < count; i++) {
      left[i] += PetscMin(slopes.least * step->real[i], slopes.greatest * step->real[i]);
      right[i] += PetscMax(slopes.least * step->real[i], slopes.greatest * step->real[i]);
    }
    if (step->imaginary)
      height += fmax(-slopes.least, slopes.greatest) * HalexVectorLargest(count, step->imaginary);
  }

  for (PetscInt i = 0; i < count; i++) {
    spectrum->left = PetscMin(spectrum->left, left[i]);
    spectrum->right = PetscMax(spectrum->right, right[i]);
  }
  spectrum->height = fmax(spectrum->height, height);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpectralTransportBound(HalexSpectralTransport *self, bool *found, HalexSpectrum *spectrum)
{
  *found = self->inner.count == 0;
  for (int k = 0; k < self->outer.count; k++)
    *found &= self->outer.items[k].is_own;
  if (!*found)
    return PETSC_SUCCESS;

  *spectrum = (HalexSpectrum){0};
  for (int f = 0; f < self->fields; f++)
    PetscCall(bound_field(self, f, self->grid->modes, self->grid->sum, spectrum));

  double edges[] = {-spectrum->left, spectrum->right, spectrum->height};
  PetscCall(HalexReduce(self->grid->basis->layout.comm, MPI_MAX, HALEX_COUNT(edges), edges));
  *spectrum = (HalexSpectrum){.left = -edges[0],
                              .right = edges[1],
                              .likely_right = edges[1],
                              .height = edges[2],
                              .norm = fmax(edges[0], edges[1]) + edges[2]};
  return PETSC_SUCCESS;
}
