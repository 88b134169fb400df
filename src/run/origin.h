// Telling whether a result or a checkpoint belongs to the problem at hand.
#pragma once

#include "io/result.h"
#include "solver/solver.h"

// Collective. The text lives in the arena.
PetscErrorCode HalexOriginOfSolver(const HalexSolver *solver, HalexArena *arena, HalexOrigin *origin);

// Fails with "<path> belongs to a different problem: ..." unless the two differ at most in their layout and
// comments, the end time, the output times, the checkpoint settings and the names of the files read.
PetscErrorCode HalexOriginCompare(const char *path, const HalexOrigin *saved, const HalexOrigin *current);

// Whether a path leads to the problem file or to a file that it reads.
bool HalexOriginReads(const HalexModel *model, const char *path);
