// A stencil with varying coefficients as each mode sees it. With the coefficients frozen at a cell the
// stencil has a symbol s; over the cells, s has a mean, the centre, and a mean square deviation from it.
#pragma once

#include "engine/fourier/symbol.h"

#include <complex.h>

// A zeroed HalexFrozen is ready. The arrays run over this rank's modes of all fields.
typedef struct {
  HalexBasis *basis;
  int64_t version;               // of the operator
  HalexWork work;                // owns the arrays
  double *centre[2], *spread[2]; // real and imaginary parts; the spread is the square of the radius
  double *wave_numbers;
  double *decay; // about the slowest rate at which a mode dies anywhere; not positive if it does not
} HalexFrozen;

// Collective, for an operator that HalexSurveyRefuses accepts. Does nothing if it has not changed.
PetscErrorCode HalexFrozenUpdate(HalexFrozen *frozen, const HalexOperator *op);
void HalexFrozenFree(HalexFrozen *frozen);

static inline double complex HalexFrozenCentre(const HalexFrozen *frozen, PetscInt mode)
{
  return frozen->centre[0][mode] + I * frozen->centre[1][mode];
}

static inline double complex HalexFrozenSpread(const HalexFrozen *frozen, PetscInt mode)
{
  return frozen->spread[0][mode] + I * frozen->spread[1][mode];
}

// The mode with the opposite periodic angles, in a vector of all fields.
static inline PetscInt HalexFrozenOpposite(const HalexFrozen *frozen, PetscInt mode)
{
  const PetscInt within = mode % frozen->basis->layout.cells;
  return frozen->basis->skew ? mode - within + frozen->basis->opposite[within] : mode;
}
