// An instruction is a prefix, an opcode, and the bytes ModRM, SIB and displacement for its operands. Register
// numbers have their low three bits in ModRM or SIB, and the higher ones in the prefix.
#include "formula/machine/x86.h"

enum {
  PREFIX_66 = 1,       // marks instructions on doubles
  WITH_SIB = 4,        // in ModRM, as the base; in SIB, as the index, it stands for none
  DISPLACED_32 = 0x80, // in ModRM: memory with a displacement of four bytes
  REGISTER_DIRECT = 0xc0
};

void HalexX86Byte(HalexAssembly *assembly, unsigned byte)
{
  if (assembly->size < assembly->capacity)
    assembly->bytes[assembly->size] = (uint8_t)byte;
  assembly->size++;
}

static void put_number(HalexAssembly *assembly, uint64_t number, unsigned bytes)
{
  for (unsigned k = 0; k < bytes; k++)
    HalexX86Byte(assembly, (unsigned)(number >> (8 * k)));
}

static unsigned bit(int number, unsigned place)
{
  return ((unsigned)number >> place) & 1U;
}

static unsigned low_bits(int number)
{
  return (unsigned)number & 7U;
}

// The bits R, X and B, which extend the register, the index and the base.
static unsigned extensions(int reg, HalexOperand operand)
{
  unsigned x = bit(operand.number, 4);
  if (operand.index != HALEX_NO_REGISTER)
    x = bit(operand.index, 3);
  return bit(reg, 3) << 2U | x << 1U | bit(operand.number, 3);
}

static void put_operands(HalexAssembly *assembly, int reg, HalexOperand operand)
{
  if (!operand.in_memory) {
    HalexX86Byte(assembly, REGISTER_DIRECT | low_bits(reg) << 3U | low_bits(operand.number));
    return;
  }

  const unsigned index = operand.index == HALEX_NO_REGISTER ? WITH_SIB : low_bits(operand.index);
  HalexX86Byte(assembly, DISPLACED_32 | low_bits(reg) << 3U | WITH_SIB);
  HalexX86Byte(assembly, index << 3U | low_bits(operand.number));
  put_number(assembly, (uint32_t)operand.displacement, 4);
}

// Both prefixes hold most of their register bits inverted.
static void put_vex(HalexAssembly *assembly, const HalexVectorInstruction *instruction, unsigned map)
{
  const HalexVectorOpcode opcode = instruction->opcode;
  const unsigned fused = opcode >= HALEX_X86_PRODUCT_PLUS && opcode <= HALEX_X86_MINUS_PRODUCT;
  const unsigned four_lanes = 1U << 2U;
  HalexX86Byte(assembly, 0xc4);
  HalexX86Byte(assembly, ~extensions(instruction->target, instruction->second) << 5U | map);
  HalexX86Byte(assembly, fused << 7U | (~(unsigned)instruction->first & 15U) << 3U | four_lanes | PREFIX_66);
}

static void put_evex(HalexAssembly *assembly, const HalexVectorInstruction *instruction, unsigned map)
{
  const unsigned doubles = 1U << 7U | 1U << 2U | PREFIX_66;
  const unsigned eight_lanes = 2U << 5U;
  HalexX86Byte(assembly, 0x62);
  HalexX86Byte(assembly, ~extensions(instruction->target, instruction->second) << 5U |
                             (bit(instruction->target, 4) ^ 1U) << 4U | map);
  HalexX86Byte(assembly, (~(unsigned)instruction->first & 15U) << 3U | doubles);
  HalexX86Byte(assembly, (unsigned)instruction->zeroes << 7U | eight_lanes |
                             (unsigned)instruction->second.broadcast << 4U |
                             (bit(instruction->first, 4) ^ 1U) << 3U | (unsigned)instruction->mask);
}

void HalexX86Vector(HalexAssembly *assembly, HalexVectorInstruction instruction)
{
  const unsigned map = (unsigned)instruction.opcode >> 8U;
  if (assembly->is_wide)
    put_evex(assembly, &instruction, map);
  else
    put_vex(assembly, &instruction, map);
  HalexX86Byte(assembly, instruction.opcode);
  put_operands(assembly, instruction.target, instruction.second);
}

// kmovw
void HalexX86LoadMask(HalexAssembly *assembly, int mask, HalexOperand source)
{
  HalexX86Byte(assembly, 0xc4);
  HalexX86Byte(assembly, ~extensions(mask, source) << 5U | 1U);
  HalexX86Byte(assembly, 0x78);
  HalexX86Byte(assembly, 0x90);
  put_operands(assembly, mask, source);
}

static void put_integer(HalexAssembly *assembly, unsigned opcode, int reg, HalexOperand operand)
{
  const unsigned rex_64_bits = 0x48;
  HalexX86Byte(assembly, rex_64_bits | extensions(reg, operand));
  HalexX86Byte(assembly, opcode);
  put_operands(assembly, reg, operand);
}

void HalexX86Integer(HalexAssembly *assembly, HalexIntegerOpcode opcode, HalexRegister target,
                     HalexOperand source)
{
  put_integer(assembly, opcode, target, source);
}

void HalexX86Immediate(HalexAssembly *assembly, HalexImmediateOpcode opcode, HalexOperand target,
                       int32_t number)
{
  put_integer(assembly, 0x81, (int)opcode, target);
  put_number(assembly, (uint32_t)number, 4);
}

// These have their register in the low bits of the opcode.
static void put_short(HalexAssembly *assembly, unsigned rex, unsigned opcode, HalexRegister reg)
{
  HalexX86Byte(assembly, rex | bit(reg, 3));
  HalexX86Byte(assembly, opcode | low_bits(reg));
}

void HalexX86Set(HalexAssembly *assembly, HalexRegister target, uint64_t number)
{
  put_short(assembly, 0x48, 0xb8, target);
  put_number(assembly, number, 8);
}

void HalexX86Push(HalexAssembly *assembly, HalexRegister source)
{
  put_short(assembly, 0x40, 0x50, source);
}

void HalexX86Pop(HalexAssembly *assembly, HalexRegister target)
{
  put_short(assembly, 0x40, 0x58, target);
}

void HalexX86Call(HalexAssembly *assembly, HalexRegister function)
{
  put_integer(assembly, 0xff, 2, HalexInRegister(function));
}

// endbr64, which marks the target of an indirect call
void HalexX86Enter(HalexAssembly *assembly)
{
  put_number(assembly, 0xfa1e0ff3, 4);
}

// vzeroupper and ret
void HalexX86Return(HalexAssembly *assembly)
{
  put_number(assembly, 0xc377f8c5, 4);
}

void HalexX86Jump(HalexAssembly *assembly, HalexCondition condition, size_t destination)
{
  HalexX86Byte(assembly, 0x0f);
  HalexX86Byte(assembly, condition);
  put_number(assembly, destination - (assembly->size + 4), 4);
}

void HalexX86Patch(HalexAssembly *assembly, size_t end, int32_t number)
{
  const size_t size = assembly->size;
  assembly->size = end - 4;
  put_number(assembly, (uint32_t)number, 4);
  assembly->size = size;
}
