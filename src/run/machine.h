// The nodes that a run is on, and whether a problem fits in their memory.
#pragma once

#include "model/model.h"

// An estimate of the bytes that a run needs on all ranks together.
double HalexMemoryNeeded(const HalexModel *model);
// Collective. Refuses a problem whose share on some node exceeds the memory available there.
PetscErrorCode HalexMemoryCheck(MPI_Comm comm, const HalexModel *model);
// The most that this process has held, in bytes.
double HalexMemoryPeak(void);

// "1.5 GB": HalexBytesInWords(1.5e9).text.
typedef struct {
  char text[32];
} HalexAmount;
HalexAmount HalexBytesInWords(double bytes);

// Collective. A run is oversubscribed if some node has more ranks than processors that they may use.
PetscErrorCode HalexMachineSurvey(MPI_Comm comm, int *nodes, bool *oversubscribed);
