// ranks: 1 2 3
// Random stencils on one to six axes against their definition, evaluated cell by cell.
#include "base/random.h"
#include "base/simd.h"
#include "operator/restrict.h"
#include "support/check.h"

enum { FIELDS = 2, ENTRIES = 26 };

typedef struct {
  HalexArena arena;
  HalexGrid *grid;
  HalexOperator *op;
  HalexEntry entries[ENTRIES];
  int count;
  uint64_t seed;
} RandomStencil;

// A value per cell of the user's grid, zero outside it.
static double value_at(const HalexGrid *grid, uint64_t stream, const PetscInt index[])
{
  PetscInt wrapped[HALEX_MAX_AXES] = {0};
  for (int a = 0; a < grid->geometry.axis_count; a++)
    wrapped[a] = HalexGridWrap(grid, a, index[a]);
  if (!HalexBoxContains(&grid->whole, wrapped))
    return 0;
  return HalexRandomUniform(1, stream, (uint64_t)HalexBoxOffset(&grid->whole, wrapped)) - 0.5;
}

// Constant, varying along the first axis only, or rough.
static double coefficient_at(const RandomStencil *sample, int entry, const PetscInt index[])
{
  if (entry % 3 == 0)
    return 0.25 * (entry - 6);
  if (entry % 3 == 1)
    return cos((double)HalexGridWrap(sample->grid, 0, index[0]));
  return value_at(sample->grid, 100 + (uint64_t)entry, index);
}

static double *new_vector(RandomStencil *sample, const HalexGrid *grid, uint64_t stream)
{
  double *x;
  assert_ok(HalexArenaNew(&sample->arena, FIELDS * HalexBoxVolume(&grid->owned), &x));
  for (int field = 0, i = 0; field < FIELDS; field++)
    HalexForEachCell (at, &grid->owned)
      x[i++] = value_at(grid, stream + (uint64_t)field, at.index);
  return x;
}

static int draw(RandomStencil *sample, int count)
{
  const double uniform = HalexRandomUniform(7, 0, sample->seed);
  sample->seed++;
  return (int)(count * uniform);
}

static void create_sample(RandomStencil *sample, int axis_count, uint64_t seed, bool coupled)
{
  static const PetscInt sizes[][HALEX_MAX_AXES] = {{2900},       {64, 97},        {13, 9, 31},
                                                   {5, 3, 4, 7}, {3, 2, 4, 3, 5}, {2, 3, 2, 4, 3, 2}};
  *sample = (RandomStencil){.seed = 1000 * seed};
  HalexAxis axes[HALEX_MAX_AXES];
  for (int a = 0; a < axis_count; a++)
    axes[a] = (HalexAxis){"x", 0, 1, sizes[axis_count - 1][a], draw(sample, 2)};
  assert_ok(grid_of_axes(PETSC_COMM_WORLD, axis_count, axes, &sample->grid));

  for (int tries = 1 + draw(sample, ENTRIES); tries > 0; tries--) {
    HalexEntry entry = {draw(sample, 4) == 0, draw(sample, FIELDS), {0}};
    if (!coupled)
      entry.column = entry.row;
    for (int k = 0; k < 2; k++)
      entry.offset[draw(sample, axis_count)] = draw(sample, 7) - 3;
    int e = 0;
    while (e < sample->count && memcmp(&entry, &sample->entries[e], sizeof entry) != 0)
      e++;
    if (e == sample->count)
      sample->entries[sample->count++] = entry;
  }

  assert_ok(HalexStencilCreate(sample->grid, FIELDS, sample->count, sample->entries, &sample->op));
  double *values = new_vector(sample, sample->grid, 0);
  for (int e = 0; e < sample->count; e++) {
    HalexForEachCell (at, &sample->grid->owned)
      values[HalexBoxOffset(&sample->grid->owned, at.index)] = coefficient_at(sample, e, at.index);
    assert_ok(HalexStencilSet(sample->op->stencil, e, values, e % 4 != 3));
  }
}

