// Placing a formula at a cell or a face: each symbol is replaced by its values in the cells there.
#include "space/cell_class.h"

#include "space/inputs.h"

int HalexCellClassBeyond(const HalexCellClass *cell_class, HalexOffset offset, int axis)
{
  if (offset.shift[axis] < -cell_class->room[axis][0])
    return 0;
  return offset.shift[axis] > cell_class->room[axis][1] ? 1 : -1;
}

int HalexCellClassWallSide(const HalexCellClass *cell_class, HalexFace face)
{
  if (HalexCellClassBeyond(cell_class, face.lower, face.axis) == 0)
    return 0;
  return HalexCellClassBeyond(cell_class, HalexOffsetMove(face.lower, face.axis, 1), face.axis);
}

HalexOffset HalexCellClassMirror(const HalexCellClass *cell_class, HalexOffset offset, int axis)
{
  const int first = -cell_class->room[axis][0];
  const int last = cell_class->room[axis][1];
  const int shift = offset.shift[axis];

  // On a very short axis the image may lie past the other wall, and the last cell stands in for it.
  if (shift < first)
    offset.shift[axis] = PetscMin(2 * first - 1 - shift, last);
  if (shift > last)
    offset.shift[axis] = PetscMax(2 * last + 1 - shift, first);
  return offset;
}

HalexFace HalexCellClassWall(const HalexCellClass *cell_class, HalexOffset offset, int axis, int side)
{
  offset.shift[axis] = side ? cell_class->room[axis][1] : -cell_class->room[axis][0] - 1;
  return (HalexFace){offset, axis};
}

// A point halfway between two cells, which may be the same. Data come from `cells`, which lie inside.
typedef struct {
  const HalexCellClass *cell_class;
  HalexOffset ends[2], cells[2];
  HalexFace face; // its axis is -1 if the point is no face
  HalexFaceState state;
  const void *context;
} SamplePoint;

static HalexExpr shifted(HalexPool *pool, HalexSymbolKind kind, int index, HalexOffset offset)
{
  HalexSymbol symbol = {.kind = kind, .index = index};
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    symbol.shift[a] = (int16_t)offset.shift[a];
  return HalexExprSymbol(pool, symbol);
}

HalexExpr HalexCellClassField(const HalexCellClass *cell_class, int field, HalexOffset offset)
{
  return shifted(cell_class->pool, HALEX_SYMBOL_FIELD, field, offset);
}

static HalexExpr averaged(const SamplePoint *point, HalexSymbolKind kind, int index)
{
  HalexPool *pool = point->cell_class->pool;
  return HalexExprMean(pool, shifted(pool, kind, index, point->cells[0]),
                       shifted(pool, kind, index, point->cells[1]));
}

// The Darcy flux along `axis`: its own value on a face across that axis, and elsewhere the mean over the
// faces.
static HalexExpr place_flow(const SamplePoint *point, int axis)
{
  const HalexModel *model = point->cell_class->model;
  if (point->face.axis != axis)
    return HalexExprMean(point->cell_class->pool,
                         averaged(point, HALEX_SYMBOL_DATA, HalexInputsFlow(model, axis, 0)),
                         averaged(point, HALEX_SYMBOL_DATA, HalexInputsFlow(model, axis, 1)));

  // A face is the upper one of the cell below it, unless it is the lower wall.
  const int side = HalexCellClassWallSide(point->cell_class, point->face) != 0;
  return shifted(point->cell_class->pool, HALEX_SYMBOL_DATA, HalexInputsFlow(model, axis, side),
                 point->cells[0]);
}

static HalexExpr place_symbol(HalexExpr node, void *context);

// random() is data: each cell has its own draw, and a point between two has their mean.
static HalexExpr place_random(const SamplePoint *point, HalexExpr node)
{
  HalexPool *pool = point->cell_class->pool;
  HalexExpr draws[2];
  for (int k = 0; k < 2; k++) {
    SamplePoint in_cell = *point;
    in_cell.cells[0] = point->cells[k];
    in_cell.cells[1] = point->cells[k];
    const HalexExpr number = shifted(pool, HALEX_SYMBOL_CELL, 0, point->cells[k]);
    const HalexExpr seed = HalexExprRewrite(pool, node->args[0], place_symbol, &in_cell);
    draws[k] = HalexExprApply(pool, HALEX_OP_RANDOM, seed, number, NULL);
  }
  return HalexExprMean(pool, draws[0], draws[1]);
}

static HalexExpr place_symbol(HalexExpr node, void *context)
{
  const SamplePoint *point = context;
  HalexPool *pool = point->cell_class->pool;
  if (node->op == HALEX_OP_RANDOM)
    return place_random(point, node);
  if (node->op != HALEX_OP_SYMBOL)
    return NULL;

  const int index = node->symbol.index;
  switch (node->symbol.kind) {
  case HALEX_SYMBOL_FIELD:
    if (point->state)
      return point->state(point->cell_class, index, point->face, point->context);
    return averaged(point, HALEX_SYMBOL_FIELD, index);
  case HALEX_SYMBOL_DATA:
  case HALEX_SYMBOL_VARYING_DATA:
  case HALEX_SYMBOL_DATA_RATE:
    return averaged(point, node->symbol.kind, index);
  case HALEX_SYMBOL_FLOW:
    return place_flow(point, index);
  case HALEX_SYMBOL_COORDINATE: {
    // The shift of a coordinate counts half cells.
    const int halves = point->ends[0].shift[index] + point->ends[1].shift[index];
    return shifted(pool, HALEX_SYMBOL_COORDINATE, index, HalexOffsetMove(HALEX_OWN_CELL, index, halves));
  }
  default:
    return node;
  }
}

HalexExpr HalexCellClassAtCell(const HalexCellClass *cell_class, HalexExpr expr, HalexOffset offset)
{
  return HalexCellClassBetween(cell_class, expr, offset, offset, 0);
}

HalexExpr HalexCellClassBetween(const HalexCellClass *cell_class, HalexExpr expr, HalexOffset a,
                                HalexOffset b, int axis)
{
  const bool adjacent = b.shift[axis] == a.shift[axis] + 1;
  SamplePoint point = {
      .cell_class = cell_class, .ends = {a, b}, .cells = {a, b}, .face = {a, adjacent ? axis : -1}};
  return HalexExprRewrite(cell_class->pool, expr, place_symbol, &point);
}

HalexExpr HalexCellClassAtFace(const HalexCellClass *cell_class, HalexExpr expr, HalexFace face,
                               HalexFaceState state, const void *context)
{
  const HalexOffset a = face.lower;
  const HalexOffset b = HalexOffsetMove(a, face.axis, 1);
  SamplePoint point = {.cell_class = cell_class,
                       .ends = {a, b},
                       .cells = {HalexCellClassMirror(cell_class, a, face.axis),
                                 HalexCellClassMirror(cell_class, b, face.axis)},
                       .face = face,
                       .state = state,
                       .context = context};
  return HalexExprRewrite(cell_class->pool, expr, place_symbol, &point);
}
