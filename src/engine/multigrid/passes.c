// The passes over one level: red-black Gauss-Seidel, which solves for all fields of a cell at once, and
// transfers that are constant over each merged cell. A sweep ends with the black cells, whose residual is
// then zero, and begins by overwriting the red ones, which so need no correction.
//
// A pass is a list of stages. Where no ghosts are exchanged they run as a wavefront, each one slab behind the
// one before, so that the level comes from memory once for all of them (Douglas and others 2000). A slab is a
// row on two axes and a plane on three.
#include "engine/multigrid/hierarchy.h"

#include "base/simd.h"

#include <float.h>
#include <string.h>

enum {
  LANES = HALEX_LEVEL_LANES,
  MOST_FIELDS = HALEX_MULTIGRID_MOST_FIELDS,
  MOST_STAGES = 32,
  RED = 0,
  BLACK = 1
};
enum { SECOND_CACHE = 2 }; // as a prefetch names it

// Beyond this shift times stiffness, the round-off in the residual of the black cells is not negligible.
static const double ROUGH_ROUND_OFF = 1e-2 / FLT_EPSILON;

typedef float Lanes __attribute__((vector_size(LANES * sizeof(float)), aligned(sizeof(float)), may_alias));
#define LOAD(pointer) (*(const Lanes *)(pointer))
#define STORE(pointer) (*(Lanes *)(pointer))

typedef enum { STAGE_PROLONG, STAGE_START, STAGE_RELAX, STAGE_RELAX_AND_MEASURE, STAGE_RESTRICT } StageKind;

typedef struct {
  StageKind kind;
  int colour;
} PassStage;

// The cells of one colour in a row.
typedef struct {
  int parity;                          // of their indices along the row
  int64_t start;                       // their position
  int64_t beyond[HALEX_LEVEL_AXES][2]; // the distances to their neighbours
} HalfRow;

HALEX_INLINE HalfRow half_row(const HalexLevel *level, PetscInt j, PetscInt k, int parity)
{
  const int64_t *strides = level->strides;
  const int64_t left = parity ? -strides[0] : strides[0] - 1;
  return (HalfRow){parity,
                   HalexLevelRow(level, j, k) + parity * strides[0],
                   {{left, left + 1}, {-strides[1], strides[1]}, {-strides[2], strides[2]}}};
}

// The equation of each cell as diagonal x = known, without the other fields.
HALEX_INLINE void reduce_to_cell(const HalexLevel *level, int axes, const HalfRow *row, float shift,
                                 bool from_zero, int64_t cell, int64_t own_rate, Lanes *diagonal,
                                 Lanes *known)
{
  Lanes loss = LOAD(level->rates + own_rate);
  Lanes gain = {0};
#pragma GCC unroll 6
  for (int face = 0; face < 2 * axes; face++) {
    const Lanes coupling = LOAD(level->couplings[face / 2][face % 2] + cell);
    loss += coupling;
    if (!from_zero)
      gain += coupling * LOAD(level->x + cell + row->beyond[face / 2][face % 2]);
  }

  // The least number keeps the padding at zero.
  *diagonal = LOAD(level->weights + cell) + FLT_MIN + shift * loss;
  *known = LOAD(level->b + cell) + shift * gain;
}

// Half rows are too short for the processor to see what comes next.
HALEX_INLINE void prefetch(const HalexLevel *level, int axes, int64_t cell)
{
#pragma GCC unroll 6
  for (int face = 0; face < 2 * axes; face++)
    __builtin_prefetch(level->couplings[face / 2][face % 2] + cell, 0, SECOND_CACHE);
  __builtin_prefetch(level->weights + cell, 0, SECOND_CACHE);
  __builtin_prefetch(level->rates + cell, 0, SECOND_CACHE);
  __builtin_prefetch(level->b + cell, 0, SECOND_CACHE);
  __builtin_prefetch(level->x + cell, 0, SECOND_CACHE);
}

