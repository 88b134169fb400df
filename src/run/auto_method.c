#include "run/auto_method.h"

#include "run/auto_engine.h"
#include "run/auto_noise.h"
#include "subdomain/engine.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

PetscErrorCode HalexPairDestroy(HalexPair **pair)
{
  if (!*pair) return PETSC_SUCCESS;
  PetscCall(HalexStepperDestroy(&(*pair)->stepper));
  PetscCall(HalexEngineDestroy(&(*pair)->engine));
  HalexArenaFree(&(*pair)->arena);
  *pair = NULL;
  return PETSC_SUCCESS;
}

static bool engine_chooses(const HalexPair *pair)
{
  return pair->stepper->engine && pair->engine->type == &HalexEngineAuto;
}

const char *HalexPairEngine(const HalexPair *pair)
{
  if (engine_chooses(pair)) return HalexEngineAutoChoice(pair->engine)->last;
  return pair->stepper->engine ? pair->engine->type->name : "none";
}

double HalexPairSpent(const HalexPair *pair)
{
  return engine_chooses(pair) ? HalexEngineAutoChoice(pair->engine)->spent : 0;
}

static const HalexEngineType *find_engine(const char *name)
{
  if (strcmp(name, HalexEngineAuto.name) == 0) return &HalexEngineAuto;
  return strcmp(name, HalexEngineSubdomain.name) == 0 ? &HalexEngineSubdomain : HalexEngineTypeFind(name);
}

// So that the engine has a name before its first sum. An adaptive step is taken to start short.
static PetscErrorCode brief_engine(const HalexSituation *situation, HalexPair *pair)
{
  const HalexSettings *settings = situation->settings;
  HalexEngineChoice *choice = HalexEngineAutoChoice(pair->engine);
  choice->constant = !(pair->stepper->stiff_parts & HALEX_PARTS_NONLINEAR);
  choice->transform = situation->costs.transform;
  choice->last = "none";
  HalexOperator *op;
  PetscCall(HalexStepperOperator(pair->stepper, situation->t, situation->u, &op));
  const double span = (settings->time.end - settings->time.start) / PetscMax(settings->output.count - 1, 1);
  const double tau = settings->time.dt > 0 ? settings->time.dt : pair->stepper->exact ? span : 1e-6 * span;
  if (!op || !(tau > 0 && isfinite(tau))) return PETSC_SUCCESS;
  return HalexEngineAutoForesee(pair->engine, op, tau,
                                settings->exponential.tol > 0 ? settings->exponential.tol : 1e-8);
}

typedef struct {
  const char *scheme, *engine;

  const char *reason;
} Recipe;

static PetscErrorCode assemble(const HalexSituation *situation, Recipe recipe, HalexPair *pair)
{
  const HalexScheme *scheme = HalexSchemeFind(recipe.scheme);
  const HalexEngineType *type = find_engine(recipe.engine);
  if (!scheme) return HalexFail(HALEX_ERR_INPUT, "unknown scheme '%s'", recipe.scheme);
  if (!type) return HalexFail(HALEX_ERR_INPUT, "unknown engine '%s'", recipe.engine);
  pair->way = HALEX_WAY_SETTLED;
  pair->reason = recipe.reason;

  PetscCall(HalexEngineCreate(type, situation->settings, &pair->engine));
  PetscCall(HalexStepperCreate(scheme, situation->system, pair->engine, situation->settings, situation->t,
                               situation->u, &pair->stepper));
  return engine_chooses(pair) ? brief_engine(situation, pair) : PETSC_SUCCESS;
}

static PetscErrorCode create(const HalexSituation *situation, Recipe recipe, HalexPair **pair)
{
  PetscCall(HalexObjectNew(pair));
  const PetscErrorCode status = assemble(situation, recipe, *pair);
  if (status) PetscCall(HalexPairDestroy(pair));
  return status;
}

