#include "driver/workers/held_ranges.h"

#include <math.h>

// The interval is halved after a range has changed by more than the first share, and doubled while all have
// changed by less than the second.
static const double FAST_CHANGE = 0.1;
static const double SLOW_CHANGE = 0.04;
// Of the interval, while no range changes at all.
static const double STEADY_GROWTH = 8;
// In a run whose ranges change.
static const double LEAST_MEASUREMENTS = 32;
static const double FIRST_INTERVAL = 1;

PetscErrorCode HalexHeldRangesStart(HalexJob *job, HalexArena *arena, double t, const double *u,
                                    HalexHeldRanges *held)
{
  HalexSystem *system = job->system;
  *held = (HalexHeldRanges){.due = FIRST_INTERVAL, .interval = FIRST_INTERVAL};
  if (!system->facts.reads_ranges)
    return PETSC_SUCCESS;

  PetscCall(HalexArenaNew(arena, system->layout.fields, &held->ranges));
  PetscCall(HalexArenaNew(arena, system->layout.fields, &held->measured));
  job->ranges = held->ranges;
  return system->ops->measure_ranges(system, t, u, held->ranges);
}

int64_t HalexHeldRangesStepLimit(const HalexHeldRanges *held, int64_t steps)
{
  return held->ranges ? PetscMax((int64_t)held->due - steps, 1) : INT64_MAX;
}

PetscErrorCode HalexHeldRangesUpdate(HalexHeldRanges *held, const HalexJob *job, int64_t steps,
                                     bool at_output, double t, const double *u)
{
  HalexSystem *system = job->system;
  if (!held->ranges || ((double)steps < held->due && !at_output))
    return PETSC_SUCCESS;

  double change = 0;
  PetscCall(system->ops->measure_ranges(system, t, u, held->measured));
  for (int f = 0; f < system->layout.fields; f++) {
    const double larger = fmax(held->measured[f], held->ranges[f]);
    if (larger > 0)
      change = fmax(change, fabs(held->measured[f] - held->ranges[f]) / larger);
    held->ranges[f] = held->measured[f];
  }

  if (change > 0 && !held->warned)
    HalexWarn(
        "by t = %g the range of a field has changed, which the weights of WENO in subdomain workers follow "
        "only when they meet. The result differs from an undivided run by a part of the error of the "
        "grid; give space.weno_epsilon to stay within exponential.tol",
        t);
  held->warned = held->warned || change > 0;

  const double longest = ceil((double)job->step_count / LEAST_MEASUREMENTS);
  if (change == 0)
    held->interval = fmin(STEADY_GROWTH * held->interval, (double)job->step_count);
  else if (change > FAST_CHANGE)
    held->interval = fmin(ceil(held->interval / 2), longest);
  else
    held->interval = fmin(change < SLOW_CHANGE ? 2 * held->interval : held->interval, longest);
  held->due = (double)steps + held->interval;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexHeldRangesPersist(HalexHeldRanges *held, const HalexJob *job, HalexArchive *archive)
{
  if (!held->ranges || !HalexArchiveHas(archive, "workers/ranges"))
    return PETSC_SUCCESS;

  PetscCall(archive->numbers(archive, "workers/ranges", job->system->layout.fields, held->ranges));
  PetscCall(archive->numbers(archive, "workers/ranges_due", 1, &held->due));
  return archive->numbers(archive, "workers/ranges_interval", 1, &held->interval);
}
