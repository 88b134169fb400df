// ranks: 1 2 3
// The subdomain engine against a Taylor series on the whole grid, and the parts that size its overlap.
#include "base/counters.h"
#include "base/random.h"
#include "engine/subdomain/plan.h"
#include "engine/subdomain/subdomain.h"
#include "support/check.h"

typedef struct {
  int axes;
  PetscInt cells[HALEX_MAX_AXES];
  bool periodic[HALEX_MAX_AXES];
  int count[HALEX_MAX_AXES];
  int fields;
  double decades;  // of a random diffusivity below 1
  double speed;    // upwind, along every axis
  double growth;   // of the first field, which also feeds the second
  bool dispersive; // u_t = lap(v), v_t = -lap(u), which spreads far faster than diffusion
  double tau;
  int overlap;
  const char *local;
} SubdomainProblem;

typedef struct {
  HalexArena arena;
  HalexGrid *grid;
  HalexOperator *op;
  HalexSettings settings;
  HalexEngine *engine;
} SubdomainFixture;

static double noise(const HalexGrid *grid, const PetscInt index[], int stream)
{
  PetscInt wrapped[HALEX_MAX_AXES];
  for (int a = 0; a < grid->geometry.axis_count; a++)
    wrapped[a] = HalexGridWrap(grid, a, index[a]);
  return HalexRandomUniform(7, (uint64_t)stream, (uint64_t)HalexBoxOffset(&grid->whole, wrapped));
}

// The rate from a neighbour into a cell, or from the cell to that neighbour.
static double rate(const SubdomainProblem *problem, const HalexGrid *grid, HalexCursor at, int axis, int side,
                   bool in)
{
  const PetscInt neighbour = at.index[axis] + side;
  if (!problem->periodic[axis] && (neighbour < 0 || neighbour >= problem->cells[axis]))
    return 0;
  if (side < 0)
    at.index[axis]--;
  return pow(10, -problem->decades * noise(grid, at.index, 100 + axis)) +
         ((side < 0) == in ? problem->speed : 0);
}

static double coefficient(const SubdomainProblem *problem, const HalexGrid *grid, const HalexEntry *entry,
                          HalexCursor at)
{
  if (!problem->dispersive && entry->row != entry->column)
    return noise(grid, at.index, 99);
  const double sign = problem->dispersive && entry->row == 1 ? -1 : 1;
  double diagonal = entry->row == 0 ? problem->growth : 0;
  for (int a = 0; a < problem->axes; a++) {
    if (entry->offset[a])
      return sign * rate(problem, grid, at, a, entry->offset[a], true);
    diagonal -= rate(problem, grid, at, a, -1, false) + rate(problem, grid, at, a, 1, false);
  }
  return sign * diagonal;
}

static SubdomainFixture set_up(const SubdomainProblem *problem)
{
  SubdomainFixture fixture = {0};
  HalexAxis axes[HALEX_MAX_AXES];
  HalexEntry entries[32];
  int count = 0;
  for (int a = 0; a < problem->axes; a++)
    axes[a] = (HalexAxis){"x", 0, problem->cells[a], problem->cells[a], problem->periodic[a]};

  for (int row = 0; row < problem->fields; row++)
    for (int k = 0; k <= 2 * problem->axes; k++) {
      entries[count] = (HalexEntry){row, problem->dispersive ? 1 - row : row, {0}};
      if (k > 0)
        entries[count].offset[(k - 1) / 2] = k % 2 ? -1 : 1;
      count++;
    }
  if (problem->fields == 2 && !problem->dispersive)
    entries[count++] = (HalexEntry){1, 0, {0}};

  assert_ok(grid_of_axes(PETSC_COMM_WORLD, problem->axes, axes, &fixture.grid));
  assert_ok(HalexStencilCreate(fixture.grid, problem->fields, count, entries, &fixture.op));
  double *values;
  assert_ok(HalexArenaNew(&fixture.arena, fixture.op->layout.cells, &values));
  for (int e = 0; e < count; e++) {
    PetscInt i = 0;
    HalexForEachCell (at, &fixture.grid->owned)
      values[i++] = coefficient(problem, fixture.grid, &entries[e], at);
    assert_ok(HalexStencilSet(fixture.op->stencil, e, values, true));
  }

  fixture.settings.subdomains =
      (HalexSubdomainSettings){.overlap = problem->overlap, .local = problem->local};
  memcpy(fixture.settings.subdomains.count, problem->count, sizeof problem->count);
  return fixture;
}

static void tear_down(SubdomainFixture *fixture)
{
  assert_ok(HalexEngineDestroy(&fixture->engine));
  assert_ok(HalexOperatorDestroy(&fixture->op));
  HalexGridDestroy(&fixture->grid);
  HalexArenaFree(&fixture->arena);
}

static double *new_vector(SubdomainFixture *fixture, int stream)
{
  double *vector;
  PetscInt i = 0;
  assert_ok(HalexArenaNew(&fixture->arena, fixture->op->layout.size, &vector));
  for (int f = 0; f < fixture->op->layout.fields; f++)
    HalexForEachCell (at, &fixture->grid->owned)
      vector[i++] = noise(fixture->grid, at.index, 2 * stream + f);
  return vector;
}

