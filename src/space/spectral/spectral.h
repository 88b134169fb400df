// The System of `space.method: spectral`. Its region terms are the pointwise ones alone, and its transport is
// taken by transforms, so no method can come by a finite-volume operator in its place.
#pragma once

#include "space/spaceimpl.h"

// Collective. Give a system that holds the pointwise terms its transport, and replace its operations.
PetscErrorCode HalexSpectralAttach(HalexSpace *space);
// Also after a failure of the above, or without it.
PetscErrorCode HalexSpectralFree(HalexSpace *space);
