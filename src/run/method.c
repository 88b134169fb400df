#include "run/method.h"

#include "event/driver.h"
#include "formula/suggest.h"
#include "model/sections.h"
#include "run/auto.h"
#include "scheme/petsc.h"
#include "scheme/scheme.h"
#include "subdomain/engine.h"
#include "subdomain/workers.h"

#include <string.h>

static bool is(const char *name, const char *other)
{
  return !strcmp(name, other);
}

const HalexEngineType *HalexMethodEngineAt(int number)
{
  if (HalexEngineTypeAt(number)) return HalexEngineTypeAt(number);
  return HalexEngineTypeAt(number - 1) ? &HalexEngineSubdomain : NULL;
}

bool HalexMethodStandaloneAt(int number, const char **name, const char **summary)
{
  const HalexEventScheme *events = HalexEventSchemeAt(number);
  *name = events ? events->name : "petsc";
  *summary = events ? events->summary : "any PETSc TS, set by -ts_* options";
  return events || HalexEventSchemeAt(number - 1);
}

static PetscErrorCode refuse_name(const HalexModel *model, const char *key, const char *what,
                                  HalexSuggestion *suggestion)
{
  return HalexFailAt(HalexModelPlace(model, key), "unknown %s '%s'%s", what, suggestion->word,
                     suggestion->best ? HalexSuggestionHint(suggestion) : " (`halex list` shows them all)");
}

static PetscErrorCode check_scheme_name(const HalexModel *model)
{
  HalexSuggestion suggestion = {.word = model->settings.time.scheme};
  if (is(suggestion.word, "auto") || HalexSchemeFind(suggestion.word) ||
      HalexEventSchemeFind(suggestion.word) || is(suggestion.word, "petsc"))
    return PETSC_SUCCESS;
  const char *name, *summary;
  HalexSuggestionOffer(&suggestion, "auto");
  for (int k = 0; HalexSchemeAt(k); k++) HalexSuggestionOffer(&suggestion, HalexSchemeAt(k)->name);
  for (int k = 0; HalexMethodStandaloneAt(k, &name, &summary); k++) HalexSuggestionOffer(&suggestion, name);
  return refuse_name(model, "time.scheme", "scheme", &suggestion);
}

static PetscErrorCode check_engine_name(const HalexModel *model, const char *key, const char *name)
{
  HalexSuggestion suggestion = {.word = name};
  for (int k = 0; HalexMethodEngineAt(k); k++) {
    if (is(name, HalexMethodEngineAt(k)->name)) return PETSC_SUCCESS;
    HalexSuggestionOffer(&suggestion, HalexMethodEngineAt(k)->name);
  }
  return refuse_name(model, key, "engine", &suggestion);
}

