// What a closed wall means to a term that is not in divergence form.
#pragma once

#include "space/cell_class.h"

typedef enum {
  HALEX_WALL_STOPS_FLUX, // the term is a flux, of which the condition gives the total
  HALEX_WALL_SETS_SLOPE  // it reads the field on the wall, whose slope follows from the diffusive flux
} HalexClosedWall;

// For an advection term in the equation of a field, if the wall on that side of its axis is closed.
HalexClosedWall HalexClosedWallOfAdvection(const HalexModel *model, int field, const HalexTerm *term,
                                           int side);
// For a diffusion term.
HalexClosedWall HalexClosedWallOfDiffusion(HalexPool *pool, const HalexTerm *term);
// Whether a term with face fluxes has one through some closed wall, so that it conserves nothing.
bool HalexClosedWallIsCrossed(const HalexModel *model, int field, const HalexTerm *term);

// A HalexFaceState for a wall that sets the slope.
HalexExpr HalexClosedWallValue(const HalexCellClass *cell_class, int field, HalexFace wall,
                               const void *context);
