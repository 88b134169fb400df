// exp(tau A) v on the operator of the porous benchmark: the engines against SLEPc's MFN on the assembled
// matrix, which gets its best type and basis size.
//
//   [mpirun -n 2] bench_exponential [-cells 256] [-tau 0.1] [-tolerance 1e-8] [-engine NAME] [-repeats 3]
//                                   [-peer 0] [-sweep] [-warm] [-problem FILE]
//
// Prints CSV; SLEPc's reductions are not counted, and show as -1.
// Errors and tolerances are relative to the result. -sweep runs tolerances from 1e-2 to 1e-12.
#include "base/counters.h"
#include "engine/engine.h"
#include "space/space.h"

#include <math.h>
#include <slepcmfn.h>

typedef struct {
  HalexArena arena;
  HalexModel *model;
  HalexGrid *grid;
  HalexInputs inputs;
  HalexSystem *system;
  HalexOperator *op;
  double *v, *w, *reference;
  double tau, size;
  PetscInt repeats;
  PetscBool warm;
} ExponentialBench;

typedef struct {
  double seconds, error;
  int64_t products, reductions;
} EngineTiming;

static PetscErrorCode set_up(ExponentialBench *bench, const char *path, PetscInt cells)
{
  const char *overrides[2];
  PetscCall(HalexArenaPrint(&bench->arena, &overrides[0], "grid.x.cells=%d", (int)cells));
  PetscCall(HalexArenaPrint(&bench->arena, &overrides[1], "grid.y.cells=%d", (int)cells));
  PetscCall(HalexModelLoad(PETSC_COMM_WORLD, path, 2, overrides, &bench->model));

  const HalexModel *model = bench->model;
  PetscCall(HalexGridCreate(PETSC_COMM_WORLD, &model->geometry, &bench->grid));
  PetscCall(HalexInputsLoad(model, bench->grid, &bench->arena, &bench->inputs));
  PetscCall(HalexSpaceCreate(model, bench->grid, &bench->inputs, &bench->system));

  const HalexLayout *layout = &bench->system->layout;
  PetscCall(HalexArenaNew(&bench->arena, layout->size, &bench->v));
  PetscCall(HalexArenaNew(&bench->arena, layout->size, &bench->w));
  PetscCall(HalexArenaNew(&bench->arena, layout->size, &bench->reference));
  for (ptrdiff_t f = 0; f < layout->fields; f++)
    PetscCall(HalexInputsSample(model, bench->grid, &bench->inputs, model->fields[f].initial, 0, NULL,
                                bench->v + f * layout->cells));

  PetscCall(HalexSystemLinearise(bench->system, HALEX_PARTS_LINEAR, 0, bench->v, &bench->op));
  HalexEngine *engine;
  const HalexPhiSum sum = {.v = {bench->v}, .output_count = 1, .tau = {bench->tau}, .w = {bench->reference}};
  PetscCall(HalexEngineCreate(&HalexEngineChebyshev, NULL, &engine));
  PetscCall(HalexEngineApply(engine, bench->op, &sum));
  PetscCall(HalexEngineDestroy(&engine));
  return HalexVectorNorms(layout, 1, (const double *const[]){bench->reference}, &bench->size);
}

static PetscErrorCode measure_error(ExponentialBench *bench, EngineTiming *result)
{
  HalexVectorAdd(bench->op->layout.size, bench->w, 1 / bench->size, bench->w, -1 / bench->size,
                 bench->reference);
  return HalexVectorNorms(&bench->op->layout, 1, (const double *const[]){bench->w}, &result->error);
}

static PetscErrorCode print(const char *name, double tolerance, const EngineTiming *result)
{
  return PetscPrintf(PETSC_COMM_WORLD, "%s,%.0e,%.2e,%.5f,%lld,%lld\n", name, tolerance, result->error,
                     result->seconds, (long long)result->products, (long long)result->reductions);
}

// Each repeat has a new engine, so the time includes its memory, halos and factorisations. With -warm one
// engine serves them all, as it serves the steps of a run.
static PetscErrorCode time_engine(ExponentialBench *bench, const HalexEngineType *type, double tolerance)
{
  const HalexPhiSum sum = {.v = {bench->v},
                           .output_count = 1,
                           .tau = {bench->tau},
                           .w = {bench->w},
                           .tolerance = tolerance * bench->size};
  EngineTiming result = {.seconds = INFINITY};
  const char *reason = NULL;
  HalexEngine *engine = NULL;
  for (int repeat = 0; repeat < bench->repeats && !reason; repeat++) {
    if (!engine)
      PetscCall(HalexEngineCreate(type, NULL, &engine));
    PetscCall(HalexEngineRefuses(engine, bench->op, &reason));
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
    const HalexCounters before = *HalexCountersGet();
    const double began = MPI_Wtime();
    if (!reason)
      PetscCall(HalexEngineApply(engine, bench->op, &sum));
    result.seconds = fmin(result.seconds, MPI_Wtime() - began);
    result.products = HalexCountersGet()->matvecs - before.matvecs;
    result.reductions = HalexCountersGet()->reductions - before.reductions;
    if (!bench->warm)
      PetscCall(HalexEngineDestroy(&engine));
  }

  PetscCall(HalexEngineDestroy(&engine));
  if (reason)
    return PETSC_SUCCESS;

  PetscCall(measure_error(bench, &result));
  return print(type->name, tolerance, &result);
}

