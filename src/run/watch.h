// Watching the clock and the stop signal, to say when a checkpoint or a stop is due.
#pragma once

#include "base/error.h"

#include <signal.h>

// In order of urgency.
typedef enum { HALEX_DUE_NOTHING, HALEX_DUE_CHECKPOINT, HALEX_DUE_STOP } HalexDue;

// Times are those of MPI_Wtime. Fill in the first four members and call HalexWatchBegin.
typedef struct {
  MPI_Comm comm;
  double deadline;                        // by which the process must have ended; or infinity
  double every_seconds;                   // or 0
  const volatile sig_atomic_t *signalled; // or NULL

  double saved_at;    // the last checkpoint
  double saving_cost; // the seconds that the next may take
  double looked_at;   // the last look
  double longest_gap; // between two recent looks
  int steps_per_look, steps_since_look;
} HalexWatch;

void HalexWatchBegin(HalexWatch *watch);
// What this rank would do now.
HalexDue HalexWatchLook(HalexWatch *watch);
// Collective, after each step. Unless `now`, ranks that take quick steps confer only once in several.
PetscErrorCode HalexWatchAgree(HalexWatch *watch, bool now, HalexDue *due);
// A frame or a checkpoint has taken this long to write.
void HalexWatchWroteFrame(HalexWatch *watch, double seconds);
void HalexWatchWroteCheckpoint(HalexWatch *watch, double seconds);
