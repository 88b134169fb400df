// What each kind of boundary means to the discretisation.
#pragma once

#include "model/model.h"

typedef struct {
  // The relation a u + b du/dn = g from which the field's value and slope on the wall, and its ghost cells,
  // are worked out.
  HalexBoundary (*closure)(HalexPool *pool, const HalexBoundary *given);
  bool blocks_transport;  // the terms of the field's equation carry nothing through the wall
  bool prescribes_inflow; // g is the amount that enters per unit area and time
} HalexBoundaryType;

const HalexBoundaryType *HalexBoundaryTypeOf(HalexBoundaryKind kind);
