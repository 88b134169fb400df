// ranks: 1 2 3
// The multigrid solver against Gaussian elimination, and against solutions that are known beforehand.
#include "base/counters.h"
#include "base/dense.h"
#include "base/random.h"
#include "base/simd.h"
#include "engine/multigrid/multigrid.h"
#include "support/check.h"

typedef struct {
  int axis_count;
  HalexAxis axes[3];
  int fields;
  double decades;  // that the diffusivity and the capacity span, from cell to cell at random
  double velocity; // along the first axis
  bool absorbs;    // at the walls
} Medium;

typedef struct {
  HalexArena arena;
  const Medium *medium;
  HalexGrid *grid;
  HalexOperator *transport, *reactions;
  HalexMultigrid *multigrid;
  HalexLayout layout;
  double *wanted, *b, *x, *scratch;
} Fixture;

// In [0, 1), and the same on any number of ranks.
static double noise(const HalexGrid *grid, const PetscInt index[], int stream)
{
  PetscInt wrapped[HALEX_MAX_AXES] = {0};
  for (int a = 0; a < grid->geometry.axis_count; a++)
    wrapped[a] = HalexGridWrap(grid, a, index[a]);
  const uint64_t key = (uint64_t)HalexBoxOffset(&grid->whole, wrapped) * 64 + (uint64_t)stream + 1;
  return ldexp((double)(HalexRandomMix(key) >> 11U), -53);
}

static double capacity(const Fixture *self, const PetscInt index[])
{
  return pow(10, -self->medium->decades / 2 * noise(self->grid, index, 0));
}

// What a cell gains from the neighbour on one side, and what it loses to it.
static void find_face(const Fixture *self, const PetscInt index[], int a, int side, double *gain,
                      double *loss)
{
  const Medium *medium = self->medium;
  PetscInt beyond[HALEX_MAX_AXES] = {index[0], index[1], index[2]};
  beyond[a] += 2 * side - 1;
  const bool is_wall = !medium->axes[a].periodic && (beyond[a] < 0 || beyond[a] == medium->axes[a].cells);
  const double own = pow(10, medium->decades * noise(self->grid, index, 1));
  const double other = is_wall ? 0 : pow(10, medium->decades * noise(self->grid, beyond, 1));
  const double h = HalexAxisSpacing(&medium->axes[a]);
  const double diffusion = (is_wall ? 2 * own * medium->absorbs : 2 / (own + other)) / (h * h);
  const double advection = a == 0 ? medium->velocity / h : 0;
  *gain = (diffusion + (side == 0 ? advection : 0)) / capacity(self, index);
  *loss = (diffusion + (side == 1 ? advection : 0)) / capacity(self, index);
}

static void make_transport(Fixture *self)
{
  const int per_field = 2 * self->medium->axis_count + 1;
  HalexEntry entries[3 * 7] = {0};
  for (int e = 0; e < self->layout.fields * per_field; e++) {
    entries[e].row = e / per_field;
    entries[e].column = e / per_field;
    if (e % per_field < per_field - 1)
      entries[e].offset[e % per_field / 2] = 2 * (e % per_field % 2) - 1;
  }
  assert_ok(HalexStencilCreate(self->grid, self->layout.fields, self->layout.fields * per_field, entries,
                               &self->transport));

  for (int e = 0; e < self->layout.fields * per_field; e++) {
    PetscInt i = 0;
    HalexForEachCell (at, &self->grid->owned) {
      double value = 0;
      for (int face = 0; face < per_field - 1; face++) {
        double gain;
        double loss;
        find_face(self, at.index, face / 2, face % 2, &gain, &loss);
        value += e % per_field == face ? gain : e % per_field == per_field - 1 ? -loss : 0;
      }
      self->scratch[i++] = value / (1 + entries[e].row);
    }
    assert_ok(HalexStencilSet(self->transport->stencil, e, self->scratch, true));
  }
}

