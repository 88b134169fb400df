// The implicit half of an IIF step: u - gamma R(t, u) = b, solved by Newton's method in every cell.
#pragma once

#include "operator/system.h"

typedef struct {
  HalexSystem *system;
  HalexParts parts;   // those that make up R: reactions and sources, but no transport
  const double *atol; // per field, or NULL: a stalled iteration passes if it moves by far less than this
  // If not 0, find `stiffness`: the largest gamma |Re lambda| over the decaying modes of the cells'
  // Jacobians. It is reported as 0 where it is certainly below this limit.
  double stiffness_limit, stiffness;
  HalexArena arena;
  double *residual, *entries, *block, *scales;
} HalexImplicitReaction;

// Collective, with one reduction however many iterations the ranks take. Set the first members and leave the
// rest as zeros. u holds a guess. Fails with HALEX_ERR_RETRY, naming the cell.
PetscErrorCode HalexImplicitReactionSolve(HalexImplicitReaction *reaction, double t, double gamma,
                                          const double *b, double *u);
void HalexImplicitReactionFree(HalexImplicitReaction *reaction);
