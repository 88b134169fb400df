// From stencils to the finest level. Each row is multiplied by the cell's capacity, so that residuals are
// amounts and add up. A coefficient c at k cells along an axis gives c (k^2 + k) / 2 to the coupling upwards
// and c (k^2 - k) / 2 to that downwards, which keeps the velocity and the diffusivity of any stencil.
#include "engine/multigrid/hierarchy.h"

#include "base/counters.h"
#include "base/simd.h"
#include "operator/cost.h"

#include <math.h>
#include <stdlib.h>

// A cell without capacity still needs an equation. This is its weight, where the largest is about 1.
static const double LEAST_WEIGHT = 1e-15;
// Measured, for each unknown: copying one entry, and making the coarse levels for each axis.
static const double ENTRY_COST = 6 * HALEX_COST_STREAM, COARSENING_COST = 25 * HALEX_COST_STREAM;

static double power_of_two(double value)
{
  return ldexp(1, ilogb(value));
}

// target += factor weights values, from the layout of a vector to that of the level.
HALEX_INLINE void add_weighted_body(const HalexLevel *level, double factor, const float *weights,
                                    const double *values, float *target)
{
  const HalexBox box = HalexLevelBox(level);
  const int64_t cells = box.upper[0];
  HalexForEachRow (at, &box) {
    const int64_t even = HalexLevelRow(level, at.index[1], at.index[2]);
    const int64_t odd = even + level->strides[0];
#pragma omp simd
    for (int64_t i = 0; i < cells / 2; i++) {
      target[even + i] += weights[even + i] * (float)(factor * values[2 * i]);
      target[odd + i] += weights[odd + i] * (float)(factor * values[2 * i + 1]);
    }
    if (cells % 2 == 1)
      target[even + cells / 2] += weights[even + cells / 2] * (float)(factor * values[cells - 1]);
    values += cells;
  }
}
HALEX_KERNEL(add_weighted,
             (const HalexLevel *level, double factor, const float *weights, const double *values,
              float *target),
             (level, factor, weights, values, target))

static PetscErrorCode set_weights(HalexMultigrid *self, int field, const double *capacities)
{
  const HalexLevel *level = self->levels;
  double largest = HalexVectorLargest(self->layout.cells, capacities);
  PetscCall(HalexReduce(self->layout.comm, MPI_MAX, 1, &largest));
  const double factor = largest > 0 ? 1 / largest : 0;

  const HalexBox box = HalexLevelBox(level);
  HalexForEachRow (at, &box) {
    float *row = level->weights + field * level->size + HalexLevelRow(level, at.index[1], at.index[2]);
    for (PetscInt i = 0; i < box.upper[0]; i++)
      row[HalexLevelColumn(level, i)] = (float)PetscMax(factor * capacities[i], LEAST_WEIGHT);
    capacities += box.upper[0];
  }
  return PETSC_SUCCESS;
}

// Add the entry that self->values holds to the couplings, and return whether they hold it as it is.
static bool add_couplings(const HalexMultigrid *self, const HalexEntry *entry)
{
  const HalexLevel *level = self->levels;
  const int64_t start = entry->row * level->size;
  int distance = 0;
  for (int a = 0; a < level->axis_count; a++) {
    const int k = level->axes[a].total > 1 ? entry->offset[a] : 0;
    distance += abs(k);
    for (int side = 0; side < 2; side++) {
      const double share = (k * k + (2 * side - 1) * k) / 2.0;
      if (share != 0)
        add_weighted(level, share * self->time_unit, level->weights + start, self->values,
                     level->couplings[a][side] + start);
    }
  }
  return distance <= 1;
}

// The sums of the rows are taken in double precision, since they are what is left of large terms.
static void copy_field(HalexMultigrid *self, const HalexStencil *transport, int field, double *sums)
{
  const HalexLevel *level = self->levels;
  const PetscInt cells = self->layout.cells;
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(transport, &count, &entries);

  HalexVectorCombine(cells, sums, 0, NULL, NULL);
  for (int e = 0; e < count; e++) {
    self->facts.is_faithful &= entries[e].row == entries[e].column;
    if (entries[e].row != field || entries[e].column != field)
      continue;
    HalexStencilGet(transport, e, self->values);
    HalexVectorAdd(cells, sums, 1, sums, 1, self->values);
    self->facts.is_faithful &= add_couplings(self, &entries[e]);
    self->cost += ENTRY_COST / level->fields;
  }

  const int64_t start = field * level->size;
  add_weighted(level, -self->time_unit, level->weights + start, sums, self->transport_rates + start);
}

// Add the diffusion that leaves no coupling negative. Returns the sum of the couplings.
static double make_monotone(HalexMultigrid *self, int axis)
{
  const HalexLevel *level = self->levels;
  float *down = level->couplings[axis][0];
  float *up = level->couplings[axis][1];
  float most_added = 0;
  double sum = 0;
#pragma omp simd reduction(max : most_added) reduction(+ : sum)
  for (int64_t i = 0; i < level->size * level->fields; i++) {
    const float added = -PetscMin(PetscMin(down[i], up[i]), 0.0F);
    down[i] += added;
    up[i] += added;
    most_added = PetscMax(most_added, added);
    sum += down[i] + up[i];
  }
  self->facts.is_faithful &= most_added == 0;
  return sum;
}

