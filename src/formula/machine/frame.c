#include "formula/machine/frame.h"

// A stretch of several vectors counts so many times one that has a single vector.
enum { LOOP_WEIGHT = 8 };
// An instruction may need registers for so many operands that are not yet in one.
enum { SPARE_VECTORS = 2 };

typedef struct {
  HalexAddress address;
  int uses;
} InvariantUse;

static bool same_address(const HalexAddress *a, const HalexAddress *b)
{
  return a->array == b->array && a->offset == b->offset && a->varies == b->varies;
}

int HalexFramePinned(const HalexFrame *frame, const HalexAddress *address)
{
  for (int k = 0; k < frame->pinned_count; k++)
    if (same_address(&frame->pinned[k], address))
      return k;
  return HALEX_NO_REGISTER;
}

static int weight_of(const HalexStretch *stretch)
{
  return stretch->vectors == 1 ? 1 : LOOP_WEIGHT;
}

// The most values that are wanted in registers at once, apart from invariant ones. A call keeps no register.
static PetscErrorCode find_pressure(const HalexOperations *operations, HalexArena *arena, int *pressure)
{
  bool *is_live;
  PetscCall(HalexArenaNew(arena, operations->count, &is_live));
  int live = 0;
  for (int k = 0; k < operations->count; k++) {
    const HalexOperation *operation = &operations->items[k];
    for (int j = 0; j < operation->operand_count; j++) {
      const int operand = operation->operands[j];
      const HalexOperation *source = &operations->items[operand];
      const bool lives_on = source->last_use > k && !HalexOperationIsInvariant(source);
      live += lives_on - is_live[operand];
      is_live[operand] = lives_on;
    }

    is_live[k] = operation->kind != HALEX_OPERATION_LOAD && operation->kind != HALEX_OPERATION_STORE;
    live += is_live[k];
    *pressure = PetscMax(*pressure, operation->kind == HALEX_OPERATION_CALL ? HALEX_MOST_VECTORS : live);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode count_invariants(const HalexOperations *operations, int weight, HalexArena *arena,
                                       int *count, InvariantUse **uses)
{
  for (int k = 0; k < operations->count; k++) {
    const HalexOperation *operation = &operations->items[k];
    if (!HalexOperationIsInvariant(operation))
      continue;

    int known = 0;
    while (known < *count && !same_address(&(*uses)[known].address, &operation->address))
      known++;
    if (known == *count) {
      PetscCall(HalexArenaGrow(arena, *count, uses));
      (*uses)[(*count)++].address = operation->address;
    }
    (*uses)[known].uses += weight;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode pin_invariants(const HalexMachineTask *task, const HalexOperations operations[],
                                     HalexArena *arena, HalexFrame *frame)
{
  int pressure = 0;
  int count = 0;
  InvariantUse *uses = NULL;
  for (int s = 0; s < task->stretch_count; s++) {
    PetscCall(find_pressure(&operations[s], arena, &pressure));
    PetscCall(count_invariants(&operations[s], weight_of(&task->stretches[s]), arena, &count, &uses));
  }

  const int room = HALEX_FREE_VECTORS(frame->assembly.is_wide) - pressure - SPARE_VECTORS;
  while (uses && frame->pinned_count < PetscMin(room, count)) {
    InvariantUse *best = uses;
    for (int k = 1; k < count; k++)
      if (uses[k].uses > best->uses)
        best = &uses[k];
    frame->pinned[frame->pinned_count++] = best->address;
    best->uses = 0;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode choose_bases(const HalexMachineTask *task, const HalexOperations operations[],
                                   HalexArena *arena, HalexFrame *frame)
{
  static const HalexRegister registers[] = {HALEX_RAX, HALEX_RCX, HALEX_RDX, HALEX_RSI, HALEX_RDI,
                                            HALEX_R8,  HALEX_R9,  HALEX_R10, HALEX_R14, HALEX_R15};
  int *uses;
  PetscCall(HalexArenaNew(arena, frame->array_count, &uses));
  for (int s = 0; s < task->stretch_count; s++) {
    for (int k = 0; k < operations[s].count; k++) {
      const HalexOperation *operation = &operations[s].items[k];
      if (operation->kind <= HALEX_OPERATION_STORE && HalexFramePinned(frame, &operation->address) < 0)
        uses[operation->address.array] += weight_of(&task->stretches[s]);
    }
  }

  PetscCall(HalexArenaNew(arena, frame->array_count, &frame->bases));
  for (int array = 0; array < frame->array_count; array++)
    frame->bases[array] = HALEX_NO_REGISTER;
  for (int r = 0; r < HALEX_COUNT(registers); r++) {
    int best = 0;
    for (int array = 1; array < frame->array_count; array++)
      if (uses[array] > uses[best])
        best = array;
    if (uses[best] > 0)
      frame->bases[best] = registers[r];
    uses[best] = 0;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexFramePlan(const HalexMachineTask *task, const HalexOperations operations[],
                              HalexArena *arena, HalexFrame *frame)
{
  frame->array_count = task->array_count + 1;
  frame->is_ragged = task->is_ragged;
  frame->slots = HALEX_FIRST_SLOT;
  PetscCall(pin_invariants(task, operations, arena, frame));
  return choose_bases(task, operations, arena, frame);
}

HalexOperand HalexFrameOperand(HalexFrame *frame, const HalexAddress *address)
{
  HalexRegister base = frame->bases[address->array];
  if (base == HALEX_NO_REGISTER) {
    base = HALEX_REGISTER_SCRATCH;
    HalexX86Integer(&frame->assembly, HALEX_X86_MOVE, base, HalexFrameArray(address->array));
  }

  const int64_t bytes = address->offset * (int64_t)sizeof(double);
  frame->is_too_far |= bytes != (int32_t)bytes;
  HalexOperand operand = HalexInMemory(base, (int32_t)bytes);
  if (address->varies == HALEX_VARIES_BY_CELL)
    operand.index = HALEX_REGISTER_COLUMN;
  return operand;
}

void HalexFrameLoadBases(HalexFrame *frame)
{
  for (int array = 0; array < frame->array_count; array++)
    if (frame->bases[array] != HALEX_NO_REGISTER)
      HalexX86Integer(&frame->assembly, HALEX_X86_MOVE, frame->bases[array], HalexFrameArray(array));
}

void HalexFrameLoadMask(HalexFrame *frame)
{
  HalexAssembly *assembly = &frame->assembly;
  const HalexOperand mask = HalexInMemory(HALEX_REGISTER_ARGUMENTS, offsetof(HalexMachineArguments, mask));
  if (!frame->is_ragged)
    return;
  if (assembly->is_wide)
    HalexX86LoadMask(assembly, HALEX_RAGGED_MASK(true), mask);
  else
    HalexX86Vector(assembly,
                   (HalexVectorInstruction){HALEX_X86_LOAD, HALEX_RAGGED_MASK(false), .second = mask});
}
