// The TS type "halex". The scheme takes the steps, and PETSc's TSAdapt sizes them, so tolerances, time spans,
// events and the final time work as they do for any other type.
#include "api/entry.h"
#include "base/counters.h"
#include "scheme/scheme.h"
#include "ts/system.h"

#include <halex.h>
#include <math.h>
#include <petsc/private/tsimpl.h>

// The share of a step's tolerance that the engine may use, so that it does not disturb the error estimate.
static const double engine_share = 0.02;
// With fixed steps the TS's tolerances say nothing of the accuracy wanted, so the engine keeps to this one.
static const double fixed_step_rtol = 1e-10;

typedef struct {
  char scheme_name[64], engine_name[64];
  HalexSettings settings;
  HalexSystem *system;
  HalexEngine *engine;
  HalexStepper *stepper;
  HalexWork work;
  double *start, *next, *error; // of the step, in `work` and in the system's units
  double *scratch;
  Vec embedded;   // the solution that the error estimate compares with
  HalexStep step; // the last one tried
  // A step joins a scheme's history only when the next begins, since an event may yet roll it back.
  bool pending;
  bool history_invalid; // an interpolation has used the stepper, so a multistep scheme must start again
} TsPlugin;

// Inside, errors are silent, because most are cured by a shorter step. What is left is raised in PETSc's way.
#define RETURN_OR_RAISE(ts, call)                                                                            \
  return HalexApiEnter() ? PETSC_ERR_ORDER : raise_error(ts, HalexApiLeave(call))

static PetscErrorCode raise_error(TS ts, PetscErrorCode status)
{
  if (!status)
    return PETSC_SUCCESS;
  SETERRQ(PetscObjectComm((PetscObject)ts), status, "TS type halex: %s", HalexErrorMessage());
}

static PetscErrorCode refuse_name(const char *kind, const char *name)
{
  return HalexFail(PETSC_ERR_ARG_UNKNOWN_TYPE, "unknown %s '%s'; `halex list` names them", kind, name);
}

static PetscErrorCode set_up_method(TS ts)
{
  TsPlugin *plugin = ts->data;
  const HalexEngineType *engine = HalexEngineTypeFind(plugin->engine_name);
  if (!HalexSchemeFind(plugin->scheme_name))
    return refuse_name("scheme", plugin->scheme_name);
  if (!engine || (engine->traits & HALEX_ENGINE_HAS_LOCAL))
    return refuse_name("engine", plugin->engine_name);

  PetscCall(HalexTsSystemCreate(ts, &plugin->system));
  PetscCall(HalexEngineCreate(engine, NULL, &plugin->engine));

  double **arrays[] = {&plugin->start, &plugin->next, &plugin->error, &plugin->scratch};
  for (int k = 0; k < HALEX_COUNT(arrays); k++)
    PetscCall(HalexWorkGet(&plugin->work, plugin->system->layout.size, k, arrays[k]));

  PetscCall(TSGetAdapt(ts, &ts->adapt));
  return VecDuplicate(ts->vec_sol, &plugin->embedded);
}

static PetscErrorCode set_up(TS ts)
{
  RETURN_OR_RAISE(ts, set_up_method(ts));
}

// The error that the engine may add to every entry alike and still use only a small share of the tolerance.
static PetscErrorCode find_tolerance(TS ts, bool adaptive, double *tolerance)
{
  const TsPlugin *plugin = ts->data;
  const HalexLayout *layout = &plugin->system->layout;
  const double *absolute = NULL, *relative = NULL;
  const double *units = HalexTsSystemUnits(plugin->system);
  double *inverses = plugin->error; // of the weights atol + rtol |u|
  if (ts->vatol)
    PetscCall(VecGetArrayRead(ts->vatol, &absolute));
  if (ts->vrtol)
    PetscCall(VecGetArrayRead(ts->vrtol, &relative));

  for (PetscInt i = 0; i < layout->size; i++) {
    const double weight = (absolute ? absolute[i] : ts->atol) / units[i] +
                          (relative ? relative[i] : ts->rtol) * fabs(plugin->start[i]);
    inverses[i] = weight > 0 ? 1 / weight : 0;
  }

  if (ts->vatol)
    PetscCall(VecRestoreArrayRead(ts->vatol, &absolute));
  if (ts->vrtol)
    PetscCall(VecRestoreArrayRead(ts->vrtol, &relative));

  double norms[2];
  PetscCall(HalexVectorNorms(layout, 2, (const double *const[]){inverses, plugin->start}, norms));
  *tolerance = norms[0] > 0 ? engine_share / norms[0] : 0;
  if (!adaptive)
    *tolerance = fmin(*tolerance, fixed_step_rtol * norms[1]);
  return PETSC_SUCCESS;
}

