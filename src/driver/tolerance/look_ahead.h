// How much each field is certain to change later in a run. A field that starts from nothing, as in the tail
// of a pulse or at the end of a chain of reactions, has no size yet to measure errors by.
#pragma once

#include "operator/system.h"

// Collective. Sets changes[f] to a low estimate of a root mean square by which field f will change between t
// and `end`, or to 0. *growth is the logarithm of the factor by which an error may grow until then, judged by
// the Jacobian now and then. The system's Jacobian is overwritten.
PetscErrorCode HalexLookAhead(HalexSystem *system, double t, double end, const double *u, double changes[],
                              double *growth);
// Collective. The rate at which the reactions would amplify a small, uniform seed that is added to one field,
// as a mean over the grid. It takes the first three vectors of `work`.
PetscErrorCode HalexSeedGrowthRate(HalexSystem *system, HalexWork *work, double t, const double *u, int field,
                                   double seed, double *rate);
