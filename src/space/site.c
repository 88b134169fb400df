#include "space/site.h"

#include "space/inputs.h"

HalexExpr HalexFieldSymbol(HalexPool *pool, int field)
{
  return HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_FIELD, .index = field});
}

typedef struct {
  int after, least;
} Search;

static HalexExpr look_for(HalexExpr node, void *context)
{
  Search *search = context;
  if (!(node->uses & HALEX_USES(HALEX_SYMBOL_FIELD))) return node;
  const int field = node->op == HALEX_OP_SYMBOL ? node->symbol.index : -1;
  if (field > search->after && (search->least < 0 || field < search->least)) search->least = field;
  return NULL;
}

int HalexExprNextField(HalexPool *pool, HalexExpr expr, int after)
{
  Search search = {after, -1};
  HalexExprRewrite(pool, expr, look_for, &search);
  return search.least;
}

bool HalexExprUsesField(HalexPool *pool, HalexExpr expr, int field)
{
  return HalexExprNextField(pool, expr, field - 1) == field;
}

HalexExpr HalexExprMean(HalexPool *pool, HalexExpr a, HalexExpr b)
{
  return a == b ? a : HalexExprScale(pool, 0.5, HalexExprAdd(pool, a, b));
}

HalexExpr HalexExprBlend(HalexPool *pool, double a, HalexExpr x, double b, HalexExpr y)
{
  return HalexExprAdd(pool, HalexExprScale(pool, a, x), HalexExprScale(pool, b, y));
}

int HalexSiteBeyond(const HalexSite *site, HalexSpot spot, int axis)
{
  if (spot.shift[axis] < -site->room[axis][0]) return 0;
  return spot.shift[axis] > site->room[axis][1] ? 1 : -1;
}

int HalexSiteWallSide(const HalexSite *site, HalexFace face)
{
  if (HalexSiteBeyond(site, face.lower, face.axis) == 0) return 0;
  return HalexSiteBeyond(site, HalexSpotMove(face.lower, face.axis, 1), face.axis);
}

HalexSpot HalexSiteMirror(const HalexSite *site, HalexSpot spot, int axis)
{
  const int first = -site->room[axis][0], last = site->room[axis][1], shift = spot.shift[axis];
  if (shift < first) spot.shift[axis] = PetscMin(2 * first - 1 - shift, last);
  if (shift > last) spot.shift[axis] = PetscMax(2 * last + 1 - shift, first);
  return spot;
}

HalexFace HalexSiteWall(const HalexSite *site, HalexSpot spot, int axis, int side)
{
  spot.shift[axis] = side ? site->room[axis][1] : -site->room[axis][0] - 1;
  return (HalexFace){spot, axis};
}

// A wall that the flux defines says nothing of the slope, so other equations see a mirror there.
static HalexBoundary condition(const HalexSite *site, int field, int axis, int side)
{
  const HalexBoundary *given = &site->model->fields[field].boundary[axis][side];
  if (!site->cut[axis][side] && given->kind != HALEX_BOUNDARY_FLUX) return *given;
  const HalexExpr zero = HalexExprConstant(site->pool, 0);
  return (HalexBoundary){HALEX_BOUNDARY_NO_FLUX, zero, HalexExprConstant(site->pool, 1), zero};
}

static bool transports(const HalexSite *site, int field)
{
  const HalexField *equation = &site->model->fields[site->field];
  for (int k = 0; k < equation->term_count; k++) {
    const HalexTerm *term = &equation->terms[k];
    if (term->kind != HALEX_TERM_DIFFUSION && term->kind != HALEX_TERM_ADVECTION) continue;
    if (HalexExprUsesField(site->pool, term->argument, field) ||
        HalexExprUsesField(site->pool, term->coefficient, field))
      return true;
  }
  return false;
}

// An equation that only differentiates other fields, like v in du/dt = v, dv/dt = lap(u), needs no condition
// of its own. Unless it is given one, the default must not override theirs.
bool HalexSiteIsSealed(const HalexSite *site, int axis, int side)
{
  if (condition(site, site->field, axis, side).kind != HALEX_BOUNDARY_NO_FLUX) return false;
  if (transports(site, site->field)) return true;
  bool others_open = false;
  for (int field = 0; field < site->model->field_count && !others_open; field++)
    others_open =
        condition(site, field, axis, side).kind != HALEX_BOUNDARY_NO_FLUX && transports(site, field);
  if (!others_open) return true;
  char key[256];
  snprintf(key, sizeof key, "boundary.%s", site->model->fields[site->field].name);
  return HalexModelHas(site->model, key);
}