// Bring the stepper up to date with the TS, whose solution the user or an event may have changed.
static PetscErrorCode begin_step(TS ts)
{
  TsPlugin *plugin = ts->data;
  const HalexScheme *scheme = HalexSchemeFind(plugin->scheme_name);
  // New units would spoil the history of a multistep scheme, so they wait until it starts again.
  const bool starts = !plugin->stepper || ts->steprestart || plugin->history_invalid;
  bool new_units = false;
  if (starts || !scheme->multistep)
    PetscCall(HalexTsSystemChooseUnits(plugin->system, &new_units));
  if (new_units || (starts && scheme->multistep))
    PetscCall(HalexStepperDestroy(&plugin->stepper));
  if (plugin->stepper && plugin->pending)
    PetscCall(HalexStepperAccept(plugin->stepper, &plugin->step));
  plugin->pending = false;
  plugin->history_invalid = false;

  PetscCall(HalexTsSystemLoad(plugin->system, ts->vec_sol, plugin->start));
  PetscCall(HalexTsSystemCheckMass(plugin->system, ts->ptime, plugin->start));
  if (!plugin->stepper)
    PetscCall(HalexStepperCreate(scheme, plugin->system, plugin->engine, &plugin->settings, ts->ptime,
                                 plugin->start, &plugin->stepper));

  PetscBool fixed;
  PetscCall(
      PetscObjectTypeCompareAny((PetscObject)ts->adapt, &fixed, TSADAPTNONE, TSADAPTCFL, TSADAPTHISTORY, ""));
  plugin->step = (HalexStep){.t = ts->ptime, .u = plugin->start, .next = plugin->next};
  plugin->step.error = fixed ? NULL : plugin->error;
  return find_tolerance(ts, !fixed, &plugin->step.tolerance);
}

// Leaves the new solution in the TS, and the size of the next try or step in *next_size.
static PetscErrorCode try_step(TS ts, PetscBool *accepted, PetscReal *next_size)
{
  TsPlugin *plugin = ts->data;
  const HalexScheme *scheme = plugin->stepper->scheme;
  const double h = ts->time_step;
  plugin->step.h = h;

  PetscCall(TSPreStage(ts, ts->ptime + h));
  PetscErrorCode status = HalexStepperStep(plugin->stepper, &plugin->step);
  if (!status)
    status = HalexSystemCheckFinite(plugin->system, plugin->next, HALEX_ERR_RETRY, "the solution");
  if (!status && plugin->step.error)
    status = HalexSystemCheckFinite(plugin->system, plugin->error, HALEX_ERR_RETRY, "the error");
  if (status == HALEX_ERR_RETRY) {
    PetscCall(PetscInfo(ts, "the step from t = %g failed: %s\n", ts->ptime, HalexErrorMessage()));
    *accepted = PETSC_FALSE;
    *next_size = h * ts->adapt->scale_solve_failed;
    return PETSC_SUCCESS;
  }
  PetscCall(status);

  PetscCall(HalexTsSystemStore(plugin->system, plugin->next, ts->vec_sol));
  PetscCall(TSPostStage(ts, ts->ptime + h, 0, &ts->vec_sol));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, ts->ptime + h, ts->vec_sol, accepted));
  *next_size = ts->time_step; // which a failed check has shortened
  if (!*accepted)
    return PETSC_SUCCESS;

  PetscCall(TSAdaptCandidatesClear(ts->adapt));
  PetscCall(TSAdaptCandidateAdd(ts->adapt, scheme->name, scheme->order, 1, 1, 1, PETSC_TRUE));
  return TSAdaptChoose(ts->adapt, ts, h, NULL, next_size, accepted);
}

