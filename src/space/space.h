// The model on a grid as a System: cell-centred finite volumes.
#pragma once

#include "operator/system.h"
#include "space/inputs.h"

// Collective. The model, the grid and the inputs must outlive the system.
PetscErrorCode HalexSpaceCreate(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                HalexSystem **system);
// Not collective. A system from HalexSpaceCreate on a patch of its grid. settings.subdomains.edge closes the
// cuts: `frozen` holds the outermost HalexSpaceReach layers still.
PetscErrorCode HalexSpaceCreatePatch(const HalexSystem *whole, const HalexGrid *patch,
                                     const HalexInputs *inputs, HalexSystem **system);

// How many cells the right-hand side reads along each axis.
PetscErrorCode HalexSpaceReach(const HalexModel *model, PetscInt reach[]);

// What weighs a field's conserved amount, such as a porosity: one over the factor that all its transport
// terms share, if that varies in space or divides a Darcy flux. Otherwise 1.
HalexExpr HalexSpaceCapacity(const HalexModel *model, int field);

// Collective, for a system from HalexSpaceCreate. The rate at which capacity * u enters through each side,
// as inflows[(field * axis_count + axis) * 2 + side].
PetscErrorCode HalexSpaceInflows(HalexSystem *system, double t, const double *u, double inflows[]);
