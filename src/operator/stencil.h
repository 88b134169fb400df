// The one operator type behind diffusion, advection, Jacobians and master equations:
//   (A x)[row, cell] = sum over entries of coefficient[cell] * x[column, cell + offset].
// Coefficients that reach outside the grid's domain are dropped.
#pragma once

#include "grid/grid.h"
#include "operator/coupling.h"
#include "operator/operator.h"

typedef struct {
  int row, column; // fields
  int offset[HALEX_MAX_AXES];
} HalexEntry;

typedef struct HalexStencil HalexStencil;

// Collective. The entries are distinct and the same on all ranks, and start as zeros. The grid must
// outlive the operator, whose member `stencil` the calls below take.
PetscErrorCode HalexStencilCreate(const HalexGrid *grid, int fields, int entry_count,
                                  const HalexEntry entries[], HalexOperator **op);
const HalexGrid *HalexStencilGrid(const HalexStencil *stencil);
void HalexStencilEntries(const HalexStencil *stencil, int *count, const HalexEntry **entries);
// The number of an entry, or -1.
int HalexStencilFind(const HalexStencil *stencil, const HalexEntry *entry);
// The largest offset along each axis.
void HalexStencilReach(const HalexStencil *stencil, PetscInt reach[]);

// Copy one entry's coefficients over the owned cells, in or out. Set is called on all ranks alike. A
// `lasting` coefficient is worth compressing: repeated runs of rows are then stored once, so constant
// coefficients cost no memory traffic.
PetscErrorCode HalexStencilSet(HalexStencil *stencil, int entry, const double values[], bool lasting);
void HalexStencilGet(const HalexStencil *stencil, int entry, double values[]);
// A number that changes whenever this entry is set.
int64_t HalexStencilEntryVersion(const HalexStencil *stencil, int entry);
// Say that the entries with offsets move the spectrum at most this far off the real axis. The entries alone
// cannot tell advection from a rough porosity, which leaves it real.
void HalexStencilCapHeight(HalexStencil *stencil, double height);

// All four are collective and cached, and what they return belongs to the stencil.
// The blocks between different fields, balanced. Fails with HALEX_ERR_RETRY if one is not finite.
PetscErrorCode HalexStencilCouplings(HalexStencil *stencil, const HalexCouplings **couplings);
// For each field, the mean rate at which its own block makes a constant decay.
PetscErrorCode HalexStencilDamping(HalexStencil *stencil, const double **damping);
// The operator on fields that are measured in units of 2^exponents[f]. It is not to be set or destroyed, and
// holds until the stencil changes or this is called again. Its version changes only when its entries do.
PetscErrorCode HalexStencilInUnits(HalexStencil *stencil, const int exponents[], HalexOperator **scaled);
// Likewise with every block multiplied by its balancing factor, which keeps the eigenvalues.
PetscErrorCode HalexStencilBalanced(HalexStencil *stencil, HalexOperator **balanced);

// Sweeps in pieces, for engines that keep several terms in cache. The owned cells are cut into chunks of
// `length` consecutive cells (the last may be shorter), and a chunk reads x at most `lag` chunks away.
// `closed` says that no coefficient reaches another rank or wraps around, on any rank.
typedef struct {
  PetscInt length, count, lag;
  bool closed;
} HalexChunks;
HalexChunks HalexStencilChunks(const HalexStencil *stencil);
// Not collective and not counted: the sweep on chunks first <= c < last of every field, leaving out the
// coefficients that reach another rank or wrap around. All of x must be finite, swept or not.
void HalexStencilSweepChunks(const HalexStencil *stencil, const HalexSweep *sweep, PetscInt first,
                             PetscInt last);
