#include "run/watch.h"

#include <math.h>

// Agreeing costs a reduction, so ranks that take quick steps look only about this many seconds apart. They
// leave out a bounded number of steps, in case the steps turn slow.
static const double LOOK_INTERVAL = 0.05;
enum { MOST_STEPS_PER_LOOK = 32 };

// What each look keeps of the longest gap before it, so that one slow step is forgotten in time.
static const double GAP_MEMORY = 0.9;

// For closing the files and ending the process.
static const double EXIT_SECONDS = 0.1;

// Until one has been timed, a checkpoint counts as a few frames, for a scheme's history and the checksum.
static const double FRAMES_PER_CHECKPOINT = 4;

void HalexWatchBegin(HalexWatch *watch)
{
  const double now = MPI_Wtime();
  watch->saved_at = now;
  watch->looked_at = now;
  watch->steps_per_look = 1;
}

HalexDue HalexWatchLook(HalexWatch *watch)
{
  const double now = MPI_Wtime();
  watch->longest_gap = fmax(GAP_MEMORY * watch->longest_gap, now - watch->looked_at);
  watch->looked_at = now;

  // The next look may come twice as late as any recent one, and then a frame and a checkpoint must still fit.
  const double margin = 2 * watch->longest_gap + 2 * watch->saving_cost + EXIT_SECONDS;
  const bool signalled = watch->signalled && *watch->signalled;
  if (signalled || now + margin >= watch->deadline)
    return HALEX_DUE_STOP;

  const bool overdue = watch->every_seconds > 0 && now >= watch->saved_at + watch->every_seconds;
  return overdue ? HALEX_DUE_CHECKPOINT : HALEX_DUE_NOTHING;
}

PetscErrorCode HalexWatchAgree(HalexWatch *watch, bool now, HalexDue *due)
{
  *due = HALEX_DUE_NOTHING;
  watch->steps_since_look++;
  if (watch->steps_since_look < watch->steps_per_look && !now)
    return PETSC_SUCCESS;

  // The most urgent need and the slowest step of any rank.
  enum { DUE, STEP_SECONDS, COUNT };
  double largest[COUNT];
  largest[STEP_SECONDS] = (MPI_Wtime() - watch->looked_at) / watch->steps_since_look;
  largest[DUE] = HalexWatchLook(watch);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, largest, COUNT, MPI_DOUBLE, MPI_MAX, watch->comm));
  *due = (HalexDue)largest[DUE];

  // The spacing of the looks at most doubles.
  const int most_steps = PetscMin(2 * watch->steps_per_look, MOST_STEPS_PER_LOOK);
  watch->steps_per_look = (int)fmax(1, fmin(LOOK_INTERVAL / largest[STEP_SECONDS], most_steps));
  watch->steps_since_look = 0;
  return PETSC_SUCCESS;
}

void HalexWatchWroteFrame(HalexWatch *watch, double seconds)
{
  watch->saving_cost = fmax(watch->saving_cost, FRAMES_PER_CHECKPOINT * seconds);
}

void HalexWatchWroteCheckpoint(HalexWatch *watch, double seconds)
{
  watch->saving_cost = fmax(watch->saving_cost, seconds);
  watch->saved_at = MPI_Wtime();
}
