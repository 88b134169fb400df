// The four-dimensional Fokker-Planck example against RK2, and against SLEPc MFN on the assembled matrix.
//
//   build/bench/bench_fokker_planck [-error 1e-5] [-file FILE] [-set path.to.key=value,...] [-all]
//
// Run it from the top of the source tree. Each method tries its settings from the loosest on, until its
// relative 2-norm error at the end is within -error. Times are CPU seconds of the solve alone: neither the
// stencil nor the matrix is charged for. -all adds every engine and aciif2.
#include "base/counters.h"
#include "solver/solver.h"

#include <math.h>
#include <slepcmfn.h>
#include <time.h>

enum { MOST_SETS = 16, MOST_TRIES = 12 };

typedef struct {
  HalexArena arena;
  HalexModel *model;
  HalexSolver *solver;
  double *start, *reference, target;
} FokkerPlanckBench;

typedef struct {
  double seconds, error;
  int64_t products;
} SolveTiming;

static double seconds(void)
{
  return (double)clock() / CLOCKS_PER_SEC;
}

static PetscErrorCode measure(const FokkerPlanckBench *bench, const char *label, double began,
                              SolveTiming *outcome)
{
  const HalexLayout *layout = &bench->solver->system->layout;
  double *u = bench->solver->u;
  double norms[2];
  outcome->seconds = seconds() - began;
  HalexVectorAdd(layout->size, u, 1, u, -1, bench->reference);
  PetscCall(HalexVectorNorms(layout, 2, (const double *const[]){u, bench->reference}, norms));
  outcome->error = norms[0] / norms[1];
  return PetscPrintf(layout->comm, "%-44s error %8.1e %7lld products %9.3f s\n", label, outcome->error,
                     (long long)outcome->products, outcome->seconds);
}

static PetscErrorCode solve(const FokkerPlanckBench *bench, const char *scheme, const char *engine,
                            double rtol, double dt)
{
  HalexSolver *solver = bench->solver;
  HalexSettings *settings = &bench->model->settings;
  static const double atol = 0;
  settings->time.scheme = scheme;
  settings->exponential.engine = engine;
  settings->time.rtol = rtol;
  settings->time.atol = &atol;
  settings->time.dt = dt;
  HalexVectorAdd(solver->system->layout.size, solver->u, 1, bench->start, 0, NULL);
  PetscCall(HalexSolverStart(solver, settings->time.start));
  return HalexSolverAdvance(solver, settings->time.end);
}

static PetscErrorCode run_halex(const FokkerPlanckBench *bench, const char *scheme, const char *engine,
                                double rtol, double dt, SolveTiming *outcome)
{
  const int64_t before = HalexCountersGet()->matvecs;
  const double began = seconds();
  const PetscErrorCode status = solve(bench, scheme, engine, rtol, dt);
  *outcome = (SolveTiming){INFINITY, INFINITY, HalexCountersGet()->matvecs - before};
  if (status)
    return status == HALEX_ERR_NUMERIC ? PETSC_SUCCESS : status;

  char label[100];
  snprintf(label, sizeof label, "%s: %s, %s, %s %.3g", scheme, bench->solver->driver->scheme,
           bench->solver->driver->engine, dt > 0 ? "dt" : "rtol", dt > 0 ? dt : rtol);
  return measure(bench, label, began, outcome);
}

static PetscErrorCode sweep_tolerance(const FokkerPlanckBench *bench, const char *scheme, const char *engine,
                                      SolveTiming *best)
{
  *best = (SolveTiming){.seconds = INFINITY, .error = INFINITY};
  for (int k = 0; k < MOST_TRIES && !(best->error <= bench->target); k++)
    PetscCall(run_halex(bench, scheme, engine, 1e3 * bench->target * pow(0.1, k), 0, best));
  return PETSC_SUCCESS;
}

