// A side is closed unless the user says otherwise, which is easy to forget where a flow runs into it: the
// field then piles up there. The velocity of a flux f(u) is (f(u) - f(0)) / u. One that changes with time or
// with the fields is looked at again during the run.
#include "space/boundary/outlets.h"

#include "base/counters.h"
#include "model/bounds.h"
#include "space/boundary/walls.h"
#include "space/metric.h"
#include "space/spaceimpl.h"

// Shares of the largest speed on the grid. A slower flow is round-off in one that runs along the wall, or,
// where the fields make the flow, the tail of a wave that has not arrived.
static const double NEGLIGIBLE_FLOW = 1e-9;
static const double NEGLIGIBLE_WAVE = 1e-3;
// Data and fields are known at the centres only. A velocity that vanishes on the wall seems to be at most its
// change from there to the next face, so it has to pass a little more than that.
static const double RESOLVED_CHANGES = 1.5;

enum { KEY_BYTES = 2 * HALEX_MAX_KEY_BYTES + sizeof "boundary.._min" };

static void write_key(const HalexModel *model, const HalexOutlet *outlet, char key[KEY_BYTES])
{
  snprintf(key, KEY_BYTES, "boundary.%s.%s_%s", model->fields[outlet->field].name,
           model->geometry.axes[outlet->axis].name, outlet->side ? "max" : "min");
}

static bool is_named(const HalexModel *model, const HalexOutlet *outlet)
{
  char own[KEY_BYTES], all[KEY_BYTES];
  write_key(model, outlet, own);
  snprintf(all, sizeof all, "boundary.%s.all", model->fields[outlet->field].name);
  return HalexModelHas(model, own) || HalexModelHas(model, all);
}

static HalexExpr velocity_of(HalexPool *pool, const HalexCurrent *current)
{
  const HalexExpr u = HalexFieldSymbol(pool, current->field);
  const HalexExpr slope = HalexExprDifferentiate(pool, current->flux, u);
  if (!HalexExprUsesField(pool, slope, current->field))
    return slope;

  const HalexExpr carried =
      HalexExprSubtract(pool, current->flux, HalexExprWithoutField(pool, current->flux, current->field));
  return HalexExprApply(pool, HALEX_OP_IF, u, HalexExprDivide(pool, carried, u), slope);
}

// That of all the currents that the wall stops, on the wall and on the next face.
static void add_up_currents(const HalexSpeeds *speeds, const HalexCellClass *cell_class, HalexOutlet *outlet,
                            HalexExpr velocities[2])
{
  HalexPool *pool = cell_class->pool;
  const HalexFace wall = HalexFaceOf(HALEX_OWN_CELL, outlet->axis, outlet->side);
  const HalexFace next = HalexFaceOf(HALEX_OWN_CELL, outlet->axis, 1 - outlet->side);
  velocities[0] = HalexExprConstant(pool, 0);
  velocities[1] = velocities[0];

  for (int k = 0; k < speeds->count; k++) {
    const HalexCurrent *current = &speeds->currents[k];
    if (current->field != outlet->field || current->axis != outlet->axis ||
        current->closed_walls[outlet->side] != HALEX_WALL_STOPS_FLUX)
      continue;
    outlet->is_darcy |= (current->flux->uses & HALEX_USES(HALEX_SYMBOL_FLOW)) != 0;

    const HalexExpr factor = HalexCellClassAtCell(cell_class, current->factor, HALEX_OWN_CELL);
    const HalexExpr velocity = velocity_of(pool, current);
    const HalexExpr placed[2] = {HalexCellClassAtFace(cell_class, velocity, wall, HalexWallValue, NULL),
                                 HalexCellClassAtFace(cell_class, velocity, next, NULL, NULL)};
    for (int face = 0; face < 2; face++)
      velocities[face] = HalexExprBlend(pool, 1, velocities[face], outlet->side ? 1 : -1,
                                        HalexExprMultiply(pool, factor, placed[face]));
  }
}

