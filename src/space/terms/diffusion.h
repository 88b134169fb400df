// What the diffusion terms (diffusion.c) and their face fluxes (diffusive_flux.c) ask of each other.
#pragma once

#include "space/cell_class.h"

// coefficient * d(argument)/d(inner_axis) on a face across term->axis, without the term's factor.
HalexExpr HalexDiffusionFlux(const HalexCellClass *cell_class, const HalexTerm *term, HalexFace face);

// A term's argument at a cell. That of a fourth-order term holds diffusion terms of its own.
HalexExpr HalexDiffusionArgumentAt(const HalexCellClass *cell_class, const HalexTerm *term, HalexOffset cell);
// The diagonal entry along `axis` of the tensor that an off-diagonal term belongs to. It is taken as 1 unless
// it has a harmonic mean.
HalexTerm HalexDiffusionDiagonal(const HalexCellClass *cell_class, const HalexTerm *term, int axis);
