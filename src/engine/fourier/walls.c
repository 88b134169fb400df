// A wall folds a constant stencil back on itself, each kind in its own way. For each pair of kinds the
// stencil is unfolded from the first row of the matrix and used to predict the next rows. The least misfit
// wins.
#include "engine/fourier/walls.h"

#include "base/counters.h"

#include <math.h>
#include <string.h>

enum { REACH = HALEX_FOURIER_REACH, DEPTHS = REACH + 1, OFFSETS = 2 * REACH + 1 };
enum { SAMPLES = HALEX_MAX_AXES * 2 * DEPTHS }; // of one entry: [axis][side][depth]

// Far above round-off: this only ends the survey early, and proves nothing.
static const double clearly_different = 1e-6;

int HalexWallsFold(const HalexWall walls[2], PetscInt cells, PetscInt *index)
{
  if (*index >= 0 && *index < cells)
    return 1;

  const bool upper = *index >= cells;
  const HalexWall wall = walls[upper];
  const PetscInt outside = upper ? *index - cells : -1 - *index; // 0 for the first cell past the wall
  const PetscInt depth = wall == HALEX_WALL_ZERO ? outside - 1 : outside;
  *index = upper ? cells - 1 - depth : depth;
  if (depth < 0)
    return 0;
  return wall == HALEX_WALL_EVEN ? 1 : -1;
}

void HalexWallReflection(HalexWall wall, int *sign, int *distance)
{
  *sign = wall == HALEX_WALL_EVEN ? 1 : -1;
  *distance = wall == HALEX_WALL_ZERO ? 2 : 1;
}

const char *HalexSurveyRefuses(const HalexOperator *op)
{
  if (!op->stencil)
    return "the operator is not a stencil on a grid";

  PetscInt reach[HALEX_MAX_AXES];
  HalexStencilReach(op->stencil, reach);
  for (int a = 0; a < HalexStencilGrid(op->stencil)->geometry.axis_count; a++)
    if (reach[a] > REACH)
      return "the stencil reaches further than eight cells";
  return NULL;
}

static double *sample(const HalexSurvey *survey, int entry, int axis, int side, int depth)
{
  return survey->samples + (ptrdiff_t)entry * SAMPLES + (ptrdiff_t)(axis * 2 + side) * DEPTHS + depth;
}

static bool reads_inside(const HalexGrid *grid, const HalexEntry *entry, const PetscInt cell[])
{
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    const PetscInt index = cell[a] + entry->offset[a];
    if (!grid->wraps[a] && (index < grid->domain.lower[a] || index >= grid->domain.upper[a]))
      return false;
  }
  return true;
}

// Records the samples of one entry that this rank owns. The others stay zero, for a sum over the ranks.
static void take_samples(HalexSurvey *survey, int number, const HalexEntry *entry, const double values[])
{
  const HalexGrid *grid = HalexStencilGrid(survey->stencil);
  for (int a = 0; a < grid->geometry.axis_count; a++)
    for (int side = 0; side < 2; side++)
      for (int depth = 0; depth <= survey->reach[a]; depth++) {
        PetscInt cell[HALEX_MAX_AXES];
        memcpy(cell, grid->domain.lower, sizeof cell);
        cell[a] = side ? grid->domain.upper[a] - 1 - depth : cell[a] + depth;
        if (HalexBoxContains(&grid->owned, cell) && reads_inside(grid, entry, cell))
          *sample(survey, number, a, side, depth) = values[HalexBoxOffset(&grid->owned, cell)];
      }
}

// Compares a spread of cells with the first.
static bool seems_to_vary(const HalexSurvey *survey, const double values[])
{
  enum { PROBES = 61 }; // a prime, so that the probes seldom line up with the rows
  const HalexGrid *grid = HalexStencilGrid(survey->stencil);
  const HalexBox box = HalexBoxIntersect(&survey->interior, &grid->owned);
  const int64_t volume = HalexBoxVolume(&box);

  for (int64_t k = 1; k < PROBES && volume > 0; k++) {
    PetscInt cell[HALEX_MAX_AXES];
    HalexBoxLocate(&box, volume * k / PROBES, cell);
    const double first = values[HalexBoxOffset(&grid->owned, box.lower)];
    if (fabs(values[HalexBoxOffset(&grid->owned, cell)] - first) > clearly_different * fabs(first))
      return true;
  }
  return false;
}

PetscErrorCode HalexSurveyTake(HalexArena *arena, const HalexStencil *stencil, bool stop_if_varying,
                               double scratch[], HalexSurvey *survey)
{
  const HalexGrid *grid = HalexStencilGrid(stencil);
  *survey = (HalexSurvey){.stencil = stencil, .interior = grid->domain};
  HalexStencilReach(stencil, survey->reach);
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    if (grid->wraps[a])
      continue;
    survey->interior.lower[a] += survey->reach[a];
    survey->interior.upper[a] -= survey->reach[a];
    survey->reach[a] = PetscMin(survey->reach[a], HalexBoxExtent(&grid->domain, a) - 1);
  }

  int count;
  const HalexEntry *entries;
  HalexStencilEntries(stencil, &count, &entries);

  // A flag follows the samples, so that one reduction serves both.
  PetscCall(HalexArenaNew(arena, count * SAMPLES + 1, &survey->samples));
  double *varying = survey->samples + (ptrdiff_t)count * SAMPLES;
  for (int e = 0; e < count && *varying == 0; e++) {
    HalexStencilGet(stencil, e, scratch);
    take_samples(survey, e, &entries[e], scratch);
    *varying = stop_if_varying && seems_to_vary(survey, scratch);
  }

  PetscCall(HalexReduce(grid->comm, MPI_SUM, count * SAMPLES + 1, survey->samples));
  survey->varies = *varying > 0;
  return PETSC_SUCCESS;
}

