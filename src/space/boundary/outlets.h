// Warnings of flow into a side for which the user gave no condition.
#pragma once

#include "formula/expr.h"

// A side of the grid that is closed to a field only by default.
typedef struct {
  int field, axis, side;
  bool is_darcy;
  HalexExpr velocity; // out through the side, in the cells beside it
} HalexOutlet;

// Those still in doubt. All zeros has not looked yet. The list belongs to the arena of its system.
typedef struct {
  bool listed;
  int count;
  HalexOutlet *items;
} HalexOutlets;
