// Some parts of a spectral expansion, or one of their derivatives, made ready to evaluate.
#pragma once

#include "space/evaluate/plan.h"
#include "space/spectral/expansion.h"
#include "space/spectral/flux.h"

// What all transports of one system share.
typedef struct {
  const HalexModel *model;
  const HalexGridData *grid_data;
  HalexSpectralExpansion expansion;
  HalexBasis *basis;
  HalexSpectralFlux *fluxes[HALEX_MAX_AXES]; // along the axes that have a gradient or a divergence
  double *cells;                             // scratch for one field
  double *modes;                             // scratch for the modes of one field
  double *sum;                               // and of another
} HalexSpectralGrid;

typedef enum {
  HALEX_TRANSPORT_VALUE,    // T(t, x)
  HALEX_TRANSPORT_JACOBIAN, // (dT/du) x, at the frozen state
  HALEX_TRANSPORT_DRIFT     // dT/dt at the frozen state; there is no x
} HalexTransportUse;

typedef struct HalexSpectralTransport HalexSpectralTransport;

// Not collective. The caller destroys *transport, even after a failure.
PetscErrorCode HalexSpectralTransportCreate(const HalexSpectralGrid *grid, HalexParts parts,
                                            HalexTransportUse use, HalexSpectralTransport **transport);
void HalexSpectralTransportDestroy(HalexSpectralTransport **transport);

// All the rest are collective.

// Set the time and, unless the use is the value, the frozen state.
PetscErrorCode HalexSpectralTransportSetState(HalexSpectralTransport *self, double t, const double *u);
// Store the result in `out`, or add it. With `as_modes`, that is a vector of modes.
PetscErrorCode HalexSpectralTransportApply(HalexSpectralTransport *self, const double *x, bool as_modes,
                                           bool add, double *out);
// For a Jacobian in which no derivative stands inside a formula and each field moves by itself alone: the
// rectangle that the symbols fill, with the coefficients of any one cell. Otherwise *found is false.
PetscErrorCode HalexSpectralTransportBound(HalexSpectralTransport *self, bool *found,
                                           HalexSpectrum *spectrum);
