// A stencil operator as a sum of commuting parts, each of which couples cells along a few axes only.
#pragma once

#include "engine/tensor/structure.h"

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