HALEX_INLINE void relax_field(const HalexLevel *level, int axes, const HalfRow *row, float shift,
                              bool from_zero)
{
  for (int64_t cell = row->start; cell < row->start + level->half; cell += LANES) {
    Lanes diagonal;
    Lanes known;
    if (level->lookahead)
      prefetch(level, axes, cell + level->lookahead);
    reduce_to_cell(level, axes, row, shift, from_zero, cell, cell, &diagonal, &known);
    STORE(level->x + cell) = known / diagonal;
  }
}

// Gaussian elimination in each lane. A short enough step makes the diagonal dominant, so there are no pivots.
HALEX_INLINE void relax_block(const HalexLevel *level, int axes, int fields, const HalfRow *row, float shift,
                              bool from_zero, int64_t cell)
{
  Lanes matrix[MOST_FIELDS][MOST_FIELDS];
  Lanes x[MOST_FIELDS];
  for (int f = 0; f < fields; f++) {
    const int64_t rates = cell + level->size * f * fields;
    for (int g = 0; g < fields; g++)
      matrix[f][g] = shift * LOAD(level->rates + rates + g * level->size);
    reduce_to_cell(level, axes, row, shift, from_zero, cell + f * level->size, rates + f * level->size,
                   &matrix[f][f], &x[f]);

    for (int p = 0; p < f; p++) {
      const Lanes factor = matrix[f][p] * matrix[p][p];
      for (int g = p + 1; g < fields; g++)
        matrix[f][g] -= factor * matrix[p][g];
      x[f] -= factor * x[p];
    }
    matrix[f][f] = 1 / matrix[f][f];
  }

  for (int f = fields - 1; f >= 0; f--) {
    for (int g = f + 1; g < fields; g++)
      x[f] -= matrix[f][g] * x[g];
    x[f] *= matrix[f][f];
    STORE(level->x + cell + f * level->size) = x[f];
  }
}

HALEX_INLINE void relax(const HalexLevel *level, int axes, const HalfRow *row, float shift, bool from_zero)
{
  if (level->fields == 1 && from_zero)
    relax_field(level, axes, row, shift, true);
  else if (level->fields == 1)
    relax_field(level, axes, row, shift, false);
  else
    for (int64_t cell = row->start; cell < row->start + level->half; cell += LANES)
      relax_block(level, axes, level->fields, row, shift, from_zero, cell);
}

HALEX_INLINE void find_residual(const HalexLevel *level, int axes, const HalfRow *row, float shift, int field,
                                const float *b, const float *x, float *residual)
{
  const float *rates = level->rates + level->size * field * level->fields;
  for (int64_t i = 0; i < level->half; i += LANES) {
    const int64_t cell = row->start + i;
    const int64_t own = cell + field * level->size;
    const Lanes centre = LOAD(x + own);
    Lanes loss = LOAD(rates + cell) * LOAD(x + cell);
    for (int g = 1; g < level->fields; g++)
      loss += LOAD(rates + cell + g * level->size) * LOAD(x + cell + g * level->size);
#pragma GCC unroll 6
    for (int face = 0; face < 2 * axes; face++)
      loss += LOAD(level->couplings[face / 2][face % 2] + own) *
              (centre - LOAD(x + own + row->beyond[face / 2][face % 2]));

    Lanes left = -(LOAD(level->weights + own) * centre + shift * loss);
    if (b)
      left += LOAD(b + own);
    STORE(residual + i) = left;
  }
}

// The position of the row of the next level that holds this one.
HALEX_INLINE int64_t coarse_row(const HalexLevel *level, const HalexLevel *coarse, PetscInt j, PetscInt k)
{
  return HalexLevelRow(coarse, level->axes[1].is_halved ? j / 2 : j, level->axes[2].is_halved ? k / 2 : k);
}

// Add half a row to the row of the next level.
HALEX_INLINE void add_to_coarse(const HalexLevel *level, const HalexLevel *coarse, int parity,
                                const float *fine, float *even)
{
  float *odd = even + coarse->strides[0];
  float *same = parity ? odd : even;
  if (!level->axes[0].is_halved) {
    for (int64_t i = 0; i < level->half; i += LANES)
      STORE(same + i) += LOAD(fine + i);
    return;
  }

#pragma omp simd
  for (int64_t i = 0; i < level->half / 2; i++) {
    even[i] += fine[2 * i];
    odd[i] += fine[2 * i + 1];
  }
}

