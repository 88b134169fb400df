// The function around the bodies of the stretches, by the System V calling convention, and the memory that it
// runs from. That memory is never writable and executable at once. No text of the user's reaches the code:
// it is made from the operations of the parsed formulas, and even their constants stay outside, as data.
#include "formula/machine/code.h"

#include "base/simd.h"
#include "formula/machine/frame.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
  // A longer loop would not stay in the instruction cache, and the interpreter is then no slower.
  MOST_OPERATIONS = 4000,
  MOST_SLOTS = 1000,         // which bounds the use of the stack
  BYTES_PER_OPERATION = 100, // generous, and all that is not written stays untouched
  BYTES_PER_ARRAY = 32,
  BYTES_AROUND = 1024
};

struct HalexMachineCode {
  HalexArena arena;
  int lanes;
  int fixed_vectors; // in the stretches that are not HALEX_REST_OF_ROW
  HalexMachineArguments *arguments;
  void *memory;
  size_t size;
  void (*function)(HalexMachineArguments *arguments);
};

typedef enum { PERMISSION_UNKNOWN, PERMISSION_GIVEN, PERMISSION_REFUSED } MachinePermission;
static MachinePermission by_user, by_system;

static void *map_memory(size_t size)
{
  void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return memory == MAP_FAILED ? NULL : memory;
}

static MachinePermission ask_system(void)
{
  void *memory = map_memory(1);
  const bool given = memory && mprotect(memory, 1, PROT_READ | PROT_EXEC) == 0;
  if (memory)
    munmap(memory, 1);
  return given ? PERMISSION_GIVEN : PERMISSION_REFUSED;
}

void HalexMachineAllow(bool allowed)
{
  by_user = allowed ? PERMISSION_GIVEN : PERMISSION_REFUSED;
}

int HalexMachineLanes(void)
{
  if (by_user == PERMISSION_UNKNOWN) {
    const char *wish = getenv("HALEX_FORMULAS");
    HalexMachineAllow(!wish || strcmp(wish, "interpreted") != 0);
  }
  if (by_user == PERMISSION_REFUSED || HalexSimdGet() == HALEX_SIMD_PLAIN)
    return 0;

  if (by_system == PERMISSION_UNKNOWN)
    by_system = ask_system();
  if (by_system == PERMISSION_REFUSED)
    return 0;
  return HalexSimdGet() == HALEX_SIMD_AVX512 ? HALEX_MOST_LANES : HALEX_MOST_LANES / 2;
}

static HalexOperand argument(size_t offset)
{
  return HalexInMemory(HALEX_REGISTER_ARGUMENTS, (int32_t)offset);
}

static PetscErrorCode write_stretch(HalexFrame *frame, int vectors, const HalexOperations *operations,
                                    bool masked, HalexArena *scratch)
{
  HalexAssembly *assembly = &frame->assembly;
  const HalexOperand countdown = HalexInRegister(HALEX_REGISTER_COUNTDOWN);
  if (vectors == HALEX_REST_OF_ROW) {
    HalexX86Integer(assembly, HALEX_X86_MOVE, HALEX_REGISTER_COUNTDOWN,
                    argument(offsetof(HalexMachineArguments, rest)));
    HalexX86Immediate(assembly, HALEX_X86_PLUS, countdown, 0);
    HalexX86Jump(assembly, HALEX_X86_IF_ZERO, 0);
  } else if (vectors > 1) {
    HalexX86Set(assembly, HALEX_REGISTER_COUNTDOWN, (uint64_t)vectors);
  }

  const size_t top = assembly->size;
  const int vector_bytes = assembly->is_wide ? HALEX_SLOT_BYTES : HALEX_SLOT_BYTES / 2;
  PetscCall(HalexFrameWriteBody(frame, operations, masked, scratch));
  HalexX86Immediate(assembly, HALEX_X86_PLUS, HalexInRegister(HALEX_REGISTER_COLUMN), vector_bytes);
  if (vectors == 1)
    return PETSC_SUCCESS;

  HalexX86Immediate(assembly, HALEX_X86_MINUS, countdown, 1);
  HalexX86Jump(assembly, HALEX_X86_UNLESS_ZERO, top);
  if (vectors == HALEX_REST_OF_ROW)
    HalexX86Patch(assembly, top, (int32_t)(assembly->size - top));
  return PETSC_SUCCESS;
}

static PetscErrorCode write_rows(const HalexMachineTask *task, const HalexOperations operations[],
                                 HalexFrame *frame, HalexArena *scratch)
{
  HalexAssembly *assembly = &frame->assembly;
  const size_t top = assembly->size;
  HalexFrameLoadBases(frame);
  HalexX86Integer(assembly, HALEX_X86_CLEAR, HALEX_REGISTER_COLUMN, HalexInRegister(HALEX_REGISTER_COLUMN));
  for (int s = 0; s < task->stretch_count; s++) {
    const bool masked = task->is_ragged && s == task->stretch_count - 1;
    PetscCall(write_stretch(frame, task->stretches[s].vectors, &operations[s], masked, scratch));
  }
  if (!task->pitches)
    return PETSC_SUCCESS;

  for (int array = 0; array < task->array_count; array++) {
    const int64_t bytes = task->pitches[array] * (int64_t)sizeof(double);
    frame->is_too_far |= bytes != (int32_t)bytes;
    if (bytes != 0)
      HalexX86Immediate(assembly, HALEX_X86_PLUS, HalexFrameArray(array), (int32_t)bytes);
  }
  HalexX86Immediate(assembly, HALEX_X86_MINUS, argument(offsetof(HalexMachineArguments, rows)), 1);
  HalexX86Jump(assembly, HALEX_X86_UNLESS_ZERO, top);
  return PETSC_SUCCESS;
}

