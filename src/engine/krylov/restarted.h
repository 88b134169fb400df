// A substep by restarted Krylov projection (Eiermann and Ernst 2006), for large operators that advect.
// It keeps a handful of vectors where a whole basis would keep a hundred, and a cycle of products takes
// two reductions.
#pragma once

#include "engine/substep.h"

// Whether the substep is of the kind that restarts are good at.
bool HalexRestartedSuits(const HalexSubstep *substep);
// Collective. A HalexSubstepRunner that takes the vectors of engine->work from HALEX_SUBSTEP_VECTORS on. If
// it sets *covered to false it has given up, and the substep is still to be run.
PetscErrorCode HalexRestartedRunSubstep(HalexEngine *engine, HalexSubstep *substep, bool *covered);
