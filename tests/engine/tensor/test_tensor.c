// The tensor engine on the operators of problem files, against dense exponentials.
// ranks: 1 2 3
#include "base/random.h"
#include "engine/reference.h"
#include "engine/tensor/tensor.h"
#include "space/space.h"
#include "support/check.h"

#include <stdio.h>

#define WALLS "x: {range: [0, 1], cells: 6}, y: {range: [0, 2], cells: 5}, z: {range: [0, 1], cells: 4}"
#define RING(name, cells) name ": {range: [0, 2*pi], cells: " #cells ", periodic: true}"
#define RINGS RING("x", 6) ", " RING("y", 5) ", " RING("z", 4)

typedef struct {
  HalexModel *model;
  HalexGrid *grid;
  HalexInputs inputs;
  HalexSystem *system;
  HalexOperator *op;
  HalexEngine *engine;
  HalexArena arena;
} TensorCase;

static void open_text(TensorCase *c, const char *text)
{
  *c = (TensorCase){0};
  assert_ok(HalexModelParse("case.yaml", text, 0, NULL, &c->model));
  assert_ok(HalexGridCreate(PETSC_COMM_WORLD, &c->model->geometry, &c->grid));
  assert_ok(HalexSpaceCreate(c->model, c->grid, &c->inputs, &c->system));
  assert_ok(HalexSystemLinearise(c->system, HALEX_PARTS_LINEAR, 0, NULL, &c->op));
  assert_ok(HalexEngineCreate(&HalexEngineTensor, NULL, &c->engine));
}

static void open_case(TensorCase *c, const char *grid, const char *equation, const char *more)
{
  char text[2000];
  snprintf(text, sizeof text, "grid: {%s}\nequations: {u: \"%s\"}\ninitial: {u: 0}\ntime: {end: 1}\n%s\n",
           grid, equation, more);
  open_text(c, text);
}

static void close_case(TensorCase *c)
{
  assert_ok(HalexEngineDestroy(&c->engine));
  assert_ok(HalexSystemDestroy(&c->system));
  HalexGridDestroy(&c->grid);
  HalexModelDestroy(&c->model);
  HalexArenaFree(&c->arena);
}

static double *noise(TensorCase *c, uint64_t seed)
{
  double *x;
  assert_ok(HalexArenaNew(&c->arena, c->op->layout.size, &x));
  for (PetscInt i = 0; i < c->op->layout.size; i++)
    x[i] = HalexRandomUniform(seed, c->grid->rank, i);
  return x;
}

static void assert_close(const TensorCase *c, const double *x, const double *expected)
{
  double size;
  assert_ok(HalexVectorNorms(&c->op->layout, 1, &expected, &size));
  assert_near(distance(c->op, x, expected), 0, 1e-10 * fmax(size, 1));
}

// The engine takes the operator as this many stored parts, and agrees with the dense exponential.
static void check_sums(TensorCase *c, int part_count, double tau)
{
  HalexTensor tensor = {0};
  const char *reason;
  assert_ok(HalexEngineRefuses(c->engine, c->op, &reason));
  if (reason)
    fail_msg("%s", reason);

  HalexPhiSum exponential = {.v = {noise(c, 0)}, .output_count = 1, .tau = {tau}, .w = {noise(c, 0)}};
  double *x = noise(c, 0);
  dense_phi_sum(c->op, &exponential);
  assert_ok(HalexTensorExponentiate(&tensor, c->op, NULL, tau, 0, x, NULL));
  assert_close(c, x, exponential.w[0]);
  assert_int_equal(tensor.parts.count, part_count);
  assert_true(tensor.stored);
  assert_ok(HalexTensorFree(&tensor));

  const HalexPhiSum sums[] = {
      {.v = {noise(c, 1)}},
      {.v = {NULL, NULL, noise(c, 2)}},
      {.v = {noise(c, 3), noise(c, 4), NULL, noise(c, 5), noise(c, 6)}},
  };
  for (int k = 0; k < HALEX_COUNT(sums); k++) {
    HalexPhiSum sum = sums[k];
    sum.output_count = 2;
    sum.tau[0] = 0.3 * tau;
    sum.tau[1] = tau;
    HalexPhiSum expected = sum;
    for (int j = 0; j < 2; j++) {
      sum.w[j] = noise(c, 7);
      expected.w[j] = noise(c, 8);
    }

    assert_ok(HalexEngineApply(c->engine, c->op, &sum));
    dense_phi_sum(c->op, &expected);
    for (int j = 0; j < 2; j++)
      assert_close(c, sum.w[j], expected.w[j]);
  }
  close_case(c);
}

TEST(sums_over_axes)
{
  TensorCase c;
  open_case(&c, WALLS, "dx((1 + x)*dx(u)) + 1e-3*dyy(u) - dy(y*u) + 5*dzz(u) + (z - 40*x^2)*u",
            "space: {advection: upwind}\nboundary: {u: {x_min: {value: 0}, z_max: {robin: [1, 2, 0]}}}");
  check_sums(&c, 3, 0.7);
  open_case(&c, WALLS, "lap(u)", "space: {diffusion_order: 4}");
  check_sums(&c, 3, 1e-3);
  open_case(
      &c,
      RING("x", 2) ", " RING("y", 3) ", " RING("z", 2) ", " RING("a", 3) ", " RING("b", 2) ", " RING("c", 2),
      "lap(u) + 2*diff(u, b, b) - diff(u, a)", "space: {advection: central}");
  check_sums(&c, 6, 0.5);
}