// Try until a step is accepted, or the TS has a reason to give up.
static PetscErrorCode take_step(TS ts)
{
  TsPlugin *plugin = ts->data;
  if (!(ts->time_step > 0))
    return HalexFail(PETSC_ERR_SUP, "it integrates forward in time only");

  PetscCall(begin_step(ts));
  for (PetscInt rejections = 0; !ts->reason;) {
    PetscBool accepted;
    PetscReal next_size;
    PetscCall(try_step(ts, &accepted, &next_size));
    ts->time_step = next_size;
    if (accepted) {
      ts->ptime += plugin->step.h;
      plugin->pending = true;
      break;
    }

    ts->reject++;
    PetscCall(HalexTsSystemStore(plugin->system, plugin->start, ts->vec_sol));
    rejections++;
    const bool too_many = rejections > ts->max_reject && ts->max_reject >= 0;
    if (!ts->reason && (too_many || ts->ptime + next_size == ts->ptime))
      ts->reason = TS_DIVERGED_STEP_REJECTED;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode step(TS ts)
{
  RETURN_OR_RAISE(ts, take_step(ts));
}

// The weighted local truncation error, for TSAdapt.
static PetscErrorCode measure_error(TS ts, NormType type, PetscInt *order, PetscReal *error)
{
  const TsPlugin *plugin = ts->data;
  PetscReal absolute, relative;
  if (order)
    *order = HalexSchemeErrorPower(plugin->stepper->scheme);
  HalexVectorAdd(plugin->system->layout.size, plugin->scratch, 1, plugin->next, -1, plugin->step.error);
  PetscCall(HalexTsSystemStore(plugin->system, plugin->scratch, plugin->embedded));
  return TSErrorWeightedNorm(ts, ts->vec_sol, plugin->embedded, type, error, &absolute, &relative);
}

static PetscErrorCode roll_back(TS ts)
{
  TsPlugin *plugin = ts->data;
  plugin->pending = false;
  return HalexTsSystemStore(plugin->system, plugin->start, ts->vec_sol);
}

// A shorter step from the same start: a polynomial through the ends of a stiff step would be far off.
static PetscErrorCode step_to(TS ts, PetscReal t, Vec solution)
{
  TsPlugin *plugin = ts->data;
  HalexStep shorter = plugin->step;
  shorter.h = t - shorter.t;
  shorter.next = plugin->error;
  shorter.error = NULL;
  if (!plugin->stepper)
    return HalexFail(PETSC_ERR_ORDER, "there is no step to interpolate in");

  if (shorter.h > 0)
    PetscCall(HalexStepperStep(plugin->stepper, &shorter));
  plugin->history_invalid = true;
  plugin->pending = false;
  return HalexTsSystemStore(plugin->system, shorter.h > 0 ? shorter.next : plugin->start, solution);
}

static PetscErrorCode interpolate(TS ts, PetscReal t, Vec solution)
{
  RETURN_OR_RAISE(ts, step_to(ts, t, solution));
}

static PetscErrorCode reset(TS ts)
{
  TsPlugin *plugin = ts->data;
  PetscCall(HalexStepperDestroy(&plugin->stepper));
  PetscCall(HalexEngineDestroy(&plugin->engine));
  PetscCall(HalexSystemDestroy(&plugin->system));
  HalexWorkFree(&plugin->work);
  plugin->pending = false;
  return VecDestroy(&plugin->embedded);
}

static PetscErrorCode set_from_options(TS ts, PetscOptionItems *PetscOptionsObject)
{
  TsPlugin *plugin = ts->data;
  PetscBool new_scheme, new_engine;
  PetscOptionsHeadBegin(PetscOptionsObject, "halex options");
  PetscCall(PetscOptionsString("-ts_halex_scheme", "The exponential scheme", "TSHALEX", plugin->scheme_name,
                               plugin->scheme_name, sizeof plugin->scheme_name, &new_scheme));
  PetscCall(PetscOptionsString("-ts_halex_engine", "The engine for its matrix functions", "TSHALEX",
                               plugin->engine_name, plugin->engine_name, sizeof plugin->engine_name,
                               &new_engine));
  PetscOptionsHeadEnd();

  const HalexScheme *scheme = HalexSchemeFind(plugin->scheme_name);
  if (!scheme)
    return raise_error(ts, refuse_name("scheme", plugin->scheme_name));
  // A multistep scheme has no sound estimate for a first step of the user's choosing.
  ts->default_adapt_type = scheme->multistep ? TSADAPTNONE : TSADAPTBASIC;

  if (!new_scheme && !new_engine)
    return PETSC_SUCCESS;
  ts->setupcalled = PETSC_FALSE;
  return reset(ts);
}

static PetscErrorCode view(TS ts, PetscViewer viewer)
{
  const TsPlugin *plugin = ts->data;
  PetscBool ascii;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii)
    return PETSC_SUCCESS;

  PetscCall(PetscViewerASCIIPrintf(viewer, "  halex %s: scheme %s, engine %s\n", HALEX_VERSION,
                                   plugin->scheme_name, plugin->engine_name));
  if (!plugin->system)
    return PETSC_SUCCESS;
  return PetscViewerASCIIPrintf(viewer, "  Jacobian: %s\n", HalexTsSystemJacobianSource(plugin->system));
}

static PetscErrorCode destroy(TS ts)
{
  PetscCall(reset(ts));
  return PetscFree(ts->data);
}

static PetscErrorCode create(TS ts)
{
  TsPlugin *plugin;
  PetscCall(PetscNew(&plugin));
  *plugin = (TsPlugin){.scheme_name = "epirk4s3a", .engine_name = "krylov"};
  plugin->settings.time.max_dt = INFINITY;
  ts->data = plugin;
  ts->default_adapt_type = TSADAPTBASIC;

  ts->ops->setup = set_up;
  ts->ops->step = step;
  ts->ops->evaluatewlte = measure_error;
  ts->ops->rollback = roll_back;
  ts->ops->interpolate = interpolate;
  ts->ops->setfromoptions = set_from_options;
  ts->ops->view = view;
  ts->ops->reset = reset;
  ts->ops->destroy = destroy;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTSRegister(void)
{
  HALEX_API(TSRegister(TSHALEX, create));
}

// PETSc looks for this name in a library that -dll_append loads, before PetscInitialize has returned.
HALEX_EXTERN PetscErrorCode PetscDLLibraryRegister_halex(void);
PetscErrorCode PetscDLLibraryRegister_halex(void)
{
  return TSRegister(TSHALEX, create);
}
