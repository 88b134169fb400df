// PETSc's form is  du/dt - I(t, u) = E(t, u),  with I the implicit parts of the system and E the rest.
#include "scheme/petsc.h"

#include "base/counters.h"
#include "scheme/landmarks.h"

#include <math.h>
#include <petscts.h>

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexSystem *system;
  const HalexTimeSettings *time;
  HalexLandmarks *landmarks; // or NULL
  HalexParts implicit_parts;
  TS ts;
  Vec solution;
  Mat assembled; // the Jacobian of the implicit parts, as of `version`
  int64_t version;
  bool adaptive, started;
  double planned; // the next step, before it is cut to land on a target
} Petsc;

static PetscErrorCode evaluate(const Petsc *petsc, HalexParts parts, double t, Vec state, Vec result)
{
  const double *u;
  double *f;
  PetscCall(VecGetArrayRead(state, &u));
  PetscCall(VecGetArrayWrite(result, &f));
  PetscCall(HalexSystemEvaluate(petsc->system, parts, t, u, f));
  PetscCall(VecRestoreArrayWrite(result, &f));
  return VecRestoreArrayRead(state, &u);
}

static PetscErrorCode explicit_function(TS ts, PetscReal t, Vec state, Vec result, void *context)
{
  (void)ts;
  const Petsc *petsc = context;
  return evaluate(petsc, HALEX_PARTS_ALL & ~petsc->implicit_parts, t, state, result);
}

static PetscErrorCode implicit_function(TS ts, PetscReal t, Vec state, Vec rate, Vec result, void *context)
{
  (void)ts;
  const Petsc *petsc = context;
  PetscCall(evaluate(petsc, petsc->implicit_parts, t, state, result));
  return VecAYPX(result, -1, rate);
}

static PetscErrorCode assemble(Petsc *petsc, double t, const double *u)
{
  HalexOperator *jacobian;
  PetscCall(HalexSystemLinearise(petsc->system, petsc->implicit_parts, t, u, &jacobian));
  if (petsc->assembled && jacobian->version == petsc->version) return PETSC_SUCCESS;
  petsc->version = jacobian->version;
  PetscCall(MatDestroy(&petsc->assembled));
  return HalexOperatorAssemble(jacobian, &petsc->assembled);
}

