// The stencil product beside MatMult on the same matrix in AIJ form, and beside the memory bandwidth.
//   build/bench/bench_stencil
// The bandwidth is that of the stream triad on arrays far larger than the caches. Both it and the stencil
// count the bytes that must move: each input once, and the result twice, since a store first loads its line.
// Rough symmetric coefficients are the diagonal and one array per axis.
#include "base/simd.h"
#include "space/space.h"

#include <slepcsys.h>

enum { REPEATS = 7 };

// A timing takes enough products to cover this many cells, so that the clock resolves it.
static const double cells_per_timing = 2e7;

static PetscErrorCode measure_bandwidth(double *bytes_per_second)
{
  const PetscInt size = 1 << 25;
  HalexArena arena = {0};
  double *a;
  double *b;
  double *c;
  double best = INFINITY;
  PetscCall(HalexArenaNew(&arena, size, &a));
  PetscCall(HalexArenaNew(&arena, size, &b));
  PetscCall(HalexArenaNew(&arena, size, &c));
  for (PetscInt i = 0; i < size; i++) {
    a[i] = 1;
    b[i] = 1;
    c[i] = 1;
  }

  for (int repeat = 0; repeat < REPEATS; repeat++) {
    const double start = MPI_Wtime();
    HalexVectorAdd(size, a, 1, b, 3, c);
    best = fmin(best, MPI_Wtime() - start);
  }

  *bytes_per_second = 4.0 * sizeof(double) * size / best;
  HalexArenaFree(&arena);
  return PETSC_SUCCESS;
}

// The best times of the stencil and of the matrix.
static PetscErrorCode time_products(HalexOperator *op, double seconds[2])
{
  const int products = (int)(1 + cells_per_timing / (double)op->layout.size);
  Mat matrix;
  Vec x, y;
  PetscCall(HalexOperatorAssemble(op, &matrix));
  PetscCall(MatCreateVecs(matrix, &x, &y));
  PetscCall(VecSetRandom(x, NULL));

  HalexArena arena = {0};
  double *in, *out;
  PetscCall(HalexArenaNew(&arena, op->layout.size, &in));
  PetscCall(HalexArenaNew(&arena, op->layout.size, &out));
  for (PetscInt i = 0; i < op->layout.size; i++)
    in[i] = sin((double)i);
  seconds[0] = INFINITY;
  seconds[1] = INFINITY;
  for (int repeat = 0; repeat < 2 * REPEATS; repeat++) {
    const double start = MPI_Wtime();
    for (int k = 0; k < products; k++)
      PetscCall(repeat % 2 ? MatMult(matrix, x, y) : HalexOperatorApply(op, in, out));
    seconds[repeat % 2] = fmin(seconds[repeat % 2], (MPI_Wtime() - start) / products);
  }

  HalexArenaFree(&arena);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  return MatDestroy(&matrix);
}

static PetscErrorCode compare(int axes, int cells, bool rough, double bandwidth)
{
  char text[512];
  snprintf(text, sizeof text,
           "parameters: {n: %d}\ngrid: {x: {range: [0, 1], cells: n}, y: {range: [0, 1], cells: n}%s}\n"
           "equations: {u: div(%s*grad(u))}\ninitial: {u: 0}\ntime: {end: 1}\n",
           cells, axes == 3 ? ", z: {range: [0, 1], cells: n}" : "", rough ? "(0.1 + random(1))" : "1");

  HalexModel *model;
  HalexGrid *grid;
  HalexSystem *system;
  HalexOperator *op;
  double seconds[2];
  PetscCall(HalexModelParse("stencil", text, 0, NULL, &model));
  PetscCall(HalexGridCreate(PETSC_COMM_SELF, &model->geometry, &grid));
  PetscCall(HalexSpaceCreate(model, grid, &(const HalexInputs){0}, &system));
  PetscCall(HalexSystemLinearise(system, HALEX_PARTS_ALL, 0, NULL, &op));
  PetscCall(time_products(op, seconds));

  const double size = (double)op->layout.size;
  const double bytes = sizeof(double) * size * (rough ? 4 + axes : 3);
  printf("%d^%d,%s,%.3f,%.3f,%.1f,%.0f\n", cells, axes, rough ? "rough" : "constant", 1e9 * seconds[0] / size,
         1e9 * seconds[1] / size, seconds[1] / seconds[0], 100 * bytes / seconds[0] / bandwidth);
  PetscCall(HalexSystemDestroy(&system));
  HalexGridDestroy(&grid);
  HalexModelDestroy(&model);
  return PETSC_SUCCESS;
}

int main(int argc, char **argv)
{
  static const int grids[][2] = {{2, 256}, {2, 3072}, {3, 40}, {3, 208}};
  double bandwidth;
  PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
  PetscCall(measure_bandwidth(&bandwidth));
  printf("# %s, stream triad %.1f GB/s\n", HalexSimdName(HalexSimdGet()), 1e-9 * bandwidth);
  printf("grid,coefficients,stencil ns per cell,AIJ ns per cell,ratio,percent of stream\n");
  for (int k = 0; k < 2 * HALEX_COUNT(grids); k++)
    PetscCall(compare(grids[k / 2][0], grids[k / 2][1], k % 2, bandwidth));
  return SlepcFinalize();
}
