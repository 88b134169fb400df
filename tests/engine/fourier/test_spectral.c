// The spectral engine on constant stencils that are folded at their walls here, without a model.
// ranks: 1 3 4
#include "base/random.h"
#include "engine/taylor_reference.h"
#include "support/check.h"
#include "transform/line.h"

enum { FIELDS = 3, MOST_ENTRIES = 160 };

// A constant stencil, and how each field continues past the walls.
typedef struct {
  int axis_count, fields, count;
  HalexAxis axes[HALEX_MAX_AXES];
  HalexWall walls[FIELDS][HALEX_MAX_AXES][2];
  HalexEntry entries[MOST_ENTRIES];
  double values[MOST_ENTRIES];
  HalexArena arena;
  HalexGrid *grid;
  HalexOperator *op;
  HalexEngine *engine;
} StencilCase;

static uint64_t draws;

static int draw(int count)
{
  return (int)(count * HalexRandomUniform(7, 0, draws++));
}

// Adds to the entry that reaches offset_a along axis a and offset_b along axis b.
static void add_entry(StencilCase *c, int row, int column, int a, int offset_a, int b, int offset_b,
                      double value)
{
  HalexEntry entry = {row, column, {0}};
  entry.offset[a] += offset_a;
  entry.offset[b] += offset_b;
  int e = 0;
  while (e < c->count && memcmp(&c->entries[e], &entry, sizeof entry) != 0)
    e++;
  if (e == c->count)
    c->entries[c->count++] = entry;
  c->values[e] += value;
}

// The product of second differences along two axes, or just one if b is negative.
static void add_diffusion(StencilCase *c, int row, int column, int a, int b, double value)
{
  for (int i = -1; i <= 1; i++) {
    if (b < 0)
      add_entry(c, row, column, a, i, a, 0, value * (i ? 1 : -2));
    for (int j = -1; j <= 1 && b >= 0; j++)
      add_entry(c, row, column, a, i, b, j, value * (i ? 1 : -2) * (j ? 1 : -2));
  }
}

// The sign with which the value at `index` is that at `target`, by as many reflections as it takes.
static int reflect(const StencilCase *c, int field, int axis, int index, int target)
{
  const int cells = c->axes[axis].cells;
  int sign = 1;
  while (!c->axes[axis].periodic && (index < 0 || index >= cells)) {
    const HalexWall wall = c->walls[field][axis][index >= 0];
    const int extra = wall == HALEX_WALL_ZERO;
    const int image = index < 0 ? -1 - extra - index : 2 * cells - 1 + extra - index;
    if (image == index)
      return 0;
    index = image;
    sign *= wall == HALEX_WALL_EVEN ? 1 : -1;
  }
  return index == target ? sign : 0;
}

static void build(StencilCase *c)
{
  double *values;
  assert_ok(grid_of_axes(PETSC_COMM_WORLD, c->axis_count, c->axes, &c->grid));
  assert_ok(HalexStencilCreate(c->grid, c->fields, c->count, c->entries, &c->op));
  assert_non_null(c->op);
  assert_ok(HalexArenaNew(&c->arena, c->op->layout.cells, &values));

  for (int e = 0; e < c->count; e++) {
    const HalexEntry *entry = &c->entries[e];
    double *value = memset(values, 0, (size_t)c->op->layout.cells * sizeof *values);
    HalexForEachCell (at, &c->grid->owned) {
      for (const HalexEntry *other = c->entries; other < c->entries + c->count; other++) {
        int sign = other->row == entry->row && other->column == entry->column;
        for (int a = 0; a < c->axis_count && sign; a++)
          sign *=
              reflect(c, entry->column, a, at.index[a] + other->offset[a], at.index[a] + entry->offset[a]);
        *value += sign * c->values[other - c->entries];
      }
      value++;
    }
    assert_ok(HalexStencilSet(c->op->stencil, e, values, true));
  }

  assert_ok(HalexEngineCreate(&HalexEngineSpectral, NULL, &c->engine));
}

