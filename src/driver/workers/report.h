// What a run of workers writes into its result.
#pragma once

#include "driver/workers/group.h"

// Collective. For each field, the sum over the cells of volume * capacity * u, then the same for |u|.
PetscErrorCode HalexJobMasses(const HalexJob *job, const double *u, double masses[]);
// Collective. The count, the overlap and each worker's statistics.
PetscErrorCode HalexWorkerGroupReport(const HalexWorkerGroup *group, HalexArchive *archive);