static PetscErrorCode implicit_jacobian(TS ts, PetscReal t, Vec state, Vec rate, PetscReal shift, Mat applied,
                                        Mat matrix, void *context)
{
  (void)ts, (void)rate;
  Petsc *petsc = context;
  const double *u;
  PetscCall(VecGetArrayRead(state, &u));
  PetscCall(assemble(petsc, t, u));
  PetscCall(VecRestoreArrayRead(state, &u));
  PetscCall(MatZeroEntries(matrix));
  PetscCall(MatAXPY(matrix, -1, petsc->assembled, UNKNOWN_NONZERO_PATTERN));
  PetscCall(MatShift(matrix, shift));
  if (applied == matrix) return PETSC_SUCCESS;
  // Assembly tells a matrix-free operator that the state has moved.
  PetscCall(MatAssemblyBegin(applied, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(applied, MAT_FINAL_ASSEMBLY);
}

static PetscErrorCode set_tolerances(Petsc *petsc)
{
  const HalexLayout *layout = &petsc->system->layout;
  Vec absolute;
  double *values;
  PetscCall(VecDuplicate(petsc->solution, &absolute));
  PetscCall(VecGetArrayWrite(absolute, &values));
  for (PetscInt i = 0; i < layout->size; i++) values[i] = petsc->time->atol[i / layout->cells];
  PetscCall(VecRestoreArrayWrite(absolute, &values));
  PetscBool overridden;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_atol", &overridden));
  PetscCall(TSSetTolerances(petsc->ts, petsc->time->atol[0], overridden ? NULL : absolute, petsc->time->rtol,
                            NULL));
  PetscCall(VecDestroy(&absolute));

  const double algebraic = petsc->adaptive ? PetscMax(1e-2 * petsc->time->rtol, 1e-13) : 1e-10;
  SNES snes;
  KSP ksp;
  PetscCall(TSGetSNES(petsc->ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(SNESSetTolerances(snes, PETSC_DEFAULT, algebraic, algebraic, PETSC_DEFAULT, PETSC_DEFAULT));
  return KSPSetTolerances(ksp, algebraic, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT);
}

// Our defaults first, so that the options override them.
static PetscErrorCode configure(Petsc *petsc, bool *chosen)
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
  PetscCall(TSSetSolution(ts, petsc->solution));
  PetscCall(TSSetErrorIfStepFails(ts, PETSC_FALSE));
  PetscCall(TSSetMaxStepRejections(ts, MOST_REJECTIONS));
  PetscCall(set_tolerances(petsc));
  const double span = petsc->time->end - petsc->time->start;
  PetscCall(TSSetTimeStep(ts, petsc->time->dt > 0 ? petsc->time->dt : 1e-6 * span));
  TSAdapt adapt;
  PetscCall(TSGetAdapt(ts, &adapt));
  if (petsc->adaptive) PetscCall(TSSetMaxSNESFailures(ts, -1));
  else PetscCall(TSAdaptSetType(adapt, TSADAPTNONE));
  if (TSSetFromOptions(ts)) return HalexFail(HALEX_ERR_INPUT, "scheme petsc: %s", HalexErrorMessage());
  // It is the driver that lands on the targets.
  PetscCall(TSSetMaxTime(ts, PETSC_MAX_REAL / 2));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  return TSGetTimeStep(ts, &petsc->planned);
}

static PetscErrorCode check_method(Petsc *petsc)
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

static PetscErrorCode split(Petsc *petsc, bool chosen, double t)
{
  PetscBool explicit, additive, fully_implicit = PETSC_FALSE;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)petsc->ts, &explicit, TSEULER, TSRK, TSSSP, TSGLEE, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)petsc->ts, &additive, TSARKIMEX, TSEIMEX, ""));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-ts_arkimex_fully_implicit", &fully_implicit, NULL));
  if (explicit) petsc->implicit_parts = 0;
  else if (additive && chosen && !fully_implicit)
    petsc->implicit_parts = HALEX_PARTS_LINEAR | HALEX_PARTS_DIFFUSION | HALEX_PARTS_FORCING;
  else petsc->implicit_parts = HALEX_PARTS_ALL;

  if (explicit || (petsc->system->parts & ~petsc->implicit_parts))
    PetscCall(TSSetRHSFunction(petsc->ts, NULL, explicit_function, petsc));
  if (explicit) return PETSC_SUCCESS;
  Mat matrix;
  PetscCall(TSSetIFunction(petsc->ts, NULL, implicit_function, petsc));
  PetscCall(assemble(petsc, t, petsc->driver.u));
  PetscCall(MatDuplicate(petsc->assembled, MAT_COPY_VALUES, &matrix));
  PetscCall(MatSetOption(matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(TSSetIJacobian(petsc->ts, matrix, matrix, implicit_jacobian, petsc));
  return MatDestroy(&matrix);
}

static PetscErrorCode choose_step(Petsc *petsc, double remaining, double *h)
{
  const HalexDriver *driver = &petsc->driver;
  if (petsc->time->cfl > 0) {
    double rate;
    PetscCall(HalexSystemCrossingRate(petsc->system, driver->t, driver->u, &rate));
    petsc->planned = rate > 0 ? petsc->time->cfl / rate : remaining;
  }
  *h = PetscMin(petsc->planned, petsc->time->max_dt);
  if (remaining <= *h * (1 + 1e-7)) *h = remaining;
  else if (petsc->adaptive && remaining < 2 * *h) *h = remaining / 2;
  return PETSC_SUCCESS;
}

static PetscErrorCode count_work(const Petsc *petsc, int sign, HalexDriver *driver)
{
  PetscInt rejections, iterations;
  PetscCall(TSGetStepRejections(petsc->ts, &rejections));
  PetscCall(TSGetKSPIterations(petsc->ts, &iterations));
  driver->rejected += (int64_t)sign * rejections;
  HalexCountersGet()->matvecs += (int64_t)sign * iterations;
  return PETSC_SUCCESS;
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  (void)most_steps;
  Petsc *petsc = (Petsc *)driver;
  TS ts = petsc->ts;
  PetscCall(TSSetTime(ts, driver->t));
  if (!petsc->started) PetscCall(TSMonitor(ts, (PetscInt)driver->steps, driver->t, petsc->solution));
  petsc->started = true;
  double h, reached;
  PetscCall(choose_step(petsc, target - driver->t, &h));
  HalexStride stride = {h, driver->t + h};
  const bool cut = HalexLandmarksCut(petsc->landmarks, driver->t, &stride);
  PetscCall(TSSetTimeStep(ts, stride.h));
  PetscCall(count_work(petsc, -1, driver));
  PetscCall(TSStep(ts));
  PetscCall(count_work(petsc, 1, driver));
  TSConvergedReason reason;
  PetscCall(TSGetConvergedReason(ts, &reason));
  PetscCall(TSGetTime(ts, &reached));
  if (reason < 0 || !(reached > driver->t))
    return HalexFail(HALEX_ERR_NUMERIC, "PETSc could not step from t = %g (%s)", driver->t,
                     reason < 0 ? TSConvergedReasons[reason] : "the step has shrunk to nothing");
  PetscCall(HalexSystemCheckFinite(petsc->system, driver->u, HALEX_ERR_NUMERIC, "the solution"));
  const double started = driver->t;
  driver->size = reached - started;
  driver->t = target - reached <= 1e-7 * driver->size ? target : reached;
  if (cut && reached >= started + stride.h) {
    driver->t = stride.end;
    PetscCall(TSRestartStep(ts)); // its last stage and its history are from before the jump
  }
  driver->steps++;
  if (petsc->adaptive) PetscCall(TSGetTimeStep(ts, &petsc->planned));
  return TSMonitor(ts, (PetscInt)driver->steps, driver->t, petsc->solution);
}

// A multistep method starts afresh after a restart: PETSc does not give out its history.
static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  return archive->numbers(archive, "petsc/planned", 1, &((Petsc *)driver)->planned);
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  Petsc *petsc = (Petsc *)driver;
  if (petsc->started) PetscCall(TSViewFromOptions(petsc->ts, NULL, "-ts_view"));
  PetscCall(TSDestroy(&petsc->ts));
  PetscCall(VecDestroy(&petsc->solution));
  PetscCall(MatDestroy(&petsc->assembled));
  HalexArenaFree(&petsc->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(Petsc *petsc)
{
  const HalexLayout *layout = &petsc->system->layout;
  bool chosen;
  PetscCall(VecCreateMPIWithArray(layout->comm, 1, layout->size, PETSC_DETERMINE, petsc->driver.u,
                                  &petsc->solution));
  PetscCall(TSCreate(layout->comm, &petsc->ts));
  PetscCall(configure(petsc, &chosen));
  PetscCall(check_method(petsc));
  if (petsc->adaptive)
    PetscCall(HalexLandmarksCreate(petsc->system->model, &petsc->arena, &petsc->landmarks));
  PetscCall(split(petsc, chosen, petsc->driver.t));
  PetscCall(TSSetUp(petsc->ts));
  return TSRestartStep(petsc->ts);
}

PetscErrorCode HalexPetscCreate(HalexSystem *system, const HalexSettings *settings, double t, double *u,
                                HalexDriver **driver)
{
  static const HalexDriverOps ops = {.advance = advance, .persist = persist, .destroy = destroy};
  Petsc *petsc;
  PetscCall(HalexObjectNew(&petsc));
  petsc->driver = (HalexDriver){.ops = &ops, .t = t, .scheme = "petsc", .engine = "none"};
  petsc->driver.u = u;
  petsc->system = system;
  petsc->time = &settings->time;
  petsc->adaptive = settings->time.dt == 0 && settings->time.cfl == 0;
  const PetscErrorCode status = set_up(petsc);
  if (status) PetscCall(destroy(&petsc->driver));
  else *driver = &petsc->driver;
  return status;
}
