// The shapes of the levels. Each rank merges pairs of its own cells, so any sizes and any partition will do.
// Only the axes with the strongest couplings are halved, since a pointwise smoother leaves the error rough
// along the others (semi-coarsening; Trottenberg, Oosterlee and Schueller 2001, 5.1). Once a level is small,
// every rank takes the whole of it.
#include "engine/multigrid/hierarchy.h"

#include "base/counters.h"

#include <math.h>

// An axis is halved if its couplings are at least this share of the strongest. Halving divides them by 4.
static const double STRONG_SHARE = 0.45;
// A level is gathered if it has so few cells in all, or some rank so few along an axis that is split.
enum { GATHERED_CELLS = 2048, LEAST_SPLIT_CELLS = 2 };

const char *HalexMultigridRefusal(const HalexGrid *grid, int fields)
{
  if (!grid)
    return "needs a grid";
  if (grid->geometry.axis_count > HALEX_MULTIGRID_MOST_AXES)
    return "takes at most three axes";
  if (fields > HALEX_MULTIGRID_MOST_FIELDS)
    return "takes at most eight fields";
  if (HalexBoxVolume(&grid->domain) != HalexBoxVolume(&grid->whole))
    return "solves on the whole grid, and cannot run on subdomains";
  return NULL;
}

// The place of this rank among the parts of an axis, and the difference in rank from one part to the next.
static int find_part(const HalexGrid *grid, int axis, int *stride)
{
  *stride = 1;
  for (int a = 0; a < axis; a++)
    *stride *= grid->parts[a];
  return grid->rank / *stride % grid->parts[axis];
}

static bool wraps(const HalexGrid *grid, int axis, PetscInt total)
{
  return grid->wraps[axis] && total > 1;
}

// An axis of the grid after each rank has halved its cells so many times. Returns the least that a rank has.
static PetscInt share_axis(const HalexGrid *grid, int a, int halvings, HalexLevelAxis *axis)
{
  int stride;
  const int parts = grid->parts[a];
  const int own = find_part(grid, a, &stride);
  PetscInt least = PETSC_MAX_INT;
  *axis = (HalexLevelAxis){0};
  for (int p = 0; p < parts; p++) {
    const PetscInt cells = (PetscInt)ceil(ldexp(grid->starts[a][p + 1] - grid->starts[a][p], -halvings));
    axis->first += p < own ? cells : 0;
    axis->cells += p == own ? cells : 0;
    axis->total += cells;
    least = PetscMin(least, cells);
  }

  for (int side = 0; side < 2; side++) {
    const int beyond = own + 2 * side - 1;
    const bool exists = (beyond >= 0 && beyond < parts) || wraps(grid, a, axis->total);
    axis->neighbours[side] = exists ? grid->rank + ((beyond + parts) % parts - own) * stride : MPI_PROC_NULL;
  }
  return least;
}

static HalexLevelAxis whole_axis(const HalexGrid *grid, int a, PetscInt cells)
{
  const int neighbour = a < grid->geometry.axis_count && wraps(grid, a, cells) ? 0 : MPI_PROC_NULL;
  return (HalexLevelAxis){.cells = cells, .total = cells, .neighbours = {neighbour, neighbour}};
}

// Set the shape of a level that is spread over the ranks, and return whether it is small enough to gather.
static bool shape_shared(const HalexMultigrid *self, MPI_Comm comm, const int halvings[], HalexLevel *level)
{
  const HalexGrid *grid = self->grid;
  *level = (HalexLevel){.comm = comm,
                        .rank = grid->rank,
                        .axis_count = grid->geometry.axis_count,
                        .fields = self->layout.fields};
  bool is_thin = false;
  double cells = 1;
  for (int a = 0; a < HALEX_LEVEL_AXES; a++) {
    level->axes[a] = whole_axis(grid, a, 1);
    if (a < level->axis_count)
      is_thin |= share_axis(grid, a, halvings[a], &level->axes[a]) < LEAST_SPLIT_CELLS && grid->parts[a] > 1;
    cells *= level->axes[a].total;
  }
  return grid->size > 1 && (is_thin || cells <= GATHERED_CELLS);
}

// The level after `fine`, where every rank has all of it.
static void shape_whole(const HalexGrid *grid, const HalexLevel *fine, HalexLevel *level)
{
  *level = (HalexLevel){.comm = PETSC_COMM_SELF, .axis_count = fine->axis_count, .fields = fine->fields};
  for (int a = 0; a < HALEX_LEVEL_AXES; a++) {
    const HalexLevelAxis *axis = &fine->axes[a];
    level->axes[a] = whole_axis(grid, a, axis->is_halved ? (axis->total + 1) / 2 : axis->total);
  }
}

