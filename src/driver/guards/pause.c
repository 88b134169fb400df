#include "driver/guards/pause.h"

#include <math.h>

// On a smaller grid a look costs little beside the rest of a step.
enum { LEAST_CELLS = 10000 };
// A step has changed if it has grown or shrunk by this factor.
static const double CHANGED = 1.25;

bool HalexPauseHolds(HalexPause *pause, const HalexGuard *guard, const HalexGuardedStep *step)
{
  const HalexSystem *system = guard->system;
  const bool is_smooth = !HalexSystemTimedParts(system) && !system->facts.has_windows;
  const bool is_repeated = step->t == pause->t;
  const bool is_alike = step->h < CHANGED * pause->h && pause->h < CHANGED * step->h;
  const bool is_last = step->t + CHANGED * step->h >= guard->settings->time.end;
  pause->t = step->t;
  pause->left--;
  return pause->left >= 0 && system->layout.global_cells >= LEAST_CELLS && is_smooth && !is_repeated &&
         is_alike && !is_last;
}

void HalexPauseRenew(HalexPause *pause, const HalexGuardedStep *step, bool is_steady, int longest)
{
  pause->length = is_steady ? fmin(2 * pause->length + 1, longest) : 0;
  pause->left = pause->length;
  pause->h = step->h;
}

PetscErrorCode HalexPausePersist(HalexPause *pause, HalexArchive *archive, const char *name)
{
  if (!HalexArchiveHas(archive, name))
    return PETSC_SUCCESS;
  return archive->numbers(archive, name, sizeof *pause / sizeof(double), (double *)pause);
}
