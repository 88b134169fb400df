// A cell is inactive for a field if no transport term can move the field through it, as in impermeable rock.
#pragma once

#include "space/inputs.h"

// A formula of position and data that is zero exactly in the inactive cells. A field without transport, such
// as a sorbed one, is inactive where all the others are.
PetscErrorCode HalexActiveCellsFormula(const HalexModel *model, int field, HalexExpr *formula);
