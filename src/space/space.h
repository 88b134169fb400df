// The model on a grid as a System: cell-centred finite volumes.
#pragma once

#include "operator/system.h"
#include "space/inputs.h"

// Collective. The model, the grid and the inputs must outlive the system.
PetscErrorCode HalexSpaceCreate(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                HalexSystem **system);

// Collective. Show a new system the initial state of the run, whose ranges the default weights of WENO keep
// to.
PetscErrorCode HalexSpaceSetFirstRanges(HalexSystem *system, const double *u);

// These are not collective.

// How many cells the right-hand side reads along each axis.
PetscErrorCode HalexSpaceReach(const HalexModel *model, PetscInt reach[]);
// Fill in what the model alone says of its system. The arrays belong to the arena.
PetscErrorCode HalexSpaceDescribe(const HalexModel *model, HalexParts parts, HalexArena *arena,
                                  HalexSystemFacts *facts);

// What weighs a field's conserved amount, such as a porosity: one over the factor that all its transport
// terms share, if that varies in space or divides a Darcy flux. Otherwise 1.
HalexExpr HalexSpaceCapacity(const HalexModel *model, int field);
// A field's own diffusivity along an axis; 0 if a fourth-order term may keep it in check.
HalexExpr HalexSpaceDiffusivity(const HalexModel *model, int field, int axis);
