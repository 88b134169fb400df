// The functions that machine code calls for what has no instruction.
#pragma once

#include "formula/expr.h"

// The arguments of one vector. The result takes the place of the first.
#define HALEX_MOST_LANES 8
typedef struct {
  double first[HALEX_MOST_LANES], second[HALEX_MOST_LANES];
} HalexCallArguments;

// `function` is that of the node.
typedef void (*HalexVectorCall)(HalexCallArguments *arguments, int function);

// For a node of HALEX_OP_POWER, HALEX_OP_RANDOM or HALEX_OP_FUNCTION, and 4 or 8 lanes.
HalexVectorCall HalexVectorCallOf(HalexExpr node, int lanes);
