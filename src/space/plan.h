// Pieces compiled for evaluation. Those on the same region share one program, and so their common parts.
#pragma once

#include "space/pieces.h"
#include "space/sampler.h"

// Where formulas are evaluated: the grid, and its data with their halo.
typedef struct {
  HalexPool *pool;
  const HalexGrid *grid;
  HalexArrays data;
} HalexGround;

typedef struct {
  HalexArena arena;
  int count;
  struct HalexPlanGroup *groups;
  bool reads_neighbours; // some formula reads a field away from its own cell
  unsigned uses;         // the HALEX_USES flags of all formulas
} HalexPlan;

// The plan for the pieces in the given parts; see HalexSamplerCreate for `reused`.
PetscErrorCode HalexPlanCreate(const HalexGround *ground, const HalexPieces *pieces, HalexParts parts,
                               bool reused, HalexPlan *plan);
// Store in, or add to, the `count` arrays over the owned cells that `targets` holds one after another.
void HalexPlanRun(const HalexPlan *plan, const HalexGround *ground, const HalexSources *sources, int count,
                  double *targets, bool add);
// This rank's sum over the cells, for each of `count` targets.
PetscErrorCode HalexPlanSum(const HalexPlan *plan, const HalexSources *sources, int count, double sums[]);
void HalexPlanFree(HalexPlan *plan);