static PetscErrorCode write_function(const HalexMachineTask *task, const HalexOperations operations[],
                                     HalexFrame *frame, HalexArena *scratch)
{
  static const HalexRegister saved[] = {HALEX_RBX, HALEX_RBP, HALEX_R12, HALEX_R13, HALEX_R14, HALEX_R15};
  HalexAssembly *assembly = &frame->assembly;
  const HalexOperand stack = HalexInRegister(HALEX_RSP);
  HalexX86Enter(assembly);
  for (int k = 0; k < HALEX_COUNT(saved); k++)
    HalexX86Push(assembly, saved[k]);
  HalexX86Integer(assembly, HALEX_X86_MOVE, HALEX_REGISTER_ARGUMENTS, HalexInRegister(HALEX_RDI));
  HalexX86Integer(assembly, HALEX_X86_MOVE, HALEX_REGISTER_OLD_STACK, stack);
  HalexX86Immediate(assembly, HALEX_X86_BITWISE_AND, stack, -HALEX_SLOT_BYTES);
  HalexX86Immediate(assembly, HALEX_X86_MINUS, stack, 0);
  const size_t after_reserving = assembly->size;

  HalexFrameLoadMask(frame);
  HalexFrameLoadBases(frame);
  for (int reg = 0; reg < frame->pinned_count; reg++) {
    const HalexOperand source = HalexFrameOperand(frame, &frame->pinned[reg]);
    HalexX86Vector(assembly, (HalexVectorInstruction){HALEX_X86_BROADCAST, reg, .second = source});
  }
  PetscCall(write_rows(task, operations, frame, scratch));

  HalexX86Patch(assembly, after_reserving, frame->slots * HALEX_SLOT_BYTES);
  HalexX86Integer(assembly, HALEX_X86_MOVE, HALEX_RSP, HalexInRegister(HALEX_REGISTER_OLD_STACK));
  for (int k = HALEX_COUNT(saved) - 1; k >= 0; k--)
    HalexX86Pop(assembly, saved[k]);
  HalexX86Return(assembly);
  return PETSC_SUCCESS;
}

// Leaves `function` NULL if the task is too large.
static PetscErrorCode build(const HalexMachineTask *task, HalexMachineCode *code, HalexArena *scratch)
{
  HalexOperations *operations;
  HalexConstants constants = {.arena = &code->arena};
  PetscCall(HalexArenaNew(scratch, task->stretch_count, &operations));
  size_t capacity = BYTES_AROUND + BYTES_PER_ARRAY * (size_t)task->array_count;
  for (int s = 0; s < task->stretch_count; s++) {
    PetscCall(HalexOperationsTranslate(task, &task->stretches[s], code->lanes, &constants, scratch,
                                       &operations[s]));
    if (operations[s].count > MOST_OPERATIONS)
      return PETSC_SUCCESS;
    capacity += BYTES_AROUND + BYTES_PER_OPERATION * (size_t)operations[s].count;
    code->fixed_vectors += PetscMax(task->stretches[s].vectors, 0);
  }

  code->memory = map_memory(capacity);
  code->size = capacity;
  HalexFrame frame = {.assembly = {code->lanes == HALEX_MOST_LANES, 0, capacity, code->memory}};
  if (!code->memory)
    return PETSC_SUCCESS;
  PetscCall(HalexFramePlan(task, operations, scratch, &frame));
  PetscCall(write_function(task, operations, &frame, scratch));
  if (frame.assembly.size > capacity || frame.is_too_far || frame.slots > MOST_SLOTS ||
      mprotect(code->memory, capacity, PROT_READ | PROT_EXEC) != 0)
    return PETSC_SUCCESS;

  const size_t bytes = sizeof *code->arguments + (size_t)frame.array_count * sizeof(double *);
  PetscCall(HalexArenaAllocate(&code->arena, 1, bytes, &code->arguments));
  code->arguments->arrays[task->array_count] = constants.values;
  memcpy(&code->function, &code->memory, sizeof code->function);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMachineCodeCreate(const HalexMachineTask *task, HalexMachineCode **code)
{
  *code = NULL;
  if (HalexMachineLanes() == 0)
    return PETSC_SUCCESS;

  PetscCall(HalexObjectNew(code));
  (*code)->lanes = HalexMachineLanes();
  HalexArena scratch = {0};
  const PetscErrorCode status = build(task, *code, &scratch);
  HalexArenaFree(&scratch);
  if (status || !(*code)->function)
    HalexMachineCodeDestroy(code);
  return status;
}

void HalexMachineCodeDestroy(HalexMachineCode **code)
{
  if (!*code)
    return;
  if ((*code)->memory)
    munmap((*code)->memory, (*code)->size);
  HalexArenaFree(&(*code)->arena);
  *code = NULL;
}

void HalexMachineCodeSetLength(HalexMachineCode *code, int64_t length)
{
  HalexMachineArguments *arguments = code->arguments;
  const bool is_wide = code->lanes == HALEX_MOST_LANES;
  const int64_t whole = is_wide ? (length - 1) / HALEX_MOST_LANES : (length - 1) / (HALEX_MOST_LANES / 2);
  const int64_t in_last = length - whole * code->lanes;
  arguments->rest = whole + 1 - code->fixed_vectors;

  if (is_wide)
    arguments->mask[0] = (int64_t)((1U << (unsigned)in_last) - 1);
  for (int lane = 0; !is_wide && lane < code->lanes; lane++)
    arguments->mask[lane] = lane < in_last ? -1 : 0;
}

const double **HalexMachineCodeArrays(HalexMachineCode *code)
{
  return code->arguments->arrays;
}

void HalexMachineCodeRun(HalexMachineCode *code, int64_t rows)
{
  code->arguments->rows = rows;
  code->function(code->arguments);
}
