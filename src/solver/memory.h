// How much memory a problem needs, and whether it fits on the machine.
#pragma once

#include "model/model.h"

// An estimate of the bytes that a run needs on all ranks together.
double HalexMemoryNeeded(const HalexModel *model);

// Collective. Refuses a problem whose share on some node exceeds the memory available there.
PetscErrorCode HalexMemoryCheck(MPI_Comm comm, const HalexModel *model);

// "1.5 GB": HalexBytesInWords(1.5e9).text.
typedef struct {
  char text[32];
} HalexAmount;
HalexAmount HalexBytesInWords(double bytes);