HALEX_INLINE void add_from_coarse(const HalexLevel *level, const HalexLevel *coarse, int parity,
                                  const float *even, float *fine)
{
  const float *odd = even + coarse->strides[0];
  const float *same = parity ? odd : even;
  if (!level->axes[0].is_halved) {
    for (int64_t i = 0; i < level->half; i += LANES)
      STORE(fine + i) += LOAD(same + i);
    return;
  }

#pragma omp simd
  for (int64_t i = 0; i < level->half / 2; i++) {
    fine[2 * i] += even[i];
    fine[2 * i + 1] += odd[i];
  }
  // The ghost after a last cell that has no partner is no part of the merged cell.
  if (parity == 1 && level->axes[0].cells % 2 == 1)
    fine[level->axes[0].cells / 2] = 0;
}

HALEX_INLINE void measure(PetscInt count, const float *x, float *previous, double squares[2])
{
  double size = 0;
  double change = 0;
#pragma omp simd reduction(+ : size, change)
  for (PetscInt i = 0; i < count; i++) {
    const double value = x[i];
    const double difference = x[i] - previous[i];
    size += value * value;
    change += difference * difference;
    previous[i] = x[i];
  }
  squares[0] += size;
  squares[1] += change;
}

HALEX_INLINE void run_row(const HalexLevel *level, const HalexLevel *coarse, int axes, const HalexPass *pass,
                          PassStage stage, PetscInt j, PetscInt k)
{
  const PetscInt corner = level->axes[0].first + level->axes[1].first + level->axes[2].first;
  const HalfRow row = half_row(level, j, k, (int)((stage.colour + corner + j + k) % 2));
  if (stage.kind != STAGE_PROLONG && stage.kind != STAGE_RESTRICT)
    relax(level, axes, &row, pass->shift, stage.kind == STAGE_START);

  for (int f = 0; f < level->fields; f++) {
    const int64_t own = row.start + f * level->size;
    if (stage.kind == STAGE_RELAX_AND_MEASURE) {
      measure(level->half, level->x + own, pass->previous + own, pass->squares + (ptrdiff_t)2 * f);
    } else if (stage.kind == STAGE_PROLONG) {
      const float *source = coarse->x + f * coarse->size + coarse_row(level, coarse, j, k);
      add_from_coarse(level, coarse, row.parity, source, level->x + own);
    } else if (stage.kind == STAGE_RESTRICT) {
      float *target = coarse->b + f * coarse->size + coarse_row(level, coarse, j, k);
      find_residual(level, axes, &row, pass->shift, f, level->b, level->x, level->row);
      add_to_coarse(level, coarse, row.parity, level->row, target);
    }
  }
}

HALEX_INLINE void run_wavefront(const HalexLevel *shared, int axes, const HalexPass *pass, int count,
                                const PassStage stages[])
{
  // No store can change a copy, so its members stay in registers.
  const HalexLevel level = *shared;
  const PetscInt slabs = level.axes[axes == 3 ? 2 : 1].cells;
  const PetscInt rows = axes == 3 ? level.axes[1].cells : 1;
  for (PetscInt front = 0; front < slabs + count - 1; front++) {
    for (int s = 0; s < count; s++) {
      const PetscInt slab = front - s;
      for (PetscInt j = 0; j < rows && slab >= 0 && slab < slabs; j++)
        run_row(&level, shared + 1, axes, pass, stages[s], axes == 3 ? j : slab, axes == 3 ? slab : 0);
    }
  }
}

HALEX_INLINE void run_stages_body(const HalexLevel *level, const HalexPass *pass, int count,
                                  const PassStage stages[])
{
  if (level->axis_count == 1)
    run_wavefront(level, 1, pass, count, stages);
  else if (level->axis_count == 2)
    run_wavefront(level, 2, pass, count, stages);
  else
    run_wavefront(level, 3, pass, count, stages);
}
HALEX_KERNEL(run_stages,
             (const HalexLevel *level, const HalexPass *pass, int count, const PassStage stages[]),
             (level, pass, count, stages))