static void destroy_sample(RandomStencil *sample)
{
  assert_ok(HalexOperatorDestroy(&sample->op));
  HalexGridDestroy(&sample->grid);
  HalexArenaFree(&sample->arena);
}

// The definition, applied to the vector of stream 0, with zero beyond the domain of `grid`.
static double plain_product(const RandomStencil *sample, const HalexGrid *grid, int row,
                            const PetscInt index[])
{
  double sum = 0;
  for (int e = 0; e < sample->count; e++) {
    if (sample->entries[e].row != row)
      continue;
    PetscInt source[HALEX_MAX_AXES] = {0};
    bool inside = true;
    for (int a = 0; a < grid->geometry.axis_count; a++) {
      source[a] = index[a] + sample->entries[e].offset[a];
      inside &= grid->wraps[a] || (source[a] >= grid->domain.lower[a] && source[a] < grid->domain.upper[a]);
    }
    if (inside)
      sum += coefficient_at(sample, e, index) * value_at(grid, (uint64_t)sample->entries[e].column, source);
  }
  return sum;
}

static void check_sweep(RandomStencil *sample, const HalexGrid *grid, HalexOperator *op)
{
  const double *x = new_vector(sample, grid, 0);
  const double *z = new_vector(sample, grid, 10);
  double *y = new_vector(sample, grid, 10);
  double *sum = new_vector(sample, grid, 0);

  // y = 2 A x - 3 x - y + 5 z + x + 2 z, where y starts equal to z; then sum = x + y / 2.
  const HalexSweep sweep = {.x = x,
                            .y = y,
                            .alpha = 2,
                            .beta = -3,
                            .input_count = 4,
                            .inputs = {y, z, x, z},
                            .weights = {-1, 5, 1, 2},
                            .sum_count = 1,
                            .sums = {sum},
                            .gains = {0.5}};
  assert_ok(HalexOperatorSweep(op, &sweep));

  for (int row = 0, i = 0; row < FIELDS; row++) {
    HalexForEachCell (at, &grid->owned) {
      const double expected = 2 * plain_product(sample, grid, row, at.index) - 2 * x[i] + 6 * z[i];
      assert_near(y[i], expected, 1e-13);
      assert_near(sum[i], x[i] + 0.5 * expected, 1e-13);
      i++;
    }
  }
}

TEST(every_kernel_matches_the_definition)
{
  for (int trial = 0; trial < 36; trial++) {
    RandomStencil sample;
    create_sample(&sample, 1 + trial % HALEX_MAX_AXES, (uint64_t)trial, true);
    for (HalexSimd simd = HALEX_SIMD_PLAIN; simd < HALEX_SIMD_COUNT; simd++) {
      HalexSimdLimit(simd);
      check_sweep(&sample, sample.grid, sample.op);
    }
    destroy_sample(&sample);
  }
}

TEST(the_assembled_matrix_has_the_same_product_and_bounds)
{
  for (int trial = 0; trial < 18; trial++) {
    const bool coupled = trial < 9;
    RandomStencil sample;
    create_sample(&sample, 1 + trial % 3, (uint64_t)trial, coupled);
    Mat matrix;
    HalexOperator *assembled;
    HalexSpectrum ours, theirs;
    assert_ok(HalexOperatorAssemble(sample.op, &matrix));
    assert_ok(HalexOperatorCreateFromMat(matrix, &assembled));
    check_sweep(&sample, sample.grid, assembled);

    assert_ok(HalexOperatorBound(sample.op, &ours));
    assert_ok(HalexOperatorBound(assembled, &theirs));
    // The stencil knows its fields, and gains by balancing them if they are coupled.
    const double gains[] = {ours.left - theirs.left, theirs.right - ours.right, theirs.norm - ours.norm};
    for (int k = 0; k < HALEX_COUNT(gains); k++)
      assert_near(coupled ? fmin(gains[k], 0) : gains[k], 0, 1e-12);
    assert_true(ours.symmetric == theirs.symmetric && ours.monotone == theirs.monotone);
    assert_ok(HalexOperatorDestroy(&assembled));
    assert_ok(MatDestroy(&matrix));
    destroy_sample(&sample);
  }
}