// Leaves NULL if the scheme and the engine refuse the problem.
static PetscErrorCode attempt(const HalexSituation *situation, Recipe recipe, HalexPair **pair)
{
  const PetscErrorCode status = create(situation, recipe, pair);
  return status == HALEX_ERR_INPUT ? PETSC_SUCCESS : status;
}

// Spares building operators that the engine spectral would refuse.
static bool diffusivity_varies(const HalexModel *model)
{
  for (int f = 0; model && f < model->field_count; f++)
    for (int k = 0; k < model->fields[f].term_count; k++) {
      const HalexTerm *term = &model->fields[f].terms[k];
      if (term->kind == HALEX_TERM_DIFFUSION &&
          (term->coefficient->uses & HALEX_USES(HALEX_SYMBOL_COORDINATE)))
        return true;
    }
  return false;
}

PetscErrorCode HalexPairCreate(const HalexSituation *situation, HalexWay way, HalexPair **pair)
{
  static const Recipe recipes[] = {
      [HALEX_WAY_SPECTRAL] =
          {"etdrk4", "spectral",
           "the diffusion has constant coefficients, so fast transforms give its exponential exactly"},
      [HALEX_WAY_JACOBIAN] = {"epirk4s3a", "auto",
                              "the exponential of the whole Jacobian takes stiffness of any kind"},
      [HALEX_WAY_EXPLICIT] = {"rk3", "auto",
                              "the problem is hardly stiff on the time scale of its solution"}};
  const HalexSystem *system = situation->system;
  *pair = NULL;
  if (way == HALEX_WAY_SPECTRAL &&
      (!system->grid || (system->parts & HALEX_PARTS_DIFFUSION) != HALEX_PART_LINEAR_DIFFUSION ||
       diffusivity_varies(system->model)))
    return PETSC_SUCCESS;
  PetscCall(way == HALEX_WAY_SPECTRAL ? attempt(situation, recipes[way], pair)
                                      : create(situation, recipes[way], pair));
  if (*pair) (*pair)->way = way;
  return PETSC_SUCCESS;
}

// Where advection is nonlinear, its speed limits the step of every scheme. If the rest is no faster than
// that, an exponential buys nothing.
static PetscErrorCode advection_dominates(const HalexSituation *situation, bool *dominates)
{
  HalexSystem *system = situation->system;
  *dominates = false;
  if (!(system->parts & HALEX_PART_NONLINEAR_ADVECTION)) return PETSC_SUCCESS;
  HalexOperator *op;
  HalexSpectrum spectrum;
  double rate;
  PetscCall(HalexSystemCrossingRate(system, situation->t, situation->u, &rate));
  PetscCall(HalexSystemLinearise(system, HALEX_PARTS_ALL & ~(HalexParts)HALEX_PART_NONLINEAR_ADVECTION,
                                 situation->t, situation->u, &op));
  const PetscErrorCode status = HalexOperatorBound(op, &spectrum);
  *dominates = !status && spectrum.norm <= 2 * rate;
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}

static PetscErrorCode choose_adaptive(const HalexSituation *situation, HalexPair **pair)
{
  bool explicit;
  PetscCall(advection_dominates(situation, &explicit));
  if (explicit || isfinite(situation->costs.transform))
    PetscCall(HalexPairCreate(situation, explicit ? HALEX_WAY_EXPLICIT : HALEX_WAY_SPECTRAL, pair));
  return *pair ? PETSC_SUCCESS : HalexPairCreate(situation, HALEX_WAY_JACOBIAN, pair);
}