// Sets *key to the first setting that the method would ignore, and fails; or sets it to NULL.
static PetscErrorCode check_keys(const HalexModel *model, const char **key)
{
  *key = NULL;
  const HalexSettings *settings = &model->settings;
  const char *scheme = settings->time.scheme, *engine = settings->exponential.engine;
  const HalexScheme *stepping = HalexSchemeFind(scheme);
  const bool subdomains = is(engine, "subdomain"), events = HalexEventSchemeFind(scheme);
  const bool kss = is(subdomains ? settings->subdomains.local : engine, "kss") ||
                   (stepping && stepping->engines && is(stepping->engines, "kss"));
  // An explicit scheme may still be run by subdomain workers.
  const bool has_engine = stepping ? stepping->use != HALEX_USES_NO_ENGINE || subdomains : is(scheme, "auto");
  const struct {
    const char *key;
    bool applies;
    const char *needs; // NULL where it is the scheme that rules the key out
  } rules[] = {
      {"exponential.engine", has_engine || is(engine, "auto"), NULL},
      {"exponential.tol", has_engine, NULL},
      {"exponential.cutoff", kss || !strncmp(scheme, "kss", strlen("kss")), "the KSS engine and schemes"},
      {"exponential.denoise", kss, "the engine kss"},
      {"subdomains", subdomains, "the engine subdomain"},
      {"time.mass_unit", events, "the event schemes, such as bas and eas"},
      {"time.substeps", !strncmp(scheme, "recycle-", strlen("recycle-")), "the recycling schemes"},
      {"time.source", strstr(scheme, "iif") != NULL, "the IIF schemes"},
      {"time.dt", !events, NULL},
      {"time.cfl", !events, NULL},
      {"time.max_dt", !events, NULL},
      {"time.rtol", !events, NULL},
      {"time.atol", !events, NULL},
  };
  for (int r = 0; r < HALEX_COUNT(rules); r++) {
    if (rules[r].applies || !HalexModelHas(model, rules[r].key)) continue;
    *key = rules[r].key;
    const HalexPlace place = HalexModelPlace(model, *key);
    if (rules[r].needs) return HalexFailAt(place, "%s applies only to %s", rules[r].key, rules[r].needs);
    return HalexFailAt(place, "%s does not apply to the scheme %s, which %s", rules[r].key, scheme,
                       rules[r].key[0] == 'e' ? "uses no engine" : "follows time.mass_unit");
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode check_names(const HalexModel *model)
{
  const char *engine = model->settings.exponential.engine;
  PetscCall(check_scheme_name(model));
  return is(engine, "auto") ? PETSC_SUCCESS : check_engine_name(model, "exponential.engine", engine);
}

// Whether an override sets the key, something within it, or something that holds it.
static bool is_overridden(const char *key, int count, const char *const overrides[])
{
  for (int k = 0; k < count; k++) {
    const size_t length = PetscMin(strcspn(overrides[k], "="), strlen(key));
    if (!strncmp(overrides[k], key, length) && strchr(".=", overrides[k][length]) && strchr(".", key[length]))
      return true;
  }
  return false;
}

PetscErrorCode HalexMethodAdapt(HalexModel *model, int count, const char *const overrides[])
{
  const bool new_scheme = is_overridden("time.scheme", count, overrides);
  bool new_engine = is_overridden("exponential.engine", count, overrides);
  PetscCall(check_names(model));
  for (const char *key; check_keys(model, &key) && !is_overridden(key, count, overrides);) {
    const bool follows_engine = is(key, "subdomains") || is(key, "exponential.denoise");
    if (!(follows_engine ? new_engine : new_scheme || (new_engine && is(key, "exponential.cutoff")))) break;
    HalexWarn("%s, and is left out", HalexErrorMessage());
    new_engine |= is(key, "exponential.engine");
    char removal[64];
    snprintf(removal, sizeof removal, "%s=null", key);
    PetscCall(HalexDocumentOverride(model->document, removal));
    PetscCall(HalexModelReadSettings(model));
    PetscCall(HalexDocumentWrite(model->document, &model->text));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMethodCheck(const HalexModel *model)
{
  const HalexSettings *settings = &model->settings;
  PetscCall(check_names(model));
  PetscCall(check_keys(model, &(const char *){NULL}));
  if (!HalexModelHas(model, "subdomains.local")) return PETSC_SUCCESS;
  if (is(settings->subdomains.local, "subdomain"))
    return HalexFailAt(HalexModelPlace(model, "subdomains.local"),
                       "subdomains.local names the engine inside each subdomain, such as mfn or chebyshev");
  return check_engine_name(model, "subdomains.local", settings->subdomains.local);
}

int64_t HalexMethodMostRanks(const HalexModel *model)
{
  const int64_t most = HalexGridMostRanks(model->axis_count, model->axes);
  if (HalexEventSchemeFind(model->settings.time.scheme)) return 1;
  if (!HalexModelHas(model, "subdomains.count")) return most;
  double subdomains = 1;
  for (int a = 0; a < model->axis_count; a++) subdomains *= PetscMax(model->settings.subdomains.count[a], 1);
  return (int64_t)PetscMin(subdomains, (double)most);
}

// The scheme that subdomain workers should run, or NULL if the problem is not for them. They need a fixed
// scheme, so for `auto` they take over only where a stepper on the whole grid could not follow the settings.
// The same holds where the caller has added to the system, since workers would not see that.
static PetscErrorCode find_workers_scheme(const HalexSolver *solver, double t, const HalexScheme **scheme)
{
  const HalexSettings *settings = &solver->model->settings;
  const HalexScheme *named = HalexSchemeFind(settings->time.scheme);
  const HalexScheme *candidate = named ? named : HalexSchemeFind("etdrk4");
  const bool needed =
      settings->subdomains.exchange != HALEX_EXCHANGE_SYNC || settings->subdomains.edge != HALEX_EDGE_FROZEN;
  bool wanted = false;
  if (is(settings->exponential.engine, "subdomain"))
    PetscCall(HalexWorkersWanted(solver->system, candidate, settings, t, solver->u, &wanted));
  *scheme = wanted && ((named && !solver->extended) || needed) ? candidate : NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMethodStart(HalexSolver *solver, double t)
{
  const HalexSettings *settings = &solver->model->settings;
  const HalexScheme *scheme;
  if (is(settings->time.scheme, "petsc")) {
    solver->kind = HALEX_DRIVER_PETSC;
    solver->reason = "as asked";
    return HalexPetscCreate(solver->system, settings, t, solver->u, &solver->driver);
  }
  PetscCall(find_workers_scheme(solver, t, &scheme));
  const HalexEventScheme *events = HalexEventSchemeFind(settings->time.scheme);
  if (solver->extended && (scheme || events))
    return HalexFail(HALEX_ERR_INPUT,
                     "%s only the equations of the problem, and would miss the reaction given in C",
                     scheme ? "subdomain workers see" : "event schemes see");
  if (events) {
    solver->kind = HALEX_DRIVER_EVENTS;
    PetscCall(HalexEventDriverCreate(events, solver->system, t, solver->u, &solver->driver));
    solver->reason = HalexEventDriverCost(solver->driver);
    return PETSC_SUCCESS;
  }
  if (scheme) {
    solver->kind = HALEX_DRIVER_WORKERS;
    solver->reason = is(settings->time.scheme, "auto")
                         ? "a one-step scheme, since each worker takes whole steps"
                         : "as asked; each worker takes whole steps";
    return HalexWorkersCreate(solver->system, &solver->inputs, scheme, settings, t, solver->u,
                              &solver->driver);
  }
  solver->kind = HALEX_DRIVER_AUTO;
  return HalexAutoCreate(solver->system, settings, t, solver->u, &solver->driver);
}
