// Every kind of boundary closes the discretisation with a relation a u + b du/dn = g. The line through the
// value u of a cell at the distance d from the wall has the wall value w with a w + b (w - u) / d = g, so
//   w = (d g + b u) / (d a + b),   du/dn = (g - a u) / (d a + b),
// and the ghost cell that mirrors that cell holds 2 w - u.
#include "space/boundary/walls.h"

#include "model/bounds.h"
#include "space/boundary/kinds.h"
#include "space/metric.h"
#include "space/terms/term_type.h"

// The cut edge of a subdomain is a no-flux wall, whatever the field's own condition is.
static const HalexBoundaryType *type_on(const HalexCellClass *cell_class, int field, int axis, int side)
{
  const HalexBoundaryKind given = cell_class->model->fields[field].boundary[axis][side].kind;
  return HalexBoundaryTypeOf(cell_class->cut[axis][side] ? HALEX_BOUNDARY_NO_FLUX : given);
}

static HalexBoundary closure(const HalexCellClass *cell_class, int field, int axis, int side)
{
  const HalexBoundary *given = &cell_class->model->fields[field].boundary[axis][side];
  return type_on(cell_class, field, axis, side)->closure(cell_class->pool, given);
}

// Whether some face flux in the class's equation reads the field.
static bool fluxes_read(const HalexCellClass *cell_class, int field)
{
  const HalexField *equation = &cell_class->model->fields[cell_class->field];
  for (int k = 0; k < equation->term_count; k++) {
    const HalexTerm *term = &equation->terms[k];
    if (!HalexTermTypeOf(term)->has_face_flux)
      continue;
    if (HalexExprUsesField(cell_class->pool, term->argument, field) ||
        HalexExprUsesField(cell_class->pool, term->coefficient, field))
      return true;
  }
  return false;
}

static bool fluxes_read_an_open_field(const HalexCellClass *cell_class, int axis, int side)
{
  for (int field = 0; field < cell_class->model->field_count; field++)
    if (!type_on(cell_class, field, axis, side)->blocks_transport && fluxes_read(cell_class, field))
      return true;
  return false;
}

bool HalexWallIsSealed(const HalexCellClass *cell_class, int axis, int side)
{
  const int own = cell_class->field;
  if (!type_on(cell_class, own, axis, side)->blocks_transport)
    return false;
  if (fluxes_read(cell_class, own) || !fluxes_read_an_open_field(cell_class, axis, side))
    return true;

  // An equation that only differentiates other fields, like v in du/dt = v, dv/dt = lap(u), needs no
  // condition of its own. Unless it is given one, the default must not override theirs.
  char key[sizeof "boundary." + HALEX_MAX_KEY_BYTES];
  snprintf(key, sizeof key, "boundary.%s", cell_class->model->fields[own].name);
  return HalexModelHas(cell_class->model, key);
}

bool HalexWallIsDirichlet(const HalexCellClass *cell_class, HalexExpr expr, int axis, int side)
{
  HalexPool *pool = cell_class->pool;
  for (int f = HalexExprNextField(pool, expr, -1); f >= 0; f = HalexExprNextField(pool, expr, f))
    if (!HalexExprIs(closure(cell_class, f, axis, side).b, 0))
      return false;
  return true;
}

// A total flux fixes the slope only if it is zero and is all plain diffusion.
bool HalexWallLeavesSlopeOpen(const HalexCellClass *cell_class, int axis, int side)
{
  const HalexModel *model = cell_class->model;
  for (int field = 0; field < model->field_count; field++)
    if (HalexBoundaryTypeOf(model->fields[field].boundary[axis][side].kind)->prescribes_inflow)
      return true;

  const HalexField *equation = &model->fields[cell_class->field];
  for (int k = 0; k < equation->term_count; k++)
    if (HalexAxisSetHas(HalexTermTraitsOf(model, &equation->terms[k]).sloped_walls, axis))
      return HalexWallIsSealed(cell_class, axis, side);
  return false;
}

static HalexOffset cell_beside(const HalexCellClass *cell_class, HalexFace wall)
{
  return HalexCellClassMirror(cell_class, wall.lower, wall.axis);
}

