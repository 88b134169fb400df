// The stencil entry (f, g, offset) at a cell is the derivative of the formula for field f there with respect
// to the symbol of field g at that offset.
#include "space/evaluate/jacobian.h"

#include "operator/stencil.h"

#include <math.h>
#include <string.h>

// The derivatives of the terms, with entry numbers as their targets.
typedef struct {
  HalexRegionTerms terms;
  int count;
  HalexEntry *entries;
  bool *changes; // for each entry: it depends on time or on the fields
} JacobianEntries;

// The number of an entry, which is appended if it is new.
static PetscErrorCode find_entry(JacobianEntries *list, const HalexEntry *entry, int *number)
{
  for (int e = list->count - 1; e >= 0; e--) {
    if (memcmp(&list->entries[e], entry, sizeof *entry) == 0) {
      *number = e;
      return PETSC_SUCCESS;
    }
  }

  PetscCall(HalexArenaGrow(&list->terms.arena, list->count, &list->entries));
  PetscCall(HalexArenaGrow(&list->terms.arena, list->count, &list->changes));
  *number = list->count++;
  list->entries[*number] = *entry;
  return PETSC_SUCCESS;
}

static PetscErrorCode differentiate(HalexPool *pool, const HalexRegionTerm *term, JacobianEntries *list)
{
  int count;
  HalexExpr *symbols;
  PetscCall(HalexExprSymbols(term->formula, HALEX_SYMBOL_FIELD, &list->terms.arena, &count, &symbols));

  for (int k = 0; k < count; k++) {
    HalexRegionTerm derivative = *term;
    derivative.formula = HalexExprDifferentiate(pool, term->formula, symbols[k]);
    if (HalexExprIs(derivative.formula, 0))
      continue;

    HalexEntry entry = {term->target, symbols[k]->symbol.index, {0}};
    for (int a = 0; a < HALEX_MAX_AXES; a++)
      entry.offset[a] = symbols[k]->symbol.shift[a];
    PetscCall(find_entry(list, &entry, &derivative.target));
    list->changes[derivative.target] |= !HalexExprIsStatic(derivative.formula);
    PetscCall(HalexRegionTermsAdd(&list->terms, derivative));
  }
  return HalexPoolStatus(pool);
}

// Number the entries that change, or those that do not, and plan their formulas.
static PetscErrorCode plan_entries(const HalexGridData *grid_data, JacobianEntries *list, bool changing,
                                   int *count, int numbers[], HalexPlan *plan)
{
  int *positions;
  PetscCall(HalexArenaNew(&list->terms.arena, list->count, &positions));
  *count = 0;
  for (int e = 0; e < list->count; e++) {
    if (list->changes[e] != changing)
      continue;
    positions[e] = *count;
    numbers[(*count)++] = e;
  }

  HalexRegionTerms chosen = {0};
  PetscCall(HalexArenaNew(&list->terms.arena, list->terms.count, &chosen.items));
  for (int k = 0; k < list->terms.count; k++) {
    HalexRegionTerm term = list->terms.items[k];
    if (list->changes[term.target] != changing)
      continue;
    term.target = positions[term.target];
    chosen.items[chosen.count++] = term;
  }
  return HalexPlanCreate(grid_data, &chosen, HALEX_PARTS_ALL, changing, plan);
}

static bool has_only_constants(const JacobianEntries *list)
{
  for (int k = 0; k < list->terms.count; k++) {
    const HalexRegionTerm *term = &list->terms.items[k];
    if (!list->changes[term->target] && term->formula->op != HALEX_OP_CONSTANT)
      return false;
  }
  return true;
}

