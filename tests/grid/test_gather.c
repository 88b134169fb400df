// ranks: 1 2 3 4
// Halos and whole boxes across ranks, and the limits of the partition.
#include "grid/gather.h"
#include "support/check.h"

enum { CELLS = 5 * 4 * 2, FIELDS = 2, UNTOUCHED = -1 };

static const HalexAxis axes[] = {{"x", 0, 1, 5, true}, {"y", 0, 1, 4, false}, {"z", 0, 1, 2, true}};

// A value whose digits name its field and its cell.
static double label(const HalexGrid *grid, int field, const PetscInt index[])
{
  if (index[1] < 0 || index[1] >= axes[1].cells)
    return UNTOUCHED;
  return (double)(HalexGridWrap(grid, 0, index[0]) + 10 * index[1] + 100 * HalexGridWrap(grid, 2, index[2]) +
                  1000 * field);
}

TEST(halos_may_be_wider_than_the_grid)
{
  HalexGrid *grid;
  assert_ok(grid_of_axes(PETSC_COMM_WORLD, 3, axes, &grid));
  const HalexBox box = HalexBoxGrow(&grid->owned, (const PetscInt[]){7, 3, 1});
  const int64_t owned_cells = HalexBoxVolume(&grid->owned);
  const int64_t box_cells = HalexBoxVolume(&box);

  HalexArena arena = {0};
  double *owned;
  double *target;
  assert_ok(HalexArenaNew(&arena, FIELDS * owned_cells, &owned));
  assert_ok(HalexArenaNew(&arena, FIELDS * box_cells, &target));
  for (int64_t i = 0; i < FIELDS * box_cells; i++)
    target[i] = UNTOUCHED;
  for (int field = 0; field < FIELDS; field++)
    HalexForEachCell (at, &grid->owned)
      owned[field * owned_cells + HalexBoxOffset(&grid->owned, at.index)] = label(grid, field, at.index);

  HalexGather *gather;
  assert_ok(HalexGatherCreate(grid, FIELDS, 1, &box, &gather));
  assert_ok(HalexGatherRun(gather, owned, target));
  for (int field = 0; field < FIELDS; field++)
    HalexForEachCell (at, &box)
      assert_near(target[field * box_cells + HalexBoxOffset(&box, at.index)], label(grid, field, at.index),
                  0);

  assert_ok(HalexGatherDestroy(&gather));
  HalexGridDestroy(&grid);
  HalexArenaFree(&arena);
}

TEST(a_box_on_one_rank_returns_to_its_owners)
{
  HalexGrid *grid;
  double whole[CELLS];
  double owned[CELLS] = {0};
  assert_ok(grid_of_axes(PETSC_COMM_WORLD, 3, axes, &grid));
  HalexForEachCell (at, &grid->whole)
    whole[HalexBoxOffset(&grid->whole, at.index)] = label(grid, 0, at.index);

  const int box_count = grid->rank == grid->size - 1 ? 1 : 0;
  HalexGather *gather;
  assert_ok(HalexGatherCreate(grid, 1, box_count, &grid->whole, &gather));
  assert_ok(HalexGatherReturn(gather, whole, owned));
  HalexForEachCell (at, &grid->owned)
    assert_near(owned[HalexBoxOffset(&grid->owned, at.index)], label(grid, 0, at.index), 0);

  assert_ok(HalexGatherDestroy(&gather));
  HalexGridDestroy(&grid);
}

TEST(too_many_ranks_are_told_the_usable_count)
{
  int ranks;
  HalexGrid *grid;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  if (ranks > 2)
    assert_fails(grid_of_axes(PETSC_COMM_WORLD, 1, &axes[2], &grid), HALEX_ERR_INPUT, "at most 2");

  int parts[3];
  assert_false(HalexGridFactor(3, axes, 7, parts));
  assert_true(HalexGridFactor(3, axes, CELLS, parts));
  for (int a = 0; a < 3; a++)
    assert_int_equal(parts[a], axes[a].cells);
  assert_int_equal(HalexGridMostRanks(3, axes), CELLS);
}

TEST_MAIN(cmocka_unit_test(halos_may_be_wider_than_the_grid),
          cmocka_unit_test(a_box_on_one_rank_returns_to_its_owners),
          cmocka_unit_test(too_many_ranks_are_told_the_usable_count))
