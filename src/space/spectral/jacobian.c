// It has no entries, only products. Where its coefficients are constant it also has a diagonal form, from
// which the engine `spectral` takes its exponential.
#include "space/spectral/jacobian.h"

#include "engine/fourier/recognise.h"
#include "operator/products.h"

#include <math.h>
#include <string.h>

typedef struct {
  HalexOperator op; // first, so that a pointer to it is a pointer to the whole
  HalexArena arena;
  HalexParts parts;
  HalexSpectralTransport *transport;
  HalexOperator *reactions;
  HalexDiagonalForm form;
  double *product;
  HalexWork work;
} SpectralJacobian;

static PetscErrorCode sweep_jacobian(HalexOperator *op, const HalexSweep *sweep)
{
  SpectralJacobian *self = (SpectralJacobian *)op;
  if (!self->product)
    PetscCall(HalexArenaNew(&self->arena, op->layout.size, &self->product));

  HalexOperator *reactions = self->reactions;
  if (reactions)
    PetscCall(reactions->ops->sweep(reactions, &(HalexSweep){.x = sweep->x, .y = self->product, .alpha = 1}));
  PetscCall(HalexSpectralTransportApply(self->transport, sweep->x, false, reactions != NULL, self->product));
  HalexSweepFinish(sweep, op->layout.size, self->product);
  return PETSC_SUCCESS;
}

static PetscErrorCode bound_jacobian(HalexOperator *op, HalexSpectrum *spectrum)
{
  SpectralJacobian *self = (SpectralJacobian *)op;
  bool found;
  PetscCall(HalexSpectralTransportBound(self->transport, &found, spectrum));
  if (!found)
    return HalexOperatorEstimateSpectrum(op, &self->work, spectrum);
  if (!self->reactions)
    return PETSC_SUCCESS;

  HalexSpectrum pointwise;
  PetscCall(HalexOperatorBound(self->reactions, &pointwise));
  spectrum->left += pointwise.left;
  spectrum->right += pointwise.right;
  spectrum->likely_right += pointwise.likely_right;
  spectrum->height += pointwise.height;
  spectrum->norm += pointwise.norm;
  return PETSC_SUCCESS;
}

static PetscErrorCode destroy_jacobian(HalexOperator *op)
{
  SpectralJacobian *self = (SpectralJacobian *)op;
  HalexSpectralTransportDestroy(&self->transport);
  HalexWorkFree(&self->work);
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode list_transport(SpectralJacobian *self, const HalexSpectralDerivatives *outer)
{
  for (const HalexSpectralDerivative *item = outer->items; item < outer->items + outer->count; item++)
    for (int k = 0; (item->part & self->parts) && k < item->polynomial.count; k++) {
      HalexWeight term = item->polynomial.items[k];
      term.entry.column = item->argument->symbol.index;
      PetscCall(HalexWeightsAdd(&self->arena, &self->form.terms, &term.entry, term.value));
    }
  return PETSC_SUCCESS;
}

// Each linear reaction is a coefficient times one field.
static PetscErrorCode list_reactions(SpectralJacobian *self, HalexPool *pool, const HalexRegionTerms *terms)
{
  for (int k = 0; k < terms->count; k++) {
    const HalexRegionTerm *term = &terms->items[k];
    if (!(term->part & self->parts))
      continue;

    const int column = HalexExprNextField(pool, term->formula, -1);
    const HalexExpr slope = HalexExprDifferentiate(pool, term->formula, HalexFieldSymbol(pool, column));
    if (slope->op != HALEX_OP_CONSTANT)
      self->form.refusal = "its coefficients vary in space";
    PetscCall(HalexWeightsAdd(&self->arena, &self->form.terms, &(HalexEntry){term->target, column, {0}},
                              slope->value));
  }
  return PETSC_SUCCESS;
}

static void find_groups(HalexDiagonalForm *form, int fields)
{
  for (int f = 0; f < fields; f++)
    form->groups[f] = f;
  for (int k = 0; k < form->terms.count; k++) {
    const HalexEntry *entry = &form->terms.items[k].entry;
    const int kept = PetscMin(form->groups[entry->row], form->groups[entry->column]);
    const int joined = PetscMax(form->groups[entry->row], form->groups[entry->column]);
    for (int f = 0; f < fields; f++)
      if (form->groups[f] == joined)
        form->groups[f] = kept;
  }

  for (int f = 0; f < fields; f++) {
    int members = 0;
    for (int g = 0; g < fields; g++)
      members += form->groups[g] == f;
    if (members > HALEX_FOURIER_MOST_COUPLED)
      form->refusal = "it couples more than eight fields";
    if (memcmp(&form->kinds[f], &form->kinds[form->groups[f]], sizeof *form->kinds) != 0)
      form->refusal = "the fields that are coupled have different kinds of walls";
  }
}

static PetscErrorCode find_form(SpectralJacobian *self, const HalexSpectralGrid *grid,
                                const HalexRegionTerms *terms)
{
  HalexDiagonalForm *form = &self->form;
  *form = (HalexDiagonalForm){.grid = grid->grid_data->grid,
                              .kinds = grid->expansion.kinds,
                              .skew = grid->expansion.skew,
                              .of_derivatives = true};
  self->op.diagonal_form = form;
  if (self->parts & HALEX_PARTS_NONLINEAR) {
    form->refusal = "its coefficients vary in space or in time";
    return PETSC_SUCCESS;
  }

  PetscCall(list_transport(self, &grid->expansion.outer));
  PetscCall(list_reactions(self, grid->model->pool, terms));
  PetscCall(HalexArenaNew(&self->arena, self->op.layout.fields, &form->groups));
  find_groups(form, self->op.layout.fields);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpectralJacobianCreate(const HalexSpectralGrid *grid, HalexParts parts,
                                           const HalexRegionTerms *terms, HalexOperator *reactions,
                                           HalexOperator **op)
{
  static const HalexOperatorOps ops = {
      .sweep = sweep_jacobian, .bound = bound_jacobian, .destroy = destroy_jacobian};
  SpectralJacobian *self;
  PetscCall(HalexObjectNew(&self));
  self->op.ops = &ops;
  self->op.layout = HalexGridLayout(grid->grid_data->grid, grid->model->field_count);
  self->parts = parts;
  self->reactions = reactions;
  HalexOperatorTouch(&self->op);
  *op = &self->op;

  // Linear transport is its own Jacobian.
  const HalexTransportUse use =
      parts & HALEX_PARTS_NONLINEAR_TRANSPORT ? HALEX_TRANSPORT_JACOBIAN : HALEX_TRANSPORT_VALUE;
  PetscCall(HalexSpectralTransportCreate(grid, parts, use, &self->transport));
  return find_form(self, grid, terms);
}

PetscErrorCode HalexSpectralJacobianUpdate(HalexOperator *op, double t, const double *u)
{
  const SpectralJacobian *self = (SpectralJacobian *)op;
  if (!(self->parts & HALEX_PARTS_NONLINEAR))
    return PETSC_SUCCESS;
  HalexOperatorTouch(op);
  return HalexSpectralTransportSetState(self->transport, t, u);
}
