// Instruction selection: cover a graph with the patterns of the instruction set.
#pragma once

#include "formula/instructions.h"
#include "formula/walk.h"

// How one node is computed at every cell. Operands are positions in the walk.
typedef struct {
  bool needed; // as an array; otherwise it is uniform, or computed within other instructions
  HalexCode code;
  int operand_count;
  int operands[HALEX_MAX_OPERANDS];
  bool uniform[HALEX_MAX_OPERANDS]; // the operand is read as one number
} HalexChoice;

// One choice per visit, in the walk's arena. A varying symbol is an input and gets no code.
PetscErrorCode HalexInstructionsSelect(HalexWalk *walk, int root_count, const int roots[],
                                       HalexChoice **choices);
