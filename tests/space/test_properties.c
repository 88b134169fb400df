// ranks: 1 2 3
// Seeded mixes of terms, boundaries and discretisations, on rough data.
#include "base/counters.h"
#include "base/random.h"
#include "grid/gather.h"
#include "problem.h"

enum { TRIALS = 48 };

static const char *const transports[] = {"0.3*lap(u)",
                                         "div((0.1 + random(3))*grad(u))",
                                         "div((1 + u^2 + v)*grad(u))",
                                         "lap(u^2*(1 + x))",
                                         "div([[1 + y, 0.3*sin(x)], [0.3*sin(x), 2]]*grad(u))",
                                         "-div(u*grad(v))",
                                         "-dx(u) + 2*dy(u)",
                                         "-dx(u^2/2) - dy(u*v)",
                                         "-div([y - 0.4, sin(3*x + t)]*u)",
                                         "-dy((random(4) - 0.5)*u)",
                                         "-0.01*lap(lap(u))",
                                         "0.01*lap(u^3 - u - lap(u))",
                                         "-dx(v)",
                                         "(1 + t)*dyy(u)"};
static const char *const boundaries[] = {
    "no-flux",           "outflow",         "{value: 1 + x*y + t}",
    "{gradient: y - t}", "{flux: 2 + x*t}", "{robin: [1 + x, 2, cos(t)]}"};
static const char *const advections[] = {"upwind", "central", "weno3", "weno5"};

// Choice number k of a trial, the same on all ranks.
#define PICK(list, k) (list)[(int)(HalexRandomUniform(5, (uint64_t)trial, (k)) * HALEX_COUNT(list))]

static void create_trial(Problem *problem, MPI_Comm comm, int trial, const char *reaction)
{
  const bool periodic = trial % 3 == 0;
  char walls[256] = "";
  if (!periodic)
    snprintf(walls, sizeof walls, "x_min: %s, x_max: %s, ", PICK(boundaries, 1), PICK(boundaries, 2));

  // Some axes are shorter than the stencils, and some rows are long enough to be evaluated in place.
  static const int x_cells[] = {2, 60, 13, 13, 13};
  const int y_cells = trial % 7 == 0 ? 3 : 14;
  problem_create(problem, comm,
                 "grid: {x: {range: [0, 1], cells: %d, periodic: %s}, y: {range: [-1, 1], cells: %d}}\n"
                 "equations: {u: '(%s + %s)/%s + %s', v: '0.1*lap(v) - dx(u + v)'}\n"
                 "initial: {u: 0.5 + random(1), v: random(2)}\n"
                 "boundary: {u: {%sy_min: %s, y_max: %s}, v: {y_min: %s}}\n"
                 "space: {advection: %s, diffusion_order: %d}\n",
                 x_cells[trial % HALEX_COUNT(x_cells)], periodic ? "true" : "false", y_cells,
                 transports[trial % HALEX_COUNT(transports)], PICK(transports, 0),
                 trial % 2 ? "(0.2 + random(9))" : "1", reaction, walls, PICK(boundaries, 3),
                 PICK(boundaries, 4), PICK(boundaries, 5), PICK(advections, 6), trial % 4 == 3 ? 4 : 2);
}

// F(t + s, u + s f) changes at the rate J f + drift.
TEST(the_jacobian_and_the_drift_match_differences)
{
  for (int trial = 0; trial < TRIALS; trial++) {
    Problem p;
    create_trial(&p, PETSC_COMM_WORLD, trial, "2*u - v + x*t + u*exp(-v*t)");
    const PetscInt size = p.system->layout.size;
    double *direction = problem_vector(&p);
    for (PetscInt i = 0; i < size; i++)
      direction[i] = sin(37 * p.u[i]);

    double *rate = problem_vector(&p);
    double *drift = problem_vector(&p);
    HalexOperator *jacobian;
    assert_ok(HalexSystemLinearise(p.system, HALEX_PARTS_ALL, 0.3, p.u, &jacobian));
    assert_ok(HalexOperatorApply(jacobian, direction, rate));
    assert_ok(HalexSystemDrift(p.system, 0.3, p.u, direction, drift));

    const double half_span = 1e-7;
    double *moved = problem_vector(&p);
    double *ends[2] = {problem_vector(&p), problem_vector(&p)};
    for (int side = 0; side < 2; side++) {
      const double step = side ? half_span : -half_span;
      HalexVectorAdd(size, moved, 1, p.u, step, direction);
      assert_ok(HalexSystemEvaluate(p.system, HALEX_PARTS_ALL, 0.3 + step, moved, ends[side]));
    }

    HalexVectorCombine(size, moved, 3, (const double[]){0.5 / half_span, -0.5 / half_span, -1},
                       (const double *const[]){ends[1], ends[0], drift});
    assert_near(problem_distance(&p, moved, rate), 0, 1e-6 * problem_distance(&p, rate, NULL));
    problem_destroy(&p);
  }
}