// Each field turns quickly into the next, and the last into the first. A lone field decays.
static void make_reactions(Fixture *self)
{
  const int fields = self->layout.fields;
  const int count = fields > 1 ? 2 * fields : 1;
  HalexEntry entries[6] = {0};
  for (int e = 0; e < count; e++)
    entries[e] = (HalexEntry){.row = (e / 2 + e % 2) % fields, .column = e / 2};
  assert_ok(HalexStencilCreate(self->grid, fields, count, entries, &self->reactions));

  for (int e = 0; e < count; e++) {
    PetscInt i = 0;
    HalexForEachCell (at, &self->grid->owned)
      self->scratch[i++] = (e % 2 ? 1 : -1) * (fields > 1 ? 1e3 : 1) * noise(self->grid, at.index, 2 + e / 2);
    assert_ok(HalexStencilSet(self->reactions->stencil, e, self->scratch, true));
  }
}

static void start(Fixture *self, MPI_Comm comm, const Medium *medium)
{
  *self = (Fixture){.medium = medium};
  assert_ok(grid_of_axes(comm, medium->axis_count, medium->axes, &self->grid));
  self->layout = HalexGridLayout(self->grid, medium->fields);
  double **vectors[] = {&self->wanted, &self->b, &self->x, &self->scratch};
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    assert_ok(HalexArenaNew(&self->arena, self->layout.size, vectors[k]));
  make_transport(self);
  make_reactions(self);

  PetscInt i = 0;
  for (int f = 0; f < medium->fields; f++) {
    HalexForEachCell (at, &self->grid->owned) {
      self->scratch[i] = capacity(self, at.index);
      self->wanted[i++] =
          cos(3.0 * at.index[0] / medium->axes[0].cells + f) + noise(self->grid, at.index, 9) / 9;
    }
  }
  assert_ok(HalexMultigridCreate(self->grid, medium->fields, &self->multigrid));
  assert_ok(HalexMultigridSetTransport(self->multigrid, self->transport->stencil, self->scratch, 1e-3));
  assert_ok(HalexMultigridSetReactions(self->multigrid, self->reactions->stencil, (double[]){1, 1e3, 1e-2}));
  assert_true(HalexMultigridGetFacts(self->multigrid).is_faithful);
}

static void finish(Fixture *self)
{
  assert_ok(HalexMultigridDestroy(&self->multigrid));
  assert_ok(HalexOperatorDestroy(&self->transport));
  assert_ok(HalexOperatorDestroy(&self->reactions));
  HalexGridDestroy(&self->grid);
  HalexArenaFree(&self->arena);
}

// y = (I - gamma (T + R)) x
static void apply(Fixture *self, double gamma, const double *x, double *y)
{
  assert_ok(HalexOperatorApply(self->transport, x, y));
  assert_ok(HalexOperatorApply(self->reactions, x, self->scratch));
  HalexVectorCombine(self->layout.size, y, 3, (double[]){-gamma, -gamma, 1},
                     (const double *[]){y, self->scratch, x});
}

static PetscErrorCode solve(Fixture *self, double gamma, double share)
{
  double norms[3];
  return HalexMultigridRun(self->multigrid, &(HalexMultigridSolve){.gamma = gamma,
                                                                   .inputs = {self->b},
                                                                   .weights = {1},
                                                                   .share = share,
                                                                   .floors = (double[3]){0},
                                                                   .copy = self->x,
                                                                   .gain = 1,
                                                                   .norms = norms});
}

static double relative_error(Fixture *self)
{
  double norms[2];
  HalexVectorAdd(self->layout.size, self->scratch, 1, self->x, -1, self->wanted);
  assert_ok(HalexVectorNorms(&self->layout, 2, (const double *[]){self->scratch, self->wanted}, norms));
  return norms[0] / norms[1];
}

// Returns the number of cycles.
static int64_t check_known_solution(const Medium *medium, double gamma, double share)
{
  Fixture fixture;
  start(&fixture, PETSC_COMM_WORLD, medium);
  apply(&fixture, gamma, fixture.wanted, fixture.b);
  const int64_t before = HalexCountersGet()->matvecs;
  assert_ok(solve(&fixture, gamma, share));
  const int64_t cycles = HalexCountersGet()->matvecs - before;
  assert_near(relative_error(&fixture), 0, 2 * share);
  finish(&fixture);
  return cycles;
}

