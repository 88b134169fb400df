// The transform of the pointwise terms. One reaction often stands in several equations, and is then
// transformed only once.
#pragma once

#include "space/spectral/transport.h"

typedef struct HalexReactionModes HalexReactionModes;

// Collective. For the terms in the given parts. The arena owns the result.
PetscErrorCode HalexReactionModesCreate(const HalexSpectralGrid *grid, const HalexRegionTerms *terms,
                                        HalexParts parts, HalexArena *arena, HalexReactionModes **self);
// Collective. From the sum of those terms in the cells to its modes, as HalexBasisTransform.
PetscErrorCode HalexReactionModesFind(const HalexReactionModes *self, const double *rates, double *modes);
