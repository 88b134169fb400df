// Region terms compiled for evaluation. Those on the same region share one program, and so their common
// parts. Nothing here is collective.
#pragma once

#include "space/evaluate/sampler.h"
#include "space/region_terms.h"

// Where formulas are evaluated: the grid, and its data with their halo.
typedef struct {
  HalexPool *pool;
  const HalexGrid *grid;
  HalexArrays data;
} HalexGridData;

typedef struct {
  HalexArena arena;
  int count;
  struct HalexPlanGroup *groups;
  bool reads_neighbours; // some formula reads a field away from its own cell
  unsigned uses;         // the HALEX_USES flags of all formulas
} HalexPlan;

// The plan for the terms in the given parts; see HalexSamplerCreate for `reused`.
PetscErrorCode HalexPlanCreate(const HalexGridData *grid_data, const HalexRegionTerms *terms,
                               HalexParts parts, bool reused, HalexPlan *plan);
// Store in, or add to, the `count` arrays over the owned cells that `targets` holds one after another.
void HalexPlanRun(const HalexPlan *plan, const HalexGridData *grid_data, const HalexSources *sources,
                  int count, double *targets, bool add);
// This rank's share of the integral over the cells, for each of `count` targets.
PetscErrorCode HalexPlanIntegrate(HalexPlan *plan, const HalexGridData *grid_data,
                                  const HalexSources *sources, int count, double integrals[]);
void HalexPlanFree(HalexPlan *plan);
