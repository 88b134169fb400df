// A system on a grid, with a reaction that a C function gives added to it.
#pragma once

#include "base/settings.h"
#include "operator/system.h"

#include <halex.h>

// Collective. On success *system is the sum, and owns the system that was there.
PetscErrorCode HalexReactionAttach(HalexReactionFn *reaction, void *context, const HalexTimeSettings *time,
                                   HalexSystem **system);
// Collective, for such a system. Fails if the function has failed on any rank since the last check.
PetscErrorCode HalexReactionCheck(HalexSystem *system);
