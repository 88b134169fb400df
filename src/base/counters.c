// Events are timed here whether or not PETSc logs them, since the summary of a run reports the times.
#include "base/counters.h"

#include <petsclog.h>

static HalexCounters counters;
static bool registered; // with PETSc's log

static struct {
  const char *name;
  PetscLogEvent logged;
  int depth;    // the beginnings that have not yet ended
  double began; // the wall time of the outermost one
} events[HALEX_EVENT_COUNT] = {
    [HALEX_EVENT_PRODUCT] = {.name = "HalexProduct"},     [HALEX_EVENT_EVALUATE] = {.name = "HalexEvaluate"},
    [HALEX_EVENT_LINEARISE] = {.name = "HalexLinearise"}, [HALEX_EVENT_ENGINE] = {.name = "HalexEngine"},
    [HALEX_EVENT_STEP] = {.name = "HalexStep"},           [HALEX_EVENT_EXCHANGE] = {.name = "HalexExchange"},
    [HALEX_EVENT_WAIT] = {.name = "HalexWait"},           [HALEX_EVENT_REDUCE] = {.name = "HalexReduce"},
    [HALEX_EVENT_OUTPUT] = {.name = "HalexOutput"}};

HalexCounters *HalexCountersGet(void)
{
  return &counters;
}

// PETSc drops its log when it is finalised, and may be initialised again.
static PetscErrorCode forget_events(void)
{
  registered = false;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexEventsRegister(void)
{
  if (registered)
    return PETSC_SUCCESS;

  PetscClassId class;
  PetscCall(PetscClassIdRegister("halex", &class));
  for (int e = 0; e < HALEX_EVENT_COUNT; e++)
    PetscCall(PetscLogEventRegister(events[e].name, class, &events[e].logged));

  PetscCall(PetscRegisterFinalize(forget_events));
  registered = true;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexEventBegin(HalexEvent event)
{
  events[event].depth++;
  if (events[event].depth > 1)
    return PETSC_SUCCESS;

  if (registered)
    PetscCall(PetscLogEventBegin(events[event].logged, 0, 0, 0, 0));
  events[event].began = MPI_Wtime();
  return PETSC_SUCCESS;
}

PetscErrorCode HalexEventEnd(HalexEvent event)
{
  events[event].depth--;
  if (events[event].depth > 0)
    return PETSC_SUCCESS;

  counters.seconds[event] += MPI_Wtime() - events[event].began;
  if (registered)
    PetscCall(PetscLogEventEnd(events[event].logged, 0, 0, 0, 0));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexReduce(MPI_Comm comm, MPI_Op operation, int count, double values[])
{
  if (comm == PETSC_COMM_SELF)
    return PETSC_SUCCESS;

  counters.reductions++;
  PetscCall(HalexEventBegin(HALEX_EVENT_REDUCE));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, operation, comm));
  return HalexEventEnd(HALEX_EVENT_REDUCE);
}
