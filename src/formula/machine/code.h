// Formulas as machine code for x86-64 with AVX2 or AVX-512. Making it takes microseconds and needs no
// compiler and no file, so that every run has it from its first step, on every node. The interpreter of
// formula/instructions.h is the reference, and stands in wherever there is no machine code.
//
// The code sweeps some rows of cells, a vector of HalexMachineLanes cells at a time.
#pragma once

#include "formula/expr.h"

typedef struct HalexMachineCode HalexMachineCode;

typedef enum {
  HALEX_VARIES_BY_CELL,
  HALEX_VARIES_BY_ROW,
  HALEX_VARIES_BY_RUN // its array has a pitch of 0
} HalexVariation;

// The value for cell i of row j is arrays[array][offset + j * pitches[array] + i], without the i unless it
// varies by cell.
typedef struct {
  int array;
  int64_t offset;
  HalexVariation varies;
} HalexAddress;

// Consecutive vectors of a row that have the same formulas.
typedef struct {
  int vectors; // or HALEX_REST_OF_ROW, in one stretch at most
  int count;
  const HalexExpr *formulas; // lowered; see formula/lower.h
  const HalexAddress *targets;
} HalexStretch;
#define HALEX_REST_OF_ROW (-1)

typedef struct {
  int array_count;
  const int64_t *pitches; // for each array, from one row to the next; or NULL for a single row
  int stretch_count;
  const HalexStretch *stretches;
  // The last stretch is one vector that the row may not fill. Nothing past the end of the row is touched.
  bool is_ragged;
  // All results are formed before any is stored, among so many consecutive formulas. A target may be read
  // only by the formulas of its own group and of earlier ones.
  int group;
  // Says where the value of a node is, if it is not to be computed. It must know every symbol.
  bool (*locate)(HalexExpr node, const void *context, HalexAddress *address);
  const void *context;
} HalexMachineTask;

// Nothing here is collective.

// The cells in a vector, or 0 if there is no machine code: the processor lacks the instructions, the system
// forbids new code, or the environment has HALEX_FORMULAS=interpreted.
int HalexMachineLanes(void);
// Overrules HALEX_FORMULAS from now on.
void HalexMachineAllow(bool allowed);

// *code is NULL if there is no machine code, or the task is too large for it to pay.
PetscErrorCode HalexMachineCodeCreate(const HalexMachineTask *task, HalexMachineCode **code);
void HalexMachineCodeDestroy(HalexMachineCode **code);
// The number of cells in a row, for the runs to come.
void HalexMachineCodeSetLength(HalexMachineCode *code, int64_t length);
// The table of arrays, to be filled in before each run. They need no alignment.
const double **HalexMachineCodeArrays(HalexMachineCode *code);
void HalexMachineCodeRun(HalexMachineCode *code, int64_t rows);