static int list_stages(const HalexLevel *level, const HalexPass *pass, PassStage stages[])
{
  int count = 0;
  if (pass->prolongs && !level->is_chequered)
    stages[count++] = (PassStage){STAGE_PROLONG, RED};
  if (pass->prolongs)
    stages[count++] = (PassStage){STAGE_PROLONG, BLACK};

  for (int sweep = 1; sweep <= pass->sweeps; sweep++) {
    stages[count++] = (PassStage){sweep == 1 && pass->from_zero ? STAGE_START : STAGE_RELAX, RED};
    stages[count++] =
        (PassStage){sweep == pass->measured_sweep ? STAGE_RELAX_AND_MEASURE : STAGE_RELAX, BLACK};
  }

  if (pass->restricts)
    stages[count++] = (PassStage){STAGE_RESTRICT, RED};
  if (pass->restricts && (!level->is_chequered || pass->shift * level->stiffness > ROUGH_ROUND_OFF))
    stages[count++] = (PassStage){STAGE_RESTRICT, BLACK};
  return count;
}

PetscErrorCode HalexLevelPass(const HalexLevel *level, const HalexPass *pass)
{
  PassStage stages[MOST_STAGES];
  const int count = list_stages(level, pass, stages);
  if (pass->restricts)
    PetscCall(PetscArrayzero(level[1].b, level[1].size * level->fields));
  if (pass->from_zero && !level->is_chequered)
    PetscCall(PetscArrayzero(level->x, level->size * level->fields));

  if (!level->is_open) {
    run_stages(level, pass, count, stages);
    return PETSC_SUCCESS;
  }
  for (int s = 0; s < count; s++) {
    run_stages(level, pass, 1, &stages[s]);
    if (stages[s].kind != STAGE_RESTRICT)
      PetscCall(HalexLevelExchange(level, level->x));
  }
  return PETSC_SUCCESS;
}

HALEX_INLINE void residuals_body(const HalexLevel *shared, float shift, const float *b, const float *x,
                                 float *residual)
{
  const HalexLevel level = *shared;
  const HalexBox box = HalexLevelBox(shared);
  HalexForEachRow (at, &box) {
    for (int half = 0; half < 2 * level.fields; half++) {
      const int f = half / 2;
      const HalfRow row = half_row(&level, at.index[1], at.index[2], half % 2);
      float *target = residual + f * level.size + row.start;
      if (level.axis_count == 1)
        find_residual(&level, 1, &row, shift, f, b, x, target);
      else if (level.axis_count == 2)
        find_residual(&level, 2, &row, shift, f, b, x, target);
      else
        find_residual(&level, 3, &row, shift, f, b, x, target);
    }
  }
}
HALEX_KERNEL(residuals,
             (const HalexLevel *level, float shift, const float *b, const float *x, float *residual),
             (level, shift, b, x, residual))

void HalexLevelResidual(const HalexLevel *level, float shift, const float *b, const float *x, float *residual)
{
  residuals(level, shift, b, x, residual);
}

HALEX_INLINE void sum_cells_body(const HalexLevel *level, const float *fine, float *coarse)
{
  const HalexBox box = HalexLevelBox(level);
  HalexForEachRow (at, &box) {
    const float *source = fine + HalexLevelRow(level, at.index[1], at.index[2]);
    float *target = coarse + coarse_row(level, level + 1, at.index[1], at.index[2]);
    add_to_coarse(level, level + 1, 0, source, target);
    add_to_coarse(level, level + 1, 1, source + level->strides[0], target);
  }
}
HALEX_KERNEL(sum_cells, (const HalexLevel *level, const float *fine, float *coarse), (level, fine, coarse))

void HalexLevelRestrict(const HalexLevel *level, int count, const float *fine, float *coarse)
{
  memset(coarse, 0, (size_t)(count * level[1].size) * sizeof *coarse);
  for (int k = 0; k < count; k++)
    sum_cells(level, fine + k * level->size, coarse + k * level[1].size);
}
