// Counted work and the timed events that -log_view shows. Both belong to the process, like PETSc's own log.
#pragma once

#include "base/error.h"

typedef enum {
  HALEX_EVENT_PRODUCT,   // operator times vector
  HALEX_EVENT_EVALUATE,  // right-hand sides
  HALEX_EVENT_LINEARISE, // Jacobians
  HALEX_EVENT_ENGINE,    // sums of phi functions
  HALEX_EVENT_STEP,      // time steps
  HALEX_EVENT_EXCHANGE,  // packing and sending halos
  HALEX_EVENT_WAIT,      // waiting for halos
  HALEX_EVENT_REDUCE,    // global reductions
  HALEX_EVENT_OUTPUT,
  HALEX_EVENT_COUNT
} HalexEvent;

typedef struct {
  int64_t matvecs;                   // operator products, global or on a subdomain
  int64_t evaluations;               // right-hand sides, or parts of one
  int64_t transforms;                // fast transforms of a whole vector
  int64_t reductions;                // over the communicator of the run, whatever its size
  int64_t exchanges;                 // halo exchanges made
  int64_t missed;                    // halo exchanges missed
  int64_t messages, bytes;           // sent to other ranks, reductions aside
  int64_t events;                    // of the face-event schemes
  double seconds[HALEX_EVENT_COUNT]; // wall time in each event
} HalexCounters;

// This rank's counters, for callers to read and to add to.
HalexCounters *HalexCountersGet(void);

// Register the events with PETSc's log. Call after PetscInitialize.
PetscErrorCode HalexEventsRegister(void);
// Events may nest. Of an event within itself, only the outermost is timed.
PetscErrorCode HalexEventBegin(HalexEvent event);
PetscErrorCode HalexEventEnd(HalexEvent event);

// Collective. MPI_Allreduce in place, counted and timed. On PETSC_COMM_SELF it does and counts nothing.
PetscErrorCode HalexReduce(MPI_Comm comm, MPI_Op operation, int count, double values[]);