// Constants need no program, and so can take turns in one array.
static PetscErrorCode set_constant_entries(const HalexBox *owned, JacobianEntries *list, HalexOperator *op)
{
  double *values;
  PetscCall(HalexArenaNew(&list->terms.arena, op->layout.cells, &values));
  for (int e = 0; e < list->count; e++) {
    if (list->changes[e])
      continue;

    PetscCall(PetscArrayzero(values, op->layout.cells));
    for (const HalexRegionTerm *term = list->terms.items; term < list->terms.items + list->terms.count;
         term++) {
      const HalexBox region =
          term->target == e ? HalexBoxIntersect(&term->region, owned) : (HalexBox){.axes = 1};
      const PetscInt length = HalexBoxExtent(&region, 0);
      const double value = term->formula->value;
      HalexForEachRow (at, &region) {
        double *row = values + HalexBoxOffset(owned, at.index);
        for (PetscInt i = 0; i < length; i++)
          row[i] += value;
      }
    }
    PetscCall(HalexStencilSet(op->stencil, e, values, true));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode set_static_entries(const HalexGridData *grid_data, JacobianEntries *list,
                                         HalexPlan *plan, HalexOperator *op)
{
  if (has_only_constants(list))
    return set_constant_entries(&grid_data->grid->owned, list, op);

  int count;
  int *numbers;
  PetscCall(HalexArenaNew(&list->terms.arena, list->count, &numbers));
  PetscCall(plan_entries(grid_data, list, false, &count, numbers, plan));

  double *values;
  PetscCall(HalexArenaNew(&list->terms.arena, (size_t)count * (size_t)op->layout.cells, &values));
  HalexPlanRun(plan, grid_data, &(HalexSources){0}, count, values, true);
  for (int k = 0; k < count; k++)
    PetscCall(HalexStencilSet(op->stencil, numbers[k], values + (ptrdiff_t)k * op->layout.cells, true));
  return PETSC_SUCCESS;
}

static PetscErrorCode build(const HalexGridData *grid_data, int fields, JacobianEntries *list,
                            HalexJacobian *jacobian)
{
  PetscCall(HalexStencilCreate(grid_data->grid, fields, list->count, list->entries, &jacobian->op));

  HalexPlan static_plan = {0};
  const PetscErrorCode status = set_static_entries(grid_data, list, &static_plan, jacobian->op);
  HalexPlanFree(&static_plan);
  PetscCall(status);

  PetscCall(HalexArenaNew(&jacobian->arena, list->count, &jacobian->changing));
  PetscCall(
      plan_entries(grid_data, list, true, &jacobian->changing_count, jacobian->changing, &jacobian->plan));
  const size_t value_count = (size_t)jacobian->changing_count * (size_t)jacobian->op->layout.cells;
  return HalexArenaNew(&jacobian->arena, value_count, &jacobian->values);
}

PetscErrorCode HalexJacobianCreate(const HalexGridData *grid_data, int fields, const HalexRegionTerms *terms,
                                   HalexParts parts, HalexJacobian *jacobian)
{
  JacobianEntries list = {0};
  PetscErrorCode status = PETSC_SUCCESS;
  for (int k = 0; !status && k < terms->count; k++)
    if (terms->items[k].part & parts)
      status = differentiate(grid_data->pool, &terms->items[k], &list);
  if (!status)
    status = build(grid_data, fields, &list, jacobian);
  HalexArenaFree(&list.terms.arena);
  return status;
}

void HalexDerivativesZeroNonFinite(int64_t count, double values[])
{
  if (isfinite(HalexVectorLargest((PetscInt)count, values)))
    return;
  for (int64_t i = 0; i < count; i++)
    if (!isfinite(values[i]))
      values[i] = 0;
}

PetscErrorCode HalexJacobianUpdate(HalexJacobian *jacobian, const HalexGridData *grid_data,
                                   const HalexSources *sources)
{
  const PetscInt cells = jacobian->op->layout.cells;
  HalexPlanRun(&jacobian->plan, grid_data, sources, jacobian->changing_count, jacobian->values, false);

  for (int k = 0; k < jacobian->changing_count; k++) {
    double *values = jacobian->values + (ptrdiff_t)k * cells;
    HalexDerivativesZeroNonFinite(cells, values);
    PetscCall(HalexStencilSet(jacobian->op->stencil, jacobian->changing[k], values, false));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexJacobianFree(HalexJacobian *jacobian)
{
  HalexPlanFree(&jacobian->plan);
  HalexArenaFree(&jacobian->arena);
  return HalexOperatorDestroy(&jacobian->op);
}
