// The reactions and sources of a model's one field, compiled for one or two cells at a time.
#pragma once

#include "operator/system.h"
#include "space/inputs.h"

// Not collective. The terms must not depend on time. NULL if nothing reacts.
PetscErrorCode HalexCellReactionCreate(const HalexModel *model, const HalexGrid *grid,
                                       const HalexInputs *inputs, HalexCellReaction **reaction);