// The sum of a cell's couplings away from the walls that it touches, along the axes from `first_axis` on.
static float inward_couplings(const HalexLevel *level, const PetscInt index[], int64_t cell, int first_axis)
{
  float sum = 0;
  for (int a = first_axis; a < level->axis_count; a++) {
    const HalexLevelAxis *axis = &level->axes[a];
    for (int side = 0; side < 2 && axis->total > 1; side++)
      if (axis->neighbours[side] == MPI_PROC_NULL && index[a] == side * (axis->cells - 1))
        sum += level->couplings[a][1 - side][cell];
  }
  return sum;
}

// What a cell at a wall loses is a coupling to the zero beyond, and coarsens as such. A stencil does not say
// through which wall a corner loses, so those share in it.
static void couple_to_wall(const HalexMultigrid *self, int a, int side)
{
  const HalexLevel *level = self->levels;
  HalexBox layer = HalexLevelBox(level);
  layer.lower[a] = side * (level->axes[a].cells - 1);
  layer.upper[a] = layer.lower[a] + 1;
  for (int f = 0; f < level->fields; f++) {
    HalexForEachCell (at, &layer) {
      const int64_t cell = f * level->size + HalexLevelCell(level, at.index);
      const float inward = inward_couplings(level, at.index, cell, a);
      const float share = inward > 0 ? level->couplings[a][1 - side][cell] / inward : 0;
      level->couplings[a][side][cell] = share * PetscMax(self->transport_rates[cell], 0.0F);
      self->transport_rates[cell] -= level->couplings[a][side][cell];
    }
  }
}

static PetscErrorCode copy_transport(HalexMultigrid *self, const HalexStencil *transport, double *sums)
{
  const HalexLevel *level = self->levels;
  const int64_t size = level->size * level->fields;
  PetscCall(PetscArrayzero(self->transport_rates, size));
  for (int a = 0; a < level->axis_count; a++) {
    PetscCall(PetscArrayzero(level->couplings[a][0], size));
    PetscCall(PetscArrayzero(level->couplings[a][1], size));
  }

  for (int f = 0; f < level->fields && transport; f++)
    copy_field(self, transport, f, sums);
  return PetscArrayzero(self->values, self->layout.cells);
}

PetscErrorCode HalexMultigridSetTransport(HalexMultigrid *self, const HalexStencil *transport,
                                          double *capacities, double gamma)
{
  const HalexLevel *level = self->levels;
  self->time_unit = power_of_two(gamma);
  self->facts = (HalexMultigridFacts){.is_faithful = true};
  for (int f = 0; f < level->fields; f++)
    PetscCall(set_weights(self, f, capacities + (ptrdiff_t)f * self->layout.cells));

  PetscCall(copy_transport(self, transport, capacities));

  // The strength of each axis, and the number of ranks that have changed the stencil.
  double sums[HALEX_LEVEL_AXES + 1] = {0};
  for (int a = 0; a < level->axis_count; a++)
    sums[a] = make_monotone(self, a);
  sums[HALEX_LEVEL_AXES] = !self->facts.is_faithful;
  PetscCall(HalexReduce(self->layout.comm, MPI_SUM, HALEX_COUNT(sums), sums));
  self->facts.is_faithful = sums[HALEX_LEVEL_AXES] == 0;

  for (int a = 0; a < level->axis_count; a++)
    for (int side = 0; side < 2 && level->axes[a].total > 1; side++)
      if (level->axes[a].neighbours[side] == MPI_PROC_NULL)
        couple_to_wall(self, a, side);

  self->cost += COARSENING_COST * level->axis_count;
  PetscCall(HalexHierarchyPlan(self, sums));
  return HalexCoarsenTransport(self);
}

void HalexMultigridSetSize(HalexMultigrid *self, double size)
{
  self->units[0] = power_of_two(size);
}

PetscErrorCode HalexMultigridSetReactions(HalexMultigrid *self, const HalexStencil *reactions,
                                          const double sizes[])
{
  const HalexLevel *level = self->levels;
  const int fields = level->fields;
  for (int f = 0; f < fields; f++) {
    self->units[f] = power_of_two(sizes[f]);
    for (int g = 0; g < fields; g++) {
      float *rates = level->rates + (f * fields + g) * level->size;
      PetscCall(f == g ? PetscArraycpy(rates, self->transport_rates + f * level->size, level->size)
                       : PetscArrayzero(rates, level->size));
    }
  }

  int count = 0;
  const HalexEntry *entries = NULL;
  if (reactions)
    HalexStencilEntries(reactions, &count, &entries);
  double fastest = 0;
  for (int e = 0; e < count; e++) {
    const int f = entries[e].row;
    const int g = entries[e].column;
    HalexStencilGet(reactions, e, self->values);
    if (f == g)
      fastest = fmax(fastest, HalexVectorLargest(self->layout.cells, self->values));
    add_weighted(level, -self->time_unit * (self->units[g] / self->units[f]),
                 level->weights + f * level->size, self->values,
                 level->rates + (f * fields + g) * level->size);
  }

  PetscCall(PetscArrayzero(self->values, count > 0 ? self->layout.cells : 0));
  self->cost += ENTRY_COST * PetscMax(count, fields) / fields;
  PetscCall(HalexReduce(self->layout.comm, MPI_MAX, 1, &fastest));
  self->facts.fastest_reaction = fastest;
  return HalexCoarsenRates(self);
}
