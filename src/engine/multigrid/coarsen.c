// The coarse operators are those of finite volumes on the merged cells. Weights and rates add up. So do the
// couplings across a face, but their symmetric part, which is diffusion, falls with the distance between the
// centres (Braess 1995). It never falls below the skew part, so advection is upwind where it has to be.
#include "engine/multigrid/hierarchy.h"

#include "base/counters.h"

#include <float.h>
#include <math.h>

// One side of the cells along an axis, for one field.
typedef struct {
  const HalexLevel *level;
  int axis, side;
  const float *own, *opposite; // the couplings towards this side and, with ghosts, towards the other
} FaceSide;

static float larger(float a, float b)
{
  return a > b ? a : b;
}

static float smaller(float a, float b)
{
  return a < b ? a : b;
}

static PetscInt coarse_index(const HalexLevel *level, int axis, PetscInt index)
{
  return level->axes[axis].is_halved ? index / 2 : index;
}

// What becomes of the face on one side of each cell of an axis: 0 if it lies within a merged cell, and
// otherwise the ratio of the distances between the centres. It is negative at a wall that needs merge_wall.
static void find_ratios(const HalexLevel *level, int a, int side, float ratios[])
{
  const HalexLevelAxis *fine = &level->axes[a];
  const HalexLevelAxis *coarse = &level[1].axes[a];
  const PetscInt step = 2 * side - 1;
  for (PetscInt i = 0; i < fine->cells; i++) {
    const bool is_outermost = i + step < 0 || i + step == fine->cells;
    const bool is_wall = is_outermost && fine->neighbours[side] == MPI_PROC_NULL;
    const bool is_paired = i % 2 == 1 || i + 1 < fine->cells;
    if (!fine->is_halved)
      ratios[i] = 1;
    else if (is_wall)
      ratios[i] = is_paired ? -1 : 1;
    else if (coarse->total == 1 || (!is_outermost && (i + step) / 2 == i / 2))
      ratios[i] = 0;
    else
      ratios[i] = (float)((fine->widths[i] + fine->widths[i + step]) /
                          (coarse->widths[i / 2] + coarse->widths[i / 2 + step]));
  }
}

// The centre moves away from the wall, which adds a resistance in series. That holds only for as much of the
// coupling as diffusion can account for; the rest is an inflow.
static float merge_wall(const FaceSide *face, PetscInt i, int64_t cell, int64_t inner_cell)
{
  const double *widths = face->level->axes[face->axis].widths;
  const double outer = widths[i];
  const double inner = widths[i + 1 - 2 * face->side];
  const double conductivity = smaller(face->opposite[cell], face->own[inner_cell]) * (outer + inner);
  const double diffusive = fmin(face->own[cell], conductivity / outer);
  if (!(diffusive > 0))
    return face->own[cell];
  return (float)(face->own[cell] - diffusive + 1 / (1 / diffusive + inner / conductivity));
}

// The position of the cell so many steps along an axis from cell i of a row.
static inline int64_t neighbour(const HalexLevel *level, int64_t row, PetscInt i, int axis, int steps)
{
  return axis == 0 ? row + HalexLevelColumn(level, i + steps)
                   : row + HalexLevelColumn(level, i) + steps * level->strides[axis];
}

static void merge_faces(const FaceSide *face, const float ratios[], float *coarse)
{
  const HalexLevel *level = face->level;
  const HalexBox box = HalexLevelBox(level);
  const int a = face->axis;
  const int step = 2 * face->side - 1;
  HalexForEachRow (at, &box) {
    if (a > 0 && ratios[at.index[a]] == 0)
      continue;
    const int64_t row = HalexLevelRow(level, at.index[1], at.index[2]);
    float *target = coarse + HalexLevelRow(level + 1, coarse_index(level, 1, at.index[1]),
                                           coarse_index(level, 2, at.index[2]));

    for (PetscInt i = 0; i < box.upper[0]; i++) {
      const PetscInt along = a == 0 ? i : at.index[a];
      const float ratio = ratios[along];
      if (ratio == 0)
        continue;

      const int64_t cell = row + HalexLevelColumn(level, i);
      float merged = face->own[cell];
      if (ratio < 0) {
        merged = merge_wall(face, along, cell, neighbour(level, row, i, a, -step));
      } else if (ratio < 1) {
        const float back = face->opposite[neighbour(level, row, i, a, step)];
        const float skew = (merged - back) / 2;
        merged = larger(ratio * (merged + back) / 2, fabsf(skew)) + skew;
      }
      target[HalexLevelColumn(level + 1, coarse_index(level, 0, i))] += merged;
    }
  }
}

