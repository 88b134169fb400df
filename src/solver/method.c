// Each scheme, engine and driver declares the settings that it reads as HalexOptions. A key that none of the
// chosen ones reads is refused, or left out with a warning if an override has changed the method.
#include "solver/method.h"

#include "driver/driver.h"
#include "formula/suggest.h"
#include "model/sections.h"
#include "scheme/scheme.h"

#include <string.h>

static bool equal(const char *name, const char *other)
{
  return !strcmp(name, other);
}

static PetscErrorCode refuse_name(const HalexModel *model, const char *key, const char *what,
                                  HalexSuggestion *suggestion)
{
  return HalexFailAt(HalexModelPlace(model, key), "unknown %s '%s'%s", what, suggestion->word,
                     suggestion->best ? HalexSuggestionHint(suggestion) : " (`halex list` shows them all)");
}

static void offer_own_schemes(const HalexDriverType *driver, HalexSuggestion *suggestion)
{
  if (!driver->own_scheme)
    return;

  HalexOwnScheme own;
  for (int k = 0; driver->own_scheme(k, &own); k++)
    HalexSuggestionOffer(suggestion, own.name);
}

static PetscErrorCode check_scheme_name(const HalexModel *model)
{
  HalexSuggestion suggestion = {.word = model->settings.time.scheme};
  if (equal(suggestion.word, "auto") || HalexSchemeFind(suggestion.word) ||
      HalexDriverTypeOwning(suggestion.word))
    return PETSC_SUCCESS;

  HalexSuggestionOffer(&suggestion, "auto");
  for (int k = 0; HalexSchemeAt(k); k++)
    HalexSuggestionOffer(&suggestion, HalexSchemeAt(k)->name);
  for (int d = 0; HalexDriverTypeAt(d); d++)
    offer_own_schemes(HalexDriverTypeAt(d), &suggestion);
  return refuse_name(model, "time.scheme", "scheme", &suggestion);
}

static PetscErrorCode check_engine_name(const HalexModel *model, const char *key, const char *name)
{
  HalexSuggestion suggestion = {.word = name};
  for (int k = 0; HalexEngineTypeAt(k); k++) {
    if (equal(name, HalexEngineTypeAt(k)->name))
      return PETSC_SUCCESS;
    HalexSuggestionOffer(&suggestion, HalexEngineTypeAt(k)->name);
  }
  return refuse_name(model, key, "engine", &suggestion);
}

// The settings that an engine reads. NULL stands for `auto`.
static HalexOptions options_of_engine(const HalexSettings *settings, const HalexEngineType *engine)
{
  if (!engine)
    return 0;
  if (!(engine->traits & HALEX_ENGINE_HAS_LOCAL))
    return engine->options;

  const HalexEngineType *local = HalexEngineTypeFind(settings->subdomains.local);
  return engine->options | (local ? local->options : 0);
}

// The settings that the named scheme and engine read between them.
static HalexOptions options_of_method(const HalexSettings *settings)
{
  const HalexEngineType *engine = HalexEngineTypeFind(settings->exponential.engine);
  const HalexDriverType *owner = HalexDriverTypeOwning(settings->time.scheme);
  const HalexScheme *scheme = HalexSchemeFind(settings->time.scheme);
  HalexOptions options = options_of_engine(settings, engine);
  if (owner)
    return options | owner->options;

  options |= HALEX_OPTION_STEP_SIZE;
  if (scheme)
    options |= scheme->options | options_of_engine(settings, scheme->engine);
  // An explicit scheme may still be run by subdomain workers.
  if (!scheme || scheme->use != HALEX_USES_NO_ENGINE || (options & HALEX_OPTION_SUBDOMAINS))
    options |= HALEX_OPTION_ENGINE;
  return options;
}

// Sets *key to the first setting that the method would ignore, and fails; or sets it to NULL.
static PetscErrorCode check_keys(const HalexModel *model, const char **key)
{
  static const struct {
    const char *key;
    HalexOptions option;
    const char *readers; // NULL where most methods read it
  } rules[] = {
      {"exponential.engine", HALEX_OPTION_ENGINE, NULL},
      {"exponential.tol", HALEX_OPTION_ENGINE, NULL},
      {"exponential.cutoff", HALEX_OPTION_CUTOFF, "the KSS engine and schemes"},
      {"exponential.denoise", HALEX_OPTION_DENOISE, "the engine kss"},
      {"subdomains", HALEX_OPTION_SUBDOMAINS, "the engine subdomain"},
      {"time.mass_unit", HALEX_OPTION_MASS_UNIT, "the event schemes, such as bas and eas"},
      {"time.substeps", HALEX_OPTION_SUBSTEPS, "the recycling schemes"},
      {"time.source", HALEX_OPTION_SOURCE, "the IIF schemes"},
      {"time.dt", HALEX_OPTION_STEP_SIZE, NULL},
      {"time.cfl", HALEX_OPTION_STEP_SIZE, NULL},
      {"time.max_dt", HALEX_OPTION_STEP_SIZE, NULL},
      {"time.rtol", HALEX_OPTION_STEP_SIZE, NULL},
      {"time.atol", HALEX_OPTION_STEP_SIZE, NULL},
  };
  const HalexSettings *settings = &model->settings;
  const HalexOptions options = options_of_method(settings);

  for (int r = 0; r < HALEX_COUNT(rules); r++) {
    *key = rules[r].key;
    const bool says_nothing =
        equal(*key, "exponential.engine") && equal(settings->exponential.engine, "auto");
    if ((options & rules[r].option) || says_nothing || !HalexModelHas(model, *key))
      continue;

    const HalexPlace place = HalexModelPlace(model, *key);
    if (rules[r].readers)
      return HalexFailAt(place, "%s applies only to %s", *key, rules[r].readers);
    return HalexFailAt(place, "%s does not apply to the scheme %s, which %s", *key, settings->time.scheme,
                       rules[r].option == HALEX_OPTION_ENGINE ? "uses no engine" : "follows time.mass_unit");
  }

  *key = NULL;
  return PETSC_SUCCESS;
}

