// Our tolerances and guards around the adaptive steps of a PETSc TS. All functions are collective.
#pragma once

#include "base/archive.h"
#include "base/settings.h"
#include "driver/petsc/unknowns.h"

#include <petscts.h>

typedef struct HalexTsAccuracy HalexTsAccuracy;

// Borrows its arguments. u is the solution in the user's units.
PetscErrorCode HalexTsAccuracyCreate(TS ts, const HalexTsUnknowns *unknowns, const HalexSettings *settings,
                                     double *u, HalexTsAccuracy **accuracy);
// Before a step from t: sets the tolerances of the TS, and may lower the size of the step.
PetscErrorCode HalexTsAccuracyPrepare(HalexTsAccuracy *self, double t, double *h);
// The least error that is allowed in a field in that step, as a share of the field; at most rtol.
double HalexTsAccuracyLeastShare(const HalexTsAccuracy *self);
// After it. Sets *share to 1 if the step stands. Otherwise u is as before it, and this share of h is to be
// tried.
PetscErrorCode HalexTsAccuracyJudge(HalexTsAccuracy *self, double t, double h, bool at_breakpoint,
                                    double *share);
PetscErrorCode HalexTsAccuracyPersist(HalexTsAccuracy *self, HalexArchive *archive);
PetscErrorCode HalexTsAccuracyDestroy(HalexTsAccuracy **accuracy);