bool HalexSiteIsPinned(const HalexSite *site, HalexExpr expr, int axis, int side)
{
  for (int field = -1; (field = HalexExprNextField(site->pool, expr, field)) >= 0;)
    if (!HalexExprIs(condition(site, field, axis, side).b, 0)) return false;
  return true;
}

// A point halfway between two cells, which may be the same. Data come from `cells`, which lie inside.
typedef struct {
  const HalexSite *site;
  HalexSpot ends[2], cells[2];
  HalexFace face; // its axis is -1 if the point is no face
  HalexState state;
  const void *context;
} Point;

static HalexExpr shifted(HalexPool *pool, HalexSymbolKind kind, int index, HalexSpot spot)
{
  HalexSymbol symbol = {.kind = kind, .index = index};
  for (int a = 0; a < HALEX_MAX_AXES; a++) symbol.shift[a] = (int16_t)spot.shift[a];
  return HalexExprSymbol(pool, symbol);
}

static HalexExpr averaged(const Point *point, HalexSymbolKind kind, int index)
{
  HalexPool *pool = point->site->pool;
  return HalexExprMean(pool, shifted(pool, kind, index, point->cells[0]),
                       shifted(pool, kind, index, point->cells[1]));
}

static HalexExpr place_flow(const Point *point, int axis)
{
  const HalexModel *model = point->site->model;
  if (point->face.axis != axis)
    return HalexExprMean(point->site->pool,
                         averaged(point, HALEX_SYMBOL_DATA, HalexInputsFlow(model, axis, 0)),
                         averaged(point, HALEX_SYMBOL_DATA, HalexInputsFlow(model, axis, 1)));
  const int side = HalexSiteWallSide(point->site, point->face) != 0;
  return shifted(point->site->pool, HALEX_SYMBOL_DATA, HalexInputsFlow(model, axis, side), point->cells[0]);
}

// The shift of a coordinate counts half cells.
static HalexExpr place_symbol(HalexExpr node, void *context)
{
  const Point *point = context;
  HalexPool *pool = point->site->pool;
  if (node->op == HALEX_OP_RANDOM) {
    Point cell = *point;
    HalexExpr draws[2];
    for (int k = 0; k < 2; k++) {
      cell.cells[0] = cell.cells[1] = point->cells[k];
      draws[k] =
          HalexExprApply(pool, HALEX_OP_RANDOM, HalexExprRewrite(pool, node->args[0], place_symbol, &cell),
                         shifted(pool, HALEX_SYMBOL_CELL, 0, point->cells[k]), NULL);
    }
    return HalexExprMean(pool, draws[0], draws[1]);
  }
  if (node->op != HALEX_OP_SYMBOL) return NULL;
  const int index = node->symbol.index;
  switch (node->symbol.kind) {
  case HALEX_SYMBOL_FIELD:
    if (point->state) return point->state(point->site, index, point->face, point->context);
    return averaged(point, HALEX_SYMBOL_FIELD, index);
  case HALEX_SYMBOL_DATA:
    return averaged(point, HALEX_SYMBOL_DATA, index);
  case HALEX_SYMBOL_FLOW:
    return place_flow(point, index);
  case HALEX_SYMBOL_COORDINATE: {
    const int halves = point->ends[0].shift[index] + point->ends[1].shift[index];
    return shifted(pool, HALEX_SYMBOL_COORDINATE, index, HalexSpotMove((HalexSpot){0}, index, halves));
  }
  default:
    return node;
  }
}

HalexExpr HalexSiteAtCell(const HalexSite *site, HalexExpr expr, HalexSpot spot)
{
  return HalexSiteBetween(site, expr, spot, spot, 0);
}

HalexExpr HalexSiteBetween(const HalexSite *site, HalexExpr expr, HalexSpot a, HalexSpot b, int axis)
{
  const bool adjacent = b.shift[axis] == a.shift[axis] + 1;
  Point point = {site, {a, b}, {a, b}, {a, adjacent ? axis : -1}, NULL, NULL};
  return HalexExprRewrite(site->pool, expr, place_symbol, &point);
}

HalexExpr HalexSiteAtFace(const HalexSite *site, HalexExpr expr, HalexFace face, HalexState state,
                          const void *context)
{
  const HalexSpot a = face.lower, b = HalexSpotMove(a, face.axis, 1);
  Point point = {site, {a, b}, {HalexSiteMirror(site, a, face.axis), HalexSiteMirror(site, b, face.axis)},
                 face, state,  context};
  return HalexExprRewrite(site->pool, expr, place_symbol, &point);
}