// The reference: Taylor series in short steps for w' = A w + v1 + t^2 / 2 v3 on the whole grid.
static double error_of(SubdomainFixture *fixture, const HalexPhiSum *sum, int output)
{
  const PetscInt size = fixture->op->layout.size;
  double *w = new_vector(fixture, 0);
  double *term = new_vector(fixture, 0);
  double *product = new_vector(fixture, 0);

  // With h |A| <= 4, the first of the terms left out after 32 is below 1e-17.
  HalexSpectrum spectrum;
  assert_ok(HalexOperatorBound(fixture->op, &spectrum));
  const int steps = (int)ceil(sum->tau[output] * spectrum.norm / 4);
  const double h = sum->tau[output] / steps;

  HalexVectorAdd(size, w, 1, sum->v[0], 0, NULL);
  for (int n = 0; n < steps; n++) {
    const double t = n * h;
    // The Taylor coefficients over this step of the factors of v1 and v3.
    const double forcing[3][2] = {{1, t * t / 2}, {0, t * h}, {0, h * h / 2}};
    HalexVectorAdd(size, term, 1, w, 0, NULL);
    for (int k = 0; k < 32; k++) {
      assert_ok(HalexOperatorApply(fixture->op, term, product));
      HalexVectorAdd(size, term, h / (k + 1), product, 0, NULL);
      for (int j = 0; k < 3 && j < 2; j++)
        HalexVectorAdd(size, term, 1, term, forcing[k][j] * h / (k + 1), sum->v[2 * j + 1]);
      HalexVectorAdd(size, w, 1, w, 1, term);
    }
  }

  double error;
  HalexVectorAdd(size, w, 1, w, -1, sum->w[output]);
  assert_ok(HalexVectorNorms(&fixture->op->layout, 1, (const double *[]){w}, &error));
  return error;
}

// The largest error over three outputs, as a multiple of the tolerance.
static double solve(const SubdomainProblem *problem, int *overlap)
{
  SubdomainFixture fixture = set_up(problem);
  const HalexPhiSum sum = {
      .v = {new_vector(&fixture, 0), new_vector(&fixture, 1), NULL, new_vector(&fixture, 2)},
      .output_count = 3,
      .tau = {0.29 * problem->tau, problem->tau / 2, problem->tau},
      .w = {new_vector(&fixture, 0), new_vector(&fixture, 0), new_vector(&fixture, 0)},
      .tolerance = 1e-8 * (1 + pow(problem->tau, 3) / 6)};
  assert_ok(HalexEngineCreate(&HalexEngineSubdomain, &fixture.settings, &fixture.engine));
  assert_ok(HalexEngineApply(fixture.engine, fixture.op, &sum));

  double worst = 0;
  for (int j = 0; j < sum.output_count; j++)
    worst = fmax(worst, error_of(&fixture, &sum, j) / sum.tolerance);
  *overlap = fixture.engine->overlap;
  tear_down(&fixture);
  return worst;
}

static int solve_within_tolerance(SubdomainProblem problem)
{
  int overlap;
  assert_near(solve(&problem, &overlap), 0, 1);
  return overlap;
}

// Chernoff's bound, at its best theta, on a walk of unit jumps with the mean counts p forward and q backward
// getting m cells ahead. z = exp(theta) solves p z - q / z = m.
static double chance_of_reaching(double p, double q, double m)
{
  if (m <= p - q)
    return 1;
  const double z = (m + sqrt(m * m + 4 * p * q)) / (2 * p);
  return exp(p * (z - 1) + q * (1 / z - 1) - m * log(z));
}

TEST(the_rule_gives_the_widths_of_the_closed_form)
{
  const double diffusion_and_drift[][2] = {{0.1, 0}, {1, 0}, {10, 0}, {100, 0}, {1, 1}, {1, 10}, {10, 10}};
  const double chances[] = {5e-5, 5e-9, 5e-13};

  for (int row = 0; row < HALEX_COUNT(diffusion_and_drift); row++) {
    const double diffusion = diffusion_and_drift[row][0];
    const double drift = diffusion_and_drift[row][1];
    const HalexSpread spread = {.reach = {1}, .diffusion = {{diffusion}}, .drift = {{drift}}};
    for (int k = 0; k < HALEX_COUNT(chances); k++) {
      int width = 1;
      while (chance_of_reaching(diffusion + drift, diffusion, width + 1) > chances[k])
        width++;
      assert_near(HalexOverlapRule(&spread, 0, 1, chances[k]), width, 0);
    }
  }
}

TEST(overlaps_may_be_wider_than_a_neighbour)
{
  const SubdomainProblem problem = {1, {203}, {true}, {29}, 1, .decades = 1, .speed = 0.5, .tau = 2};
  assert_in_range(solve_within_tolerance(problem), 15, 30);
}

TEST(corners_walls_and_periodic_axes)
{
  const SubdomainProblem problem = {2, {61, 47},     {false, true}, {3, 2},
                                    1, .decades = 2, .speed = 1,    .tau = 0.3};
  assert_in_range(solve_within_tolerance(problem), 5, 14);
}

