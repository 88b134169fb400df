// The few instructions of x86-64 that formulas need, as bytes (Intel 64 and IA-32 Architectures Software
// Developer's Manual, volume 2, chapter 2). Vectors are of four doubles in the VEX encoding, or of eight in
// the EVEX encoding.
#pragma once

#include "base/compat.h"

typedef enum {
  HALEX_RAX,
  HALEX_RCX,
  HALEX_RDX,
  HALEX_RBX,
  HALEX_RSP,
  HALEX_RBP,
  HALEX_RSI,
  HALEX_RDI,
  HALEX_R8,
  HALEX_R9,
  HALEX_R10,
  HALEX_R11,
  HALEX_R12,
  HALEX_R13,
  HALEX_R14,
  HALEX_R15,
  HALEX_NO_REGISTER = -1
} HalexRegister;

// A register, or the memory at base + index + displacement.
typedef struct {
  bool in_memory;
  int number; // of the register or of the base
  HalexRegister index;
  int32_t displacement;
  bool broadcast; // one double for all lanes; EVEX only
} HalexOperand;

static inline HalexOperand HalexInRegister(int number)
{
  return (HalexOperand){.number = number, .index = HALEX_NO_REGISTER};
}

static inline HalexOperand HalexInMemory(HalexRegister base, int32_t displacement)
{
  return (HalexOperand){
      .in_memory = true, .number = base, .index = HALEX_NO_REGISTER, .displacement = displacement};
}

// Bytes beyond the capacity are counted and not stored.
typedef struct {
  bool is_wide; // EVEX
  size_t size, capacity;
  uint8_t *bytes;
} HalexAssembly;

// The opcode map in the high byte, and the opcode in the low one.
typedef enum {
  HALEX_X86_LOAD = 0x110,
  HALEX_X86_STORE = 0x111,
  HALEX_X86_SQRT = 0x151,
  HALEX_X86_AND = 0x154,
  HALEX_X86_XOR = 0x157,
  HALEX_X86_ADD = 0x158,
  HALEX_X86_MULTIPLY = 0x159,
  HALEX_X86_SUBTRACT = 0x15c,
  HALEX_X86_MIN = 0x15d, // these two give their second operand if either is NaN
  HALEX_X86_DIVIDE = 0x15e,
  HALEX_X86_MAX = 0x15f,
  HALEX_X86_COMPARE = 0x1c2,
  HALEX_X86_BROADCAST = 0x219,
  HALEX_X86_SCALE = 0x22c,          // first * 2^second; EVEX only
  HALEX_X86_MASKED_LOAD = 0x22d,    // VEX only
  HALEX_X86_MASKED_STORE = 0x22f,   // VEX only
  HALEX_X86_BLEND_BY_MASK = 0x265,  // EVEX only
  HALEX_X86_PRODUCT_PLUS = 0x2b8,   // target = first * second + target
  HALEX_X86_PRODUCT_MINUS = 0x2ba,  // target = first * second - target
  HALEX_X86_MINUS_PRODUCT = 0x2bc,  // target = target - first * second
  HALEX_X86_BLEND_BY_VECTOR = 0x34b // VEX only
} HalexVectorOpcode;

// The byte that follows HALEX_X86_COMPARE.
typedef enum {
  HALEX_X86_EQUAL = 0x00,
  HALEX_X86_UNORDERED = 0x03,
  HALEX_X86_NOT_EQUAL = 0x04,
  HALEX_X86_LESS = 0x11,
  HALEX_X86_LESS_EQUAL = 0x12
} HalexPredicate;

typedef struct {
  HalexVectorOpcode opcode;
  int target; // the source of a store
  int first;  // 0 if the instruction has one source
  HalexOperand second;
  int mask;    // the number of a mask register, or 0; EVEX only
  bool zeroes; // the lanes that are masked off
} HalexVectorInstruction;

// Instructions on 64-bit integers, with a register and an operand.
typedef enum {
  HALEX_X86_MOVE = 0x8b,    // register = operand
  HALEX_X86_ADDRESS = 0x8d, // register = the address of the operand
  HALEX_X86_CLEAR = 0x33    // register ^= operand
} HalexIntegerOpcode;

// The same with an operand and a number.
typedef enum { HALEX_X86_PLUS = 0, HALEX_X86_BITWISE_AND = 4, HALEX_X86_MINUS = 5 } HalexImmediateOpcode;

typedef enum { HALEX_X86_IF_ZERO = 0x84, HALEX_X86_UNLESS_ZERO = 0x85 } HalexCondition;

void HalexX86Byte(HalexAssembly *assembly, unsigned byte);
void HalexX86Vector(HalexAssembly *assembly, HalexVectorInstruction instruction);
void HalexX86LoadMask(HalexAssembly *assembly, int mask, HalexOperand source);
void HalexX86Integer(HalexAssembly *assembly, HalexIntegerOpcode opcode, HalexRegister target,
                     HalexOperand source);
void HalexX86Immediate(HalexAssembly *assembly, HalexImmediateOpcode opcode, HalexOperand target,
                       int32_t number);
void HalexX86Set(HalexAssembly *assembly, HalexRegister target, uint64_t number);
void HalexX86Push(HalexAssembly *assembly, HalexRegister source);
void HalexX86Pop(HalexAssembly *assembly, HalexRegister target);
void HalexX86Call(HalexAssembly *assembly, HalexRegister function);
// The first and the last instructions of a function.
void HalexX86Enter(HalexAssembly *assembly);
void HalexX86Return(HalexAssembly *assembly);
// To a position in the assembly.
void HalexX86Jump(HalexAssembly *assembly, HalexCondition condition, size_t destination);
// Replace the last four bytes of the instruction that ends at `end`: the number of HalexX86Immediate, or the
// distance of a jump from that end.
void HalexX86Patch(HalexAssembly *assembly, size_t end, int32_t number);
