// Which runs go to workers, and what the workers are told.
#include "subdomain/engine.h"
#include "subdomain/sizing.h"
#include "subdomain/workers.h"

#include <string.h>

PetscErrorCode HalexJobCreate(HalexSystem *system, const HalexInputs *inputs, const HalexScheme *scheme,
                              const HalexSettings *settings, HalexJob *job)
{
  const HalexTimeSettings *time = &settings->time;
  *job = (HalexJob){.system = system, .inputs = inputs, .scheme = scheme, .settings = settings};
  job->longest = time->max_dt > 0 ? time->max_dt : INFINITY;
  job->dt = fmin(time->dt, job->longest);
  job->tolerance = settings->exponential.tol > 0 ? settings->exponential.tol : 1e-10;
  // Each output may cut one step in two.
  const double steps = ceil((time->end - time->start) / job->dt) + PetscMax(settings->output.count - 2, 0);
  job->step_count = (int64_t)fmin(fmax(steps, 1), 1e15);
  if (scheme->use == HALEX_USES_NO_ENGINE) return PETSC_SUCCESS;
  return HalexSubdomainLocalEngine(settings, HalexModelPlace(system->model, "subdomains.local"), &job->local);
}

// The setting that only workers can follow, or NULL.
static const char *demanding_key(const HalexSubdomainSettings *settings)
{
  if (settings->exchange != HALEX_EXCHANGE_SYNC) return "subdomains.exchange";
  return settings->edge == HALEX_EDGE_NO_FLUX ? "subdomains.edge" : NULL;
}

static PetscErrorCode check_settings(const HalexSystem *system, const HalexSettings *settings)
{
  const HalexModel *model = system->model;
  const HalexSubdomainSettings *subdomains = &settings->subdomains;
  const HalexEngineType *local;
  const char *key = demanding_key(subdomains);
  PetscCall(HalexSubdomainLocalEngine(settings, HalexModelPlace(model, "subdomains.local"), &local));
  PetscCall(HalexPartitionCheck(system->grid, subdomains->count, HalexModelPlace(model, "subdomains.count")));
  if (key && !(settings->time.dt > 0))
    return HalexFailAt(HalexModelPlace(model, key), "%s needs a fixed step; give time.dt",
                       subdomains->exchange == HALEX_EXCHANGE_SYNC ? "edge: no-flux"
                                                                   : "an exchange that may be missed");
  if (subdomains->stale != HALEX_STALE_OWN && subdomains->exchange == HALEX_EXCHANGE_TIMEOUT)
    return HalexFailAt(HalexModelPlace(model, "subdomains.stale"),
                       "stale: lag and stale: age simulate a delay, so they need exchange: random");
  return PETSC_SUCCESS;
}

// Workers have no substeps and know no global wave speed. The engine is better where either matters.
static PetscErrorCode suits_workers(const HalexJob *job, double t, const double *u, bool *suits)
{
  HalexArena arena = {0};
  HalexPartition partition;
  HalexSizing sizing = {0};
  PetscErrorCode status =
      HalexPartitionCreate(job->system->grid, job->settings->subdomains.count, &arena, &partition);
  if (!status) status = HalexSizingFind(job, &partition, t, u, false, &sizing);
  HalexArenaFree(&arena);
  *suits = sizing.affordable && !sizing.global_speed;
  return status;
}

PetscErrorCode HalexWorkersWanted(HalexSystem *system, const HalexScheme *scheme,
                                  const HalexSettings *settings, double t, const double *u, bool *wanted)
{
  const bool demanded = demanding_key(&settings->subdomains);
  *wanted = false;
  if (!system->model || strcmp(settings->exponential.engine, "subdomain") != 0) return PETSC_SUCCESS;
  PetscCall(check_settings(system, settings));
  *wanted = demanded;
  if (demanded || !(settings->time.dt > 0) || scheme->engines) return PETSC_SUCCESS;
  *wanted = settings->subdomains.overlap > 0;
  if (*wanted) return PETSC_SUCCESS;
  HalexJob job;
  PetscCall(HalexJobCreate(system, NULL, scheme, settings, &job));
  return suits_workers(&job, t, u, wanted);
}
