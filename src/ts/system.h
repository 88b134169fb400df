// A user's TS as a System. PETSc's  I(t, u, du/dt) = G(t, u)  with an identity mass matrix is
//   du/dt = G(t, u) - I(t, u, 0).
#pragma once

#include "operator/system.h"

#include <petscts.h>

// All collective. The system borrows the TS, which must have its solution vector.
PetscErrorCode HalexTsSystemCreate(TS ts, HalexSystem **system);
// The system measures each entry in a unit of its own, a power of two, so that one norm serves a trace as
// well as a pressure. This chooses the units from the TS's tolerances and present solution.
PetscErrorCode HalexTsSystemChooseUnits(HalexSystem *system, bool *changed);
// This rank's units. Not collective.
const double *HalexTsSystemUnits(const HalexSystem *system);
// Between a vector of the TS and an array in those units.
PetscErrorCode HalexTsSystemLoad(const HalexSystem *system, Vec vector, double *values);
PetscErrorCode HalexTsSystemStore(const HalexSystem *system, const double *values, Vec vector);
// Refuse the problem unless its mass matrix at this state is the identity.
PetscErrorCode HalexTsSystemCheckMass(HalexSystem *system, double t, const double *u);
// Not collective. Where the Jacobian comes from, in words.
const char *HalexTsSystemJacobianSource(const HalexSystem *system);