static PetscErrorCode allocate(const HalexGrid *grid, HalexArena *arena, HalexLevel *level)
{
  level->is_chequered = true;
  for (int a = 0; a < level->axis_count; a++)
    level->is_chequered &= !wraps(grid, a, level->axes[a].total) || level->axes[a].total % 2 == 0;
  return HalexErrorAgree(grid->comm, HalexLevelAllocate(arena, level));
}

static PetscErrorCode merge_widths(const HalexLevel *fine, const HalexLevel *coarse)
{
  for (int a = 0; a < fine->axis_count; a++) {
    const HalexLevelAxis *axis = &fine->axes[a];
    const PetscInt first = fine->is_gathered ? axis->first : 0;
    double *widths = coarse->axes[a].widths;
    for (PetscInt i = 0; i < axis->cells; i++)
      widths[axis->is_halved ? i / 2 : first + i] += axis->widths[i];
    if (!fine->is_gathered)
      continue;

    // Several ranks may know a width, and the others hold zero.
    PetscCall(HalexReduce(fine->comm, MPI_MAX, (int)axis->total, widths));
  }
  return HalexLevelExchangeWidths(coarse);
}

// Returns whether any axis is to be halved.
static bool choose_axes(HalexLevel *level, double strengths[], int halvings[])
{
  double strongest = 0;
  for (int a = 0; a < HALEX_LEVEL_AXES; a++)
    if (level->axes[a].total > 1)
      strongest = fmax(strongest, strengths[a]);

  for (int a = 0; a < HALEX_LEVEL_AXES; a++) {
    HalexLevelAxis *axis = &level->axes[a];
    axis->is_halved = strongest > 0 && axis->total > 1 && strengths[a] >= STRONG_SHARE * strongest;
    strengths[a] /= axis->is_halved ? 4 : 1;
    halvings[a] += axis->is_halved;
  }
  return strongest > 0;
}

PetscErrorCode HalexHierarchyPlan(HalexMultigrid *self, const double strengths[])
{
  double left[HALEX_LEVEL_AXES] = {strengths[0], strengths[1], strengths[2]};
  int halvings[HALEX_LEVEL_AXES] = {0};
  bool is_shared = true;
  HalexArenaFree(&self->coarse_arena);

  for (self->level_count = 1; self->level_count < HALEX_MOST_LEVELS; self->level_count++) {
    HalexLevel *coarse = &self->levels[self->level_count];
    HalexLevel *fine = coarse - 1;
    if (!fine->is_gathered && !choose_axes(fine, left, halvings))
      break;

    is_shared &= !fine->is_gathered;
    if (is_shared) {
      const bool is_small = shape_shared(self, fine->comm, halvings, coarse);
      coarse->is_gathered = is_small;
    } else {
      shape_whole(self->grid, fine, coarse);
    }
    PetscCall(allocate(self->grid, &self->coarse_arena, coarse));
    PetscCall(merge_widths(fine, coarse));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate_finest(HalexMultigrid *self)
{
  const HalexLevel *level = self->levels;
  PetscCall(HalexArenaNew(&self->arena, level->size * level->fields, &self->transport_rates));
  PetscCall(HalexArenaNew(&self->arena, level->size * level->fields, &self->previous));
  self->values = (double *)(void *)level->b;
  return HalexArenaNew(&self->arena, level->axes[0].cells, &self->line);
}

PetscErrorCode HalexMultigridCreate(const HalexGrid *grid, int fields, HalexMultigrid **multigrid)
{
  PetscCall(HalexObjectNew(multigrid));
  HalexMultigrid *self = *multigrid;
  HalexLevel *level = self->levels;
  self->grid = grid;
  self->layout = HalexGridLayout(grid, fields);

  MPI_Comm comm;
  PetscCallMPI(MPI_Comm_dup(grid->comm, &comm));
  shape_shared(self, comm, (int[HALEX_LEVEL_AXES]){0}, level);
  PetscCall(allocate(grid, &self->arena, level));
  for (int a = 0; a < level->axis_count; a++)
    for (PetscInt i = -1; i <= level->axes[a].cells; i++)
      level->axes[a].widths[i] = 1;
  return HalexErrorAgree(grid->comm, allocate_finest(self));
}

PetscErrorCode HalexMultigridDestroy(HalexMultigrid **multigrid)
{
  HalexMultigrid *self = *multigrid;
  if (!self)
    return PETSC_SUCCESS;

  PetscCallMPI(MPI_Comm_free(&self->levels[0].comm));
  HalexArenaFree(&self->coarse_arena);
  HalexArenaFree(&self->arena);
  *multigrid = NULL;
  return PETSC_SUCCESS;
}

HalexMultigridFacts HalexMultigridGetFacts(const HalexMultigrid *self)
{
  return self->facts;
}

double HalexMultigridCollectCost(HalexMultigrid *self)
{
  const double cost = self->cost;
  self->cost = 0;
  return cost;
}
