// A stencil operator as a sum of commuting parts, each of which couples cells along a few axes only.
#pragma once

#include "operator/stencil.h"

typedef unsigned HalexAxisSet; // bit a stands for axis a

enum { HALEX_MOST_PARTS = 20 }; // sets of six axes, none inside another

typedef struct {
  int count;
  HalexAxisSet axes[HALEX_MOST_PARTS];
  HalexOperator *operators[HALEX_MOST_PARTS]; // a single part is the operator itself, borrowed
  bool coupled;                               // it couples fields, and so is left whole
  char obstacle[300];                         // why parts were joined, or empty
} HalexTensorParts;

// Collective. Parts that do not commute are joined, so this succeeds for every stencil.
PetscErrorCode HalexTensorPartsFind(HalexOperator *op, HalexTensorParts *parts);
PetscErrorCode HalexTensorPartsFree(HalexTensorParts *parts);

// Collective. Whether A B = B A to round-off in every row, for two stencils on one grid.
PetscErrorCode HalexStencilsCommute(HalexOperator *a, HalexOperator *b, bool *commute);

HalexAxisSet HalexAxisSetOf(const int offset[HALEX_MAX_AXES]);

static inline bool HalexAxisSetHas(HalexAxisSet set, int axis)
{
  return set >> (unsigned)axis & 1U;
}

// "x" or "(x, y)"
typedef struct {
  char text[100];
} HalexAxisNames;
HalexAxisNames HalexAxisSetNames(const HalexGrid *grid, HalexAxisSet set);
