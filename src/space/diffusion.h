// Diffusive face fluxes, of second or fourth order.
#pragma once

#include "space/site.h"

// coefficient * d(argument)/d(inner_axis) on a face across term->axis, without the term's factor.
HalexExpr HalexDiffusionFlux(const HalexSite *site, const HalexTerm *term, HalexFace face);
// The whole term at a cell.
HalexExpr HalexDiffusionAt(const HalexSite *site, const HalexTerm *term, HalexSpot spot);
// How many cells it reads along each axis.
PetscErrorCode HalexDiffusionReach(const HalexModel *model, const HalexTerm *term, PetscInt reach[]);
