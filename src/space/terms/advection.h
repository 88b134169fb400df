// Currents, which gather advection terms, and their face fluxes: upwind, central, WENO3 and WENO5.
#pragma once

#include "space/terms/closed_walls.h"
#include "space/terms/reconstruction.h"

// du/dt = -factor * d(flux)/d(axis): all the advection terms of a field that share an axis, a factor up
// to a constant, and their treatment of closed walls. They are upwinded together.
typedef struct {
  int field, axis;
  HalexExpr factor, flux;
  HalexExpr speed;      // a bound on the wave speeds of the flux at a point
  HalexExpr peak_speed; // the largest on the grid, for WENO: a constant or a scalar symbol
  int sign;             // of the factor, or 0 if it may take both
  HalexClosedWall closed_walls[2];
} HalexCurrent;

// The currents of all fields, with `sign` 1 for constant factors and `peak_speed` equal to `speed`.
PetscErrorCode HalexCurrentsFind(const HalexModel *model, HalexArena *arena, int *count,
                                 HalexCurrent **currents);
// Whether the current's fluxes read `peak_speed`.
bool HalexCurrentIsSplit(const HalexModel *model, const HalexCurrent *current);
// factor * flux on a face, with the factor taken at `cell`, which also decides the upwind side.
HalexExpr HalexCurrentFlux(const HalexCellClass *cell_class, const HalexCurrent *current, HalexFace face,
                           HalexOffset cell);