TEST(one_subdomain_per_rank_by_default)
{
  int ranks;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  const int overlap = solve_within_tolerance((SubdomainProblem){2, {70, 9}, {false}, {0}, 1, .tau = 0.5});
  assert_int_equal(overlap > 0, ranks > 1);
}

TEST(systems_that_grow)
{
  solve_within_tolerance(
      (SubdomainProblem){2, {90, 6}, {false}, {4, 1}, 2, .decades = 1, .growth = 4, .tau = 1});
}

TEST(six_axes_and_other_local_engines)
{
  solve_within_tolerance((SubdomainProblem){
      6, {3, 2, 2, 2, 3, 24}, {true}, {1, 1, 1, 1, 1, 3}, 1, .speed = 0.3, .tau = 0.05, .local = "krylov"});
  solve_within_tolerance(
      (SubdomainProblem){3, {30, 4, 26}, {false}, {2, 1, 2}, 1, .tau = 0.1, .local = "chebyshev"});
}

TEST(substeps_keep_the_overlap_affordable)
{
  const SubdomainProblem problem = {2, {200, 42},    {false},   {3, 1},
                                    1, .decades = 2, .tau = 30, .local = "chebyshev"};
  assert_in_range(solve_within_tolerance(problem), 1, 33);
}

TEST(the_rims_expose_an_overlap_that_the_rule_underestimates)
{
  const SubdomainProblem problem = {1,         {1500},           {true}, {3}, 2, .dispersive = true,
                                    .tau = 60, .local = "krylov"};
  assert_in_range(solve_within_tolerance(problem), 120, 400); // the fastest waves move 120 cells
}

static void keep_warning(const char *message, void *context)
{
  snprintf(context, 256, "%s", message);
}

TEST(a_thin_overlap_is_made_up_for_or_reported)
{
  char warning[256] = "";
  HalexWarningSetSink(keep_warning, warning);
  SubdomainProblem problem = {1, {150}, {false}, {3}, 1, .tau = 2, .overlap = 8};
  assert_int_equal(solve_within_tolerance(problem), 8);
  assert_non_null(strstr(warning, "needs 15 cells; substeps make up"));
  int overlap;
  problem.overlap = 2;
  assert_true(solve(&problem, &overlap) > 1);
  assert_non_null(strstr(warning, "needs 15 cells; the result may be outside"));
  HalexWarningSetSink(NULL, NULL);
}

TEST(the_certificate_shrinks_the_overlap_on_a_rough_field)
{
  SubdomainFixture fixture = set_up(&(SubdomainProblem){1, {400}, {false}, {4}, 1, .decades = 3});
  HalexPartition partition;
  HalexRestriction *restriction;
  HalexSpread spread;
  PetscInt widths[HALEX_MAX_AXES] = {1};
  assert_ok(
      HalexPartitionCreate(fixture.grid, fixture.settings.subdomains.count, &fixture.arena, &partition));
  assert_ok(HalexOverlapRestrict(&partition, fixture.op, widths, &restriction));
  assert_ok(HalexOverlapMeasure(&partition, restriction, &spread));
  assert_ok(HalexRestrictionDestroy(&restriction));
  assert_near(spread.drift[0][0], 0, 0); // a varying diffusivity is no drift

  HalexOverlapChoose(&partition, &spread, 10, 1e-8, widths);

  const PetscInt by_rule = widths[0];
  assert_ok(HalexOverlapCertify(&partition, fixture.op, &spread, 10, 1e-8, widths));
  assert_in_range(widths[0], 3, by_rule / 2);
  tear_down(&fixture);
}

TEST(counts_that_do_not_fit_are_refused)
{
  SubdomainFixture fixture = set_up(&(SubdomainProblem){1, {5}, {false}, {6}, 1, .tau = 1});
  assert_fails(HalexPartitionCheck(fixture.grid, (int[]){6}, (HalexPlace){0}), HALEX_ERR_INPUT,
               "only 5 cells");
  if (fixture.grid->size > 1)
    assert_fails(HalexPartitionCheck(fixture.grid, (int[]){1}, (HalexPlace){0}), HALEX_ERR_INPUT,
                 "at most 1 rank");
  tear_down(&fixture);
}

TEST_MAIN(cmocka_unit_test(the_rule_gives_the_widths_of_the_closed_form),
          cmocka_unit_test(overlaps_may_be_wider_than_a_neighbour),
          cmocka_unit_test(corners_walls_and_periodic_axes),
          cmocka_unit_test(one_subdomain_per_rank_by_default), cmocka_unit_test(systems_that_grow),
          cmocka_unit_test(six_axes_and_other_local_engines),
          cmocka_unit_test(substeps_keep_the_overlap_affordable),
          cmocka_unit_test(the_rims_expose_an_overlap_that_the_rule_underestimates),
          cmocka_unit_test(a_thin_overlap_is_made_up_for_or_reported),
          cmocka_unit_test(the_certificate_shrinks_the_overlap_on_a_rough_field),
          cmocka_unit_test(counts_that_do_not_fit_are_refused))
