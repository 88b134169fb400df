// Advective face fluxes: upwind, central, WENO3 and WENO5.
#pragma once

#include "space/site.h"

// du/dt = -factor * d(flux)/d(axis): all the advection terms of a field that share an axis and, up to a
// constant, a factor. They are upwinded together.
typedef struct {
  int field, axis;
  HalexExpr factor, flux;
  HalexExpr speed;      // a bound on the wave speeds of the flux at a point
  HalexExpr peak_speed; // the largest on the grid, for WENO: a constant or a scalar symbol
  int sign;             // of the factor, or 0 if it may take both
} HalexCurrent;

// The currents of all fields, with `sign` 1 for constant factors and `peak_speed` equal to `speed`.
PetscErrorCode HalexCurrentsFind(const HalexModel *model, HalexArena *arena, int *count,
                                 HalexCurrent **currents);
// Whether the current's fluxes read `peak_speed`.
bool HalexCurrentIsSplit(const HalexModel *model, const HalexCurrent *current);
// factor * flux on a face, with the factor taken at `cell`, which also decides the upwind side.
HalexExpr HalexCurrentFlux(const HalexSite *site, const HalexCurrent *current, HalexFace face,
                           HalexSpot cell);
HalexExpr HalexCurrentAt(const HalexSite *site, const HalexCurrent *current, HalexSpot spot);
int HalexAdvectionReach(const HalexModel *model);

// A factor as constant * numerator / divisor.
typedef struct {
  double constant;
  HalexExpr numerator, divisor;
} HalexFactors;
HalexFactors HalexFactorsOf(HalexPool *pool, HalexExpr factor);
