// The instructions for one vector of cells. Registers are given out in one pass. When none is free, the value
// that is next needed latest gives way (Belady 1966), and is kept on the stack unless it can be loaded again.
#include "formula/machine/frame.h"

enum { NONE = -1 };

typedef struct {
  int reg, slot; // where it is; either may be NONE
} ValuePlace;

typedef struct {
  HalexFrame *frame;
  HalexAssembly *assembly;
  const HalexOperations *operations;
  bool masked;
  int now;                         // the operation at hand
  ValuePlace *places;              // for each operation
  int holders[HALEX_MOST_VECTORS]; // for each register: its value, or NONE
  uint32_t busy;                   // a bit for each register that the operation at hand needs
  bool *slot_is_taken;
} BodyWriter;

static void emit(BodyWriter *self, HalexVectorOpcode opcode, int target, int first, HalexOperand second)
{
  HalexX86Vector(self->assembly, (HalexVectorInstruction){opcode, target, first, .second = second});
}

static HalexOperand slot_operand(int slot)
{
  return HalexInMemory(HALEX_RSP, slot * HALEX_SLOT_BYTES);
}

static int next_use(const BodyWriter *self, int value)
{
  int k = self->now;
  for (; k < self->operations->items[value].last_use; k++)
    for (int j = 0; j < self->operations->items[k].operand_count; j++)
      if (self->operations->items[k].operands[j] == value)
        return k;
  return k;
}

static void vacate(BodyWriter *self, int reg)
{
  const int value = self->holders[reg];
  if (value == NONE)
    return;

  ValuePlace *place = &self->places[value];
  if (place->slot == NONE && self->operations->items[value].kind != HALEX_OPERATION_LOAD) {
    place->slot = HALEX_FIRST_SLOT;
    while (self->slot_is_taken[place->slot])
      place->slot++;
    self->slot_is_taken[place->slot] = true;
    self->frame->slots = PetscMax(self->frame->slots, place->slot + 1);
    emit(self, HALEX_X86_STORE, reg, 0, slot_operand(place->slot));
  }
  place->reg = NONE;
  self->holders[reg] = NONE;
}

static int take_register(BodyWriter *self, int value)
{
  const int count = HALEX_FREE_VECTORS(self->assembly->is_wide);
  int chosen = self->frame->pinned_count;
  while (chosen < count && self->holders[chosen] != NONE)
    chosen++;

  if (chosen == count) {
    int latest = NONE;
    for (int reg = self->frame->pinned_count; reg < count; reg++) {
      const int use = (self->busy >> (unsigned)reg) & 1U ? NONE : next_use(self, self->holders[reg]);
      chosen = use > latest ? reg : chosen;
      latest = PetscMax(use, latest);
    }
    vacate(self, chosen);
  }

  self->holders[chosen] = value;
  self->places[value].reg = chosen;
  self->busy |= 1U << (unsigned)chosen;
  return chosen;
}

// From wherever it is in memory.
static void fetch(BodyWriter *self, int value, int reg)
{
  const HalexAddress *address = &self->operations->items[value].address;
  if (self->places[value].slot != NONE) {
    emit(self, HALEX_X86_LOAD, reg, 0, slot_operand(self->places[value].slot));
    return;
  }

  const HalexOperand source = HalexFrameOperand(self->frame, address);
  if (address->varies != HALEX_VARIES_BY_CELL)
    emit(self, HALEX_X86_BROADCAST, reg, 0, source);
  else if (!self->masked)
    emit(self, HALEX_X86_LOAD, reg, 0, source);
  else if (self->assembly->is_wide)
    HalexX86Vector(self->assembly,
                   (HalexVectorInstruction){HALEX_X86_LOAD, reg, 0, source, HALEX_RAGGED_MASK(true), true});
  else
    emit(self, HALEX_X86_MASKED_LOAD, reg, HALEX_RAGGED_MASK(false), source);
}

static int in_register(BodyWriter *self, int value)
{
  if (self->places[value].reg == NONE)
    fetch(self, value, take_register(self, value));
  self->busy |= 1U << (unsigned)self->places[value].reg;
  return self->places[value].reg;
}

