// The driver that hands the system to a PETSc TS, which the -ts_*, -snes_*, -ksp_* and -pc_* options set.
// Without -ts_type the method is the diagonally implicit half of ARK4(3)6L (Kennedy and Carpenter 2003) on
// the whole right-hand side.
//
// PETSc's form is  du/dt - I(t, u) = E(t, u),  with I the implicit parts of the system and E the rest.
#include "driver/driver.h"

#include "base/counters.h"
#include "driver/petsc/accuracy.h"
#include "driver/petsc/unknowns.h"
#include "driver/step_interval.h"

#include <float.h>
#include <math.h>
#include <petscts.h>

// An adaptive run solves its algebraic equations to this share of rtol, but not below round-off. A run with
// fixed steps solves them to the last of these.
static const double ALGEBRAIC_SHARE = 1e-2, ALGEBRAIC_LEAST = 1e-13, ALGEBRAIC_FIXED = 1e-10;
// Of the run. PETSc's controller soon grows a step that is too short.
static const double FIRST_STEP_SHARE = 1e-6;
// A step that misses its target by less than this share of itself lands on it.
static const double SLIVER = 1e-7;

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexSystem *system;
  const HalexTimeSettings *time;
  HalexParts implicit_parts;
  TS ts;
  HalexTsUnknowns unknowns;
  Mat assembled; // the Jacobian of the implicit parts, as of `version`
  int64_t version;
  bool adaptive, started;
  double planned; // the next step, before it is cut to land on a target
  const HalexSettings *settings;
  HalexTsAccuracy *accuracy; // NULL unless the steps are adaptive
} TsDriver;

static PetscErrorCode explicit_function(TS ts, PetscReal t, Vec state, Vec result, void *context)
{
  (void)ts;
  const TsDriver *petsc = context;
  return HalexTsUnknownsEvaluate(&petsc->unknowns, HALEX_PARTS_ALL & ~petsc->implicit_parts, t, state,
                                 result);
}

static PetscErrorCode implicit_function(TS ts, PetscReal t, Vec state, Vec rate, Vec result, void *context)
{
  (void)ts;
  const TsDriver *petsc = context;
  PetscCall(HalexTsUnknownsEvaluate(&petsc->unknowns, petsc->implicit_parts, t, state, result));
  return VecAYPX(result, -1, rate);
}

static PetscErrorCode assemble(TsDriver *petsc, double t, const double *u)
{
  HalexOperator *jacobian;
  PetscCall(HalexSystemLinearise(petsc->system, petsc->implicit_parts, t, u, &jacobian));
  if (petsc->assembled && jacobian->version == petsc->version)
    return PETSC_SUCCESS;
  petsc->version = jacobian->version;
  PetscCall(MatDestroy(&petsc->assembled));
  return HalexOperatorAssemble(jacobian, &petsc->assembled);
}

// matrix = shift - dI/du
static PetscErrorCode implicit_jacobian(TS ts, PetscReal t, Vec state, Vec rate, PetscReal shift, Mat applied,
                                        Mat matrix, void *context)
{
  (void)ts;
  (void)rate;
  TsDriver *petsc = context;
  PetscCall(HalexTsUnknownsRead(&petsc->unknowns, state, petsc->unknowns.physical));
  PetscCall(assemble(petsc, t, petsc->unknowns.physical));

  PetscCall(MatZeroEntries(matrix));
  PetscCall(MatAXPY(matrix, -1, petsc->assembled, UNKNOWN_NONZERO_PATTERN));
  PetscCall(MatDiagonalScale(matrix, petsc->unknowns.reciprocals, petsc->unknowns.units));
  PetscCall(MatShift(matrix, shift));
  if (applied == matrix)
    return PETSC_SUCCESS;

  // Assembly tells a matrix-free operator that the state has moved.
  PetscCall(MatAssemblyBegin(applied, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(applied, MAT_FINAL_ASSEMBLY);
}

static PetscErrorCode set_tolerances(TsDriver *petsc)
{
  PetscCall(TSSetTolerances(petsc->ts, petsc->time->atol[0], NULL, petsc->time->rtol, NULL));

  const double algebraic =
      petsc->adaptive ? PetscMax(ALGEBRAIC_SHARE * petsc->time->rtol, ALGEBRAIC_LEAST) : ALGEBRAIC_FIXED;
  SNES snes;
  KSP ksp;
  PetscCall(TSGetSNES(petsc->ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));

  // A line search stalls at a switch in a field, and then takes its short step for convergence. A full Newton
  // step passes the switch, and if it fails the step in time is shortened.
  SNESLineSearch search;
  PetscCall(SNESGetLineSearch(snes, &search));
  PetscCall(SNESLineSearchSetType(search, SNESLINESEARCHBASIC));
  PetscCall(SNESSetTolerances(snes, DBL_MIN, algebraic, algebraic, PETSC_DEFAULT, PETSC_DEFAULT));
  return KSPSetTolerances(ksp, algebraic, DBL_MIN, PETSC_DEFAULT, PETSC_DEFAULT);
}

// A field that hardly changes is allowed far less than rtol, and Newton's method must not leave more in it.
static PetscErrorCode follow_allowance(TsDriver *petsc)
{
  SNES snes;
  PetscBool has_rtol;
  PetscBool has_stol;
  PetscCall(TSGetSNES(petsc->ts, &snes));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-snes_rtol", &has_rtol));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-snes_stol", &has_stol));
  const double algebraic =
      fmax(ALGEBRAIC_SHARE * HalexTsAccuracyLeastShare(petsc->accuracy), ALGEBRAIC_LEAST);
  return SNESSetTolerances(snes, PETSC_DEFAULT, has_rtol ? PETSC_DEFAULT : algebraic,
                           has_stol ? PETSC_DEFAULT : algebraic, PETSC_DEFAULT, PETSC_DEFAULT);
}