// Not negative. Water that enters without its solute is as likely a slip, so a Darcy flow counts both ways.
static HalexExpr outward_velocity(const HalexSpace *space, HalexOutlet *outlet)
{
  const HalexModel *model = space->model;
  HalexPool *pool = model->pool;
  const HalexExpr zero = HalexExprConstant(pool, 0);
  HalexCellClass cell_class = {.model = model, .pool = pool, .field = outlet->field};
  cell_class.room[outlet->axis][1 - outlet->side] = model->geometry.axes[outlet->axis].cells > 1 ? 1 : 0;

  HalexExpr velocities[2];
  add_up_currents(&space->speeds, &cell_class, outlet, velocities);
  if (HalexExprIs(velocities[0], 0) || !HalexWallIsSealed(&cell_class, outlet->axis, outlet->side))
    return zero;
  if (outlet->is_darcy)
    return HalexExprAbs(pool, velocities[0]);

  const HalexExpr change = HalexExprAbs(pool, HalexExprSubtract(pool, velocities[0], velocities[1]));
  const HalexExpr resolved = HalexExprApply(
      pool, HALEX_OP_LESS, HalexExprScale(pool, RESOLVED_CHANGES, change), velocities[0], NULL);
  return HalexExprApply(pool, HALEX_OP_IF, resolved, velocities[0], zero);
}

static PetscErrorCode list_outlets(HalexSpace *space)
{
  const HalexModel *model = space->model;
  HalexOutlets *outlets = &space->outlets;
  outlets->listed = true;
  if (model->network || space->speeds.count == 0)
    return PETSC_SUCCESS;

  for (int field = 0; field < model->field_count; field++) {
    for (int side = 0; side < 2 * model->geometry.axis_count; side++) {
      HalexOutlet outlet = {.field = field, .axis = side / 2, .side = side % 2};
      if (model->geometry.axes[outlet.axis].periodic || is_named(model, &outlet))
        continue;
      outlet.velocity = outward_velocity(space, &outlet);
      if (HalexExprIs(outlet.velocity, 0))
        continue;
      PetscCall(HalexArenaGrow(&space->arena, outlets->count, &outlets->items));
      outlets->items[outlets->count++] = outlet;
    }
  }
  return HalexPoolStatus(model->pool);
}

static void warn(const HalexModel *model, const HalexOutlet *outlet)
{
  const char *name = model->fields[outlet->field].name;
  char key[KEY_BYTES];
  write_key(model, outlet, key);
  if (outlet->is_darcy)
    HalexWarn("%s is not given, so the Darcy flow crosses that side and %s does not; give outflow or a "
              "value, or no-flux if that is meant",
              key, name);
  else
    HalexWarn("%s is not given, so that side is closed, and the flow that runs into it piles %s up there; "
              "give outflow or a value, or no-flux if that is meant",
              key, name);
}

static PetscErrorCode find_fastest(const HalexSpace *space, const HalexOutlet *outlet,
                                   const HalexSources *sources, double *scratch, double *fastest)
{
  const HalexGrid *grid = space->system.grid;
  const HalexBox layer = HalexInputsSideLayer(grid, outlet->axis, outlet->side);
  PetscCall(HalexSampleOnce(space->model->pool, grid, &layer, space->grid_data.data, outlet->velocity,
                            sources, scratch));

  *fastest = 0;
  HalexForEachCell (at, &layer)
    *fastest = fmax(*fastest, scratch[HalexBoxOffset(&grid->owned, at.index)]);
  return HalexReduce(grid->comm, MPI_MAX, 1, fastest);
}

static PetscErrorCode check_outlets(HalexSpace *space, double t, const double *u)
{
  double crossing_rate;
  HalexSources sources;
  PetscCall(HalexSpaceCrossingRate(&space->system, t, u, &crossing_rate));
  PetscCall(HalexSpaceFillSources(space, &(HalexPlan){.reads_neighbours = true}, t, u, &sources));

  HalexOutlets *outlets = &space->outlets;
  int kept = 0;
  for (int k = 0; k < outlets->count; k++) {
    const HalexOutlet outlet = outlets->items[k];
    double fastest;
    PetscCall(find_fastest(space, &outlet, &sources, space->speeds.scratch, &fastest));

    const double speed = crossing_rate * HalexMetricSmallestWidth(&space->model->geometry, outlet.axis);
    const double share = HalexExprHasFields(outlet.velocity) ? NEGLIGIBLE_WAVE : NEGLIGIBLE_FLOW;
    if (fastest > share * speed)
      warn(space->model, &outlet);
    else if (!HalexExprIsStatic(outlet.velocity))
      outlets->items[kept++] = outlet;
  }
  outlets->count = kept;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceWarnOfOutlets(HalexSystem *system, double t, const double *u)
{
  HalexSpace *space = (HalexSpace *)system;
  if (!space->outlets.listed)
    PetscCall(list_outlets(space));
  if (space->outlets.count == 0)
    return PETSC_SUCCESS;

  // This is no work of the method, so it is left out of the counts.
  const HalexCounters counted = *HalexCountersGet();
  const PetscErrorCode status = check_outlets(space, t, u);
  *HalexCountersGet() = counted;
  return status;
}