// Whether an instruction had best read it straight from memory.
static bool stays_in_memory(const BodyWriter *self, int value)
{
  const HalexOperation *operation = &self->operations->items[value];
  if (self->places[value].reg != NONE)
    return false;
  if (self->places[value].slot != NONE)
    return true;
  if (operation->address.varies != HALEX_VARIES_BY_CELL)
    return self->assembly->is_wide;
  return operation->last_use == self->now && !self->masked;
}

// The last source of an instruction. No value may be fetched between this and the instruction.
static HalexOperand as_operand(BodyWriter *self, int value)
{
  const HalexAddress *address = &self->operations->items[value].address;
  if (!stays_in_memory(self, value))
    return HalexInRegister(in_register(self, value));
  if (self->places[value].slot != NONE)
    return slot_operand(self->places[value].slot);

  HalexOperand operand = HalexFrameOperand(self->frame, address);
  operand.broadcast = address->varies != HALEX_VARIES_BY_CELL;
  return operand;
}

static bool frees_register(const BodyWriter *self, int value)
{
  return self->operations->items[value].last_use == self->now &&
         self->places[value].reg >= self->frame->pinned_count;
}

// Those of the operands that nothing later reads.
static void release_registers(BodyWriter *self, const HalexOperation *operation)
{
  for (int j = 0; j < operation->operand_count; j++) {
    ValuePlace *place = &self->places[operation->operands[j]];
    if (!frees_register(self, operation->operands[j]))
      continue;
    self->holders[place->reg] = NONE;
    place->reg = NONE;
  }
}

static void release_slots(BodyWriter *self, const HalexOperation *operation)
{
  for (int j = 0; j < operation->operand_count; j++) {
    const int value = operation->operands[j];
    if (self->operations->items[value].last_use == self->now && self->places[value].slot != NONE)
      self->slot_is_taken[self->places[value].slot] = false;
  }
}

static void write_arithmetic(BodyWriter *self, const HalexOperation *operation)
{
  const int *operands = operation->operands;
  const bool commutes = operation->opcode == HALEX_X86_ADD || operation->opcode == HALEX_X86_MULTIPLY;
  const bool swaps = commutes && stays_in_memory(self, operands[0]);

  const int first = operation->operand_count == 2 ? in_register(self, operands[swaps]) : 0;
  const HalexOperand second = as_operand(self, operands[swaps ? 0 : operation->operand_count - 1]);
  release_registers(self, operation);
  emit(self, operation->opcode, take_register(self, self->now), first, second);
}

// The instruction overwrites its third operand, which is therefore copied unless this is its last use.
static void write_fused(BodyWriter *self, const HalexOperation *operation)
{
  const int *operands = operation->operands;
  const int third = operands[2];
  const bool swaps = stays_in_memory(self, operands[0]);
  const int first = in_register(self, operands[swaps]);
  const int other = operands[!swaps];
  if (!stays_in_memory(self, other))
    in_register(self, other);

  int target = self->places[third].reg;
  const bool in_place = frees_register(self, third);
  if (target != NONE)
    self->busy |= 1U << (unsigned)target;
  if (!in_place)
    target = take_register(self, self->now);
  if (!in_place && self->places[third].reg != NONE)
    emit(self, HALEX_X86_LOAD, target, 0, HalexInRegister(self->places[third].reg));
  else if (!in_place)
    fetch(self, third, target);

  emit(self, operation->opcode, target, first, as_operand(self, other));
  release_registers(self, operation);
  self->holders[target] = self->now;
  self->places[self->now].reg = target;
}

