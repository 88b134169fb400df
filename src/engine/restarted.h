// A leg by restarted Krylov projection (Eiermann and Ernst 2006), for large operators that advect. It keeps a
// handful of vectors where a whole basis would keep a hundred, and a cycle of products takes two reductions.
#pragma once

#include "engine/leg.h"

// Whether the leg is of the kind that restarts are good at.
bool HalexRestartedSuits(const HalexLeg *leg);
// Collective. A HalexLegRunner that takes the vectors of engine->work from HALEX_LEG_VECTORS on. If it sets
// *covered to false it has given up, and the leg is still to be run.
PetscErrorCode HalexRestartedRunLeg(HalexEngine *engine, HalexLeg *leg, bool *covered);