static void destroy(StencilCase *c)
{
  assert_ok(HalexEngineDestroy(&c->engine));
  assert_ok(HalexOperatorDestroy(&c->op));
  HalexGridDestroy(&c->grid);
  HalexArenaFree(&c->arena);
}

static void draw_terms(StencilCase *c, int f)
{
  add_entry(c, f, f, 0, 0, 0, 0, 0.3 - 0.2 * draw(4));
  for (int a = 0; a < c->axis_count; a++) {
    if (draw(6) > 0)
      add_diffusion(c, f, f, a, -1, 0.3 + 0.1 * draw(9));
    if (c->axes[a].periodic && draw(4) == 0) {
      add_entry(c, f, f, a, -1, a, 0, 0.7);
      add_entry(c, f, f, a, 0, a, 0, -0.7);
    }
  }

  const int a = draw(c->axis_count);
  const int b = draw(c->axis_count);
  if (draw(3) == 0)
    add_diffusion(c, f, f, a, b, -0.1);
  if (c->axes[a].periodic && c->axes[b].periodic && draw(2))
    add_entry(c, f, f, a, 1, b, 1, 0.2);
  if (f > 0 && draw(2)) {
    memcpy(c->walls[f], c->walls[f - 1], sizeof c->walls[f]);
    add_entry(c, f - 1, f, 0, 0, 0, 0, 1);
    add_diffusion(c, f, f - 1, a, -1, 0.4);
  }
}

static void draw_case(StencilCase *c, int axis_count)
{
  const int longest[] = {300, 40, 11, 5, 4, 3};
  *c = (StencilCase){.axis_count = axis_count, .fields = 1 + draw(FIELDS)};
  for (int a = 0; a < axis_count; a++) {
    c->axes[a] = (HalexAxis){.name = "x",
                             .upper = 1,
                             .cells = 1 + draw(draw(4) ? longest[axis_count - 1] : 3),
                             .periodic = draw(2)};
    for (int k = 0; k < 2 * FIELDS; k++)
      c->walls[k / 2][a][k % 2] = (HalexWall)draw(HALEX_WALL_COUNT);
  }
  c->axes[draw(PetscMin(axis_count, 3))].cells += 3; // for four ranks
  for (int f = 0; f < c->fields; f++)
    draw_terms(c, f);
}

// The same sum with its vectors in the engine's basis.
static void check_transformed(StencilCase *c, const HalexPhiSum *sum)
{
  const HalexLayout *layout = &c->op->layout;
  HalexPhiSum moved = {.output_count = 1, .tau = {sum->tau[1]}, .transformed = true};
  for (int k = 0; k < HALEX_PHI_TERMS; k++) {
    if (!sum->v[k])
      continue;
    double *modes = random_vector(&c->arena, c->grid, c->fields, 0);
    double before[FIELDS];
    double after[FIELDS];
    assert_ok(c->engine->type->transform(c->engine, c->op, true, sum->v[k], modes));
    assert_ok(HalexVectorFieldNorms(layout, sum->v[k], before));
    assert_ok(HalexVectorFieldNorms(layout, modes, after));
    for (int f = 0; f < c->fields; f++)
      assert_near(after[f], before[f], 1e-14);
    moved.v[k] = modes;
  }

  moved.w[0] = random_vector(&c->arena, c->grid, c->fields, 0);
  assert_ok(HalexEngineApply(c->engine, c->op, &moved));
  assert_ok(c->engine->type->transform(c->engine, c->op, false, moved.w[0], moved.w[0]));
  assert_near(rms_difference(layout, moved.w[0], sum->w[1]), 0,
              1e-14 * rms_difference(layout, sum->w[1], NULL));
}

