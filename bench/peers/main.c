// Time against error for halex and its peers on one problem file, as CSV.
//   bench_peers FILE ERROR [key=value]... [-only NAME]
// Each solver's rtol is lowered until its error passes ERROR, and then aimed just at it. A time runs from
// reading the file to the last step. The error is the relative 2-norm at the end, against halex at a far
// smaller tolerance; that the peers converge to the same answer is the check on it.
#include "peers.h"

#include <slepcsys.h>

enum { MOST_OVERRIDES = 16 };

static PetscErrorCode solve_by_driver(HalexSolver *solver, int setting, double deadline)
{
  (void)setting;
  const HalexTimeSettings *time = &solver->model->settings.time;
  PetscCall(HalexSolverStart(solver, time->start));
  while (solver->driver->t < time->end) {
    if (MPI_Wtime() > deadline)
      return HalexFail(HALEX_ERR_NUMERIC, "out of time");
    PetscCall(HalexSolverStep(solver, time->end, 1));
  }
  return PETSC_SUCCESS;
}

typedef struct {
  const char *name;
  Peer solve;
  int setting;
  const char *options; // for `scheme: petsc`, or NULL
} Entrant;

static const Entrant entrants[] = {
    {"halex", solve_by_driver, 0, NULL},
    {"CVODE GMRES(15)", solve_by_cvode, 15, NULL},
    {"CVODE GMRES(25)", solve_by_cvode, 25, NULL},
    {"CVODE GMRES(5)", solve_by_cvode, 5, NULL},
    {"CVODE ILU", solve_by_cvode, -15, NULL},
    {"TS ARKIMEX multigrid", solve_by_imex, IMEX_MULTIGRID, NULL},
    {"TS ARKIMEX LU", solve_by_imex, IMEX_DIRECT, NULL},
    {"TS BDF ILU", solve_by_driver, 0, "-ts_type bdf -ts_bdf_order 4 -ksp_type gmres -pc_type ilu"},
    {"TS RK", solve_by_driver, 0, "-ts_type rk -ts_rk_type 3bs"}};

typedef struct {
  const char *path, *overrides[MOST_OVERRIDES + 2];
  int override_count;
  char rtol[64]; // the override that sets the tolerance of the current run
  double target;
  double best_peer; // the least time in which a peer has reached the target
  HalexWork work;   // vector 0 is the reference
} Contest;

typedef struct {
  double rtol, seconds, error;
} Trial;

static PetscErrorCode compare(Contest *contest, const HalexSolver *solver, double *error)
{
  const PetscInt size = solver->system->layout.size;
  const bool first = contest->work.count == 0;
  double *reference;
  PetscCall(HalexWorkGet(&contest->work, size, 0, &reference));
  if (first)
    HalexVectorAdd(size, reference, 1, solver->u, 0, NULL);
  HalexVectorAdd(size, solver->u, 1, solver->u, -1, reference);
  *error = sqrt(HalexVectorDot(size, solver->u, solver->u) / HalexVectorDot(size, reference, reference));
  return PETSC_SUCCESS;
}

// The error is NaN if the solver gives up or runs out of time.
static PetscErrorCode run(Contest *contest, const Entrant *entrant, double allowed, Trial *trial)
{
  snprintf(contest->rtol, sizeof contest->rtol, "time.rtol=%.6g", trial->rtol);
  contest->overrides[contest->override_count] = contest->rtol;
  contest->overrides[contest->override_count + 1] = "time.scheme=petsc";

  PetscOptions options;
  PetscCall(PetscOptionsCreate(&options));
  if (entrant->options)
    PetscCall(PetscOptionsInsertString(options, entrant->options));
  PetscCall(PetscOptionsPush(options));

  HalexModel *model;
  HalexSolver *solver;
  const double start = MPI_Wtime();
  PetscCall(HalexModelLoad(PETSC_COMM_WORLD, contest->path,
                           contest->override_count + (entrant->options ? 2 : 1), contest->overrides, &model));
  PetscCall(HalexSolverCreate(PETSC_COMM_WORLD, model, &solver));

  const PetscErrorCode status = entrant->solve(solver, entrant->setting, start + allowed);
  trial->seconds = MPI_Wtime() - start;
  trial->error = NAN;
  if (!status)
    PetscCall(compare(contest, solver, &trial->error));
  else if (status != HALEX_ERR_NUMERIC || contest->work.count == 0)
    return status;

  PetscCall(HalexSolverDestroy(&solver));
  HalexModelDestroy(&model);
  PetscCall(PetscOptionsPop());
  return PetscOptionsDestroy(&options);
}