static PetscErrorCode run_slepc(ExponentialBench *bench, Mat matrix, MFNType type, int dimension,
                                double tolerance, EngineTiming *result)
{
  const PetscInt size = bench->op->layout.size;
  MFN solver;
  FN function;
  Vec v, w;
  PetscInt restarts;
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, size, PETSC_DETERMINE, bench->v, &v));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, size, PETSC_DETERMINE, bench->w, &w));

  const double began = MPI_Wtime();
  PetscCall(MFNCreate(PETSC_COMM_WORLD, &solver));
  PetscCall(MFNSetOperator(solver, matrix));
  PetscCall(MFNSetType(solver, type));
  PetscCall(MFNSetDimensions(solver, dimension));
  PetscCall(MFNSetTolerances(solver, tolerance, 1000));
  PetscCall(MFNGetFN(solver, &function));
  PetscCall(FNSetType(function, FNEXP));
  PetscCall(FNSetScale(function, bench->tau, 1));
  PetscCall(MFNSolve(solver, v, w));
  result->seconds = MPI_Wtime() - began;
  PetscCall(MFNGetIterationNumber(solver, &restarts));
  result->products = (int64_t)restarts * dimension;
  PetscCall(MFNDestroy(&solver));
  PetscCall(VecDestroy(&v));
  PetscCall(VecDestroy(&w));
  return measure_error(bench, result);
}

// The fastest setting that reaches the tolerance. The time to assemble the matrix is left out.
static PetscErrorCode time_slepc(ExponentialBench *bench, double tolerance)
{
  static const struct {
    MFNType type;
    int dimension;
  } settings[] = {{MFNKRYLOV, 10}, {MFNKRYLOV, 15}, {MFNKRYLOV, 20}, {MFNKRYLOV, 30}, {MFNEXPOKIT, 30}};

  Mat matrix;
  EngineTiming best = {.seconds = INFINITY};
  EngineTiming result = {.reductions = -1};
  PetscCall(HalexOperatorAssemble(bench->op, &matrix));
  for (int s = 0; s < HALEX_COUNT(settings); s++)
    for (int slack = 10; slack > 0; slack /= 10) {
      PetscCall(
          run_slepc(bench, matrix, settings[s].type, settings[s].dimension, slack * tolerance, &result));
      if (result.error <= tolerance && result.seconds < best.seconds)
        best = result;
    }

  PetscCall(MatDestroy(&matrix));
  return isfinite(best.seconds) ? print("slepc-assembled", tolerance, &best) : PETSC_SUCCESS;
}

static PetscErrorCode run(ExponentialBench *bench)
{
  char path[PETSC_MAX_PATH_LEN] = "bench/problems/porous.yaml";
  char only[32] = "";
  PetscInt cells = 256;
  PetscBool sweep = PETSC_FALSE;
  PetscBool peer = PETSC_TRUE;
  double tolerance = 1e-8;
  bench->tau = 0.1;
  bench->repeats = 3;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-problem", path, sizeof path, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-engine", only, sizeof only, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cells", &cells, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-repeats", &bench->repeats, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-tau", &bench->tau, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-tolerance", &tolerance, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-sweep", &sweep, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-peer", &peer, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-warm", &bench->warm, NULL));
  if (*only && !HalexEngineTypeFind(only))
    return HalexFail(HALEX_ERR_INPUT, "unknown engine '%s'", only);

  PetscCall(set_up(bench, path, cells));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "engine,tolerance,error,seconds,products,reductions\n"));
  for (int k = 1; k <= (sweep ? 6 : 1); k++) {
    if (sweep)
      tolerance = pow(100, -k);
    for (int e = 0; HalexEngineTypeAt(e); e++)
      if (!*only || HalexEngineTypeAt(e) == HalexEngineTypeFind(only))
        PetscCall(time_engine(bench, HalexEngineTypeAt(e), tolerance));
    if (peer)
      PetscCall(time_slepc(bench, tolerance));
  }
  return PETSC_SUCCESS;
}

int main(int argc, char **argv)
{
  if (SlepcInitialize(&argc, &argv, NULL, NULL) || PetscPushErrorHandler(HalexErrorHandler, NULL))
    return 1;

  ExponentialBench bench = {0};
  const PetscErrorCode status = run(&bench);
  if (status)
    PetscFPrintf(PETSC_COMM_WORLD, stderr, "%s\n", HalexErrorMessage());
  HalexSystemDestroy(&bench.system);
  HalexGridDestroy(&bench.grid);
  HalexModelDestroy(&bench.model);
  HalexArenaFree(&bench.arena);
  return SlepcFinalize() || status;
}
