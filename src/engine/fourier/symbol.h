// The eigenvalues of a constant stencil, mode by mode.
#pragma once

#include "operator/stencil.h"
#include "transform/basis.h"

// The widest stencil that the Fourier engines take.
enum { HALEX_FOURIER_REACH = 8 };

// One term of a constant stencil.
typedef struct {
  HalexEntry entry;
  double value;
} HalexWeight;

// A constant stencil. A zeroed one is empty.
typedef struct {
  int count;
  HalexWeight *items; // with distinct entries
} HalexWeights;

// The number of the term with this entry, or -1.
int HalexWeightsFind(const HalexWeights *terms, const HalexEntry *entry);

// Add to the value of an entry's term, which is created if need be.
PetscErrorCode HalexWeightsAdd(HalexArena *arena, HalexWeights *terms, const HalexEntry *entry, double value);

// The sum of the magnitudes in one block.
double HalexWeightsNorm(const HalexWeights *terms, int row, int column);

// The symbol of one block on this rank's modes of the row's field. Along an axis with walls, and in a basis
// that is not skew, it is that of the stencil's even part. `imaginary` is written only in a skew basis.
// Offsets may be up to twice HALEX_FOURIER_REACH.
PetscErrorCode HalexSymbolFill(const HalexBasis *basis, const HalexWeights *terms, int row, int column,
                               double real[], double imaginary[]);

// The rest take terms that are derivatives, with their orders along the axes in place of the offsets.

// The sum of those orders.
int HalexDerivativeOrder(const HalexEntry *entry);

// Whether the total order of some term is even, for parity 0, or odd.
bool HalexDerivativesHaveParity(const HalexWeights *terms, int parity);

// The exact symbol of one block. Orders are even along an axis with walls, and in a basis that is not skew.
// An array that is NULL is left out.
PetscErrorCode HalexSymbolFillDerivatives(const HalexBasis *basis, const HalexWeights *terms, int row,
                                          int column, double real[], double imaginary[]);
