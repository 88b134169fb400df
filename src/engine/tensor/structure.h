// What the entries of a stencil say about splitting it along axes.
#pragma once

#include "operator/stencil.h"

// "x" or "(x, y)"
typedef struct {
  char text[100];
} HalexAxisNames;
HalexAxisNames HalexAxisSetNames(const HalexGrid *grid, HalexAxisSet set);

// The signed and the absolute sums of one field's rows, over the owned cells.
void HalexStencilSumRows(const HalexOperator *op, int field, double *scratch, double *sums, double *sizes);

// Collective. Whether A B = B A to round-off in every row, for two stencils on one grid.
PetscErrorCode HalexStencilsCommute(HalexOperator *a, HalexOperator *b, bool *commute);

// Collective. The largest |D_ab| / sqrt(D_aa D_bb) for a pair of axes, where D is the diffusion tensor that
// the stencil stands for. It is never 0, and exceeds 1 unless the stencil is elliptic in that pair.
PetscErrorCode HalexStencilCorrelation(const HalexOperator *op, HalexAxisSet pair, double *correlation);
