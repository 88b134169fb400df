// The formulas of a stretch as a list of operations on vectors, each of about one instruction. An operation
// is also the value that it gives, and names its operands by their places in the list.
#pragma once

#include "formula/machine/calls.h"
#include "formula/machine/code.h"
#include "formula/machine/x86.h"

typedef enum {
  HALEX_OPERATION_LOAD,   // from `address`; this waits until the value is needed
  HALEX_OPERATION_STORE,  // operands[0] to `address`
  HALEX_OPERATION_UNARY,  // `opcode` of one operand
  HALEX_OPERATION_BINARY, // of two
  HALEX_OPERATION_FUSED,  // of the product of two, and a third
  HALEX_OPERATION_SELECT, // operands[2] where `predicate` holds of the first two, and elsewhere operands[3]
  HALEX_OPERATION_CALL    // `call` of one or two
} HalexOperationKind;

#define HALEX_MOST_OPERANDS 4
typedef struct {
  HalexOperationKind kind;
  int operand_count, operands[HALEX_MOST_OPERANDS];
  HalexVectorOpcode opcode;
  HalexPredicate predicate;
  HalexAddress address;
  HalexVectorCall call;
  int function;
  int last_use; // the last operation that reads this one
} HalexOperation;

typedef struct {
  int count;
  HalexOperation *items;
} HalexOperations;

// The constants of all stretches. They are one more array, after those of the task.
typedef struct {
  HalexArena *arena;
  int count;
  double *values;
} HalexConstants;

// The operations live in `arena`.
PetscErrorCode HalexOperationsTranslate(const HalexMachineTask *task, const HalexStretch *stretch, int lanes,
                                        HalexConstants *constants, HalexArena *arena,
                                        HalexOperations *operations);

// Whether an operation loads a value that is the same throughout a run.
static inline bool HalexOperationIsInvariant(const HalexOperation *operation)
{
  return operation->kind == HALEX_OPERATION_LOAD && operation->address.varies == HALEX_VARIES_BY_RUN;
}