// The closure with a, b and g taken on the wall. Fields that they mention are those of the cell beside it.
static HalexBoundary closure_on(const HalexCellClass *cell_class, int field, HalexFace wall)
{
  const HalexOffset inside = cell_beside(cell_class, wall);
  HalexBoundary placed = closure(cell_class, field, wall.axis, HalexCellClassWallSide(cell_class, wall));
  placed.a = HalexCellClassAtFace(cell_class, placed.a, wall, HalexCellOrGhostValue, &inside);
  placed.b = HalexCellClassAtFace(cell_class, placed.b, wall, HalexCellOrGhostValue, &inside);
  placed.g = HalexCellClassAtFace(cell_class, placed.g, wall, HalexCellOrGhostValue, &inside);
  return placed;
}

// w = (d g + b u) / (d a + b)
static HalexExpr wall_value_from(const HalexCellClass *cell_class, int field, HalexFace wall,
                                 HalexOffset cell)
{
  HalexPool *pool = cell_class->pool;
  const HalexBoundary on = closure_on(cell_class, field, wall);
  if (HalexExprIs(on.b, 0))
    return HalexExprDivide(pool, on.g, on.a);

  const double distance = HalexMetricWallDistance(cell_class, cell, wall);
  const HalexExpr u = HalexCellClassField(cell_class, field, cell);
  const HalexExpr divisor = HalexExprBlend(pool, distance, on.a, 1, on.b);
  const HalexExpr numerator = HalexExprBlend(pool, distance, on.g, 1, HalexExprMultiply(pool, on.b, u));
  return HalexExprDivide(pool, numerator, divisor);
}

HalexExpr HalexWallValue(const HalexCellClass *cell_class, int field, HalexFace wall, const void *context)
{
  (void)context;
  return wall_value_from(cell_class, field, wall, cell_beside(cell_class, wall));
}

HalexExpr HalexCellOrGhostValue(const HalexCellClass *cell_class, int field, HalexFace face,
                                const void *context)
{
  const HalexOffset cell = *(const HalexOffset *)context;
  const HalexOffset mirror = HalexCellClassMirror(cell_class, cell, face.axis);
  const HalexExpr u = HalexCellClassField(cell_class, field, mirror);
  const int side = HalexCellClassBeyond(cell_class, cell, face.axis);
  if (side < 0)
    return u;

  const HalexFace wall = HalexCellClassWall(cell_class, cell, face.axis, side);
  const HalexExpr w = wall_value_from(cell_class, field, wall, mirror);
  return w == u ? u : HalexExprBlend(cell_class->pool, 2, w, -1, u);
}

// du/dn = (g - a u) / (d a + b), which is exactly g / b where a = 0.
static HalexExpr field_slope(const HalexCellClass *cell_class, int field, HalexFace wall)
{
  HalexPool *pool = cell_class->pool;
  const HalexBoundary on = closure_on(cell_class, field, wall);
  const HalexOffset inside = cell_beside(cell_class, wall);
  const double distance = HalexMetricWallDistance(cell_class, inside, wall);

  const HalexExpr u = HalexCellClassField(cell_class, field, inside);
  const HalexExpr divisor = HalexExprBlend(pool, distance, on.a, 1, on.b);
  const HalexExpr numerator = HalexExprSubtract(pool, on.g, HalexExprMultiply(pool, on.a, u));
  return HalexExprDivide(pool, numerator, divisor);
}

// dq/dn = n dq/dx + the sum over the fields of (dq/du) du/dn
HalexExpr HalexWallOutwardSlope(const HalexCellClass *cell_class, HalexExpr expr, HalexFace wall)
{
  HalexPool *pool = cell_class->pool;
  const double normal = HalexCellClassWallSide(cell_class, wall) ? 1 : -1;
  const HalexExpr x =
      HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_COORDINATE, .index = wall.axis});
  const HalexExpr along_x = HalexExprDifferentiate(pool, expr, x);
  HalexExpr slope =
      HalexExprScale(pool, normal, HalexCellClassAtFace(cell_class, along_x, wall, HalexWallValue, NULL));

  for (int f = HalexExprNextField(pool, expr, -1); f >= 0; f = HalexExprNextField(pool, expr, f)) {
    const HalexExpr partial = HalexExprDifferentiate(pool, expr, HalexFieldSymbol(pool, f));
    if (HalexExprIs(partial, 0))
      continue;
    const HalexExpr on_wall = HalexCellClassAtFace(cell_class, partial, wall, HalexWallValue, NULL);
    slope = HalexExprAdd(pool, slope, HalexExprMultiply(pool, on_wall, field_slope(cell_class, f, wall)));
  }
  return slope;
}
