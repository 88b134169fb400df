// What the operating system says about the nodes that a run is on: their memory and their processors.
#pragma once

#include "base/error.h"
#include "solver/memory.h"

// The bytes that the `ranks` processes on this node may still take between them; infinity if it is unknown.
double HalexMemoryAvailable(int ranks);

// The most that this process has held, in bytes.
double HalexMemoryPeak(void);

// Collective. A run is oversubscribed if some node has more ranks than processors that they may use.
PetscErrorCode HalexMachineSurvey(MPI_Comm comm, int *nodes, bool *oversubscribed);
