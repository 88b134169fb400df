#include "run/watch.h"

#include <math.h>

enum { MOST_STEPS_PER_LOOK = 32 };
static const double look_interval = 0.05, exit_seconds = 0.1;

void HalexWatchBegin(HalexWatch *watch)
{
  watch->saved_at = watch->looked_at = MPI_Wtime();
  watch->steps_per_look = 1;
}

// The next look may come twice as late as any recent one, and then a frame and a checkpoint must still fit.
HalexDue HalexWatchLook(HalexWatch *watch)
{
  const double now = MPI_Wtime();
  watch->pause = fmax(0.9 * watch->pause, now - watch->looked_at);
  watch->looked_at = now;
  const double margin = 2 * watch->pause + 2 * watch->saving_cost + exit_seconds;
  if ((watch->signalled && *watch->signalled) || now + margin >= watch->deadline) return HALEX_DUE_STOP;
  const bool overdue = watch->every_seconds > 0 && now >= watch->saved_at + watch->every_seconds;
  return overdue ? HALEX_DUE_CHECKPOINT : HALEX_DUE_NOTHING;
}

PetscErrorCode HalexWatchAgree(HalexWatch *watch, bool now, HalexDue *due)
{
  *due = HALEX_DUE_NOTHING;
  if (++watch->steps_since_look < watch->steps_per_look && !now) return PETSC_SUCCESS;
  const double step_seconds = (MPI_Wtime() - watch->looked_at) / watch->steps_since_look;
  double views[] = {HalexWatchLook(watch), step_seconds};
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, views, HALEX_COUNT(views), MPI_DOUBLE, MPI_MAX, watch->comm));
  *due = (HalexDue)views[0];
  const int most = PetscMin(2 * watch->steps_per_look, MOST_STEPS_PER_LOOK);
  watch->steps_per_look = (int)fmax(1, fmin(look_interval / views[1], most));
  watch->steps_since_look = 0;
  return PETSC_SUCCESS;
}

// Until one has been timed, a checkpoint counts as a few frames, for a scheme's history and the checksum.
void HalexWatchWrote(HalexWatch *watch, double seconds, bool checkpoint)
{
  watch->saving_cost = fmax(watch->saving_cost, checkpoint ? seconds : 4 * seconds);
  if (checkpoint) watch->saved_at = MPI_Wtime();
}
