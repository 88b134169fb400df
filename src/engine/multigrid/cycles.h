// One solve in progress, as the plain cycles of solve.c and the Krylov method of bicgstab.c share it.
#pragma once

#include "engine/multigrid/hierarchy.h"

typedef struct {
  HalexMultigrid *multigrid;
  const HalexMultigridSolve *solve;
  float shift;
  int sweeps;    // on the finest level
  int last;      // the coarsest level in use
  double hiding; // the factor by which the error may exceed a cycle's correction
  double cycle_cost;
  double sizes[HALEX_MULTIGRID_MOST_FIELDS]; // of x, as root mean squares in the units of the levels
} HalexCycles;

// Those that return a code are collective.

// The first half of a cycle on the finest level.
PetscErrorCode HalexCyclesDescend(const HalexCycles *cycles, bool from_zero);
// The rest of a cycle, and if it `goes_on` the first half of the next in the same pass. `squares` may be
// NULL.
PetscErrorCode HalexCyclesAscend(const HalexCycles *cycles, bool goes_on, double squares[][2]);
// The error that is allowed in a field, in the units of the levels.
double HalexCyclesAllowed(const HalexCycles *cycles, int field);
// An error in units of what is allowed. It is infinite for a NaN.
double HalexCyclesExcess(const HalexCycles *cycles, int field, double error);
// BiCGStab. It goes on from the finest x, and leaves the solution there.
PetscErrorCode HalexCyclesAccelerate(HalexCycles *cycles, bool *converged);
