// ranks: 1 2 3
// Cell shapes and integrals on a box whose axes differ in length, origin and number of cells.
#include "grid/grid.h"
#include "support/check.h"

enum { CELLS = 6 * 5 * 2 };

// The widths are 0.5, 0.2 and 4, and the box measures 3 by 1 by 8.
static const HalexGeometry geometry = {
    .axis_count = 3, .axes = {{"x", -1, 2, 6, true}, {"y", 0.5, 1.5, 5, false}, {"z", 2, 10, 2, false}}};
static const double widths[] = {0.5, 0.2, 4};
static const double ROUND_OFF = 1e-14;

static double sum_over_ranks(double share)
{
  MPI_Allreduce(MPI_IN_PLACE, &share, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);
  return share;
}

TEST(edges_centres_and_widths_go_on_past_the_ends)
{
  for (int a = 0; a < geometry.axis_count; a++) {
    const HalexAxis *axis = &geometry.axes[a];
    assert_near(HalexAxisSpacing(axis), widths[a], ROUND_OFF);

    for (PetscInt i = -2; i < axis->cells + 2; i++) {
      const double edge = axis->lower + (double)i * widths[a];
      assert_near(HalexAxisEdge(axis, i), edge, ROUND_OFF);
      assert_near(HalexAxisCentre(axis, i), edge + widths[a] / 2, ROUND_OFF);
      assert_near(HalexAxisWidth(axis, i), widths[a], ROUND_OFF);
    }
  }
  assert_near(HalexGeometrySmallestWidth(&geometry), 0.2, ROUND_OFF);
}

// In doubles, 49 * (1 / 49) is less than 1.
TEST(the_outer_edges_are_exact)
{
  const HalexAxis axis = {"x", 0, 1, 49, false};
  assert_near(HalexAxisEdge(&axis, 0), 0, 0);
  assert_near(HalexAxisEdge(&axis, 49), 1, 0);
}

TEST(locating_inverts_the_edges)
{
  for (int a = 0; a < geometry.axis_count; a++) {
    const HalexAxis *axis = &geometry.axes[a];
    for (PetscInt i = -2; i < axis->cells + 2; i++) {
      assert_near(HalexAxisLocate(axis, HalexAxisEdge(axis, i)), (double)i, ROUND_OFF);
      assert_near(HalexAxisLocate(axis, HalexAxisCentre(axis, i)), (double)i + 0.5, ROUND_OFF);
    }
  }
  assert_near(HalexAxisLocate(&geometry.axes[2], 7), 1.25, ROUND_OFF);
}

TEST(areas_and_volumes_are_products_of_widths)
{
  const PetscInt index[] = {4, 1, 1};
  const double areas[] = {0.2 * 4, 0.5 * 4, 0.5 * 0.2};
  for (int a = 0; a < geometry.axis_count; a++)
    for (int side = 0; side < 2; side++)
      assert_near(HalexGeometryFaceArea(&geometry, index, a, side), areas[a], ROUND_OFF);
  assert_near(HalexGeometryVolume(&geometry, index), 0.4, ROUND_OFF);

  const HalexGeometry line = {.axis_count = 1, .axes = {geometry.axes[0]}};
  assert_near(HalexGeometryFaceArea(&line, index, 0, 1), 1, 0);
  assert_near(HalexGeometryVolume(&line, index), 0.5, ROUND_OFF);
}

TEST(the_volumes_of_all_ranks_fill_the_box)
{
  HalexGrid *grid;
  assert_ok(HalexGridCreate(PETSC_COMM_WORLD, &geometry, &grid));

  double volumes[CELLS] = {0};
  HalexGridVolumes(grid, volumes);
  double share = 0;
  for (int i = 0; i < CELLS; i++) {
    assert_near(volumes[i], i < HalexBoxVolume(&grid->owned) ? 0.4 : 0, ROUND_OFF);
    share += volumes[i];
  }
  assert_near(sum_over_ranks(share), 24, 24 * ROUND_OFF);

  HalexGridDestroy(&grid);
}

// The midpoint rule is exact for x y z, whose integral is 1.5 * 1 * 48.
TEST(the_integral_of_a_trilinear_function_is_exact)
{
  HalexGrid *grid;
  assert_ok(HalexGridCreate(PETSC_COMM_WORLD, &geometry, &grid));

  double values[CELLS];
  HalexForEachCell (at, &grid->owned) {
    double product = 1;
    for (int a = 0; a < geometry.axis_count; a++)
      product *= HalexGridCentre(grid, a, at.index[a]);
    values[HalexBoxOffset(&grid->owned, at.index)] = product;
  }
  assert_near(sum_over_ranks(HalexGridIntegrate(grid, values)), 72, 72 * ROUND_OFF);

  HalexGridDestroy(&grid);
}

TEST(centres_wrap_on_periodic_axes_only)
{
  HalexGrid *grid;
  assert_ok(HalexGridCreate(PETSC_COMM_WORLD, &geometry, &grid));

  assert_near(HalexGridCentre(grid, 0, -1), 1.75, ROUND_OFF);
  assert_near(HalexGridCentre(grid, 0, 6), -0.75, ROUND_OFF);
  assert_near(HalexGridCentre(grid, 1, -1), 0.4, ROUND_OFF);

  HalexGridDestroy(&grid);
}

TEST_MAIN(cmocka_unit_test(edges_centres_and_widths_go_on_past_the_ends),
          cmocka_unit_test(the_outer_edges_are_exact), cmocka_unit_test(locating_inverts_the_edges),
          cmocka_unit_test(areas_and_volumes_are_products_of_widths),
          cmocka_unit_test(the_volumes_of_all_ranks_fill_the_box),
          cmocka_unit_test(the_integral_of_a_trilinear_function_is_exact),
          cmocka_unit_test(centres_wrap_on_periodic_axes_only))