TEST(agrees_with_gaussian_elimination)
{
  const Medium medium = {2, {{"x", 0, 1, 13, false}, {"y", 0, 2, 7, true}}, 2, 2, 5, true};
  const double gamma = 0.3;
  Fixture fixture;
  start(&fixture, PETSC_COMM_SELF, &medium);
  const PetscInt size = fixture.layout.size;
  double *matrix;
  assert_ok(HalexArenaNew(&fixture.arena, size * size, &matrix));
  for (PetscInt j = 0; j < size; j++) {
    fixture.x[j] = 1;
    apply(&fixture, gamma, fixture.x, matrix + (ptrdiff_t)j * size);
    fixture.x[j] = 0;
  }
  assert_ok(PetscArraycpy(fixture.b, fixture.wanted, size));
  assert_ok(HalexDenseSolve((int)size, matrix, (int)size, 1, fixture.wanted));

  for (int simd = HalexSimdGet(); simd >= HALEX_SIMD_PLAIN; simd--) {
    HalexSimdLimit((HalexSimd)simd);
    assert_ok(solve(&fixture, gamma, 1e-4));
    assert_near(relative_error(&fixture), 0, 2e-4);
  }
  HalexSimdLimit(HALEX_SIMD_AVX512);
  finish(&fixture);
}

TEST(the_cycles_do_not_grow_with_the_grid)
{
  const Medium media[] = {
      {1, {{"x", 0, 1, 1025, false}}, 1, 0, 0, true},
      {2, {{"x", 0, 1, 33, false}, {"y", 0, 1, 31, false}}, 1, 0, 0, true},
      {2, {{"x", 0, 1, 257, false}, {"y", 0, 1, 255, false}}, 1, 0, 0, true},
      {2, {{"x", 0, 1, 190, true}, {"y", 0, 1, 131, true}}, 1, 0, 10, false},
      {2, {{"x", 0, 1, 100, false}, {"y", 0, 0.03, 90, false}}, 1, 0, 0, false},
      {2, {{"x", 0, 0.03, 70, false}, {"y", 0, 1, 150, false}}, 2, 0, 0, false},
      {3, {{"x", 0, 1, 37, false}, {"y", 0, 1, 30, true}, {"z", 0, 0.2, 21, false}}, 1, 0, 3, true},
      {3, {{"x", 0, 1, 1, true}, {"y", 0, 1, 30, false}, {"z", 0, 1, 2, true}}, 3, 0, 0, false},
  };
  for (int k = 0; k < HALEX_COUNT(media); k++) {
    assert_in_range(check_known_solution(&media[k], 1e-6, 1e-3), 2, 8);
    assert_in_range(check_known_solution(&media[k], 0.02, 1e-3), 2, 10);
  }
}

TEST(rough_coefficients_hide_no_error)
{
  const Medium media[] = {
      {2, {{"x", 0, 1, 75, false}, {"y", 0, 1, 62, true}}, 1, 6, 0, false},
      {2, {{"x", 0, 1, 41, true}, {"y", 0, 1, 50, false}}, 3, 4, 0.1, false},
      {3, {{"x", 0, 1, 19, false}, {"y", 0, 1, 20, false}, {"z", 0, 1, 17, false}}, 1, 6, 1, false},
  };
  for (int k = 0; k < HALEX_COUNT(media); k++) {
    check_known_solution(&media[k], 1, 0.03);
    check_known_solution(&media[k], 1, 1e-3);
  }
}

TEST(a_failure_changes_nothing_and_leaves_no_trace)
{
  const Medium medium = {2, {{"x", 0, 1, 21, true}, {"y", 0, 1, 18, false}}, 1, 3, 0, false};
  Fixture fixture;
  start(&fixture, PETSC_COMM_WORLD, &medium);
  fixture.b[0] = NAN;
  assert_fails(solve(&fixture, 1, 1e-3), HALEX_ERR_RETRY, "does not converge");
  assert_near(HalexVectorLargest(fixture.layout.size, fixture.x), 0, 0);

  apply(&fixture, 1, fixture.wanted, fixture.b);
  assert_ok(solve(&fixture, 1, 1e-3));
  assert_near(relative_error(&fixture), 0, 2e-3);
  finish(&fixture);
}

TEST_MAIN(cmocka_unit_test(agrees_with_gaussian_elimination),
          cmocka_unit_test(the_cycles_do_not_grow_with_the_grid),
          cmocka_unit_test(rough_coefficients_hide_no_error),
          cmocka_unit_test(a_failure_changes_nothing_and_leaves_no_trace))
