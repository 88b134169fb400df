// The stages of an explicit step in fused sweeps, several of them on a tile while it is in cache.
#pragma once

#include "operator/stages.h"
#include "space/evaluate/plan.h"

// Collective, for terms that HalexFusedTermsSuit. *runner is NULL on all ranks if some rank has no machine
// code for them. The system and the data must outlive it.
PetscErrorCode HalexFusedRunnerCreate(HalexSystem *system, const HalexGridData *grid_data,
                                      const HalexRegionTerms *terms, HalexStageRunner **runner);
// For tests: the bytes of cache to plan for, in place of the processor's, or 0.
void HalexFusedRunnerSetCache(HalexStageRunner *runner, int64_t bytes);