// A second-order scheme: each error predicts the step that will just do.
static PetscErrorCode sweep_step(const FokkerPlanckBench *bench, const char *scheme, double dt,
                                 SolveTiming *best)
{
  const HalexTimeSettings *time = &bench->model->settings.time;
  *best = (SolveTiming){.seconds = INFINITY, .error = INFINITY};
  for (int k = 0; k < MOST_TRIES && !(best->error <= bench->target); k++) {
    const double span = time->end - time->start;
    dt = span / ceil(span / dt);
    PetscCall(run_halex(bench, scheme, "auto", 1e-6, dt, best));
    // Aim just below the target. A large error means instability, where the order predicts nothing.
    const bool stable = best->error < 0.1;
    dt *= stable ? 0.99 * sqrt(bench->target / best->error) : 0.8;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode run_mfn(const FokkerPlanckBench *bench, Mat matrix, MFNType type, int basis,
                              double tolerance, SolveTiming *outcome)
{
  const HalexLayout *layout = &bench->solver->system->layout;
  const HalexTimeSettings *time = &bench->model->settings.time;
  MFN mfn;
  FN function;
  Vec in, out;
  PetscInt restarts;
  double norm;
  PetscCall(VecCreateMPIWithArray(layout->comm, 1, layout->size, PETSC_DETERMINE, bench->start, &in));
  PetscCall(VecCreateMPIWithArray(layout->comm, 1, layout->size, PETSC_DETERMINE, bench->solver->u, &out));
  PetscCall(VecNorm(in, NORM_2, &norm));

  const double began = seconds();
  const double span = time->end - time->start;
  const bool absolute = !strcmp(type, MFNEXPOKIT); // and per unit time
  PetscCall(MFNCreate(layout->comm, &mfn));
  PetscCall(MFNSetType(mfn, type));
  PetscCall(MFNSetOperator(mfn, matrix));
  PetscCall(MFNGetFN(mfn, &function));
  PetscCall(FNSetType(function, FNEXP));
  PetscCall(FNSetScale(function, span, 1));
  PetscCall(MFNSetDimensions(mfn, basis));
  PetscCall(MFNSetTolerances(mfn, absolute ? tolerance * norm / span : tolerance, 1000));
  PetscCall(MFNSolve(mfn, in, out));
  PetscCall(MFNGetIterationNumber(mfn, &restarts));
  outcome->products = (int64_t)restarts * (basis + absolute);

  char label[100];
  snprintf(label, sizeof label, "MFN %s, %d vectors, tolerance %.3g", type, basis, tolerance);
  PetscCall(measure(bench, label, began, outcome));
  PetscCall(MFNDestroy(&mfn));
  PetscCall(VecDestroy(&in));
  return VecDestroy(&out);
}

static PetscErrorCode sweep_mfn(const FokkerPlanckBench *bench, HalexOperator *op, SolveTiming *best)
{
  const MFNType types[] = {MFNKRYLOV, MFNKRYLOV, MFNKRYLOV, MFNEXPOKIT};
  const int bases[] = {5, 10, 20, 20};
  Mat matrix;
  PetscCall(HalexOperatorAssemble(op, &matrix));
  *best = (SolveTiming){.seconds = INFINITY, .error = INFINITY};
  for (int j = 0; j < HALEX_COUNT(types); j++) {
    SolveTiming outcome = {.error = INFINITY};
    for (int k = 0; k < MOST_TRIES && !(outcome.error <= bench->target); k++)
      PetscCall(run_mfn(bench, matrix, types[j], bases[j], 1e2 * bench->target * pow(0.1, k), &outcome));
    if (outcome.error <= bench->target && outcome.seconds < best->seconds)
      *best = outcome;
  }
  return MatDestroy(&matrix);
}

static PetscErrorCode set_up(FokkerPlanckBench *bench)
{
  char path[PETSC_MAX_PATH_LEN] = "examples/wang-zhang-nie/fokker-planck-4d.yaml";
  char *sets[MOST_SETS];
  PetscInt count = MOST_SETS;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-file", path, sizeof path, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-error", &bench->target, NULL));
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, "-set", sets, &count, NULL));
  PetscCall(HalexModelLoad(PETSC_COMM_WORLD, path, (int)count, (const char *const *)sets, &bench->model));
  for (PetscInt k = 0; k < count; k++)
    PetscCall(PetscFree(sets[k]));
  PetscCall(HalexSolverCreate(PETSC_COMM_WORLD, bench->model, &bench->solver));

  const PetscInt size = bench->solver->system->layout.size;
  PetscCall(HalexArenaNew(&bench->arena, size, &bench->start));
  PetscCall(HalexArenaNew(&bench->arena, size, &bench->reference));
  HalexVectorAdd(size, bench->start, 1, bench->solver->u, 0, NULL);
  PetscCall(solve(bench, "etd1", "chebyshev", 1e-12, 0));
  HalexVectorAdd(size, bench->reference, 1, bench->solver->u, 0, NULL);
  return PETSC_SUCCESS;
}

static PetscErrorCode compare(FokkerPlanckBench *bench)
{
  static const char *const engines[] = {"chebyshev", "leja", "krylov"};
  HalexOperator *op;
  HalexSpectrum spectrum;
  SolveTiming ours, other, rk2, mfn;
  PetscBool all = PETSC_FALSE;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-all", &all, NULL));
  PetscCall(set_up(bench));
  PetscCall(HalexSystemLinearise(bench->solver->system, HALEX_PARTS_LINEAR, 0, NULL, &op));
  PetscCall(HalexOperatorBound(op, &spectrum));
  PetscCall(sweep_tolerance(bench, "auto", "auto", &ours));
  for (int k = 0; k < HALEX_COUNT(engines) && all; k++)
    PetscCall(sweep_tolerance(bench, "etd1", engines[k], &other));
  if (all)
    PetscCall(sweep_step(bench, "aciif2", 5, &other));
  PetscCall(sweep_step(bench, "rk2", 2.5 / spectrum.norm, &rk2));
  PetscCall(sweep_mfn(bench, op, &mfn));
  return PetscPrintf(PETSC_COMM_WORLD,
                     "At an error of %g, halex is %.1f times as fast as RK2 and %.1f as MFN.\n",
                     bench->target, rk2.seconds / ours.seconds, mfn.seconds / ours.seconds);
}

int main(int argc, char **argv)
{
  FokkerPlanckBench bench = {.target = 1e-5};
  PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscPushErrorHandler(HalexErrorHandler, NULL));

  const PetscErrorCode status = compare(&bench);
  if (status)
    PetscCall(PetscFPrintf(PETSC_COMM_WORLD, stderr, "%s\n", HalexErrorMessage()));
  PetscCall(HalexSolverDestroy(&bench.solver));
  HalexModelDestroy(&bench.model);
  HalexArenaFree(&bench.arena);
  return SlepcFinalize() || status;
}
