// The time of one transform of a grid, beside FFTW's own multidimensional transforms as users plan them.
//   bench_transform [-cells 512,512]
// Each time is the least of many, and the mean of the two directions.
#include "transform/basis.h"

#include <fftw3.h>
#include <math.h>
#include <time.h>

enum { REPEATS = 40, MOST_AXES = 3 };

typedef struct {
  int axes;
  int sizes[MOST_AXES]; // with the fastest axis last, as FFTW wants them
  size_t cells;
  bool periodic;
  double *values, *modes, *back;
} TransformCase;

static double processor_seconds(void)
{
  struct timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

// Planning by measurement overwrites the arrays.
static void fill(const TransformCase *test)
{
  for (size_t i = 0; i < test->cells; i++)
    test->values[i] = sin((double)i);
}

static void plan_fftw(const TransformCase *test, unsigned flags, fftw_plan plans[2])
{
  static const fftw_r2r_kind forward[MOST_AXES] = {FFTW_REDFT10, FFTW_REDFT10, FFTW_REDFT10};
  static const fftw_r2r_kind backward[MOST_AXES] = {FFTW_REDFT01, FFTW_REDFT01, FFTW_REDFT01};
  if (test->periodic) {
    plans[0] = fftw_plan_dft_r2c(test->axes, test->sizes, test->values, (fftw_complex *)test->modes, flags);
    plans[1] = fftw_plan_dft_c2r(test->axes, test->sizes, (fftw_complex *)test->modes, test->back, flags);
  } else {
    plans[0] = fftw_plan_r2r(test->axes, test->sizes, test->values, test->modes, forward, flags);
    plans[1] = fftw_plan_r2r(test->axes, test->sizes, test->modes, test->back, backward, flags);
  }
}

static void time_fftw(const TransformCase *test, unsigned flags, double *planning, double *best)
{
  fftw_plan plans[2];
  fftw_forget_wisdom();
  *planning = -processor_seconds();
  plan_fftw(test, flags, plans);
  *planning += processor_seconds();

  fill(test);
  *best = INFINITY;
  for (int repeat = 0; repeat < REPEATS; repeat++) {
    const double start = processor_seconds();
    fftw_execute(plans[0]);
    fftw_execute(plans[1]);
    *best = fmin(*best, (processor_seconds() - start) / 2);
  }
  fftw_destroy_plan(plans[0]);
  fftw_destroy_plan(plans[1]);
}

static PetscErrorCode time_halex(const TransformCase *test, double *planning, double *best)
{
  HalexGeometry geometry = {.axis_count = test->axes};
  HalexFieldKind kind = {0};
  for (int a = 0; a < test->axes; a++) {
    const int cells = test->sizes[test->axes - 1 - a];
    geometry.axes[a] = (HalexAxis){.name = "x", .upper = 1, .cells = cells, .periodic = test->periodic};
    kind.axes[a].type = test->periodic ? HALEX_LINE_PERIODIC : HALEX_LINE_WALLED;
  }

  HalexGrid *grid;
  HalexBasis *basis = NULL;
  PetscCall(HalexGridCreate(PETSC_COMM_SELF, &geometry, &grid));
  *planning = -processor_seconds();
  PetscCall(HalexBasisUpdate(grid, 1, &kind, false, &basis));
  *planning += processor_seconds();

  fill(test);
  *best = INFINITY;
  for (int repeat = 0; repeat < REPEATS; repeat++) {
    const double start = processor_seconds();
    PetscCall(HalexBasisTransform(basis, true, test->values, test->modes));
    PetscCall(HalexBasisTransform(basis, false, test->modes, test->back));
    *best = fmin(*best, (processor_seconds() - start) / 2);
  }
  HalexBasisDestroy(&basis);
  HalexGridDestroy(&grid);
  return PETSC_SUCCESS;
}

static PetscErrorCode compare(const TransformCase *test)
{
  double own_planning, own, planning, estimated, measured;
  PetscCall(time_halex(test, &own_planning, &own));
  time_fftw(test, FFTW_ESTIMATE, &planning, &estimated);
  time_fftw(test, FFTW_MEASURE, &planning, &measured);

  for (int a = test->axes - 1; a >= 0; a--)
    printf("%d%s", test->sizes[a], a > 0 ? "x" : ",");
  printf("%s,%.3g,%.3g,%.3g,%.3g,%.3g,%.2f\n", test->periodic ? "periodic" : "cosine", own, estimated,
         measured, own_planning, planning, measured / own);
  return PETSC_SUCCESS;
}

int main(int argc, char **argv)
{
  PetscInt cells[MOST_AXES] = {512, 512};
  PetscInt axes = MOST_AXES;
  PetscBool given;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-cells", cells, &axes, &given));

  TransformCase test = {.axes = given ? (int)axes : 2, .cells = 1};
  for (int a = 0; a < test.axes; a++) {
    test.sizes[test.axes - 1 - a] = (int)cells[a];
    test.cells *= (size_t)cells[a];
  }

  HalexArena arena = {0};
  PetscCall(HalexArenaNew(&arena, test.cells, &test.values));
  PetscCall(HalexArenaNew(&arena, test.cells / (size_t)cells[0] * (size_t)(cells[0] + 2), &test.modes));
  PetscCall(HalexArenaNew(&arena, test.cells, &test.back));

  puts("cells,basis,halex,fftw_estimate,fftw_measure,halex_planning,measure_planning,speedup_over_measure");
  test.periodic = true;
  PetscCall(compare(&test));
  test.periodic = false;
  PetscCall(compare(&test));
  HalexArenaFree(&arena);
  return PetscFinalize();
}
