// The transport terms of a model as polynomials in d/dx, with constant coefficients, of pointwise formulas.
// A basis of waves makes each such polynomial one number for each mode.
#pragma once

#include "engine/fourier/symbol.h"
#include "model/model.h"
#include "operator/system.h"

typedef enum {
  HALEX_SPECTRAL_POLYNOMIAL,
  HALEX_SPECTRAL_GRADIENT, // these two are those of flux.h, and are never outer derivatives
  HALEX_SPECTRAL_DIVERGENCE
} HalexSpectralOperation;

// P(d/dx) argument. The offsets of the polynomial's entries are the orders of the derivatives, and both their
// row and their column are `field`.
typedef struct {
  int field; // in whose equation it stands, and whose walls it has
  HalexParts part;
  HalexExpr argument;
  HalexWeights polynomial;
  HalexSpectralOperation operation;
  int axis; // of a gradient or a divergence, which has no polynomial
} HalexSpectralDerivative;

typedef struct {
  int count;
  HalexSpectralDerivative *items;
} HalexSpectralDerivatives;

typedef struct {
  // Derivatives that stand inside formulas. Number k is read as the field field_count + k, by later ones and
  // by the outer ones.
  HalexSpectralDerivatives inner;
  // Their sum is the transport. The argument of one in a linear part is a field.
  HalexSpectralDerivatives outer;
  HalexFieldKind *kinds; // the basis of each field
  bool skew;             // some derivative is of odd order along an axis
  bool has_value_walls;  // so that something may cross them
} HalexSpectralExpansion;

// Whether a polynomial is a constant, which needs no transform.
static inline bool HalexSpectralIsOrderZero(const HalexWeights *polynomial)
{
  return polynomial->count == 1 && HalexDerivativeOrder(&polynomial->items[0].entry) == 0;
}

// Not collective. Refuses, with the cause and the place, a problem that waves cannot discretise.
PetscErrorCode HalexSpectralExpand(const HalexModel *model, HalexArena *arena,
                                   HalexSpectralExpansion *expansion);
