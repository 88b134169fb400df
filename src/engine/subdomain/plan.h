// The overlap and the substeps with which the subdomain engine meets a tolerance.
#pragma once

#include "engine/subdomain/overlap.h"

typedef struct {
  int substeps;
  PetscInt widths[HALEX_MAX_AXES];
} HalexOverlapPlan;

// The cheapest plan for an error of `share` times the size of the data over the time tau, among those whose
// overlap is affordable. Fails with HALEX_ERR_RETRY if there is none.
PetscErrorCode HalexOverlapPlanChoose(const HalexPartition *partition, const HalexSpread *spread, double tau,
                                      double share, HalexOverlapPlan *plan);
// The fewest substeps that make a given overlap enough. False, with one substep, if no sensible number does.
bool HalexOverlapPlanFit(const HalexPartition *partition, const HalexSpread *spread, double tau, double share,
                         int overlap, HalexOverlapPlan *plan);
// The part of a sum's tolerance that a step of length tau may use, so that exponential.tol holds for the
// whole run. The settings may be NULL.
double HalexOverlapPlanShareOfRun(const HalexSettings *settings, double tau);
// Whether the extended boxes stay within a small multiple of the subdomains, or are small anyway.
bool HalexOverlapPlanAffordable(const HalexPartition *partition, const HalexSpread *spread,
                                const PetscInt widths[]);
