// What a run of workers writes into its result.
#pragma once

#include "subdomain/crew.h"

// Collective. For each field, the sum over the cells of capacity * u, then the same for |u|.
PetscErrorCode HalexReportMasses(const HalexJob *job, double t, const double *u, double masses[]);
// Collective. The count, the overlap and each worker's tally.
PetscErrorCode HalexReportCrew(const HalexCrew *crew, HalexArchive *archive);
