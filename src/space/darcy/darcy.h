// Steady Darcy flow: div q = source, with q = -(permeability / viscosity) grad p, by two-point fluxes.
#pragma once

#include "space/inputs.h"

// Collective. Fills in the flow arrays of the inputs, whose divergence is the source to round-off, and the
// pressure on the owned cells. Where no fixed pressure reaches a region, its mean pressure is zero. `inflow`
// is the volume that enters per unit time, through the sides and from wells. PETSc options that start with
// -darcy_ set the linear solver.
PetscErrorCode HalexDarcySolve(const HalexModel *model, const HalexGrid *grid, HalexInputs *inputs,
                               double pressure[], double *inflow);
