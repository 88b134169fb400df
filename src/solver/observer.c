// The list of observers, and the calls to all of them that are made outside the time loop.
#include "solver/observer.h"

PetscErrorCode HalexObserversAdd(HalexObservers *observers, const HalexObserverType *type,
                                 HalexSolver *solver, void *context)
{
  if (type->wanted && !type->wanted(solver->model))
    return PETSC_SUCCESS;

  HalexArena *arena = &observers->arena;
  PetscCall(HalexArenaGrow(arena, observers->count, &observers->items));
  HalexObserver *observer = &observers->items[observers->count];
  *observer = (HalexObserver){.type = type, .arena = arena, .solver = solver, .context = context};
  PetscCall(HalexArenaAllocate(arena, 1, type->state_size, &observer->state));

  // It is counted before it starts, so that one which fails half way is destroyed too.
  observers->count++;
  return type->start ? type->start(observer) : PETSC_SUCCESS;
}

PetscErrorCode HalexObserversPersist(HalexObservers *observers, HalexArchive *archive)
{
  HalexForEachObserver (observer, observers)
    if (observer->type->persist)
      PetscCall(observer->type->persist(observer, archive));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexObserversFlush(HalexObservers *observers)
{
  HalexForEachObserver (observer, observers)
    if (observer->type->flush)
      PetscCall(observer->type->flush(observer));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexObserversSummarise(HalexObservers *observers, HalexArchive *archive)
{
  HalexForEachObserver (observer, observers)
    if (observer->type->summarise)
      PetscCall(observer->type->summarise(observer, archive));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexObserversDestroy(HalexObservers *observers)
{
  HalexForEachObserver (observer, observers)
    if (observer->type->destroy)
      PetscCall(observer->type->destroy(observer));

  HalexArenaFree(&observers->arena);
  *observers = (HalexObservers){0};
  return PETSC_SUCCESS;
}