// Our defaults first, so that the options override them.
static PetscErrorCode configure(TsDriver *petsc, bool *chosen)
{
  enum { MOST_REJECTIONS = 50 };
  TS ts = petsc->ts;
  PetscBool given;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_type", &given));
  *chosen = given;
  if (!given) {
    PetscCall(TSSetType(ts, TSARKIMEX));
    PetscCall(TSARKIMEXSetType(ts, TSARKIMEX4));
  }

  PetscCall(TSSetSolution(ts, petsc->unknowns.solution));
  PetscCall(TSSetErrorIfStepFails(ts, PETSC_FALSE));
  PetscCall(TSSetMaxStepRejections(ts, MOST_REJECTIONS));
  PetscCall(set_tolerances(petsc));

  const double span = petsc->time->end - petsc->time->start;
  PetscCall(TSSetTimeStep(ts, petsc->time->dt > 0 ? petsc->time->dt : FIRST_STEP_SHARE * span));
  TSAdapt adapt;
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptSetStepLimits(adapt, 0, PETSC_MAX_REAL));
  if (petsc->adaptive)
    PetscCall(TSSetMaxSNESFailures(ts, -1));
  else
    PetscCall(TSAdaptSetType(adapt, TSADAPTNONE));

  if (TSSetFromOptions(ts))
    return HalexFail(HALEX_ERR_INPUT, "scheme petsc: %s", HalexErrorMessage());

  // It is the driver that lands on the targets.
  PetscCall(TSSetMaxTime(ts, PETSC_MAX_REAL / 2));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  return TSGetTimeStep(ts, &petsc->planned);
}

static PetscErrorCode check_method(TsDriver *petsc)
{
  TSType type;
  TSAdapt adapt;
  PetscBool unfit, fixed, has_step;
  PetscCall(TSGetType(petsc->ts, &type));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)petsc->ts, &unfit, TSPSEUDO, TSGLLE, TSALPHA2,
                                      TSBASICSYMPLECTIC, TSMPRK, TSMIMEX, TSDISCGRAD, ""));
  if (unfit)
    return HalexFail(HALEX_ERR_INPUT, "-ts_type %s cannot follow du/dt = F(t, u) one step at a time", type);

  PetscCall(TSGetAdapt(petsc->ts, &adapt));
  PetscCall(PetscObjectTypeCompare((PetscObject)adapt, TSADAPTNONE, &fixed));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_dt", &has_step));
  if (fixed && petsc->adaptive && !has_step)
    return HalexFail(HALEX_ERR_INPUT, "-ts_type %s does not adapt its step here, so give time.dt", type);
  petsc->adaptive = !fixed;
  return PETSC_SUCCESS;
}

