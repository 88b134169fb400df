// The flux through a face is part of the formulas of both its cells. Where it is costly, as with WENO, it is
// worked out once for each face, in a pass of its own.
#pragma once

#include "space/evaluate/sampler.h"

#define HALEX_MOST_SHARED_FLUXES 16

typedef struct {
  int count;
  struct {
    HalexExpr formula;
    HalexBox box; // of the cells that hold its faces
  } items[HALEX_MOST_SHARED_FLUXES];
} HalexSharedFluxes;

// Not collective. In the formulas for a region, replace flux k by the stored array `first_number` + k.
PetscErrorCode HalexFluxesShare(HalexPool *pool, const HalexBox *region, int first_number, int count,
                                HalexExpr formulas[], HalexSharedFluxes *fluxes);
