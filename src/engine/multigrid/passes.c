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

typedef enum {
  STAGE_PROLONG,
  STAGE_START,       // the relaxation of a lone field from zero
  STAGE_FIRST_RELAX, // with prefetches
  STAGE_RELAX,
  STAGE_START_BLOCKS,
  STAGE_RELAX_BLOCKS,
  STAGE_MEASURE,
  STAGE_RESTRICT
} StageKind;

typedef struct {
  void (*run)(const HalexLevel *level, const HalexPass *pass, int colour, PetscInt slab);
  int colour;
  bool is_exchanged; // the ghosts are filled after it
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
                              bool from_zero, bool prefetches)
{
  for (int64_t cell = row->start; cell < row->start + level->half; cell += LANES) {
    Lanes diagonal;
    Lanes known;
    if (prefetches)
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

HALEX_INLINE void measure(const HalexLevel *level, const float *x, float *previous, double squares[2])
{
  double size = 0;
  double change = 0;
  for (int64_t i = 0; i < level->half && level->lookahead; i += LANES)
    __builtin_prefetch(previous + i + level->lookahead, 0, SECOND_CACHE);
#pragma omp simd reduction(+ : size, change)
  for (int64_t i = 0; i < level->half; i++) {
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
                          StageKind kind, const HalfRow *row, int64_t merged)
{
  if (kind == STAGE_START || kind == STAGE_FIRST_RELAX || kind == STAGE_RELAX)
    relax_field(level, axes, row, pass->shift, kind == STAGE_START, kind != STAGE_RELAX);
  if (kind == STAGE_START_BLOCKS || kind == STAGE_RELAX_BLOCKS)
    for (int64_t cell = row->start; cell < row->start + level->half; cell += LANES)
      relax_block(level, axes, level->fields, row, pass->shift, kind == STAGE_START_BLOCKS, cell);

  for (int f = 0; f < level->fields; f++) {
    const int64_t own = row->start + f * level->size;
    if (kind == STAGE_MEASURE) {
      measure(level, level->x + own, pass->previous + own, pass->squares + (ptrdiff_t)2 * f);
    } else if (kind == STAGE_PROLONG) {
      add_from_coarse(level, coarse, row->parity, coarse->x + f * coarse->size + merged, level->x + own);
    } else if (kind == STAGE_RESTRICT) {
      find_residual(level, axes, row, pass->shift, f, level->b, level->x, level->row);
      add_to_coarse(level, coarse, row->parity, level->row, coarse->b + f * coarse->size + merged);
    }
  }
}

HALEX_INLINE void run_slab(const HalexLevel *shared, int axes, const HalexPass *shared_pass, StageKind kind,
                           int colour, PetscInt slab)
{
  // No store can change a copy, so its members stay in registers.
  const HalexLevel level = *shared;
  const HalexPass pass = *shared_pass;
  const PetscInt corner = level.axes[0].first + level.axes[1].first + level.axes[2].first;
  const PetscInt k = axes == 3 ? slab : 0;
  const PetscInt last = axes == 3 ? level.axes[1].cells - 1 : slab;
  const bool transfers = kind == STAGE_PROLONG || kind == STAGE_RESTRICT;
  for (PetscInt j = axes == 3 ? 0 : slab; j <= last; j++) {
    const HalfRow row = half_row(&level, j, k, (int)((colour + corner + j + k) % 2));
    run_row(&level, shared + 1, axes, &pass, kind, &row,
            transfers ? coarse_row(&level, shared + 1, j, k) : 0);
  }
}

// Each kind of stage is a function of its own, which leaves the registers to its one loop.
#define SLAB_KERNEL(name, kind)                                                                              \
  HALEX_INLINE void name##_body(const HalexLevel *level, const HalexPass *pass, int colour, PetscInt slab)   \
  {                                                                                                          \
    if (level->axis_count == 1)                                                                              \
      run_slab(level, 1, pass, kind, colour, slab);                                                          \
    else if (level->axis_count == 2)                                                                         \
      run_slab(level, 2, pass, kind, colour, slab);                                                          \
    else                                                                                                     \
      run_slab(level, 3, pass, kind, colour, slab);                                                          \
  }                                                                                                          \
  HALEX_KERNEL(name, (const HalexLevel *level, const HalexPass *pass, int colour, PetscInt slab),            \
               (level, pass, colour, slab))

SLAB_KERNEL(prolong_slab, STAGE_PROLONG)
SLAB_KERNEL(start_slab, STAGE_START)
SLAB_KERNEL(first_relax_slab, STAGE_FIRST_RELAX)
SLAB_KERNEL(relax_slab, STAGE_RELAX)
SLAB_KERNEL(start_blocks_slab, STAGE_START_BLOCKS)
SLAB_KERNEL(relax_blocks_slab, STAGE_RELAX_BLOCKS)
SLAB_KERNEL(measure_slab, STAGE_MEASURE)
SLAB_KERNEL(restrict_slab, STAGE_RESTRICT)

static void run_stages(const HalexLevel *level, const HalexPass *pass, int count, const PassStage stages[])
{
  const PetscInt slabs = level->axes[level->axis_count == 3 ? 2 : 1].cells;
  for (PetscInt front = 0; front < slabs + count - 1; front++)
    for (int s = 0; s < count; s++)
      if (front - s >= 0 && front - s < slabs)
        stages[s].run(level, pass, stages[s].colour, front - s);
}

// The first sweep of a pass is the one that waits for memory.
static PassStage relaxation(const HalexLevel *level, const HalexPass *pass, int sweep, int colour)
{
  const bool starts = pass->from_zero && sweep == 1 && colour == RED;
  if (level->fields > 1)
    return (PassStage){starts ? start_blocks_slab : relax_blocks_slab, colour, true};
  if (starts)
    return (PassStage){start_slab, colour, true};
  return (PassStage){level->lookahead && (sweep == 1 || level->is_open) ? first_relax_slab : relax_slab,
                     colour, true};
}

static int list_stages(const HalexLevel *level, const HalexPass *pass, PassStage stages[])
{
  int count = 0;
  if (pass->prolongs && !level->is_chequered)
    stages[count++] = (PassStage){prolong_slab, RED, false};
  if (pass->prolongs)
    stages[count++] = (PassStage){prolong_slab, BLACK, true};

  for (int sweep = 1; sweep <= pass->sweeps; sweep++) {
    stages[count++] = relaxation(level, pass, sweep, RED);
    stages[count++] = relaxation(level, pass, sweep, BLACK);
    if (sweep != pass->measured_sweep)
      continue;

    // Some ghosts lie in the padding, and must not be measured.
    stages[count - 1].is_exchanged = false;
    stages[count++] = (PassStage){measure_slab, BLACK, true};
  }

  if (pass->restricts)
    stages[count++] = (PassStage){restrict_slab, RED, false};
  if (pass->restricts && (!level->is_chequered || pass->shift * level->stiffness > ROUGH_ROUND_OFF))
    stages[count++] = (PassStage){restrict_slab, BLACK, false};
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
    if (stages[s].is_exchanged)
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
