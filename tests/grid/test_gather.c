// ranks: 1 2 3 4
#include "grid/gather.h"
#include "support/check.h"

static const HalexAxis axes[] = {
    {"x", 0, 1, 0.2, 5, true}, {"y", 0, 1, 0.25, 4, false}, {"z", 0, 1, 0.5, 2, true}};

static double label(const HalexGrid *grid, int field, const PetscInt index[])
{
  if (index[1] < 0 || index[1] >= 4) return -1;
  return (double)(HalexGridWrap(grid, 0, index[0]) + 10 * index[1] + 100 * HalexGridWrap(grid, 2, index[2]) +
                  1000 * field);
}

TEST(halos_may_be_wider_than_the_grid)
{
  HalexGrid *grid;
  HalexGather *gather;
  HalexArena arena = {0};
  double *owned, *target;
  assert_ok(HalexGridCreate(PETSC_COMM_WORLD, 3, axes, &grid));
  const HalexBox box = HalexBoxGrow(&grid->owned, (const PetscInt[]){7, 3, 1});
  assert_ok(HalexArenaNew(&arena, 2 * HalexBoxVolume(&grid->owned), &owned));
  assert_ok(HalexArenaNew(&arena, 2 * HalexBoxVolume(&box), &target));
  for (int64_t i = 0; i < 2 * HalexBoxVolume(&box); i++) target[i] = -1;
  for (int field = 0, i = 0; field < 2; field++)
    HalexForEachCell (at, &grid->owned) owned[i++] = label(grid, field, at.index);
  assert_ok(HalexGatherCreate(grid, 2, 1, &box, &gather));
  assert_ok(HalexGatherRun(gather, owned, target));
  for (int field = 0, i = 0; field < 2; field++)
    HalexForEachCell (at, &box) assert_near(target[i++], label(grid, field, at.index), 0);
  assert_ok(HalexGatherDestroy(&gather));
  HalexGridDestroy(&grid);
  HalexArenaFree(&arena);
}

TEST(a_box_on_one_rank_returns_to_its_owners)
{
  HalexGrid *grid;
  HalexGather *gather;
  double whole[40], owned[40];
  assert_ok(HalexGridCreate(PETSC_COMM_WORLD, 3, axes, &grid));
  HalexForEachCell (at, &grid->whole)
    whole[HalexBoxOffset(&grid->whole, at.index)] = label(grid, 0, at.index);
  assert_ok(HalexGatherCreate(grid, 1, grid->rank == grid->size - 1, &grid->whole, &gather));
  assert_ok(HalexGatherReturn(gather, whole, owned));
  HalexForEachCell (at, &grid->owned)
    assert_near(owned[HalexBoxOffset(&grid->owned, at.index)], label(grid, 0, at.index), 0);
  assert_ok(HalexGatherDestroy(&gather));
  HalexGridDestroy(&grid);
}

TEST(too_many_ranks_are_told_the_usable_count)
{
  int ranks, parts[3];
  HalexGrid *grid;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  if (ranks > 2)
    assert_fails(HalexGridCreate(PETSC_COMM_WORLD, 1, &axes[2], &grid), HALEX_ERR_INPUT, "at most 2");
  assert_false(HalexGridFactor(3, axes, 7, parts));
  assert_true(HalexGridFactor(3, axes, 40, parts));
  assert_int_equal(HalexGridMostRanks(3, axes), 40);
}

TEST_MAIN(cmocka_unit_test(halos_may_be_wider_than_the_grid),
          cmocka_unit_test(a_box_on_one_rank_returns_to_its_owners),
          cmocka_unit_test(too_many_ranks_are_told_the_usable_count))
