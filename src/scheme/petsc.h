// The driver that hands the system to a PETSc TS, which the -ts_*, -snes_*, -ksp_* and -pc_* options set.
#pragma once

#include "operator/system.h"
#include "scheme/driver.h"

// Collective. Borrows the system, the settings and u. Without -ts_type the method is the diagonally implicit
// half of ARK4(3)6L (Kennedy and Carpenter 2003) on the whole right-hand side.
PetscErrorCode HalexPetscCreate(HalexSystem *system, const HalexSettings *settings, double t, double *u,
                                HalexDriver **driver);