static void write_select(BodyWriter *self, const HalexOperation *operation)
{
  const int *operands = operation->operands;
  const int mask = HALEX_CHOICE_MASK(self->assembly->is_wide);
  const int compared = in_register(self, operands[0]);
  emit(self, HALEX_X86_COMPARE, mask, compared, as_operand(self, operands[1]));
  HalexX86Byte(self->assembly, operation->predicate);

  self->busy = 0;
  const int otherwise = in_register(self, operands[3]);
  const HalexOperand chosen = as_operand(self, operands[2]);
  release_registers(self, operation);
  const int target = take_register(self, self->now);
  if (self->assembly->is_wide) {
    HalexX86Vector(self->assembly, (HalexVectorInstruction){HALEX_X86_BLEND_BY_MASK, target, otherwise,
                                                            chosen, .mask = mask});
  } else {
    emit(self, HALEX_X86_BLEND_BY_VECTOR, target, otherwise, chosen);
    HalexX86Byte(self->assembly, (unsigned)mask << 4U);
  }
}

static void write_call(BodyWriter *self, const HalexOperation *operation)
{
  HalexAssembly *assembly = self->assembly;
  for (int j = 0; j < operation->operand_count; j++)
    emit(self, HALEX_X86_STORE, in_register(self, operation->operands[j]), 0, slot_operand(j));
  release_registers(self, operation);
  for (int reg = 0; reg < HALEX_FREE_VECTORS(assembly->is_wide); reg++)
    vacate(self, reg);

  HalexX86Integer(assembly, HALEX_X86_ADDRESS, HALEX_RDI, slot_operand(0));
  HalexX86Set(assembly, HALEX_RSI, (uint64_t)operation->function);
  HalexX86Set(assembly, HALEX_REGISTER_SCRATCH, (uintptr_t)operation->call);
  HalexX86Call(assembly, HALEX_REGISTER_SCRATCH);

  HalexFrameLoadBases(self->frame);
  HalexFrameLoadMask(self->frame);
  emit(self, HALEX_X86_LOAD, take_register(self, self->now), 0, slot_operand(0));
}

static void write_store(BodyWriter *self, const HalexOperation *operation)
{
  const int source = in_register(self, operation->operands[0]);
  const HalexOperand target = HalexFrameOperand(self->frame, &operation->address);
  if (!self->masked)
    emit(self, HALEX_X86_STORE, source, 0, target);
  else if (self->assembly->is_wide)
    HalexX86Vector(self->assembly, (HalexVectorInstruction){HALEX_X86_STORE, source, 0, target,
                                                            .mask = HALEX_RAGGED_MASK(true)});
  else
    emit(self, HALEX_X86_MASKED_STORE, source, HALEX_RAGGED_MASK(false), target);
  release_registers(self, operation);
}

static void write_operation(BodyWriter *self, const HalexOperation *operation)
{
  switch (operation->kind) {
  case HALEX_OPERATION_LOAD:
    self->places[self->now].reg = HalexFramePinned(self->frame, &operation->address);
    break;
  case HALEX_OPERATION_STORE:
    write_store(self, operation);
    break;
  case HALEX_OPERATION_UNARY:
  case HALEX_OPERATION_BINARY:
    write_arithmetic(self, operation);
    break;
  case HALEX_OPERATION_FUSED:
    write_fused(self, operation);
    break;
  case HALEX_OPERATION_SELECT:
    write_select(self, operation);
    break;
  case HALEX_OPERATION_CALL:
    write_call(self, operation);
    break;
  }
}

PetscErrorCode HalexFrameWriteBody(HalexFrame *frame, const HalexOperations *operations, bool masked,
                                   HalexArena *arena)
{
  BodyWriter self = {
      .frame = frame, .assembly = &frame->assembly, .operations = operations, .masked = masked};
  PetscCall(HalexArenaNew(arena, operations->count, &self.places));
  PetscCall(HalexArenaNew(arena, HALEX_FIRST_SLOT + operations->count, &self.slot_is_taken));
  for (int reg = 0; reg < HALEX_MOST_VECTORS; reg++)
    self.holders[reg] = NONE;

  for (; self.now < operations->count; self.now++) {
    self.places[self.now] = (ValuePlace){NONE, NONE};
    self.busy = 0;
    write_operation(&self, &operations->items[self.now]);
    release_slots(&self, &operations->items[self.now]);
  }
  return PETSC_SUCCESS;
}