TEST(the_parts_add_up_and_only_the_walls_change_the_mass)
{
  for (int trial = 0; trial < TRIALS; trial++) {
    Problem p;
    create_trial(&p, PETSC_COMM_WORLD, trial, "0");
    const HalexLayout *layout = &p.system->layout;
    double *f = problem_vector(&p);
    double *part = problem_vector(&p);
    double *sum = problem_vector(&p);

    assert_ok(HalexSystemEvaluate(p.system, HALEX_PARTS_ALL, 0.3, p.u, f));
    for (HalexParts flag = 1; flag <= HALEX_PARTS_ALL; flag *= 2) {
      assert_ok(HalexSystemEvaluate(p.system, flag, 0.3, p.u, part));
      HalexVectorAdd(layout->size, sum, 1, sum, 1, part);
    }
    const double scale = problem_distance(&p, f, NULL);
    assert_near(problem_distance(&p, f, sum), 0, 1e-13 * scale);

    double inflows[2][4]; // by field and side
    assert_ok(HalexSystemInflows(p.system, 0.3, p.u, (double *)inflows));
    for (int field = 0; field < 2; field++) {
      double *gains = part;
      assert_ok(HalexSystemCapacity(p.system, field, gains));
      for (PetscInt i = 0; i < layout->cells; i++)
        gains[i] *= f[field * layout->cells + i];
      double gain = HalexGridIntegrate(p.grid, gains);
      assert_ok(HalexReduce(PETSC_COMM_WORLD, MPI_SUM, 1, &gain));

      const double *sides = inflows[field];
      assert_near(gain, sides[0] + sides[1] + sides[2] + sides[3], 1e-13 * scale);
    }
    problem_destroy(&p);
  }
}

TEST(the_partition_changes_nothing)
{
  for (int trial = 0; trial < TRIALS; trial++) {
    Problem split, whole;
    create_trial(&split, PETSC_COMM_WORLD, trial, "u*v");
    create_trial(&whole, PETSC_COMM_SELF, trial, "u*v");

    double *f = problem_vector(&split);
    double *all = problem_vector(&whole);
    assert_ok(HalexSystemEvaluate(split.system, HALEX_PARTS_ALL, 0.3, split.u, f));
    assert_ok(HalexSystemEvaluate(whole.system, HALEX_PARTS_ALL, 0.3, whole.u, all));

    double *share = problem_vector(&split);
    for (ptrdiff_t field = 0; field < 2; field++)
      HalexBoxCopy(&split.grid->owned, &whole.grid->owned, all + field * whole.system->layout.cells,
                   &split.grid->owned, share + field * split.system->layout.cells);
    assert_near(problem_distance(&split, f, share), 0, 1e-13 * problem_distance(&whole, all, NULL));
    problem_destroy(&split);
    problem_destroy(&whole);
  }
}

TEST(a_frozen_patch_agrees_inside_and_rests_at_its_cuts)
{
  Problem p;
  problem_create(&p, PETSC_COMM_SELF,
                 "grid: {x: {range: [0, 1], cells: 9, periodic: true}, y: {range: [0, 1], cells: 12}}\n"
                 "equations: {u: 'div((1 + random(2))*grad(u)) - div([sin(5*y), x]*u) + u^2'}\n"
                 "initial: {u: random(1)}\nboundary: {u: {y_min: {value: x}}}\n");

  // The patch runs round the periodic axis more than once. WENO3 freezes two layers at each cut.
  enum { PATCH_CELLS = 13 * 7 };
  const HalexBox box = {2, {-6, 0}, {7, 7}};
  const HalexBox inside = {2, {-4, 0}, {5, 5}};
  HalexGrid *patch;
  HalexGather *gather;
  HalexSystem *system;
  double *f = problem_vector(&p);
  double u[PATCH_CELLS], expected[PATCH_CELLS], local[PATCH_CELLS];

  assert_ok(HalexSystemEvaluate(p.system, HALEX_PARTS_ALL, 0, p.u, f));
  assert_ok(HalexGatherCreate(p.grid, 1, 1, &box, &gather));
  assert_ok(HalexGatherRun(gather, p.u, u));
  assert_ok(HalexGatherRun(gather, f, expected));

  assert_ok(HalexGridCreatePatch(p.grid, &box, &patch));
  assert_ok(p.system->ops->create_patch(p.system, patch, p.inputs.values, &system));
  double range;
  assert_ok(p.system->ops->measure_ranges(p.system, 0, p.u, &range));
  system->ops->hold_ranges(system, &range);
  assert_ok(HalexSystemEvaluate(system, HALEX_PARTS_ALL, 0, u, local));
  HalexForEachCell (at, &box) {
    const int64_t i = HalexBoxOffset(&box, at.index);
    assert_near(local[i], HalexBoxContains(&inside, at.index) ? expected[i] : 0, 1e-11);
  }

  assert_ok(HalexSystemDestroy(&system));
  assert_ok(HalexGatherDestroy(&gather));
  HalexGridDestroy(&patch);
  problem_destroy(&p);
}

TEST_MAIN(cmocka_unit_test(the_jacobian_and_the_drift_match_differences),
          cmocka_unit_test(the_parts_add_up_and_only_the_walls_change_the_mass),
          cmocka_unit_test(the_partition_changes_nothing),
          cmocka_unit_test(a_frozen_patch_agrees_inside_and_rests_at_its_cuts))