static PetscErrorCode split(TsDriver *petsc, bool chosen, double t)
{
  PetscBool explicit, additive, fully_implicit = PETSC_FALSE;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)petsc->ts, &explicit, TSEULER, TSRK, TSSSP, TSGLEE, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)petsc->ts, &additive, TSARKIMEX, TSEIMEX, ""));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-ts_arkimex_fully_implicit", &fully_implicit, NULL));
  if (explicit)
    petsc->implicit_parts = 0;
  else if (additive && chosen && !fully_implicit)
    petsc->implicit_parts = HALEX_PARTS_LINEAR | HALEX_PARTS_DIFFUSION | HALEX_PARTS_FORCING;
  else
    petsc->implicit_parts = HALEX_PARTS_ALL;

  if (explicit || (petsc->system->parts & ~petsc->implicit_parts))
    PetscCall(TSSetRHSFunction(petsc->ts, NULL, explicit_function, petsc));
  if (explicit)
    return PETSC_SUCCESS;

  if (petsc->system->facts.is_spectral)
    return HalexFail(HALEX_ERR_INPUT,
                     "an implicit scheme of PETSc needs a matrix, and the spectral method has none");

  Mat matrix;
  PetscCall(TSSetIFunction(petsc->ts, NULL, implicit_function, petsc));
  PetscCall(assemble(petsc, t, petsc->driver.u));
  PetscCall(MatDuplicate(petsc->assembled, MAT_COPY_VALUES, &matrix));
  PetscCall(MatSetOption(matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(TSSetIJacobian(petsc->ts, matrix, matrix, implicit_jacobian, petsc));
  return MatDestroy(&matrix);
}

static PetscErrorCode choose_step(TsDriver *petsc, double remaining, double *h)
{
  const HalexDriver *driver = &petsc->driver;
  if (petsc->time->cfl > 0) {
    double rate;
    PetscCall(HalexSystemCrossingRate(petsc->system, driver->t, driver->u, &rate));
    petsc->planned = rate > 0 ? petsc->time->cfl / rate : remaining;
  }
  *h = PetscMin(petsc->planned, petsc->time->max_dt);
  if (petsc->time->probe_dt > 0)
    *h = PetscMin(*h, petsc->time->probe_dt);
  if (remaining <= *h * (1 + SLIVER))
    *h = remaining;
  else if (petsc->adaptive && remaining < 2 * *h)
    *h = remaining / 2;
  return PETSC_SUCCESS;
}

// PETSc counts totals, so they are taken off before a step and added after it.
static PetscErrorCode count_work(const TsDriver *petsc, int sign, HalexDriver *driver)
{
  PetscInt rejections, iterations;
  PetscCall(TSGetStepRejections(petsc->ts, &rejections));
  PetscCall(TSGetKSPIterations(petsc->ts, &iterations));
  driver->rejected += (int64_t)sign * rejections;
  HalexCountersGet()->matvecs += (int64_t)sign * iterations;
  return PETSC_SUCCESS;
}

// One step of PETSc's from driver->t, which it does not move. *cut says that *interval ends at a breakpoint.
static PetscErrorCode take_step(TsDriver *petsc, double target, HalexStepInterval *interval, bool *cut,
                                double *reached)
{
  HalexDriver *driver = &petsc->driver;
  TS ts = petsc->ts;
  bool rescaled;
  PetscCall(HalexTsUnknownsLoad(&petsc->unknowns, driver->t, fmin(petsc->planned, target - driver->t),
                                driver->u, &rescaled));
  if (rescaled)
    PetscCall(TSRestartStep(ts));
  PetscCall(TSSetTime(ts, driver->t));
  if (!petsc->started)
    PetscCall(TSMonitor(ts, (PetscInt)driver->steps, driver->t, petsc->unknowns.solution));
  petsc->started = true;

  if (petsc->adaptive)
    PetscCall(HalexTsAccuracyPrepare(petsc->accuracy, driver->t, &petsc->planned));
  if (petsc->adaptive && petsc->implicit_parts)
    PetscCall(follow_allowance(petsc));
  PetscCall(choose_step(petsc, target - driver->t, &interval->h));
  interval->end = driver->t + interval->h;
  HalexStepIntervalFitClock(driver->t, interval);
  *cut = false;
  if (petsc->adaptive)
    PetscCall(HalexStepIntervalCut(petsc->system, driver->t, interval, cut));

  PetscCall(TSSetTimeStep(ts, interval->h));
  PetscCall(count_work(petsc, -1, driver));
  PetscCall(TSStep(ts));
  PetscCall(count_work(petsc, 1, driver));

  TSConvergedReason reason;
  PetscCall(TSGetConvergedReason(ts, &reason));
  PetscCall(TSGetTime(ts, reached));
  if (reason < 0 || !(*reached > driver->t))
    return HalexFail(HALEX_ERR_NUMERIC, "PETSc could not step from t = %g (%s)", driver->t,
                     reason < 0 ? TSConvergedReasons[reason] : "the step has shrunk to nothing");
  *cut = *cut && *reached >= driver->t + interval->h;
  PetscCall(HalexTsUnknownsRead(&petsc->unknowns, petsc->unknowns.solution, driver->u));
  return HalexSystemCheckFinite(petsc->system, driver->u, HALEX_ERR_NUMERIC, "the solution");
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  (void)most_steps;
  TsDriver *petsc = (TsDriver *)driver;
  TS ts = petsc->ts;
  HalexStepInterval interval;
  bool cut;
  double reached;
  for (;;) {
    double share = 1;
    PetscCall(take_step(petsc, target, &interval, &cut, &reached));
    if (petsc->adaptive)
      PetscCall(HalexTsAccuracyJudge(petsc->accuracy, driver->t, reached - driver->t, cut, &share));
    if (share == 1)
      break;
    petsc->planned = share * (reached - driver->t);
    driver->rejected++;
  }

  driver->size = reached - driver->t;
  driver->t = target - reached <= SLIVER * driver->size ? target : reached;
  if (cut) {
    driver->t = interval.end;
    PetscCall(TSRestartStep(ts)); // its last stage and its history are from before the jump
  }
  driver->steps++;
  if (petsc->adaptive)
    PetscCall(TSGetTimeStep(ts, &petsc->planned));
  return TSMonitor(ts, (PetscInt)driver->steps, driver->t, petsc->unknowns.solution);
}

// A multistep method starts afresh after a restart: PETSc does not give out its history.
static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  TsDriver *petsc = (TsDriver *)driver;
  PetscCall(archive->numbers(archive, "petsc/planned", 1, &petsc->planned));
  return petsc->accuracy ? HalexTsAccuracyPersist(petsc->accuracy, archive) : PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  TsDriver *petsc = (TsDriver *)driver;
  if (petsc->started)
    PetscCall(TSViewFromOptions(petsc->ts, NULL, "-ts_view"));
  PetscCall(HalexTsAccuracyDestroy(&petsc->accuracy));
  PetscCall(TSDestroy(&petsc->ts));
  PetscCall(HalexTsUnknownsDestroy(&petsc->unknowns));
  PetscCall(MatDestroy(&petsc->assembled));
  HalexArenaFree(&petsc->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(TsDriver *petsc)
{
  const HalexLayout *layout = &petsc->system->layout;
  bool chosen;
  PetscCall(HalexTsUnknownsCreate(petsc->system, &petsc->arena, &petsc->unknowns));
  PetscCall(TSCreate(layout->comm, &petsc->ts));
  PetscCall(configure(petsc, &chosen));
  PetscCall(check_method(petsc));
  if (petsc->adaptive)
    PetscCall(HalexTsAccuracyCreate(petsc->ts, &petsc->unknowns, petsc->settings, petsc->driver.u,
                                    &petsc->accuracy));

  PetscCall(split(petsc, chosen, petsc->driver.t));
  PetscCall(TSSetUp(petsc->ts));
  return TSRestartStep(petsc->ts);
}

static PetscErrorCode create(const HalexDriverSetup *setup, HalexDriver **driver)
{
  TsDriver *petsc;
  PetscCall(HalexObjectNew(&petsc));
  petsc->driver = (HalexDriver){.type = &HalexDriverPetsc,
                                .t = setup->t,
                                .u = setup->u,
                                .scheme = "petsc",
                                .engine = "none",
                                .reason = "as asked"};
  petsc->system = setup->system;
  petsc->settings = setup->settings;
  petsc->time = &setup->settings->time;
  petsc->adaptive = HalexSettingsAreAdaptive(setup->settings);
  const PetscErrorCode status = set_up(petsc);
  if (status)
    PetscCall(destroy(&petsc->driver));
  else
    *driver = &petsc->driver;
  return status;
}

static bool own_scheme(int number, HalexOwnScheme *scheme)
{
  *scheme = (HalexOwnScheme){"petsc", "any PETSc TS, set by -ts_* options"};
  return number == 0;
}

const HalexDriverType HalexDriverPetsc = {.own_scheme = own_scheme,
                                          .options = HALEX_OPTION_STEP_SIZE,
                                          .create = create,
                                          .advance = advance,
                                          .persist = persist,
                                          .destroy = destroy};