TEST(random_constant_stencils_match_a_taylor_series)
{
  int ranks;
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  draws = 100000 * (uint64_t)ranks;
  for (int trial = 0; trial < (ranks == 1 ? 240 : 30); trial++) {
    StencilCase c;
    draw_case(&c, (const int[]){2, 1, 2, 3, 2, 3, 4, 5, 2, 6}[trial % 10]);
    build(&c);

    HalexPhiSum sum = {.output_count = 2, .tau = {0.01, 0.8}};
    for (int k = 0; k < HALEX_PHI_TERMS; k++)
      if (k == trial % HALEX_PHI_TERMS || draw(2))
        sum.v[k] = random_vector(&c.arena, c.grid, c.fields, k);
    for (int j = 0; j < 2; j++)
      sum.w[j] = random_vector(&c.arena, c.grid, c.fields, 0);

    assert_ok(HalexEngineApply(c.engine, c.op, &sum));
    assert_near(sum_error(c.op, &sum), 0, 1e-13);
    check_transformed(&c, &sum);
    destroy(&c);
  }
}

static void start_diffusion(StencilCase *c, int fields)
{
  *c = (StencilCase){.axis_count = 2, .fields = fields};
  c->axes[0] = (HalexAxis){.name = "x", .upper = 1, .cells = 9};
  c->axes[1] = (HalexAxis){.name = "y", .upper = 1, .cells = 6, .periodic = true};
  for (int k = 0; k < 2 * fields; k++)
    add_diffusion(c, k / 2, k / 2, k % 2, -1, 1 / 0.3 + k);
}

// Long rows and a long step, so that whole chunks of modes die out.
TEST(stiff_sums_match_a_taylor_series)
{
  const struct {
    bool coupled, advected;
    unsigned terms; // bit k stands for v[k]
  } cases[] = {{false, false, 0x1}, {true, false, 0x3},   {false, true, 0x7},
               {true, true, 0xf},   {false, false, 0x3},  {false, false, 0x7},
               {false, false, 0xf}, {false, false, 0x1f}, {false, false, 0x3b}};
  for (int number = 0; number < HALEX_COUNT(cases); number++) {
    StencilCase c;
    start_diffusion(&c, 3);
    c.axes[0].cells = 70;
    c.axes[1].cells = 10;
    if (cases[number].coupled) {
      add_entry(&c, 0, 1, 0, 0, 0, 0, 0.4);
      add_entry(&c, 2, 0, 0, 0, 0, 0, -0.3);
      add_diffusion(&c, 1, 2, 0, -1, 0.5);
    }
    if (cases[number].advected) {
      add_entry(&c, 1, 1, 1, 1, 1, 0, 0.5);
      add_entry(&c, 1, 1, 1, -1, 1, 0, -0.5);
    }
    build(&c);

    HalexPhiSum sum = {.output_count = 1, .tau = {3}, .w = {random_vector(&c.arena, c.grid, 3, 0)}};
    for (unsigned k = 0; k < HALEX_PHI_TERMS; k++)
      if (cases[number].terms >> k & 1U)
        sum.v[k] = random_vector(&c.arena, c.grid, 3, k);
    assert_ok(HalexEngineApply(c.engine, c.op, &sum));
    assert_near(sum_error(c.op, &sum), 0, 1e-13 * rms_difference(&c.op->layout, sum.w[0], NULL));
    destroy(&c);
  }
}

static void assert_refused(StencilCase *c, const char *words)
{
  const char *reason;
  assert_ok(HalexEngineRefuses(c->engine, c->op, &reason));
  assert_non_null(reason);
  assert_non_null(strstr(reason, words));
}

static void nudge(StencilCase *c, int entry, const PetscInt cell[], double change)
{
  double values[9 * 6];
  HalexStencilGet(c->op->stencil, entry, values);
  if (HalexBoxContains(&c->grid->owned, cell))
    values[HalexBoxOffset(&c->grid->owned, cell)] += change;
  assert_ok(HalexStencilSet(c->op->stencil, entry, values, false));
}