TEST(a_restriction_is_the_principal_submatrix)
{
  for (int trial = 0; trial < 12; trial++) {
    RandomStencil sample;
    create_sample(&sample, 1 + trial % 4, (uint64_t)trial, true);
    HalexBox box = HalexBoxGrow(&sample.grid->owned, (const PetscInt[]){4, 0, 2, 1});
    for (int a = 0; a < box.axes; a++) {
      if (sample.grid->wraps[a])
        continue;
      box.lower[a] = PetscMax(box.lower[a], 0);
      box.upper[a] = PetscMin(box.upper[a], sample.grid->geometry.axes[a].cells);
    }

    HalexRestriction *restriction;
    assert_ok(HalexRestrictionCreate(sample.op, 1, &box, &restriction));
    assert_ok(HalexRestrictionUpdate(restriction, sample.op));
    check_sweep(&sample, restriction->patches[0], restriction->operators[0]);
    assert_ok(HalexRestrictionDestroy(&restriction));
    destroy_sample(&sample);
  }
}

// Rows so long that they are cut up. Later rounds change coefficients that others share.
TEST(large_symmetric_stencils_match_a_plain_loop)
{
  const HalexAxis axes[] = {{"x", 0, 1, 20010, false}, {"y", 0, 1, 7, false}};
  const HalexEntry entries[] = {{0, 0, {1}}, {0, 0, {-1}}, {0, 0, {0, -1}}, {0, 0, {0, 1}}};
  const PetscInt row = axes[0].cells;
  const PetscInt size = row * axes[1].cells;
  const PetscInt steps[] = {1, -1, -row, row};
  RandomStencil sample = {0};
  double *x, *y, *values[4];
  assert_ok(grid_of_axes(PETSC_COMM_SELF, 2, axes, &sample.grid));
  assert_ok(HalexStencilCreate(sample.grid, 1, 4, entries, &sample.op));
  assert_ok(HalexArenaNew(&sample.arena, size, &x));
  assert_ok(HalexArenaNew(&sample.arena, size, &y));
  for (PetscInt i = 0; i < size; i++)
    x[i] = HalexRandomUniform(3, 0, (uint64_t)i);

  for (int e = 0; e < 4; e++) {
    assert_ok(HalexArenaNew(&sample.arena, size, &values[e]));
    for (PetscInt i = 0; i < size; i++) {
      const PetscInt other = i + steps[e];
      if (other >= 0 && other < size && (e > 1 || other / row == i / row))
        values[e][i] = x[i] + x[other];
    }
    assert_ok(HalexStencilSet(sample.op->stencil, e, values[e], true));
  }

  for (HalexSimd simd = HALEX_SIMD_PLAIN; simd < HALEX_SIMD_COUNT; simd++) {
    HalexSimdLimit(simd);
    assert_ok(HalexOperatorApply(sample.op, x, y));
    for (PetscInt i = 0; i < size; i++)
      for (int e = 0; e < 4; e++)
        y[i] -= values[e][i] ? values[e][i] * x[i + steps[e]] : 0;
    assert_near(HalexVectorLargest(size, y), 0, 1e-14);

    const int changed = simd == HALEX_SIMD_PLAIN ? 0 : 3;
    HalexVectorAdd(size, values[changed], 0.5, values[changed], 0, NULL);
    assert_ok(HalexStencilSet(sample.op->stencil, changed, values[changed], false));
  }
  destroy_sample(&sample);
}

TEST_MAIN(cmocka_unit_test(large_symmetric_stencils_match_a_plain_loop),
          cmocka_unit_test(every_kernel_matches_the_definition),
          cmocka_unit_test(the_assembled_matrix_has_the_same_product_and_bounds),
          cmocka_unit_test(a_restriction_is_the_principal_submatrix))
