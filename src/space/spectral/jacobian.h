// The Jacobian of a spectral system: its transport by transforms, plus the stencil of its reactions.
#pragma once

#include "space/spectral/transport.h"

// Not collective. The parts hold some transport. `reactions` is the Jacobian of the pointwise ones among
// them, which `terms` lists, or NULL. The caller destroys *op, even after a failure.
PetscErrorCode HalexSpectralJacobianCreate(const HalexSpectralGrid *grid, HalexParts parts,
                                           const HalexRegionTerms *terms, HalexOperator *reactions,
                                           HalexOperator **op);
// Collective. Move it to a state, at which the Jacobian of the reactions has just been refreshed.
PetscErrorCode HalexSpectralJacobianUpdate(HalexOperator *op, double t, const double *u);
