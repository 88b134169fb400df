// The step, the tolerance and the local engine that all workers of a run share.
#include "driver/workers/worker.h"
#include "engine/subdomain/subdomain.h"

#include <math.h>

// When exponential.tol is not given.
static const double default_tolerance = 1e-10;
// Counts up to here are exact as doubles.
static const double most_steps = 1e15;

PetscErrorCode HalexJobCreate(HalexSystem *system, const HalexScheme *scheme, const HalexSettings *settings,
                              HalexJob *job)
{
  const HalexTimeSettings *time = &settings->time;
  *job = (HalexJob){.system = system, .scheme = scheme, .settings = settings};
  job->longest = time->max_dt > 0 ? time->max_dt : INFINITY;
  job->dt = fmin(time->dt, job->longest);
  job->tolerance = settings->exponential.tol > 0 ? settings->exponential.tol : default_tolerance;

  // Each output between the first and the last may cut one step in two.
  const int inner_outputs = PetscMax(settings->output.count - 2, 0);
  const double steps = ceil((time->end - time->start) / job->dt) + inner_outputs;
  job->step_count = (int64_t)fmin(fmax(steps, 1), most_steps);

  if (scheme->use == HALEX_USES_NO_ENGINE)
    return PETSC_SUCCESS;
  return HalexSubdomainLocalEngine(settings, HalexSettingsPlace(settings, "subdomains.local"), &job->local);
}
