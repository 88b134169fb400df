// Expressions compiled to vectorised primitives over blocks of cells. Shared parts are computed once per
// cell, and parts that use only time and scalars once per HalexProgramBind.
#pragma once

#include "formula/expr.h"

// The most cells in one run.
#define HALEX_BLOCK 256

typedef struct HalexProgram HalexProgram;

// Nothing here is collective. The expressions hold no HALEX_OP_DERIVATIVE. The program keeps no pointer to
// them.
PetscErrorCode HalexProgramCreate(int count, const HalexExpr outputs[], HalexProgram **program);
// The same for one that will run often, and so is worth turning into machine code where that can be had.
PetscErrorCode HalexProgramCreateLasting(int count, const HalexExpr outputs[], HalexProgram **program);
void HalexProgramDestroy(HalexProgram **program);

// The symbols that vary from cell to cell, which is all but time and scalars, in the order of `inputs`. The
// program owns the list.
void HalexProgramInputs(const HalexProgram *program, int *count, const HalexSymbol **symbols);
// Set time, and the scalars by index (NULL if there are none). Call before the first run.
void HalexProgramBind(HalexProgram *program, double t, const double scalars[]);
// Evaluate at `count` <= HALEX_BLOCK cells, and store in the outputs or add to them. Arrays need no
// alignment, nothing past `count` is touched, and no output overlaps an input.
void HalexProgramRun(HalexProgram *program, int count, const double *const inputs[], double *const outputs[],
                     bool add);
