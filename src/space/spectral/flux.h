// The two first derivatives of a term d/dx (K dw/dx) whose coefficient varies, by transforms along one axis.
#pragma once

#include "transform/basis.h"

typedef struct HalexSpectralFlux HalexSpectralFlux;

// Collective. The axis is periodic, or has no flux through its walls. The caller destroys *flux, even after a
// failure.
PetscErrorCode HalexSpectralFluxCreate(const HalexGrid *grid, int axis, HalexSpectralFlux **flux);
void HalexSpectralFluxDestroy(HalexSpectralFlux **flux);

// Collective. The gradient G of one field or, with `divergence`, -G' of a flux.
PetscErrorCode HalexSpectralFluxDifferentiate(const HalexSpectralFlux *self, bool divergence,
                                              const double *in, double *out);
