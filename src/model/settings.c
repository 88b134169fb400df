// The sections that say how to solve: space, time, exponential, subdomains and checkpoint. Each reader starts
// from the defaults of its section.
#include "model/sections.h"

#include <limits.h>
#include <math.h>
#include <string.h>

enum {
  FEWEST_PROBE_SAMPLES = 100 // over the run, where nothing else limits the step
};

// Two values of a step that agree to this fraction differ only by round-off.
static const double same_step_tolerance = 1e-12;

// Like the HalexItem functions, these two leave the default in place if the key is missing.
static PetscErrorCode read_number(const HalexModel *model, const HalexItem *map, const char *key,
                                  HalexNumberRange range, double *value)
{
  return HalexItemNumber(model->scope, HalexItemFind(map, key), range, value);
}

static PetscErrorCode read_count(const HalexModel *model, const HalexItem *map, const char *key, int least,
                                 int *value)
{
  return HalexItemInt(model->scope, HalexItemFind(map, key), least, INT_MAX, value);
}

static bool is_word(const HalexItem *item, const char *word)
{
  return item && item->kind == HALEX_ITEM_TEXT && strcmp(item->text, word) == 0;
}

// Choosing the spectral method with --set drops the file's settings for finite volumes.
static PetscErrorCode read_spectral(HalexModel *model, const HalexItem *map)
{
  static const char *const keys[] = {"advection", "diffusion_order", "weno_epsilon"};
  const HalexItem *method = HalexItemFind(map, "method");
  for (int k = 0; k < HALEX_COUNT(keys); k++) {
    const HalexItem *item = HalexItemFind(map, keys[k]);
    if (item && method->overridden && !item->overridden)
      HalexItemRemove(item);
    else if (item)
      return HalexFailAt(item->key_place, "space.%s does not apply with 'method: spectral'", keys[k]);
  }
  if (model->network || HalexModelHas(model, "darcy"))
    return HalexFailAt(method->place, "the spectral method cannot take %s",
                       model->network ? "a network"
                                      : "a Darcy flow, which is held on the faces of the cells");

  model->settings.space.is_spectral = true;
  model->settings.space.advection = HALEX_ADVECTION_CENTRAL; // nothing is upwinded
  return PETSC_SUCCESS;
}

static PetscErrorCode read_space(HalexModel *model, const HalexItem *map)
{
  HalexSpaceSettings *space = &model->settings.space;
  *space = (HalexSpaceSettings){.diffusion_order = 2};
  int advection = model->network ? HALEX_ADVECTION_CENTRAL : HALEX_ADVECTION_WENO3;
  if (HalexModelHas(model, "time.mass_unit"))
    advection = HALEX_ADVECTION_UPWIND; // all that events can take

  PetscCall(HalexItemCheckMap(map, "method advection diffusion_order weno_epsilon"));
  int is_spectral = 0;
  PetscCall(HalexItemChoice(HalexItemFind(map, "method"), "finite-volume spectral", &is_spectral));
  if (is_spectral)
    return read_spectral(model, map);

  PetscCall(HalexItemChoice(HalexItemFind(map, "advection"), "weno3 weno5 upwind central", &advection));
  space->advection = (HalexAdvection)advection;

  double order = space->diffusion_order;
  PetscCall(read_number(model, map, "diffusion_order", HALEX_ANY_NUMBER, &order));
  if (order != 2 && order != 4)
    return HalexFailAt(HalexModelPlace(model, "space.diffusion_order"),
                       "space.diffusion_order must be 2 or 4, not %g", order);
  space->diffusion_order = (int)order;

  // Choosing another advection with --set drops the file's weno_epsilon.
  const HalexItem *method = HalexItemFind(map, "advection");
  const HalexItem *epsilon = HalexItemFind(map, "weno_epsilon");
  const bool weno = advection == HALEX_ADVECTION_WENO3 || advection == HALEX_ADVECTION_WENO5;
  if (epsilon && !weno && method && method->overridden && !epsilon->overridden)
    HalexItemRemove(epsilon);
  else if (epsilon && !weno)
    return HalexFailAt(epsilon->key_place,
                       "space.weno_epsilon applies only with 'advection: weno3' or 'weno5'");
  return read_number(model, map, "weno_epsilon", HALEX_POSITIVE, &space->weno_epsilon);
}

