// The walls that waves can meet: cosines have no flux through a wall, and sines are zero on it.
#pragma once

#include "model/model.h"
#include "transform/basis.h"

// Whether a formula is the same in all cells. It may depend on time.
static inline bool HalexSpectralIsUniform(HalexExpr formula)
{
  return !(formula->uses & ~HALEX_USES(HALEX_SYMBOL_TIME));
}

// Refuse a transport term in a field's equation that does not suit the walls. Adds its axes to the entries of
// `axes` for that field and for those that it differentiates.
PetscErrorCode HalexSpectralWallsCheck(const HalexModel *model, int field, const HalexTerm *term,
                                       HalexAxisSet axes[]);

// The basis of each field, from the `axes` that all terms have filled in.
void HalexSpectralWallsChooseBasis(const HalexModel *model, const HalexAxisSet axes[], HalexFieldKind kinds[],
                                   bool *has_value_walls);
