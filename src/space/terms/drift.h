// Drift: a term of the shape of diffusion, d/dx (c(u) dv/dy), that carries u along the gradient of something
// else. `space.advection` applies to it.
#pragma once

#include "space/cell_class.h"

// Whether a diffusion term in the equation of a field is a drift of that field.
bool HalexDriftIsRecognised(HalexPool *pool, int field, const HalexTerm *term);
// Whether the term's flux is HalexDriftFlux. With central advection it is that of any diffusion term.
bool HalexDriftIsUpwinded(const HalexModel *model, const HalexTerm *term);
// How many cells an upwinded drift reconstructs from, on each side along its axis.
int HalexDriftReach(const HalexModel *model);
// coefficient * d(argument)/d(inner_axis) on a face of the class's own cell, without the term's factor.
HalexExpr HalexDriftFlux(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace face);
