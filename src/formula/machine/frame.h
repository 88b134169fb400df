// What the parts of one piece of machine code agree on: its table of arguments, and the uses of the registers
// and of the stack.
#pragma once

#include "formula/machine/operations.h"

// The one argument of the code. It counts `rows` down, and moves the arrays on from row to row.
typedef struct {
  int64_t rows;
  int64_t rest;    // the number of vectors that HALEX_REST_OF_ROW stands for
  int64_t mask[4]; // of the last vector: a bit for each lane with EVEX, and a word for each with VEX
  const double *arrays[];
} HalexMachineArguments;

// A call keeps the first four.
#define HALEX_REGISTER_ARGUMENTS HALEX_RBX
#define HALEX_REGISTER_OLD_STACK HALEX_RBP
#define HALEX_REGISTER_COLUMN HALEX_R12    // bytes from the start of the row
#define HALEX_REGISTER_COUNTDOWN HALEX_R13 // of the vectors in a stretch
#define HALEX_REGISTER_SCRATCH HALEX_R11

// With EVEX these are mask registers, and with VEX the two highest vector registers.
#define HALEX_RAGGED_MASK(wide) ((wide) ? 1 : 15)
#define HALEX_CHOICE_MASK(wide) ((wide) ? 2 : 14)
#define HALEX_FREE_VECTORS(wide) ((wide) ? 32 : 14)
#define HALEX_MOST_VECTORS 32

// The stack holds the HalexCallArguments, and then the values that have no room in the registers.
#define HALEX_SLOT_BYTES 64
#define HALEX_FIRST_SLOT ((int)(sizeof(HalexCallArguments) / HALEX_SLOT_BYTES))

typedef struct {
  HalexAssembly assembly;
  int array_count;      // with the constants
  HalexRegister *bases; // for each array: the register that points to its present row, if there is one
  // The values that stay in vector registers 0, 1, ... throughout.
  int pinned_count;
  HalexAddress pinned[HALEX_MOST_VECTORS];
  bool is_ragged;
  int slots;       // of the stack
  bool is_too_far; // some offset does not fit an instruction
} HalexFrame;

// Give out the registers for arrays and for invariant values to those that the stretches use most.
PetscErrorCode HalexFramePlan(const HalexMachineTask *task, const HalexOperations operations[],
                              HalexArena *arena, HalexFrame *frame);
// The register of a pinned value, or HALEX_NO_REGISTER.
int HalexFramePinned(const HalexFrame *frame, const HalexAddress *address);

// The rest write instructions.

static inline HalexOperand HalexFrameArray(int array)
{
  const size_t offset = offsetof(HalexMachineArguments, arrays) + (size_t)array * sizeof(double *);
  return HalexInMemory(HALEX_REGISTER_ARGUMENTS, (int32_t)offset);
}

// The operand for an address, which may rely on the scratch register.
HalexOperand HalexFrameOperand(HalexFrame *frame, const HalexAddress *address);
// These come at the start, and after a call.
void HalexFrameLoadBases(HalexFrame *frame);
void HalexFrameLoadMask(HalexFrame *frame);
// The operations for one vector of cells. With `masked`, it is the ragged one.
PetscErrorCode HalexFrameWriteBody(HalexFrame *frame, const HalexOperations *operations, bool masked,
                                   HalexArena *arena);
