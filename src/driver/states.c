#include "driver/states.h"

#include <stdio.h>

PetscErrorCode HalexStatesCreate(const HalexLayout *layout, double *home, HalexStates *states)
{
  *states = (HalexStates){.layout = *layout, .home = home};
  return HalexArenaNew(&states->arena, layout->size, &states->next);
}

void HalexStatesFree(HalexStates *states)
{
  HalexArenaFree(&states->arena);
}

PetscErrorCode HalexStatesAccept(HalexStates *states, double **u)
{
  if (!states->may_move)
    return PetscArraycpy(*u, states->next, states->layout.size);

  double *before = *u;
  *u = states->next;
  states->next = before;
  return PETSC_SUCCESS;
}

static PetscErrorCode need_vector(HalexStates *states, int k)
{
  if (states->past[k])
    return PETSC_SUCCESS;
  return HalexErrorAgree(states->layout.comm,
                         HalexArenaNew(&states->arena, states->layout.size, &states->past[k]));
}

PetscErrorCode HalexStatesKeep(HalexStates *states, double t)
{
  const int last = PetscMin(states->past_count, HALEX_PAST_STATES - 1);
  PetscCall(need_vector(states, last));
  double *spare = states->past[last];
  for (int k = last; k > 0; k--) {
    states->past[k] = states->past[k - 1];
    states->past_times[k] = states->past_times[k - 1];
  }

  states->past[0] = states->next;
  states->past_times[0] = t;
  states->past_count = last + 1;
  states->next = spare;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStatesReturn(HalexStates *states, double **u)
{
  states->may_move = false;
  states->past_count = 0;
  if (*u == states->home)
    return PETSC_SUCCESS;

  PetscCall(PetscArraycpy(states->home, *u, states->layout.size));
  if (states->next == states->home)
    states->next = *u;
  for (int k = 0; k < HALEX_PAST_STATES; k++)
    if (states->past[k] == states->home)
      states->past[k] = *u;
  *u = states->home;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStatesPersist(HalexStates *states, HalexArchive *archive)
{
  double count = states->past_count;
  PetscCall(archive->numbers(archive, "past/count", 1, &count));
  PetscCall(archive->numbers(archive, "past/times", HALEX_PAST_STATES, states->past_times));
  states->past_count = (int)PetscClipInterval(count, 0, HALEX_PAST_STATES);

  for (int k = 0; k < states->past_count; k++) {
    char name[32];
    snprintf(name, sizeof name, "past/u%d", k);
    PetscCall(need_vector(states, k));
    PetscCall(archive->fields(archive, name, states->layout.fields, states->past[k]));
  }
  return PETSC_SUCCESS;
}
