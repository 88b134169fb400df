// A user's TS as a System. PETSc's  I(t, u, du/dt) = G(t, u)  with an identity mass matrix is
//   du/dt = G(t, u) - I(t, u, 0).
#pragma once

#include "operator/system.h"

#include <petscts.h>

// All collective. The system borrows the TS, which must have its solution vector.
PetscErrorCode HalexTsSystemCreate(TS ts, HalexSystem **system);
// Refuse the problem unless its mass matrix at this state is the identity.
PetscErrorCode HalexTsSystemCheckMass(HalexSystem *system, double t, const double *u);
// Not collective. Where the Jacobian comes from, in words.
const char *HalexTsSystemJacobianSource(const HalexSystem *system);
