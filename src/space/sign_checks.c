// A porosity must be positive, and a diffusivity should not be negative.
#include "space/sign_checks.h"

#include "space/formulas.h"
#include "space/space.h"

// A porosity divides, so one near the underflow threshold is as bad as zero.
static const double SMALLEST_POROSITY = 1e-300;

enum { PLACE_BYTES = 256 };

typedef struct {
  const HalexModel *model;
  const HalexInputs *inputs;
  const HalexSystem *system;
  double t;
  const double *u;
  double *scratch;
} SignCheck;

// Fails, with the place as the message, if the formula is below the bound anywhere.
static PetscErrorCode require_at_least(const SignCheck *check, HalexExpr formula, double bound)
{
  const HalexSystem *system = check->system;
  if (formula->op == HALEX_OP_CONSTANT)
    return formula->value < bound ? HalexFail(HALEX_ERR_INPUT, "everywhere") : PETSC_SUCCESS;

  PetscCall(HalexInputsSample(check->model, system->grid, check->inputs, formula, check->t, check->u,
                              check->scratch));
  PetscInt cell = 0;
  while (cell < system->layout.cells && !(check->scratch[cell] < bound))
    cell++;

  char where[PLACE_BYTES] = "";
  if (cell < system->layout.cells)
    HalexGridDescribeCell(system->grid, cell, sizeof where, where);
  return HalexErrorAgree(system->layout.comm,
                         *where ? HalexFail(HALEX_ERR_INPUT, "at %s", where) : PETSC_SUCCESS);
}

static PetscErrorCode check_porosity(const SignCheck *check, const HalexField *field)
{
  const HalexModel *model = check->model;
  for (int k = 0; k < field->term_count; k++) {
    if (!(field->terms[k].argument->uses & HALEX_USES(HALEX_SYMBOL_FLOW)))
      continue;

    const HalexExpr porosity = HalexFactorsOf(model->pool, field->terms[k].factor).divisor;
    const PetscErrorCode status = require_at_least(check, porosity, SMALLEST_POROSITY);
    if (status != HALEX_ERR_INPUT)
      return status;
    return HalexFailAt(HalexModelPlace(model, "equations"),
                       "the porosity that divides the equation for %s is not positive %s", field->name,
                       HalexErrorMessage());
  }
  return PETSC_SUCCESS;
}

// Warn of the first axis along which the field diffuses backwards.
static PetscErrorCode check_diffusivity(const SignCheck *check, int field)
{
  const HalexModel *model = check->model;
  HalexExpr checked = NULL;
  for (int axis = 0; axis < model->geometry.axis_count; axis++) {
    const HalexExpr formula = HalexSpaceDiffusivity(model, field, axis);
    if (formula == checked)
      continue;
    checked = formula;

    const PetscErrorCode status = require_at_least(check, formula, 0);
    if (status == HALEX_ERR_INPUT) {
      HalexWarn(
          "the diffusivity of %s along %s is negative %s. Backward diffusion amplifies the finest scales, "
          "so the result may mean nothing",
          model->fields[field].name, model->geometry.axes[axis].name, HalexErrorMessage());
      return PETSC_SUCCESS;
    }
    PetscCall(status);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceCheckSigns(const HalexModel *model, const HalexInputs *inputs,
                                    const HalexSystem *system, double t, const double *u, double *scratch)
{
  if (model->network)
    return PETSC_SUCCESS;

  const SignCheck check = {model, inputs, system, t, u, scratch};
  for (int field = 0; field < model->field_count; field++) {
    PetscCall(check_porosity(&check, &model->fields[field]));
    PetscCall(check_diffusivity(&check, field));
  }
  return PETSC_SUCCESS;
}
