// The registry of guards.
#include "driver/guard.h"

// Conservation comes last, so that it also mends what another correction has moved.
// clang-format off
static const HalexGuardType *const types[] = {
    &HalexGuardPrecision,
    &HalexGuardCrossings,
    &HalexGuardSeeds,
    &HalexGuardBounds,
    &HalexGuardLostDigits,
    &HalexGuardConservation,
};
// clang-format on

enum { GUARDS = HALEX_COUNT(types) };

struct HalexGuards {
  HalexArena arena;
  HalexGuard items[GUARDS];
};

PetscErrorCode HalexGuardsCreate(HalexSystem *system, const HalexSettings *settings, HalexGuards **guards)
{
  PetscCall(HalexObjectNew(guards));
  HalexArena *arena = &(*guards)->arena;
  for (int k = 0; k < GUARDS; k++) {
    char *state;
    PetscCall(HalexArenaNew(arena, types[k]->state_size, &state));
    (*guards)->items[k] = (HalexGuard){
        .type = types[k], .arena = arena, .system = system, .settings = settings, .state = state};
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGuardsStart(HalexGuards *guards, const HalexFieldBehaviour behaviour[], double t,
                                const double *u)
{
  for (int k = 0; k < GUARDS; k++) {
    guards->items[k].behaviour = behaviour;
    if (types[k]->start)
      PetscCall(types[k]->start(&guards->items[k], t, u));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGuardsLimit(HalexGuards *guards, HalexStepper *stepper, double t, const double *u,
                                double *longest)
{
  for (int k = 0; k < GUARDS; k++)
    if (types[k]->limit)
      PetscCall(types[k]->limit(&guards->items[k], stepper, t, u, longest));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGuardsJudge(HalexGuards *guards, const HalexGuardedStep *step, double *share)
{
  *share = 1;
  for (int k = 0; k < GUARDS && *share == 1; k++)
    if (types[k]->judge)
      PetscCall(types[k]->judge(&guards->items[k], step, share));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGuardsCorrect(HalexGuards *guards, const HalexGuardedStep *step, bool *changed)
{
  *changed = false;
  for (int k = 0; k < GUARDS; k++) {
    HalexGuardedStep so_far = *step;
    so_far.corrected = *changed;
    bool own = false;
    if (types[k]->correct)
      PetscCall(types[k]->correct(&guards->items[k], &so_far, &own));
    *changed |= own;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGuardsPersist(HalexGuards *guards, HalexArchive *archive)
{
  for (int k = 0; k < GUARDS; k++)
    if (types[k]->persist)
      PetscCall(types[k]->persist(&guards->items[k], archive));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGuardsDestroy(HalexGuards **guards)
{
  HalexGuards *old = *guards;
  if (!old)
    return PETSC_SUCCESS;
  *guards = NULL;
  for (int k = 0; k < GUARDS; k++)
    if (old->items[k].type && types[k]->destroy)
      PetscCall(types[k]->destroy(&old->items[k]));
  HalexArenaFree(&old->arena);
  return PETSC_SUCCESS;
}
