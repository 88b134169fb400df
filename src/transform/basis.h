// Grid vectors in a real orthonormal basis of waves, on any number of axes and ranks.
//
// A mode is a product of the modes of line.h, one for each axis. In a `skew` basis the periodic axes
// together contribute cas(sum of angle * index) instead, with cas = cos + sin. A constant stencil with the
// symbol s then acts as
//   y[mode] = Re s[mode] x[mode] - Im s[mode] x[opposite[mode]].
#pragma once

#include "grid/grid.h"
#include "transform/line.h"

// The line transform of one field along each axis.
typedef struct {
  HalexLineKind axes[HALEX_MAX_AXES];
} HalexFieldKind;

typedef struct {
  HalexArena arena;
  const HalexGrid *grid;       // borrowed
  const HalexFieldKind *kinds; // of each field
  bool skew;
  HalexBox modes;     // this rank's, counted from 0; it may be empty
  HalexLayout layout; // of a vector of modes, whose size on this rank may differ from a grid vector's
  PetscInt *opposite; // if skew: within a field, the mode with the opposite periodic angles
  bool balanced;      // the two sizes agree on every rank
  struct HalexBasisPlan *plan;
} HalexBasis;

// Collective. Replaces *basis, which starts as NULL, unless it is the one asked for already. A skew basis is
// HALEX_LINE_PERIODIC along every axis that wraps, whatever `kinds` says.
PetscErrorCode HalexBasisUpdate(const HalexGrid *grid, int fields, const HalexFieldKind kinds[], bool skew,
                                HalexBasis **basis);

void HalexBasisDestroy(HalexBasis **basis);

// Collective. From cells to modes, or back. `out` may be `in` if the basis is balanced.
PetscErrorCode HalexBasisTransform(HalexBasis *basis, bool forward, const double *in, double *out);

// Collective, and not counted. The same for one field, whose values alone the arrays hold.
PetscErrorCode HalexBasisTransformField(const HalexBasis *basis, int field, bool forward, const double *in,
                                        double *out);

// Collective. Shuffle a vector of modes into an array of the size of a grid vector, or back.
PetscErrorCode HalexBasisBalance(HalexBasis *basis, bool forward, const double *in, double *out);

// The largest wave number, over the axes, of each of a field's modes.
void HalexBasisWaveNumbers(const HalexBasis *basis, int field, double numbers[]);
