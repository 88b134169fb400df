// The machine code of a HalexProgram: formulas over one run of cells, with an array for each input and
// output.
#pragma once

#include "formula/machine/code.h"
#include "formula/walk.h"

// Lowered formulas, as the program has numbered their parts.
typedef struct {
  HalexPool *pool;
  HalexWalk walk;
  const int *numbers; // for each visit that is uniform or a symbol: its number among the uniforms or inputs
  int input_count, output_count;
  const HalexExpr *outputs;
} HalexBlockFormulas;

// Its arrays are the inputs, the outputs and the uniform values, in that order. With `add` it adds to the
// outputs. *code may be NULL, as with HalexMachineCodeCreate.
PetscErrorCode HalexBlockCodeCreate(const HalexBlockFormulas *formulas, bool add, HalexMachineCode **code);
