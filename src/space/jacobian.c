#include "space/jacobian.h"

#include "operator/stencil.h"

#include <math.h>
#include <string.h>

// The derivatives of the pieces, with entry numbers as their targets.
typedef struct {
  HalexPieces pieces;
  int count;
  HalexEntry *entries;
  bool *changes;
} Derivatives;

static PetscErrorCode find_entry(Derivatives *list, const HalexEntry *entry, int *number)
{
  for (*number = list->count - 1; *number >= 0; --*number)
    if (memcmp(&list->entries[*number], entry, sizeof *entry) == 0) return PETSC_SUCCESS;
  PetscCall(HalexArenaGrow(&list->pieces.arena, list->count, &list->entries));
  PetscCall(HalexArenaGrow(&list->pieces.arena, list->count, &list->changes));
  *number = list->count++;
  list->entries[*number] = *entry;
  return PETSC_SUCCESS;
}

static PetscErrorCode differentiate(HalexPool *pool, const HalexPiece *piece, Derivatives *list)
{
  int count;
  HalexExpr *symbols;
  PetscCall(HalexExprSymbols(piece->formula, HALEX_SYMBOL_FIELD, &list->pieces.arena, &count, &symbols));
  for (int k = 0; k < count; k++) {
    HalexPiece derivative = *piece;
    derivative.formula = HalexExprDifferentiate(pool, piece->formula, symbols[k]);
    if (HalexExprIs(derivative.formula, 0)) continue;
    HalexEntry entry = {piece->target, symbols[k]->symbol.index, {0}};
    for (int a = 0; a < HALEX_MAX_AXES; a++) entry.offset[a] = symbols[k]->symbol.shift[a];
    PetscCall(find_entry(list, &entry, &derivative.target));
    list->changes[derivative.target] |= !HalexExprIsStatic(derivative.formula);
    PetscCall(HalexPiecesAdd(&list->pieces, derivative));
  }
  return HalexPoolStatus(pool);
}

// Number the entries that change, or those that do not, and plan their formulas.
static PetscErrorCode plan_entries(const HalexGround *ground, Derivatives *list, bool changing, int *count,
                                   int numbers[], HalexPlan *plan)
{
  int *positions;
  PetscCall(HalexArenaNew(&list->pieces.arena, list->count, &positions));
  *count = 0;
  for (int e = 0; e < list->count; e++)
    if (list->changes[e] == changing) positions[e] = *count, numbers[(*count)++] = e;
  HalexPieces chosen = {0};
  PetscCall(HalexArenaNew(&list->pieces.arena, list->pieces.count, &chosen.items));
  for (int k = 0; k < list->pieces.count; k++) {
    HalexPiece piece = list->pieces.items[k];
    if (list->changes[piece.target] != changing) continue;
    piece.target = positions[piece.target];
    chosen.items[chosen.count++] = piece;
  }
  return HalexPlanCreate(ground, &chosen, HALEX_PARTS_ALL, changing, plan);
}

static PetscErrorCode set_lasting_entries(const HalexGround *ground, Derivatives *list, HalexPlan *plan,
                                          HalexOperator *op)
{
  int count, *numbers;
  double *values;
  PetscCall(HalexArenaNew(&list->pieces.arena, list->count, &numbers));
  PetscCall(plan_entries(ground, list, false, &count, numbers, plan));
  PetscCall(HalexArenaNew(&list->pieces.arena, (size_t)count * (size_t)op->layout.cells, &values));
  HalexPlanRun(plan, ground, &(HalexSources){0}, count, values, true);
  for (int k = 0; k < count; k++)
    PetscCall(HalexStencilSet(op->stencil, numbers[k], values + (ptrdiff_t)k * op->layout.cells, true));
  return PETSC_SUCCESS;
}

static PetscErrorCode build(const HalexGround *ground, int fields, Derivatives *list, HalexJacobian *jacobian)
{
  PetscCall(HalexStencilCreate(ground->grid, fields, list->count, list->entries, &jacobian->op));
  HalexPlan lasting = {0};
  const PetscErrorCode status = set_lasting_entries(ground, list, &lasting, jacobian->op);
  HalexPlanFree(&lasting);
  PetscCall(status);
  PetscCall(HalexArenaNew(&jacobian->arena, list->count, &jacobian->changing));
  PetscCall(plan_entries(ground, list, true, &jacobian->changing_count, jacobian->changing, &jacobian->plan));
  return HalexArenaNew(&jacobian->arena,
                       (size_t)jacobian->changing_count * (size_t)jacobian->op->layout.cells,
                       &jacobian->values);
}

PetscErrorCode HalexJacobianCreate(const HalexGround *ground, int fields, const HalexPieces *pieces,
                                   HalexParts parts, HalexJacobian *jacobian)
{
  Derivatives list = {0};
  PetscErrorCode status = PETSC_SUCCESS;
  for (int k = 0; !status && k < pieces->count; k++)
    if (pieces->items[k].part & parts) status = differentiate(ground->pool, &pieces->items[k], &list);
  if (!status) status = build(ground, fields, &list, jacobian);
  HalexArenaFree(&list.pieces.arena);
  return status;
}

void HalexDerivativesMend(int64_t count, double values[])
{
  if (isfinite(HalexVectorLargest((PetscInt)count, values))) return;
  for (int64_t i = 0; i < count; i++)
    if (!isfinite(values[i])) values[i] = 0;
}

PetscErrorCode HalexJacobianUpdate(HalexJacobian *jacobian, const HalexGround *ground,
                                   const HalexSources *sources)
{
  const PetscInt cells = jacobian->op->layout.cells;
  HalexPlanRun(&jacobian->plan, ground, sources, jacobian->changing_count, jacobian->values, false);
  for (int k = 0; k < jacobian->changing_count; k++) {
    double *values = jacobian->values + (ptrdiff_t)k * cells;
    HalexDerivativesMend(cells, values);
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