double HalexSurveyCorner(const HalexSurvey *survey, int entry)
{
  return *sample(survey, entry, 0, 0, 0);
}

void HalexSurveyGroup(const HalexSurvey *survey, int fields, bool by_transport, int groups[])
{
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(survey->stencil, &count, &entries);
  for (int f = 0; f < fields; f++)
    groups[f] = f;

  for (int e = 0; e < count; e++) {
    const int a = groups[entries[e].row];
    const int b = groups[entries[e].column];
    bool counts = !by_transport;
    for (int axis = 0; axis < HALEX_MAX_AXES; axis++)
      counts = counts || entries[e].offset[axis] != 0;
    if (a == b || !counts || HalexVectorLargest(SAMPLES, sample(survey, e, 0, 0, 0)) == 0)
      continue;

    // Merge the two groups.
    for (int f = 0; f < fields; f++)
      if (groups[f] == PetscMax(a, b))
        groups[f] = PetscMin(a, b);
  }
}

// How far the first rows of a matrix are from those that these walls predict from the very first.
static double misfit(const HalexWall walls[2], PetscInt cells, int reach, double rows[DEPTHS][OFFSETS])
{
  double even[DEPTHS + 2] = {0}; // the unfolded stencil, with room for the largest distance
  int sign, distance;
  HalexWallReflection(walls[0], &sign, &distance);
  for (int j = reach; j >= 0; j--)
    even[j] = rows[0][REACH + j] - sign * even[j + distance];

  double sum = 0;
  for (int depth = 1; depth <= reach; depth++) {
    double difference[OFFSETS];
    memcpy(difference, rows[depth], sizeof difference);
    for (int offset = -reach; offset <= reach; offset++) {
      PetscInt index = depth + offset;
      const int image = HalexWallsFold(walls, cells, &index);
      if (image)
        difference[REACH + index - depth] -= image * even[abs(offset)];
    }
    for (int k = 0; k < OFFSETS; k++)
      sum += fabs(difference[k]);
  }
  return sum;
}

// The entries that differ from `family` only along the axis make a matrix there. Both its ends add to the
// misfits.
static void add_misfits(const HalexSurvey *survey, int axis, HalexEntry family,
                        double misfits[HALEX_WALL_COUNT][HALEX_WALL_COUNT])
{
  const PetscInt cells = HalexBoxExtent(&HalexStencilGrid(survey->stencil)->domain, axis);
  const int reach = (int)survey->reach[axis];

  // [end][depth][offset], with offsets counted inwards at both ends.
  double rows[2][DEPTHS][OFFSETS] = {0};
  for (int offset = -reach; offset <= reach; offset++) {
    family.offset[axis] = offset;
    const int e = HalexStencilFind(survey->stencil, &family);
    for (int depth = 0; depth <= reach && e >= 0; depth++) {
      rows[0][depth][REACH + offset] = *sample(survey, e, axis, 0, depth);
      rows[1][depth][REACH - offset] = *sample(survey, e, axis, 1, depth);
    }
  }

  for (HalexWall lower = 0; lower < HALEX_WALL_COUNT; lower++)
    for (HalexWall upper = 0; upper < HALEX_WALL_COUNT; upper++)
      misfits[lower][upper] += misfit((HalexWall[]){lower, upper}, cells, reach, rows[0]) +
                               misfit((HalexWall[]){upper, lower}, cells, reach, rows[1]);
}

static HalexLineKind fit_axis(const HalexSurvey *survey, const int groups[], int group, int axis)
{
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(survey->stencil, &count, &entries);

  HalexLineKind kind = {.type = HALEX_LINE_IDENTITY};
  double misfits[HALEX_WALL_COUNT][HALEX_WALL_COUNT] = {0};
  for (int e = 0; e < count; e++) {
    if (groups[entries[e].row] != group || groups[entries[e].column] != group)
      continue;
    if (entries[e].offset[axis] != 0) {
      if (HalexStencilGrid(survey->stencil)->wraps[axis])
        return (HalexLineKind){.type = HALEX_LINE_PERIODIC};
      kind.type = HALEX_LINE_WALLED;
      add_misfits(survey, axis, entries[e], misfits);
    }
  }

  for (HalexWall lower = 0; lower < HALEX_WALL_COUNT; lower++)
    for (HalexWall upper = 0; upper < HALEX_WALL_COUNT; upper++)
      if (misfits[lower][upper] < misfits[kind.walls[0]][kind.walls[1]]) {
        kind.walls[0] = lower;
        kind.walls[1] = upper;
      }
  return kind;
}

HalexFieldKind HalexSurveyFit(const HalexSurvey *survey, const int groups[], int group)
{
  HalexFieldKind kind = {0};
  for (int a = 0; a < HalexStencilGrid(survey->stencil)->geometry.axis_count; a++)
    kind.axes[a] = fit_axis(survey, groups, group, a);
  return kind;
}
