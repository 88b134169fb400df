// The LU factorisation of a sparse matrix in double-double arithmetic, on one rank. Nothing is collective.
#pragma once

#include "base/arena.h"
#include "base/double_double.h"

typedef struct HalexSparseLu HalexSparseLu;

// For matrices I + factor * A of order n, where A has entries at the given positions; those at the same
// position add up. The factorisation lives in the arena, and keeps no pointer to the positions.
PetscErrorCode HalexSparseLuCreate(HalexArena *arena, PetscInt n, PetscInt count, const PetscInt rows[],
                                   const PetscInt columns[], HalexSparseLu **lu);
// A zero pivot makes later solutions infinite or NaN.
void HalexSparseLuFactorise(HalexSparseLu *lu, double factor, const HalexDoubleDouble values[]);
// Replace the right-hand side by the solution.
void HalexSparseLuSolve(HalexSparseLu *lu, HalexDoubleDouble b[]);
