#include "space/posed.h"

#include "space/advection.h"
#include "space/inputs.h"

typedef struct {
  const HalexSystem *system;
  double t;
  const double *u;
  double *scratch;
} State;

// Fails, with the place as the message, if the formula is below the bound anywhere.
static PetscErrorCode require_at_least(const State *state, HalexExpr formula, double bound)
{
  const HalexSystem *system = state->system;
  if (formula->op == HALEX_OP_CONSTANT)
    return formula->value < bound ? HalexFail(HALEX_ERR_INPUT, "everywhere") : PETSC_SUCCESS;
  PetscCall(HalexInputsSample(system->model, system->grid, system->inputs, formula, state->t, state->u,
                              state->scratch));
  PetscInt cell = 0;
  while (cell < system->layout.cells && !(state->scratch[cell] < bound)) cell++;
  char where[256] = "";
  if (cell < system->layout.cells) HalexGridDescribeCell(system->grid, cell, sizeof where, where);
  return HalexErrorAgree(system->layout.comm,
                         *where ? HalexFail(HALEX_ERR_INPUT, "at %s", where) : PETSC_SUCCESS);
}

// The field's own diffusivity along an axis; 0 if a fourth-order term may keep it in check.
static HalexExpr diffusivity(const HalexModel *model, int field, int axis)
{
  HalexPool *pool = model->pool;
  HalexExpr sum = HalexExprConstant(pool, 0);
  for (int k = 0; k < model->fields[field].term_count; k++) {
    const HalexTerm *term = &model->fields[field].terms[k];
    if (term->kind != HALEX_TERM_DIFFUSION || term->axis != axis || term->inner_axis != axis) continue;
    if (term->argument->uses & HALEX_USES_DERIVATIVE) return HalexExprConstant(pool, 0);
    const HalexExpr slope = HalexExprDifferentiate(pool, term->argument, HalexFieldSymbol(pool, field));
    sum = HalexExprAdd(
        pool, sum, HalexExprMultiply(pool, HalexExprMultiply(pool, term->factor, term->coefficient), slope));
  }
  return sum;
}

static PetscErrorCode check_porosity(const State *state, const HalexField *field)
{
  const HalexModel *model = state->system->model;
  for (int k = 0; k < field->term_count; k++) {
    if (!(field->terms[k].argument->uses & HALEX_USES(HALEX_SYMBOL_FLOW))) continue;
    const PetscErrorCode status =
        require_at_least(state, HalexFactorsOf(model->pool, field->terms[k].factor).divisor, 1e-300);
    if (status != HALEX_ERR_INPUT) return status;
    return HalexFailAt(HalexModelPlace(model, "equations"),
                       "the porosity that divides the equation for %s is not positive %s", field->name,
                       HalexErrorMessage());
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceCheckSigns(const HalexSystem *system, double t, const double *u, double *scratch)
{
  const State state = {system, t, u, scratch};
  const HalexModel *model = system->model;
  for (int field = 0; field < model->field_count && !model->network; field++) {
    PetscCall(check_porosity(&state, &model->fields[field]));
    HalexExpr checked = NULL;
    for (int axis = 0; axis < model->axis_count; axis++) {
      const HalexExpr formula = diffusivity(model, field, axis);
      const PetscErrorCode status = formula == checked ? PETSC_SUCCESS : require_at_least(&state, formula, 0);
      checked = formula;
      if (!status) continue;
      if (status != HALEX_ERR_INPUT) return status;
      HalexWarn(
          "the diffusivity of %s along %s is negative %s. Backward diffusion amplifies the finest scales, "
          "so the result may mean nothing",
          model->fields[field].name, model->axes[axis].name, HalexErrorMessage());
      break;
    }
  }
  return PETSC_SUCCESS;
}
