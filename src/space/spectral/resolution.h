// A warning for a spectral solution that has too few cells.
#pragma once

#include "space/spectral/transport.h"

// All zeros is the state at the start of a run.
typedef struct {
  bool was_resolved, has_warned;
} HalexResolutionWatch;

// Collective. Warns, once, if the shortest waves hold much of some field: at the end of the run, or earlier
// if they did not always. Rough initial values that diffusion smooths thus draw no warning.
PetscErrorCode HalexResolutionCheck(const HalexSpectralGrid *grid, double t, const double *u,
                                    HalexResolutionWatch *watch);