TEST(sums_over_pairs)
{
  TensorCase c;
  open_case(&c, WALLS, "(1 + y)*dxx(u) + x*dxz(u) + dzz(u)", "");
  check_sums(&c, 1, 0.1);
  open_case(&c, WALLS, "dx((1 + y)*dx(u)) + dyy(u) + dzz(u)", "");
  check_sums(&c, 2, 0.1);
  // So long a time would overflow if a pair got too little of the diffusion that it shares.
  open_case(&c, RINGS, "lap(u) + 1.6*dxy(u) + 0.2*dxz(u) - 0.3*dyz(u)", "");
  check_sums(&c, 3, 40);
}

TEST(fields_have_their_own_matrices)
{
  TensorCase c;
  open_text(&c, "grid: {x: {range: [0, 1], cells: 7}, y: {range: [0, 1], cells: 5}}\n"
                "equations: {u: lap(u) - 3000*exp(-30*(y - 0.5)^2)*u, v: 0.1*dxx(v) + 2*dyy(v) + v}\n"
                "initial: {u: 0, v: 0}\ntime: {end: 1}");
  check_sums(&c, 2, 1);
}

TEST(independent_species_reach_their_steady_state)
{
  TensorCase c;
  open_text(&c, "network:\n  species: {A: {max: 12, initial: 0}, B: {max: 10, initial: 0}}\n  reactions:\n"
                "  - {change: 0 -> A, propensity: 100*(A < 12)}\n  - {change: A -> 0, propensity: 300*A}\n"
                "  - {change: 0 -> 2 B, propensity: 90*(B < 9)}\n  - {change: B -> 0, propensity: 500*B}\n"
                "time: {end: 1}");
  check_sums(&c, 2, 5);
}

TEST(large_slices_go_to_another_engine)
{
  TensorCase c;
  HalexEngine *chebyshev;
  HalexTensor tensor = {0};
  open_case(&c, RING("x", 30) ", " RING("y", 28) ", " RING("z", 3), "lap(u) + sin(x)*dxy(u)", "");
  assert_ok(HalexEngineCreate(&HalexEngineChebyshev, NULL, &chebyshev));

  double *x = noise(&c, 0);
  const HalexPhiSum whole = {
      .v = {noise(&c, 0)}, .output_count = 1, .tau = {0.1}, .w = {noise(&c, 0)}, .tolerance = 1e-11};
  assert_ok(HalexTensorExponentiate(&tensor, c.op, chebyshev, 0.1, whole.tolerance, x, noise(&c, 0)));
  assert_ok(HalexEngineApply(chebyshev, c.op, &whole));
  assert_near(distance(c.op, x, whole.w[0]), 0, 1e-10);
  assert_int_equal(tensor.parts.count, 2);
  assert_true(!tensor.slices[0] != !tensor.slices[1]);

  for (int terms = 1; terms <= 2; terms++) {
    HalexPhiSum sum = {.output_count = 1, .tau = {0.1}, .w = {noise(&c, 0)}, .tolerance = 1e-11};
    for (int k = 0; k < terms; k++)
      sum.v[k] = noise(&c, k);
    HalexPhiSum expected = sum;
    expected.w[0] = noise(&c, 0);
    assert_ok(HalexEngineApply(c.engine, c.op, &sum));
    assert_ok(HalexEngineApply(chebyshev, c.op, &expected));
    assert_near(distance(c.op, sum.w[0], expected.w[0]), 0, 1e-10);
  }
  assert_ok(HalexTensorFree(&tensor));
  assert_ok(HalexEngineDestroy(&chebyshev));
  close_case(&c);
}

static void check_refusal(TensorCase *c, const char *text)
{
  const char *reason;
  assert_ok(HalexEngineRefuses(c->engine, c->op, &reason));
  if (!reason || !strstr(reason, text))
    fail_msg("the reason is %s", reason ? reason : "NULL");
  close_case(c);
}

TEST(refusals_give_the_reason)
{
  TensorCase c;
  open_case(&c, WALLS, "div((1 + 1e-7*x*y*z)*grad(u))", "");
  check_refusal(&c, "do not commute");
  open_case(&c, RINGS, "lap(u) + 1.8*dxy(u) + 1.8*dxz(u) + 1.8*dyz(u)", "");
  check_refusal(&c, "cannot be shared");
  open_text(&c, "grid: {" WALLS
                "}\nequations: {u: lap(u) + v, v: lap(v)}\ninitial: {u: 0, v: 0}\ntime: {end: 1}");
  check_refusal(&c, "couples the fields");
}

TEST_MAIN(cmocka_unit_test(sums_over_axes), cmocka_unit_test(sums_over_pairs),
          cmocka_unit_test(fields_have_their_own_matrices),
          cmocka_unit_test(independent_species_reach_their_steady_state),
          cmocka_unit_test(large_slices_go_to_another_engine), cmocka_unit_test(refusals_give_the_reason))
