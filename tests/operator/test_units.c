// ranks: 1 2 3
// Bounds and views of a stencil whose fields come in very different units.
#include "operator/stencil.h"
#include "support/check.h"

enum { FIELDS = 3, CELLS = 30, SIZE = FIELDS * CELLS };
static const double UNITS[FIELDS] = {1e15, 1, 1e-15};
static const double PLAIN[FIELDS] = {1, 1, 1};

// Every field diffuses at the rate 1 on a ring. Field g adds cross[f][g] times its Laplacian, and
// reactions[f][g] times itself, to field f.
typedef struct {
  double reactions[FIELDS][FIELDS], cross[FIELDS][FIELDS];
} CoupledRates;

static HalexOperator *create(const HalexGrid *grid, const CoupledRates *rates, const double units[])
{
  HalexEntry entries[3 * FIELDS * FIELDS];
  double values[3 * FIELDS * FIELDS];
  int count = 0;
  for (int f = 0; f < FIELDS; f++)
    for (int g = 0; g < FIELDS; g++)
      for (int offset = -1; offset <= 1; offset++) {
        const double diffusion = f == g ? 1 : rates->cross[f][g];
        values[count] = (offset ? diffusion : rates->reactions[f][g] - 2 * diffusion) * (units[f] / units[g]);
        entries[count] = (HalexEntry){f, g, {offset}};
        count += values[count] != 0;
      }

  HalexOperator *op;
  assert_ok(HalexStencilCreate(grid, FIELDS, count, entries, &op));
  for (int e = 0; e < count; e++) {
    double coefficient[CELLS];
    for (int i = 0; i < CELLS; i++)
      coefficient[i] = values[e];
    assert_ok(HalexStencilSet(op->stencil, e, coefficient, true));
  }
  return op;
}

static HalexGrid *create_ring(void)
{
  HalexGrid *grid;
  assert_ok(grid_of_axes(PETSC_COMM_WORLD, 1, &(HalexAxis){"x", 0, 1, CELLS, true}, &grid));
  return grid;
}

static HalexSpectrum bound_in_extreme_units(const CoupledRates *rates)
{
  HalexGrid *grid = create_ring();
  HalexOperator *op = create(grid, rates, UNITS);
  HalexSpectrum spectrum;
  assert_ok(HalexOperatorBound(op, &spectrum));
  assert_ok(HalexOperatorDestroy(&op));
  HalexGridDestroy(&grid);
  return spectrum;
}

TEST(one_way_couplings_move_no_eigenvalue)
{
  const HalexSpectrum spectrum = bound_in_extreme_units(
      &(CoupledRates){.reactions = {{-1, 5}, {0, -2, 7}, {0, 0, -3}}, .cross = {{0, 0, 4}}});
  assert_near(spectrum.left, -7, 1e-12);
  assert_near(spectrum.right, -1, 1e-12);
  assert_near(spectrum.norm, 7, 1e-12);
  assert_near(spectrum.height, 0, 1e-12);
  assert_false(spectrum.symmetric);
}

// The eigenvalues of the reactions are the cube roots of 2 * 4 * 27.
TEST(a_cycle_is_balanced)
{
  const HalexSpectrum spectrum =
      bound_in_extreme_units(&(CoupledRates){.reactions = {{0, 2}, {0, 0, 4}, {27, 0, 0}}});
  assert_true(spectrum.right >= 6 && spectrum.right < 6.5);
  assert_true(spectrum.norm >= 10 && spectrum.norm < 10.5);
}

TEST(an_exchange_does_not_grow)
{
  const HalexSpectrum spectrum =
      bound_in_extreme_units(&(CoupledRates){.reactions = {{-1000, 1, 0}, {1000, -31, 500}, {0, 30, -500}}});
  assert_near(spectrum.right, 0, 1e-10);
  assert_true(spectrum.left < -1005 && spectrum.left > -1100);
}

TEST(a_view_is_the_similar_operator_and_keeps_its_version)
{
  const CoupledRates rates = {.reactions = {{-1, 2}, {3, -2, 7}, {1, 0, -3}}, .cross = {{0, 0, 4}, {1}}};
  const int exponents[FIELDS] = {50, 0, -40};
  const double units[FIELDS] = {0x1p50, 1, 0x1p-40};
  HalexGrid *grid = create_ring();
  HalexOperator *op = create(grid, &rates, units);
  HalexOperator *plain = create(grid, &rates, PLAIN);
  HalexOperator *view;
  assert_ok(HalexStencilInUnits(op->stencil, exponents, &view));

  double x[SIZE], y[SIZE], expected[SIZE];
  for (int i = 0; i < SIZE; i++)
    x[i] = sin(i + grid->rank);
  assert_ok(HalexOperatorApply(view, x, y));
  assert_ok(HalexOperatorApply(plain, x, expected));
  for (PetscInt i = 0; i < op->layout.size; i++)
    assert_near(y[i], expected[i], 1e-13);

  const int64_t version = view->version;
  assert_ok(HalexStencilInUnits(op->stencil, (const int[]){60, 10, -30}, &view));
  assert_true(view->version == version);
  assert_ok(HalexStencilInUnits(op->stencil, (const int[]){60, 10, -35}, &view));
  assert_true(view->version != version);
  assert_ok(HalexStencilInUnits(op->stencil, (const int[]){5, 5, 5}, &view));
  assert_ptr_equal(view, op);

  assert_ok(HalexOperatorDestroy(&op));
  assert_ok(HalexOperatorDestroy(&plain));
  HalexGridDestroy(&grid);
}

TEST_MAIN(cmocka_unit_test(one_way_couplings_move_no_eigenvalue), cmocka_unit_test(a_cycle_is_balanced),
          cmocka_unit_test(an_exchange_does_not_grow),
          cmocka_unit_test(a_view_is_the_similar_operator_and_keeps_its_version))