TEST(one_changed_coefficient_anywhere_is_noticed)
{
  StencilCase c;
  start_diffusion(&c, 1);
  build(&c);
  for (int e = 0; e < c.count; e++)
    HalexForEachCell (at, &c.grid->domain) {
      const int target = at.index[0] + c.entries[e].offset[0];
      if (target < 0 || target > 8)
        continue;
      nudge(&c, e, at.index, 0x1p-36);
      assert_refused(&c, at.index[0] % 8 ? "vary in space" : "walls");
      nudge(&c, e, at.index, -0x1p-36);
    }

  const char *reason;
  assert_ok(HalexEngineRefuses(c.engine, c.op, &reason));
  assert_null(reason);
  destroy(&c);
}

TEST(refusals_name_the_cause)
{
  StencilCase c;
  start_diffusion(&c, 1);
  add_entry(&c, 0, 0, 0, 1, 0, 0, 0.5);
  build(&c);
  assert_refused(&c, "advection");
  destroy(&c);

  start_diffusion(&c, 2);
  add_entry(&c, 0, 1, 0, 0, 0, 0, 1);
  c.walls[1][0][1] = HALEX_WALL_ODD;
  build(&c);
  assert_refused(&c, "coupled");
  destroy(&c);
}

// Many step sizes, so that tables are made, reused and dropped.
TEST(results_do_not_depend_on_earlier_calls)
{
  StencilCase c;
  start_diffusion(&c, 2);
  add_entry(&c, 0, 1, 0, 0, 0, 0, 1);
  build(&c);
  double *v = random_vector(&c.arena, c.grid, 2, 1);
  double *w = random_vector(&c.arena, c.grid, 2, 0);
  double *fresh = random_vector(&c.arena, c.grid, 2, 0);
  for (int call = 0; call < 60; call++) {
    HalexPhiSum sum = {.output_count = 1, .tau = {0.1 * (1 + draw(9))}, .w = {w}};
    sum.v[draw(HALEX_PHI_TERMS)] = v;
    assert_ok(HalexEngineApply(c.engine, c.op, &sum));

    HalexEngine *engine;
    assert_ok(HalexEngineCreate(&HalexEngineSpectral, NULL, &engine));
    sum.w[0] = fresh;
    assert_ok(HalexEngineApply(engine, c.op, &sum));
    assert_ok(HalexEngineDestroy(&engine));
    assert_near(rms_difference(&c.op->layout, w, fresh), 0, 0);
  }
  destroy(&c);
}

TEST(a_very_long_step_keeps_the_mass_or_reports_overflow)
{
  StencilCase c;
  start_diffusion(&c, 1);
  build(&c);
  HalexPhiSum sum = {.v = {random_vector(&c.arena, c.grid, 1, 1)}, .output_count = 1, .tau = {1e15}};
  sum.w[0] = random_vector(&c.arena, c.grid, 1, 0);
  assert_ok(HalexEngineApply(c.engine, c.op, &sum));

  double mean = 0;
  for (int i = 0; i < 9 * 6; i++)
    mean += (2 * HalexRandomUniform(1, 0, i) - 1) / (9 * 6);
  for (PetscInt i = 0; i < c.op->layout.size; i++)
    assert_near(sum.w[0][i], mean, 1e-15);

  // Entry 1 is the diagonal, so this makes the mean grow.
  HalexForEachCell (at, &c.grid->domain)
    nudge(&c, 1, at.index, 1);
  assert_fails(HalexEngineApply(c.engine, c.op, &sum), HALEX_ERR_RETRY, "overflow");
  destroy(&c);
}

TEST_MAIN(cmocka_unit_test(stiff_sums_match_a_taylor_series),
          cmocka_unit_test(random_constant_stencils_match_a_taylor_series),
          cmocka_unit_test(one_changed_coefficient_anywhere_is_noticed),
          cmocka_unit_test(refusals_name_the_cause), cmocka_unit_test(results_do_not_depend_on_earlier_calls),
          cmocka_unit_test(a_very_long_step_keeps_the_mass_or_reports_overflow))
