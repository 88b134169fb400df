// Workers are used where a setting needs them, or where they suit the problem. Otherwise the engine is.
#include "driver/workers/mode.h"

#include "driver/auto/candidate.h"
#include "driver/workers/sizing.h"
#include "engine/subdomain/subdomain.h"

// The setting that only workers can follow, or NULL.
static const char *key_needing_workers(const HalexSubdomainSettings *settings)
{
  if (settings->exchange != HALEX_EXCHANGE_SYNC)
    return "subdomains.exchange";
  return settings->edge == HALEX_EDGE_NO_FLUX ? "subdomains.edge" : NULL;
}

static PetscErrorCode check_settings(const HalexSystem *system, const HalexSettings *settings)
{
  const HalexSubdomainSettings *subdomains = &settings->subdomains;
  const HalexEngineType *local;
  const char *key = key_needing_workers(subdomains);
  PetscCall(HalexSubdomainLocalEngine(settings, HalexSettingsPlace(settings, "subdomains.local"), &local));
  PetscCall(
      HalexPartitionCheck(system->grid, subdomains->count, HalexSettingsPlace(settings, "subdomains.count")));

  if (key && !(settings->time.dt > 0))
    return HalexFailAt(HalexSettingsPlace(settings, key), "%s needs a fixed step; give time.dt",
                       subdomains->exchange == HALEX_EXCHANGE_SYNC ? "edge: no-flux"
                                                                   : "an exchange that may be missed");
  if (subdomains->stale != HALEX_STALE_OWN && subdomains->exchange == HALEX_EXCHANGE_TIMEOUT)
    return HalexFailAt(HalexSettingsPlace(settings, "subdomains.stale"),
                       "stale: lag and stale: age simulate a delay, so they need exchange: random");
  return PETSC_SUCCESS;
}

// Workers have no substeps and know no global wave speed or range. The engine is better where those matter.
static PetscErrorCode suits_workers(const HalexJob *job, double t, const double *u, bool *suits)
{
  HalexArena arena = {0};
  HalexPartition partition;
  HalexSizing sizing = {0};
  PetscErrorCode status =
      HalexPartitionCreate(job->system->grid, job->settings->subdomains.count, &arena, &partition);
  if (!status)
    status = HalexSizingFind(job, &partition, t, u, false, &sizing);
  HalexArenaFree(&arena);

  *suits = sizing.affordable && !sizing.global_speed && !job->system->facts.reads_ranges;
  return status;
}

// Workers need a fixed scheme, and the linear part of an equation is the same for all of them.
const HalexScheme *HalexWorkersScheme(const HalexSettings *settings)
{
  const HalexScheme *named = HalexSchemeFind(settings->time.scheme);
  return named ? named : HalexCandidateScheme(HALEX_CANDIDATE_LINEAR_PART);
}

PetscErrorCode HalexSubdomainModeChoose(const HalexDriverSetup *setup, HalexSubdomainMode *mode)
{
  const HalexSettings *settings = setup->settings;
  const HalexEngineType *engine = HalexEngineTypeFind(settings->exponential.engine);
  *mode = HALEX_SUBDOMAINS_UNUSED;
  if (!setup->system->grid || !engine || !(engine->traits & HALEX_ENGINE_HAS_LOCAL))
    return PETSC_SUCCESS;
  PetscCall(check_settings(setup->system, settings));

  *mode = HALEX_SUBDOMAINS_TAKE_STEPS;
  if (key_needing_workers(&settings->subdomains))
    return PETSC_SUCCESS;

  // Where either mode would do, workers take a named scheme with fixed steps, if they see the whole equation.
  const HalexScheme *scheme = HalexSchemeFind(settings->time.scheme);
  bool suits = scheme && !scheme->engine && settings->time.dt > 0 && !setup->system->facts.opaque_terms;
  if (suits && !settings->subdomains.overlap) {
    HalexJob job;
    PetscCall(HalexJobCreate(setup->system, scheme, settings, &job));
    PetscCall(suits_workers(&job, setup->t, setup->u, &suits));
  }
  if (!suits)
    *mode = HALEX_SUBDOMAINS_TAKE_SUMS;
  return PETSC_SUCCESS;
}
