#include "space/evaluate/tabulate.h"

#include "space/shift.h"

enum { MOST_TABLES = 8 }; // which bounds their memory

typedef struct {
  const HalexGridData *grid_data;
  int data_count, count;
  HalexExpr formulas[MOST_TABLES];
  PetscErrorCode status;
} CoefficientTables;

// One that varies along a single axis is cheap where it matters, and smaller as it is.
static HalexExpr replace(HalexExpr node, void *context)
{
  CoefficientTables *tables = context;
  HalexPool *pool = tables->grid_data->pool;
  if (!HalexExprIsStatic(node))
    return NULL;
  if (node->arity == 0 || tables->status)
    return node;

  HalexShiftedFormula shape;
  tables->status = HalexExprShape(pool, node, tables->grid_data->grid->geometry.axis_count, &shape);
  const bool has_several_axes = (shape.axes & (shape.axes - 1)) != 0;
  if (!shape.has_calls || !has_several_axes)
    return node;
  if (!shape.is_of_one_cell)
    return NULL;

  int k = 0;
  while (k < tables->count && tables->formulas[k] != shape.formula)
    k++;
  if (k == MOST_TABLES)
    return node;
  tables->formulas[k] = shape.formula;
  tables->count = PetscMax(tables->count, k + 1);

  HalexSymbol symbol = {.kind = HALEX_SYMBOL_DATA, .index = tables->data_count + k};
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    symbol.shift[a] = (int16_t)shape.shift[a];
  return HalexExprSymbol(pool, symbol);
}

PetscErrorCode HalexCoefficientsTabulate(HalexGridData *grid_data, int data_count, HalexRegionTerms *terms,
                                         HalexArena *arena)
{
  CoefficientTables tables = {.grid_data = grid_data, .data_count = data_count};
  for (HalexRegionTerm *term = terms->items; term && term < terms->items + terms->count; term++)
    if (term->part & HALEX_PARTS_DIFFUSION)
      term->formula = HalexExprRewrite(grid_data->pool, term->formula, replace, &tables);
  PetscCall(tables.status);
  if (tables.count == 0)
    return HalexPoolStatus(grid_data->pool);

  const HalexBox *box = &grid_data->data.box;
  const int64_t cells = HalexBoxVolume(box);
  double *values;
  double *outputs[MOST_TABLES];
  PetscCall(HalexArenaNew(arena, (data_count + tables.count) * cells, &values));
  if (data_count > 0)
    PetscCall(PetscArraycpy(values, grid_data->data.values, data_count * cells));
  for (int k = 0; k < tables.count; k++)
    outputs[k] = values + (data_count + k) * cells;

  HalexSampler *sampler;
  PetscCall(HalexSamplerCreate(grid_data->pool, grid_data->grid, box, grid_data->data, tables.count,
                               tables.formulas, false, &sampler));
  HalexSamplerRun(sampler, &(HalexSources){0}, box, outputs, false);
  HalexSamplerDestroy(&sampler);
  grid_data->data.values = values;
  return PETSC_SUCCESS;
}