static HalexSpot inner_cell(const HalexSite *site, HalexFace wall)
{
  return HalexSiteMirror(site, wall.lower, wall.axis);
}

// Fields that the condition itself mentions are those of the cell inside.
static HalexBoundary condition_on(const HalexSite *site, int field, HalexFace wall)
{
  HalexBoundary placed = condition(site, field, wall.axis, HalexSiteWallSide(site, wall));
  const HalexSpot inside = inner_cell(site, wall);
  placed.a = HalexSiteAtFace(site, placed.a, wall, HalexStateOfCell, &inside);
  placed.b = HalexSiteAtFace(site, placed.b, wall, HalexStateOfCell, &inside);
  placed.g = HalexSiteAtFace(site, placed.g, wall, HalexStateOfCell, &inside);
  return placed;
}

// The wall value w of the line through the value u at a distance d: a w + b (w - u) / d = g.
static HalexExpr wall_value(const HalexSite *site, int field, HalexFace wall, HalexSpot cell)
{
  HalexPool *pool = site->pool;
  const HalexBoundary on = condition_on(site, field, wall);
  if (HalexExprIs(on.b, 0)) return HalexExprDivide(pool, on.g, on.a);
  const int axis = wall.axis;
  const double distance =
      PetscAbsReal(cell.shift[axis] - wall.lower.shift[axis] - 0.5) * site->model->axes[axis].width;
  const HalexExpr u = shifted(pool, HALEX_SYMBOL_FIELD, field, cell);
  return HalexExprDivide(pool, HalexExprBlend(pool, distance, on.g, 1, HalexExprMultiply(pool, on.b, u)),
                         HalexExprBlend(pool, distance, on.a, 1, on.b));
}

HalexExpr HalexStateOfWall(const HalexSite *site, int field, HalexFace face, const void *context)
{
  (void)context;
  return wall_value(site, field, face, inner_cell(site, face));
}

HalexExpr HalexStateOfCell(const HalexSite *site, int field, HalexFace face, const void *context)
{
  const HalexSpot spot = *(const HalexSpot *)context, mirror = HalexSiteMirror(site, spot, face.axis);
  const HalexExpr u = shifted(site->pool, HALEX_SYMBOL_FIELD, field, mirror);
  const int side = HalexSiteBeyond(site, spot, face.axis);
  if (side < 0) return u;
  const HalexExpr wall = wall_value(site, field, HalexSiteWall(site, spot, face.axis, side), mirror);
  return wall == u ? u : HalexExprBlend(site->pool, 2, wall, -1, u);
}

// (w - u) / d, written so that it is exactly g / b where a = 0.
static HalexExpr field_slope(const HalexSite *site, int field, HalexFace wall)
{
  HalexPool *pool = site->pool;
  const HalexBoundary on = condition_on(site, field, wall);
  const HalexExpr u = shifted(pool, HALEX_SYMBOL_FIELD, field, inner_cell(site, wall));
  return HalexExprDivide(pool, HalexExprSubtract(pool, on.g, HalexExprMultiply(pool, on.a, u)),
                         HalexExprBlend(pool, site->model->axes[wall.axis].width / 2, on.a, 1, on.b));
}

HalexExpr HalexSiteOutwardSlope(const HalexSite *site, HalexExpr expr, HalexFace wall)
{
  HalexPool *pool = site->pool;
  const HalexExpr x =
      HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_COORDINATE, .index = wall.axis});
  HalexExpr slope =
      HalexSiteAtFace(site, HalexExprDifferentiate(pool, expr, x), wall, HalexStateOfWall, NULL);
  slope = HalexExprScale(pool, HalexSiteWallSide(site, wall) ? 1 : -1, slope);
  for (int field = -1; (field = HalexExprNextField(pool, expr, field)) >= 0;) {
    const HalexExpr partial = HalexExprDifferentiate(pool, expr, HalexFieldSymbol(pool, field));
    if (HalexExprIs(partial, 0)) continue;
    const HalexExpr on_wall = HalexSiteAtFace(site, partial, wall, HalexStateOfWall, NULL);
    slope = HalexExprAdd(pool, slope, HalexExprMultiply(pool, on_wall, field_slope(site, field, wall)));
  }
  return slope;
}
