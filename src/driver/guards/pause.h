// A look at all cells may cost a guard as much as an explicit step. On a large grid, what it finds is the
// worst of many cells, and changes slowly while a pattern moves on. So a guard that keeps finding the same
// may look ever more rarely. It looks again at once if the step changes, since then something has happened.
#pragma once

#include "driver/guard.h"

// All doubles, so that a checkpoint holds it as it is.
typedef struct {
  double length, left; // in tries
  double t, h;         // of the last try that was seen, and of the last that was looked at
} HalexPause;

// For each try that the guard judges: whether it may pass this one by.
bool HalexPauseHolds(HalexPause *pause, const HalexGuard *guard, const HalexGuardedStep *step);
// After a look, which has found the same as the one before if `is_steady`.
void HalexPauseRenew(HalexPause *pause, const HalexGuardedStep *step, bool is_steady, int longest);
PetscErrorCode HalexPausePersist(HalexPause *pause, HalexArchive *archive, const char *name);