// x serves as scratch.
static PetscErrorCode merge_couplings(const HalexLevel *level, int a, int side, float ratios[])
{
  const float *opposite = level->couplings[a][1 - side];
  if (level->is_open) {
    PetscCall(PetscArraycpy(level->x, opposite, level->size * level->fields));
    PetscCall(HalexLevelExchange(level, level->x));
    opposite = level->x;
  }

  find_ratios(level, a, side, ratios);
  for (int f = 0; f < level->fields; f++) {
    const FaceSide face = {level, a, side, level->couplings[a][side] + f * level->size,
                           opposite + f * level->size};
    merge_faces(&face, ratios, level[1].couplings[a][side] + f * level[1].size);
  }
  return PETSC_SUCCESS;
}

// Of the pairs of cells at `first` + i and `first` + i + distance, given the sums of their couplings.
static float roughest_pair(const HalexLevel *level, int a, const float *sums, int64_t first, int64_t distance,
                           PetscInt count)
{
  const float *up = level->couplings[a][1] + first;
  const float *down = level->couplings[a][0] + first + distance;
  float roughest = 0;
#pragma omp simd reduction(max : roughest)
  for (PetscInt i = 0; i < count; i++) {
    const float least = smaller(sums[first + i], sums[first + i + distance]);
    roughest =
        larger(roughest, least / (larger(up[i], down[i]) + FLT_EPSILON * FLT_EPSILON * least + FLT_MIN));
  }
  return roughest;
}

// Two merged cells that are each tied more strongly to others than to one another have an error that neither
// the smoother nor the next level removes (Napov and Notay 2011). x serves as scratch, and is left zero.
static PetscErrorCode measure_level(HalexLevel *level)
{
  const int64_t size = level->size * level->fields;
  float *sums = level->x;
  PetscCall(PetscArrayzero(sums, size));
  for (int a = 0; a < level->axis_count; a++)
    for (int64_t i = 0; i < size; i++)
      sums[i] += level->couplings[a][0][i] + level->couplings[a][1][i];

  float stiffness = 0;
#pragma omp simd reduction(max : stiffness)
  for (int64_t i = 0; i < size; i++)
    stiffness = larger(stiffness, sums[i] / (level->weights[i] + FLT_MIN));

  float roughness = 0;
  const HalexBox box = HalexLevelBox(level);
  for (int f = 0; f < level->fields; f++) {
    HalexForEachRow (at, &box) {
      const int64_t row = f * level->size + HalexLevelRow(level, at.index[1], at.index[2]);
      for (int a = 0; a < level->axis_count; a++) {
        const PetscInt count = a == 0 ? level->half : (PetscInt)level->strides[1];
        if (level->axes[a].is_halved && at.index[a] % 2 == 0)
          roughness = larger(roughness, roughest_pair(level, a, sums, row, level->strides[a], count));
      }
    }
  }

  level->stiffness = stiffness;
  level->roughness = roughness;
  return PetscArrayzero(sums, size);
}

static PetscErrorCode sum_cells(const HalexLevel *level, int count, const float *fine, float *coarse)
{
  if (level->is_gathered)
    return HalexLevelGather(level, count, fine, coarse);
  HalexLevelRestrict(level, count, fine, coarse);
  return PETSC_SUCCESS;
}

static PetscErrorCode coarsen(const HalexLevel *level, float ratios[])
{
  for (int a = 0; a < level->axis_count; a++)
    for (int side = 0; side < 2; side++)
      PetscCall(level->is_gathered ? HalexLevelGather(level, level->fields, level->couplings[a][side],
                                                      level[1].couplings[a][side])
                                   : merge_couplings(level, a, side, ratios));
  return sum_cells(level, level->fields, level->weights, level[1].weights);
}

// The coarse levels are fresh from HalexHierarchyPlan, and so hold zeros.
PetscErrorCode HalexCoarsenTransport(HalexMultigrid *self)
{
  PetscInt longest = 0;
  for (int a = 0; a < HALEX_LEVEL_AXES; a++)
    longest = PetscMax(longest, self->levels[0].axes[a].total);
  float *ratios;
  PetscCall(HalexArenaNew(&self->coarse_arena, longest, &ratios));

  double measures[HALEX_MOST_LEVELS][2];
  for (int l = 0; l < self->level_count; l++) {
    HalexLevel *level = &self->levels[l];
    if (l + 1 < self->level_count)
      PetscCall(coarsen(level, ratios));
    PetscCall(measure_level(level));
    measures[l][0] = level->stiffness;
    measures[l][1] = level->roughness;
  }

  PetscCall(HalexReduce(self->layout.comm, MPI_MAX, 2 * self->level_count, (double *)measures));
  for (int l = 0; l < self->level_count; l++) {
    self->levels[l].stiffness = measures[l][0];
    self->levels[l].roughness = measures[l][1];
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCoarsenRates(HalexMultigrid *self)
{
  for (const HalexLevel *level = self->levels; level + 1 < self->levels + self->level_count; level++)
    PetscCall(sum_cells(level, level->fields * level->fields, level->rates, level[1].rates));
  return PETSC_SUCCESS;
}
