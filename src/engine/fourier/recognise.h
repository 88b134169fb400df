// Proving that a stencil is a constant one, folded at its walls, and so diagonal in a basis of waves.
#pragma once

#include "engine/fourier/symbol.h"

enum { HALEX_FOURIER_MOST_COUPLED = 8 };

typedef struct HalexDiagonalForm {
  const char *refusal; // NULL, or why there is no such basis; the rest is then meaningless
  const HalexGrid *grid;
  int *groups;           // for each field, the first of those that are coupled with it
  HalexFieldKind *kinds; // for each field
  bool skew;             // the stencil is not even along some periodic axis
  HalexWeights terms;    // the stencil before folding
  bool of_derivatives;   // the terms are no stencil but exact derivatives, as in symbol.h
} HalexDiagonalForm;

// Collective. Every coefficient in every cell is compared with the form, and must agree to round-off. An
// operator that brings its own form is taken at its word.
PetscErrorCode HalexDiagonalFormFind(HalexArena *arena, const HalexOperator *op, HalexDiagonalForm *form);
