// The vectors that hold successive states of the solution. They trade places from step to step, so that no
// state is ever copied:
//
//   a step reads u and writes `next`;
//   HalexStatesAccept makes that u, and leaves the state before it in `next`;
//   HalexStatesKeep may then add that state to the past ones, before the following step overwrites it.
#pragma once

#include "base/archive.h"
#include "base/vector.h"

#define HALEX_PAST_STATES 6

typedef struct {
  HalexArena arena;
  HalexLayout layout;
  double *home;  // the array that the driver has borrowed
  bool may_move; // u may be in another one; otherwise each accepted step is copied home
  double *next;
  int past_count;
  double *past[HALEX_PAST_STATES]; // newest first; NULL until it is first needed
  double past_times[HALEX_PAST_STATES];
} HalexStates;

PetscErrorCode HalexStatesCreate(const HalexLayout *layout, double *home, HalexStates *states);
void HalexStatesFree(HalexStates *states);

// The step has passed.
PetscErrorCode HalexStatesAccept(HalexStates *states, double **u);
// What `next` holds becomes the newest past state, that of the time t. The oldest makes room for it.
PetscErrorCode HalexStatesKeep(HalexStates *states, double t);
// Bring u home, keep it there from now on, and forget the past.
PetscErrorCode HalexStatesReturn(HalexStates *states, double **u);
// Collective. The past states.
PetscErrorCode HalexStatesPersist(HalexStates *states, HalexArchive *archive);
