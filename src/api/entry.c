#include "api/entry.h"

#include "base/counters.h"

#include <halex.h>

// Whether the events are registered with the PETSc that is running now. A program may finalize it and start
// it again.
static bool registered;

static PetscErrorCode forget_events(void)
{
  registered = false;
  return PETSC_SUCCESS;
}

// A library prints nothing of its own accord, so warnings go where PETSc's -info shows them.
static void inform(const char *message, void *context)
{
  (void)context;
  (void)PetscInfo(NULL, "halex: %s\n", message);
}

PetscErrorCode HalexApiEnter(void)
{
  if (!PetscInitializeCalled)
    return HalexFail(PETSC_ERR_ORDER, "call PetscInitialize before using halex");

  if (!registered) {
    PetscCall(HalexEventsRegister());
    PetscCall(PetscRegisterFinalize(forget_events));
    HalexWarningSetSink(inform, NULL);
    registered = true;
  }

  return PetscPushErrorHandler(HalexErrorHandler, NULL);
}

PetscErrorCode HalexApiLeave(PetscErrorCode status)
{
  PetscCall(PetscPopErrorHandler());
  return status;
}

PetscErrorCode HalexApiRequire(const void *argument, const char *name)
{
  return argument ? PETSC_SUCCESS : HalexFail(PETSC_ERR_ARG_NULL, "the %s is NULL", name);
}

PetscErrorCode HalexGetVersion(const char *version[])
{
  if (!version)
    return HalexApiRequire(version, "place for the version");
  *version = HALEX_VERSION;
  return PETSC_SUCCESS;
}

const char *HalexGetErrorMessage(void)
{
  return HalexErrorMessage();
}