// A peer that takes twice as long as the best so far has lost. Short runs are timed three times.
static PetscErrorCode measure(Contest *contest, const Entrant *entrant, Trial *trial)
{
  PetscCall(run(contest, entrant, fmin(60, 2 * contest->best_peer), trial));
  for (int repeat = 0; repeat < 2 && trial->seconds < 0.5 && !isnan(trial->error); repeat++) {
    Trial again = *trial;
    PetscCall(run(contest, entrant, INFINITY, &again));
    trial->seconds = fmin(trial->seconds, again.seconds);
  }

  printf("%s,%.3g,%.4g,%.3g\n", entrant->name, trial->rtol, trial->seconds, trial->error);
  (void)fflush(stdout);
  if (entrant != entrants && trial->error <= contest->target)
    contest->best_peer = fmin(contest->best_peer, trial->seconds);
  return PETSC_SUCCESS;
}

static PetscErrorCode sweep(Contest *contest, const Entrant *entrant)
{
  Trial loose = {0};
  Trial tight = {.rtol = 1000 * contest->target};
  do {
    loose = tight;
    tight.rtol /= 10;
    PetscCall(measure(contest, entrant, &tight));
  } while (tight.error > contest->target && tight.rtol > 1e-12);
  for (int k = 0;
       k < 2 && loose.seconds > 0 &&
       (tight.error < 0.6 * contest->target || (isnan(tight.error) && loose.seconds < contest->best_peer));
       k++) {
    const double share = log(loose.error / (0.8 * contest->target)) / log(loose.error / tight.error);
    Trial middle = {.rtol = loose.rtol * pow(tight.rtol / loose.rtol, isnan(share) ? 0.5 : share)};
    PetscCall(measure(contest, entrant, &middle));
    if (middle.error > contest->target)
      loose = middle;
    else
      tight = middle;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode hold_contest(int argc, char **argv)
{
  if (argc < 3)
    return HalexFail(HALEX_ERR_INPUT, "usage: bench_peers FILE ERROR [key=value]... [-only NAME]");

  Contest contest = {.path = argv[1], .target = strtod(argv[2], NULL), .best_peer = INFINITY};
  for (int k = 3; k < argc && argv[k][0] != '-' && contest.override_count < MOST_OVERRIDES; k++)
    contest.overrides[contest.override_count++] = argv[k];

  char only[64] = "";
  PetscCall(PetscOptionsGetString(NULL, NULL, "-only", only, sizeof only, NULL));
  PetscCall(run(&contest, entrants, INFINITY, &(Trial){.rtol = 1e-3 * contest.target}));
  printf("solver,rtol,seconds,error\n");
  for (int k = 0; k < HALEX_COUNT(entrants); k++)
    if (strstr(entrants[k].name, only))
      PetscCall(sweep(&contest, &entrants[k]));

  HalexWorkFree(&contest.work);
  return PETSC_SUCCESS;
}

int main(int argc, char **argv)
{
  HalexMemoryRecycle();
  PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscPushErrorHandler(HalexErrorHandler, NULL));
  const PetscErrorCode status = hold_contest(argc, argv);
  if (status)
    (void)fprintf(stderr, "%s\n", HalexErrorMessage());
  return SlepcFinalize() || status;
}
