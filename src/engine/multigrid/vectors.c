// From vectors in double precision to b on the finest level, and from its x back to them.
#include "engine/multigrid/hierarchy.h"

#include "base/simd.h"

HALEX_INLINE void load_field_body(const HalexMultigrid *self, const HalexMultigridSolve *solve, int field)
{
  const HalexLevel *level = self->levels;
  const HalexBox box = HalexLevelBox(level);
  const int64_t cells = box.upper[0];
  const float *weights = level->weights + field * level->size;
  float *b = level->b + field * level->size;

  HALEX_ASSUME(solve->inputs[0]);
  // An input that is missing is the first again, with no weight.
  const double *in[HALEX_MULTIGRID_INPUTS];
  double factors[HALEX_MULTIGRID_INPUTS];
  for (int k = 0; k < HALEX_MULTIGRID_INPUTS; k++) {
    in[k] = solve->inputs[solve->inputs[k] ? k : 0] + (ptrdiff_t)field * self->layout.cells;
    factors[k] = solve->inputs[k] ? solve->weights[k] : 0;
  }

  const double scale = 1 / self->units[field];
  float *sums = self->line;
  int64_t first = 0;
  HalexForEachRow (at, &box) {
#pragma omp simd
    for (int64_t i = first; i < first + cells; i++)
      sums[i - first] =
          (float)(scale * (factors[0] * in[0][i] + factors[1] * in[1][i] + factors[2] * in[2][i]));

    const int64_t even = HalexLevelRow(level, at.index[1], at.index[2]);
    const int64_t odd = even + level->strides[0];
#pragma omp simd
    for (int64_t i = 0; i < cells / 2; i++) {
      b[even + i] = weights[even + i] * sums[2 * i];
      b[odd + i] = weights[odd + i] * sums[2 * i + 1];
    }
    if (cells % 2 == 1)
      b[even + cells / 2] = weights[even + cells / 2] * sums[cells - 1];
    first += cells;
  }
}
HALEX_KERNEL(load_field, (const HalexMultigrid *self, const HalexMultigridSolve *solve, int field),
             (self, solve, field))

// target = gain x, or target += gain x.
HALEX_INLINE void store_row(int64_t cells, const float *x, double gain, bool adds, double *target)
{
  if (adds) {
#pragma omp simd
    for (int64_t i = 0; i < cells; i++)
      target[i] += gain * x[i];
    return;
  }

#pragma omp simd
  for (int64_t i = 0; i < cells; i++)
    target[i] = gain * x[i];
}

HALEX_INLINE void store_field_body(const HalexMultigrid *self, const HalexMultigridSolve *solve, int field)
{
  const HalexLevel *level = self->levels;
  const HalexBox box = HalexLevelBox(level);
  const int64_t cells = box.upper[0];
  const double unit = self->units[field];
  float *x = self->line;
  int64_t first = (int64_t)field * self->layout.cells;
  HalexForEachRow (at, &box) {
    const float *even = level->x + field * level->size + HalexLevelRow(level, at.index[1], at.index[2]);
    const float *odd = even + level->strides[0];
#pragma omp simd
    for (int64_t i = 0; i < cells / 2; i++) {
      x[2 * i] = even[i];
      x[2 * i + 1] = odd[i];
    }
    if (cells % 2 == 1)
      x[cells - 1] = even[cells / 2];

    if (solve->y)
      store_row(cells, x, unit, true, solve->y + first);
    if (solve->copy)
      store_row(cells, x, solve->gain * unit, solve->adds, solve->copy + first);
    first += cells;
  }
}
HALEX_KERNEL(store_field, (const HalexMultigrid *self, const HalexMultigridSolve *solve, int field),
             (self, solve, field))

void HalexFinestLoad(const HalexMultigrid *self, const HalexMultigridSolve *solve)
{
  for (int f = 0; f < self->layout.fields; f++)
    load_field(self, solve, f);
}

void HalexFinestStore(const HalexMultigrid *self, const HalexMultigridSolve *solve)
{
  for (int f = 0; f < self->layout.fields; f++)
    store_field(self, solve, f);
}
