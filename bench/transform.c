// The time of one transform of a square grid, beside FFTW's own two-dimensional transforms.
//   bench_transform [-cells 512]
#include "transform/basis.h"

#include <fftw3.h>
#include <math.h>

enum { REPEATS = 30 };

static PetscErrorCode compare(PetscInt cells, bool periodic, double *in, double *out)
{
  const HalexAxis axis = {.name = "x", .upper = 1, .cells = cells, .periodic = periodic};
  const HalexLineKind line = {.type = periodic ? HALEX_LINE_PERIODIC : HALEX_LINE_WALLED};
  HalexGrid *grid;
  HalexBasis *basis = NULL;
  PetscCall(HalexGridCreate(PETSC_COMM_SELF, &(HalexGeometry){2, {axis, axis}}, &grid));
  PetscCall(HalexBasisUpdate(grid, 1, &(HalexFieldKind){{line, line}}, false, &basis));

  const int n = (int)cells;
  fftw_plan plan = periodic ? fftw_plan_dft_r2c_2d(n, n, in, (fftw_complex *)out, FFTW_ESTIMATE)
                            : fftw_plan_r2r_2d(n, n, in, out, FFTW_REDFT10, FFTW_REDFT10, FFTW_ESTIMATE);
  double best[2] = {INFINITY, INFINITY};
  for (int peer = 0; peer < 2; peer++)
    for (int repeat = 0; repeat < REPEATS; repeat++) {
      const double start = MPI_Wtime();
      if (peer)
        fftw_execute(plan);
      else
        PetscCall(HalexBasisTransform(basis, true, in, out));
      best[peer] = fmin(best[peer], MPI_Wtime() - start);
    }

  printf("%d,%s,%.3g,%.3g,%.2f\n", n, periodic ? "periodic" : "cosine", best[0], best[1], best[1] / best[0]);
  fftw_destroy_plan(plan);
  HalexBasisDestroy(&basis);
  HalexGridDestroy(&grid);
  return PETSC_SUCCESS;
}

int main(int argc, char **argv)
{
  PetscInt cells = 512;
  HalexArena arena = {0};
  double *in, *out;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cells", &cells, NULL));
  PetscCall(HalexArenaNew(&arena, (size_t)cells * cells, &in));
  PetscCall(HalexArenaNew(&arena, (size_t)cells * (cells + 2), &out));
  for (PetscInt i = 0; i < cells * cells; i++)
    in[i] = sin(i);
  puts("cells,basis,halex_seconds,fftw_seconds,speedup");
  PetscCall(compare(cells, true, in, out));
  PetscCall(compare(cells, false, in, out));
  HalexArenaFree(&arena);
  return PetscFinalize();
}