static PetscErrorCode check_names(const HalexModel *model)
{
  const char *engine = model->settings.exponential.engine;
  PetscCall(check_scheme_name(model));
  return equal(engine, "auto") ? PETSC_SUCCESS : check_engine_name(model, "exponential.engine", engine);
}

// Whether an override sets the key, something within it, or something that holds it.
static bool is_overridden(const char *key, int count, const char *const overrides[])
{
  for (int k = 0; k < count; k++) {
    // The shorter of the two paths must begin the other, and end where a name ends in both. strchr also finds
    // the end of a text.
    const size_t length = PetscMin(strcspn(overrides[k], "="), strlen(key));
    if (!strncmp(overrides[k], key, length) && strchr(".=", overrides[k][length]) && strchr(".", key[length]))
      return true;
  }
  return false;
}

// Whether a setting that no longer applies is explained by the choice of another scheme or engine.
static bool is_left_over(const char *key, bool new_scheme, bool new_engine)
{
  if (equal(key, "subdomains") || equal(key, "exponential.denoise"))
    return new_engine;
  if (equal(key, "exponential.cutoff"))
    return new_scheme || new_engine;
  return new_scheme;
}

static PetscErrorCode remove_setting(HalexModel *model, const char *key)
{
  char removal[64];
  snprintf(removal, sizeof removal, "%s=null", key);
  PetscCall(HalexDocumentOverride(model->document, removal));
  PetscCall(HalexModelReadSettings(model));
  return HalexDocumentWrite(model->document, &model->text);
}

PetscErrorCode HalexMethodSettingsAdapt(HalexModel *model, int count, const char *const overrides[])
{
  const bool new_scheme = is_overridden("time.scheme", count, overrides);
  bool new_engine = is_overridden("exponential.engine", count, overrides);
  PetscCall(check_names(model));

  // A setting that cannot be left out stays, for HalexMethodSettingsCheck to refuse.
  for (;;) {
    const char *key;
    const PetscErrorCode ignored = check_keys(model, &key);
    if (!ignored || is_overridden(key, count, overrides) || !is_left_over(key, new_scheme, new_engine))
      return PETSC_SUCCESS;

    HalexWarn("%s, and is left out", HalexErrorMessage());
    PetscCall(remove_setting(model, key));
    if (equal(key, "exponential.engine"))
      new_engine = true;
  }
}

PetscErrorCode HalexMethodSettingsCheck(const HalexModel *model)
{
  const HalexSettings *settings = &model->settings;
  const char *ignored_key;
  PetscCall(check_names(model));
  PetscCall(check_keys(model, &ignored_key));
  if (!HalexModelHas(model, "subdomains.local"))
    return PETSC_SUCCESS;

  const HalexEngineType *local = HalexEngineTypeFind(settings->subdomains.local);
  if (local && (local->traits & HALEX_ENGINE_HAS_LOCAL))
    return HalexFailAt(HalexModelPlace(model, "subdomains.local"),
                       "subdomains.local names the engine inside each subdomain, such as mfn or chebyshev");
  return check_engine_name(model, "subdomains.local", settings->subdomains.local);
}

int64_t HalexMethodSettingsMostRanks(const HalexModel *model)
{
  const int64_t most = HalexGridMostRanks(model->geometry.axis_count, model->geometry.axes);
  const HalexDriverType *owner = HalexDriverTypeOwning(model->settings.time.scheme);
  if (owner && (owner->traits & HALEX_DRIVER_SERIAL))
    return 1;
  if (!HalexModelHas(model, "subdomains.count"))
    return most;

  double subdomains = 1;
  for (int a = 0; a < model->geometry.axis_count; a++)
    subdomains *= PetscMax(model->settings.subdomains.count[a], 1);
  return (int64_t)PetscMin(subdomains, (double)most);
}