static PetscErrorCode choose_scheme(const HalexSituation *situation, HalexPair **pair)
{
  const HalexSystem *system = situation->system;
  const HalexTimeSettings *time = &situation->settings->time;
  const char *engine = situation->settings->exponential.engine;
  if (!(system->parts & HALEX_PARTS_NONLINEAR) && !system->drifting_parts) {
    PetscCall(create(
        situation,
        (Recipe){"etd1", engine, "the problem is linear with constant data, so a step of any size is exact"},
        pair));
    if ((*pair)->stepper->exact) return PETSC_SUCCESS;
    PetscCall(HalexPairDestroy(pair));
  }
  if (strcmp(engine, "spectral") == 0 || strcmp(engine, "tensor") == 0)
    return create(situation, (Recipe){"etdrk4", engine, "the engine takes only the linear part"}, pair);
  if (strcmp(engine, "auto") == 0 && time->dt == 0 && time->cfl == 0) return choose_adaptive(situation, pair);
  return create(situation,
                (Recipe){"epirk4s3a", engine, "it is of fourth order and stable for stiffness of any kind"},
                pair);
}

// The engine should not change which terms a named scheme treats exactly, so spectral must take them all.
// Under error control it may leave reactions out.
static PetscErrorCode choose_engine(const HalexSituation *situation, const HalexScheme *scheme,
                                    HalexPair **pair)
{
  const HalexSystem *system = situation->system;
  if (scheme->engines) {
    char first[32] = "";
    (void)sscanf(scheme->engines, "%31s", first);
    return create(situation, (Recipe){scheme->name, first, "the engine is the scheme's own"}, pair);
  }
  if (scheme->use == HALEX_USES_LINEAR_PART && system->grid && isfinite(situation->costs.transform) &&
      (system->parts & HALEX_PARTS_DIFFUSION) == HALEX_PART_LINEAR_DIFFUSION) {
    PetscCall(attempt(situation,
                      (Recipe){scheme->name, "spectral", "the linear part has constant coefficients"}, pair));
    const HalexTimeSettings *time = &situation->settings->time;
    const bool controlled =
        time->dt == 0 && time->cfl == 0 && (system->parts & HALEX_PART_NONLINEAR_REACTION);
    const HalexParts wanted =
        system->parts & HALEX_PARTS_LINEAR & ~(scheme->kept_out | (controlled ? HALEX_PARTS_REACTION : 0U));
    if (*pair && !(wanted & ~(*pair)->stepper->stiff_parts)) return PETSC_SUCCESS;
    PetscCall(HalexPairDestroy(pair));
  }
  const bool none = scheme->use == HALEX_USES_NO_ENGINE;
  return create(
      situation,
      (Recipe){scheme->name, "auto", none ? "as given" : "the engine that needs least work for each step"},
      pair);
}

// Transforms whose round-off would grow are priced out of every choice, or get a warning if they are named.
// A named scheme must get the same engine when a restart extends the run, so there any growth counts.
static PetscErrorCode weigh_noise(HalexSituation *situation)
{
  static const double HARMLESS = 12;
  const HalexTimeSettings *time = &situation->settings->time;
  const char *engine = situation->settings->exponential.engine;
  const bool named = strcmp(engine, "spectral") == 0 || strcmp(engine, "kss") == 0;
  double growth = 0;
  if (named || strcmp(engine, "auto") == 0) PetscCall(HalexNoiseGrowth(situation, &growth));
  const bool grows = growth * (time->end - situation->t) > HARMLESS;
  if (!named && (grows || (growth > 0 && strcmp(time->scheme, "auto") != 0)))
    situation->costs.transform = INFINITY;
  if (grows && named)
    HalexWarn("the engine %s puts round-off into empty cells, where the reactions may amplify it until it "
              "swamps the solution; the engine chebyshev does not",
              engine);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPairChoose(HalexSituation *situation, HalexPair **pair)
{
  const char *name = situation->settings->time.scheme, *engine = situation->settings->exponential.engine;
  const HalexScheme *scheme = HalexSchemeFind(name);
  *pair = NULL;
  PetscCall(weigh_noise(situation));
  if (strcmp(name, "auto") == 0) return choose_scheme(situation, pair);
  if (scheme && strcmp(engine, "auto") == 0) return choose_engine(situation, scheme, pair);
  return create(situation, (Recipe){name, engine, "as given"}, pair);
}