// Fill a scope with the constants of the model, and with h as the smallest cell width even where the
// problem has a field of that name. *own_h says whether the problem has a constant h too.
static PetscErrorCode fill_step_scope(const HalexModel *model, HalexScope *scope, bool *own_h)
{
  const HalexItem *root = model->document->root;
  const HalexItem *sections[] = {HalexItemFind(root, "parameters"), HalexItemFind(root, "define")};
  const double width = HalexGeometrySmallestWidth(&model->geometry);
  HalexValue value = {.items = {HalexExprConstant(model->pool, width)}};
  PetscCall(HalexScopeAdd(scope, "h", "the smallest cell width", &value, root->place));

  for (int s = 0; s < HALEX_COUNT(sections); s++)
    for (int i = 0; sections[s] && i < sections[s]->count; i++) {
      const HalexItem *item = sections[s]->children[i];
      PetscCall(HalexFormulaParse(model->scope, item->key, item->key_place, "", &value));
      if (value.rank || value.items[0]->op != HALEX_OP_CONSTANT)
        continue;
      if (strcmp(item->key, "h") == 0)
        *own_h = true;
      else
        PetscCall(HalexScopeAdd(scope, item->key, "a constant", &value, item->key_place));
    }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_step_size(const HalexModel *model, const HalexItem *item, double *size)
{
  if (!item)
    return PETSC_SUCCESS;

  HalexScope *scope;
  bool own_h = false;
  PetscCall(HalexScopeCreate(model->pool, &scope));

  PetscErrorCode status = fill_step_scope(model, scope, &own_h);
  if (!status)
    status = HalexItemNumber(scope, item, HALEX_POSITIVE, size);
  HalexScopeDestroy(&scope);
  if (status || !own_h)
    return status;

  // The formula is ambiguous only if the two meanings of h give different steps.
  double other = 0;
  PetscCall(HalexItemNumber(model->scope, item, HALEX_ANY_NUMBER, &other));
  if (fabs(other - *size) <= same_step_tolerance * *size)
    return PETSC_SUCCESS;

  return HalexFailAt(item->place,
                     "in %s, h could be the smallest cell width or the constant h; rename the constant",
                     HalexItemPath(item).text);
}

static PetscErrorCode read_tolerances(HalexModel *model, const HalexItem *map)
{
  HalexTimeSettings *time = &model->settings.time;
  PetscCall(read_number(model, map, "rtol", HALEX_POSITIVE, &time->rtol));
  if (time->rtol >= 1)
    return HalexFailAt(HalexModelPlace(model, "time.rtol"), "time.rtol must be below 1, not %g", time->rtol);

  const HalexItem *given = HalexItemFind(map, "atol");
  const bool by_name = given && given->kind == HALEX_ITEM_MAP;
  const bool by_order = given && given->kind == HALEX_ITEM_LIST;
  if (by_name)
    PetscCall(HalexModelCheckFields(model, given));
  if (by_order)
    PetscCall(HalexItemCheckList(given, model->field_count, "one number per field"));

  double *atol;
  PetscCall(HalexArenaNew(&model->arena, model->field_count, &atol));
  time->atol = atol;
  for (int f = 0; f < model->field_count; f++) {
    const HalexItem *item = given;
    if (by_name)
      item = HalexItemFind(given, model->fields[f].name);
    else if (by_order)
      item = given->children[f];
    PetscCall(HalexItemNumber(model->scope, item, HALEX_POSITIVE, &atol[f]));
  }
  return PETSC_SUCCESS;
}

// Steps come from dt, from cfl or from the tolerances. Only a PETSc TS has a use for both a step and those.
static PetscErrorCode choose_step_control(const HalexItem *map)
{
  static const char *const exclusive_keys[][2] = {
      {"dt", "cfl"}, {"dt", "rtol"}, {"dt", "atol"}, {"cfl", "rtol"}, {"cfl", "atol"}};
  const int pairs = is_word(HalexItemFind(map, "scheme"), "petsc") ? 1 : HALEX_COUNT(exclusive_keys);

  for (int i = 0; i < pairs; i++) {
    const HalexItem *first = HalexItemFind(map, exclusive_keys[i][0]);
    const HalexItem *second = HalexItemFind(map, exclusive_keys[i][1]);
    PetscCall(HalexItemExclude(first, second));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_time(HalexModel *model)
{
  HalexTimeSettings *time = &model->settings.time;
  *time = (HalexTimeSettings){.scheme = "auto", .rtol = 1e-6, .max_dt = INFINITY};
  const HalexItem *map, *end;
  PetscCall(HalexItemRequire(model->document->root, "time", &map));
  PetscCall(HalexItemCheckMap(map, "end start scheme dt cfl rtol atol max_dt source substeps mass_unit"));

  PetscCall(HalexItemRequire(map, "end", &end));
  PetscCall(read_number(model, map, "start", HALEX_ANY_NUMBER, &time->start));
  PetscCall(read_number(model, map, "end", HALEX_ANY_NUMBER, &time->end));
  if (!(time->end > time->start) || !isfinite(time->end - time->start))
    return HalexFailAt(end->place, "time.end must come after the start, %g, and it is %g", time->start,
                       time->end);

  PetscCall(HalexItemText(HalexItemFind(map, "scheme"), &time->scheme));
  PetscCall(choose_step_control(map));
  PetscCall(read_step_size(model, HalexItemFind(map, "dt"), &time->dt));
  PetscCall(read_step_size(model, HalexItemFind(map, "max_dt"), &time->max_dt));
  PetscCall(read_number(model, map, "cfl", HALEX_POSITIVE, &time->cfl));

  // One exponential step may reach the next output, and a curve needs more points than that.
  if (HalexModelHas(model, "output.probes") && time->dt == 0 && time->cfl == 0 && isinf(time->max_dt))
    time->probe_dt = (time->end - time->start) / FEWEST_PROBE_SAMPLES;
  PetscCall(read_tolerances(model, map));

  enum { IMPLICIT, EXPLICIT };
  int source = IMPLICIT;
  PetscCall(HalexItemChoice(HalexItemFind(map, "source"), "implicit explicit", &source));
  time->explicit_source = source == EXPLICIT;
  PetscCall(read_count(model, map, "substeps", 1, &time->substeps));
  return read_number(model, map, "mass_unit", HALEX_POSITIVE, &time->mass_unit);
}

static PetscErrorCode read_exponential(HalexModel *model, const HalexItem *map)
{
  HalexExponentialSettings *exponential = &model->settings.exponential;
  *exponential = (HalexExponentialSettings){.engine = "auto", .denoise = -1};
  PetscCall(HalexItemCheckMap(map, "engine tol cutoff denoise"));
  PetscCall(HalexItemText(HalexItemFind(map, "engine"), &exponential->engine));
  PetscCall(read_number(model, map, "tol", HALEX_POSITIVE, &exponential->tol));
  if (exponential->tol >= 1)
    return HalexFailAt(HalexModelPlace(model, "exponential.tol"), "exponential.tol must be below 1, not %g",
                       exponential->tol);

  PetscCall(read_count(model, map, "cutoff", 1, &exponential->cutoff));

  // `denoise: true` keeps the default.
  const HalexItem *denoise = HalexItemFind(map, "denoise");
  if (is_word(denoise, "false"))
    exponential->denoise = 0;
  else if (!is_word(denoise, "true"))
    PetscCall(read_number(model, map, "denoise", HALEX_FRACTION, &exponential->denoise));
  return PETSC_SUCCESS;
}

static PetscErrorCode read_subdomain_count(HalexModel *model, const HalexItem *item)
{
  if (!item)
    return PETSC_SUCCESS;
  const bool single = model->geometry.axis_count == 1 && item->kind == HALEX_ITEM_TEXT;
  if (!single)
    PetscCall(HalexItemCheckList(item, model->geometry.axis_count, "one count per axis"));
  for (int a = 0; a < model->geometry.axis_count; a++)
    PetscCall(HalexItemInt(model->scope, single ? item : item->children[a], 1,
                           (int)model->geometry.axes[a].cells, &model->settings.subdomains.count[a]));
  return PETSC_SUCCESS;
}

static PetscErrorCode read_subdomains(HalexModel *model, const HalexItem *map)
{
  HalexSubdomainSettings *subdomains = &model->settings.subdomains;
  *subdomains = (HalexSubdomainSettings){
      .local = "mfn", .probability = 0.5, .wait = 0.001, .max_missed = 3, .psteps = 5, .normfac = 0.25};
  PetscCall(HalexItemCheckMap(
      map, "count overlap local edge exchange probability seed wait max_missed stale psteps normfac"));

  PetscCall(read_subdomain_count(model, HalexItemFind(map, "count")));
  if (!is_word(HalexItemFind(map, "overlap"), "auto"))
    PetscCall(read_count(model, map, "overlap", 1, &subdomains->overlap));
  PetscCall(HalexItemText(HalexItemFind(map, "local"), &subdomains->local));

  // The words are in the order of their enumerations.
  int edge = 0;
  int exchange = 0;
  int stale = 0;
  int64_t seed = 1;
  PetscCall(HalexItemChoice(HalexItemFind(map, "edge"), "frozen no-flux", &edge));
  PetscCall(HalexItemChoice(HalexItemFind(map, "exchange"), "sync random timeout", &exchange));
  PetscCall(HalexItemChoice(HalexItemFind(map, "stale"), "own lag age", &stale));
  PetscCall(HalexItemInteger(model->scope, HalexItemFind(map, "seed"), 0, INT64_MAX, &seed));
  subdomains->edge = (HalexEdge)edge;
  subdomains->exchange = (HalexExchange)exchange;
  subdomains->stale = (HalexStale)stale;
  subdomains->seed = (uint64_t)seed;

  PetscCall(read_number(model, map, "probability", HALEX_FRACTION, &subdomains->probability));
  PetscCall(read_number(model, map, "wait", HALEX_NOT_NEGATIVE, &subdomains->wait));
  if (is_word(HalexItemFind(map, "max_missed"), "unlimited"))
    subdomains->max_missed = HALEX_UNLIMITED;
  else
    PetscCall(read_count(model, map, "max_missed", 0, &subdomains->max_missed));

  PetscCall(read_count(model, map, "psteps", 1, &subdomains->psteps));
  return read_number(model, map, "normfac", HALEX_POSITIVE, &subdomains->normfac);
}

static PetscErrorCode read_checkpoint(HalexModel *model, const HalexItem *map)
{
  HalexCheckpointSettings *checkpoint = &model->settings.checkpoint;
  PetscCall(HalexItemCheckMap(map, "every_seconds every_steps"));
  PetscCall(read_number(model, map, "every_seconds", HALEX_POSITIVE, &checkpoint->every_seconds));
  return HalexItemInteger(model->scope, HalexItemFind(map, "every_steps"), 1, INT64_MAX,
                          &checkpoint->every_steps);
}

static bool find_key(const void *model, const char *key, HalexPlace *place)
{
  *place = HalexModelPlace(model, key);
  return HalexModelHas(model, key);
}

PetscErrorCode HalexModelReadSettings(HalexModel *model)
{
  model->settings.origin = (HalexSettingsOrigin){model, find_key};
  const HalexItem *root = model->document->root;
  PetscCall(read_space(model, HalexItemFind(root, "space")));
  PetscCall(read_time(model));
  PetscCall(read_exponential(model, HalexItemFind(root, "exponential")));
  PetscCall(read_subdomains(model, HalexItemFind(root, "subdomains")));
  PetscCall(HalexModelReadOutput(model, HalexItemFind(root, "output")));
  return read_checkpoint(model, HalexItemFind(root, "checkpoint"));
}
