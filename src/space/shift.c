// A coordinate is shifted by half cells, and only along its own axis. Any other symbol that has a place is
// shifted by whole cells.
#include "space/shift.h"

#include "formula/lower.h"
#include "formula/walk.h"

#include <math.h>

typedef struct {
  HalexPool *pool;
  const HalexShiftedFormula *shape;
} ShapeShifter;

static bool has_place(HalexExpr node)
{
  return node->op == HALEX_OP_SYMBOL && !HalexExprIsUniform(node);
}

static void note_symbol(const HalexSymbol *symbol, int axis_count, HalexShiftedFormula *shape)
{
  const bool is_coordinate = symbol->kind == HALEX_SYMBOL_COORDINATE;
  for (int a = 0; a < axis_count; a++) {
    if (is_coordinate && a != symbol->index)
      continue;
    // A face counts with the cell below it.
    const int cell = is_coordinate ? (int)floor(symbol->shift[a] / 2.0) : symbol->shift[a];
    const bool is_new = HalexAxisSetHas(shape->axes, a) && cell != shape->shift[a];
    shape->is_of_one_cell &= !is_new && !(is_coordinate && symbol->shift[a] % 2 != 0);
    shape->shift[a] = HalexAxisSetHas(shape->axes, a) ? PetscMin(shape->shift[a], cell) : cell;
    shape->axes |= 1U << (unsigned)a;
  }
}

static HalexExpr shift_back(HalexExpr node, void *context)
{
  const ShapeShifter *shifter = context;
  if (!has_place(node))
    return NULL;

  HalexSymbol symbol = node->symbol;
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    int shift = shifter->shape->shift[a];
    if (symbol.kind == HALEX_SYMBOL_COORDINATE)
      shift = a == symbol.index ? 2 * shift : 0;
    symbol.shift[a] = (int16_t)(symbol.shift[a] - shift);
  }
  return HalexExprSymbol(shifter->pool, symbol);
}

PetscErrorCode HalexExprShape(HalexPool *pool, HalexExpr expr, int axis_count, HalexShiftedFormula *shape)
{
  *shape = (HalexShiftedFormula){.formula = expr, .is_of_one_cell = true};
  HalexWalk walk = {0};
  int root;
  const PetscErrorCode status = HalexWalkAdd(&walk, expr, NULL, NULL, &root);
  for (int v = 0; v < walk.count; v++) {
    HalexExpr node = walk.visits[v].node;
    shape->has_calls |= node->op == HALEX_OP_FUNCTION || node->op == HALEX_OP_POWER;
    if (has_place(node))
      note_symbol(&node->symbol, axis_count, shape);
  }
  HalexArenaFree(&walk.arena);
  PetscCall(status);

  shape->formula = HalexExprRewrite(pool, expr, shift_back, &(ShapeShifter){pool, shape});
  return HalexPoolStatus(pool);
}
