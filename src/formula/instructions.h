// The instruction set of compiled formulas. Each instruction is one vector loop.
#pragma once

#include "base/compat.h"
#include "formula/vector_math.h"

// Loops go by groups of this many cells. The last group overlaps the one before it rather than running past
// the end, so a target is never one of its own operands.
#define HALEX_LANES 8
#define HALEX_MAX_OPERANDS 4

// X(name, pattern, value). A pattern is a tree in prefix form. Its leaves are the operands: v varies from
// cell to cell, and s is uniform. In the value they are A, B, C, D for v, and a, b, c, d for s, by position.
// Beyond + - * / < = ^ the operators are
//   q square   n negate   l at most   ? if   m min   M max   | abs   g sign   r square root   # random
// The compiler takes the first pattern that fits, so the larger ones come first.
#define HALEX_PATTERNS(X)                                                                                    \
  X(SV_PLUS_SV, "+*sv*sv", (a * B + c * D))                                                                  \
  X(SV_MINUS_SV, "-*sv*sv", (a * B - c * D))                                                                 \
  X(SV_PLUS_VV, "+*sv*vv", (a * B + C * D))                                                                  \
  X(VV_PLUS_VV, "+*vv*vv", (A * B + C * D))                                                                  \
  X(VV_MINUS_VV, "-*vv*vv", (A * B - C * D))                                                                 \
  X(SHIFT_PLUS_SV, "++sv*sv", (a + B + c * D))                                                               \
  X(SHIFT_MINUS_SV, "-+sv*sv", (a + B - c * D))                                                              \
  X(SUM_PLUS_SV, "++vv*sv", (A + B + c * D))                                                                 \
  X(GAP_PLUS_SV, "+-vv*sv", (A - B + c * D))                                                                 \
  X(SCALED_GAP_PLUS, "+*s-vvv", (a * (B - C) + D))                                                           \
  X(SQUARED_GAP_SHIFT, "+q-vvs", ((A - B) * (A - B) + c))                                                    \
  X(SV_PLUS_S, "+*svs", (a * B + c))                                                                         \
  X(SV_PLUS_V, "+*svv", (a * B + C))                                                                         \
  X(VV_PLUS_S, "+*vvs", (A * B + c))                                                                         \
  X(VV_PLUS_V, "+*vvv", (A * B + C))                                                                         \
  X(SV_MINUS_S, "-*svs", (a * B - c))                                                                        \
  X(SV_MINUS_V, "-*svv", (a * B - C))                                                                        \
  X(VV_MINUS_V, "-*vvv", (A * B - C))                                                                        \
  X(S_MINUS_SV, "-s*sv", (a - b * C))                                                                        \
  X(V_MINUS_SV, "-v*sv", (A - b * C))                                                                        \
  X(S_MINUS_VV, "-s*vv", (a - B * C))                                                                        \
  X(V_MINUS_VV, "-v*vv", (A - B * C))                                                                        \
  X(SUM_PLUS, "++vvv", (A + B + C))                                                                          \
  X(GAP_PLUS, "+-vvv", (A - B + C))                                                                          \
  X(SUM_MINUS, "-+vvv", (A + B - C))                                                                         \
  X(GAP_MINUS, "--vvv", (A - B - C))                                                                         \
  X(SQUARED_GAP, "q-vv", ((A - B) * (A - B)))                                                                \
  X(SQUARED_SHIFT, "q+sv", ((a + B) * (a + B)))                                                              \
  X(SQUARE_TIMES_S, "*qvs", (A * A * b))                                                                     \
  X(SQUARE_TIMES, "*qvv", (A * A * B))                                                                       \
  X(SV_TIMES, "**svv", (a * B * C))                                                                          \
  X(VV_TIMES_S, "**vvs", (A * B * c))                                                                        \
  X(VV_TIMES, "**vvv", (A * B * C))                                                                          \
  X(SUM_TIMES_S, "*+vvs", ((A + B) * c))                                                                     \
  X(SUM_TIMES, "*+vvv", ((A + B) * C))                                                                       \
  X(GAP_TIMES_S, "*-vvs", ((A - B) * c))                                                                     \
  X(GAP_TIMES, "*-vvv", ((A - B) * C))                                                                       \
  X(REST_TIMES, "*-svv", ((a - B) * C))                                                                      \
  X(S_OVER_SQUARE, "/sqv", (a / (B * B)))                                                                    \
  X(OVER_SHIFT, "/v+sv", (A / (b + C)))                                                                      \
  X(OVER_SUM, "/v+vv", (A / (B + C)))                                                                        \
  X(GAP_OVER, "/-vvv", ((A - B) / C))                                                                        \
  X(VV_OVER, "/*vvv", (A * B / C))                                                                           \
  X(IF_ABOVE, "?<svvv", pick(a < B, C, D))                                                                   \
  X(IF_BELOW, "?<vsvv", pick(A < b, C, D))                                                                   \
  X(IF_LESS, "?<vvvv", pick(A < B, C, D))                                                                    \
  X(ADD_S, "+sv", (a + B))                                                                                   \
  X(ADD, "+vv", (A + B))                                                                                     \
  X(S_MINUS, "-sv", (a - B))                                                                                 \
  X(MINUS_S, "-vs", (A - b))                                                                                 \
  X(SUBTRACT, "-vv", (A - B))                                                                                \
  X(SCALE, "*sv", (a * B))                                                                                   \
  X(MULTIPLY, "*vv", (A * B))                                                                                \
  X(S_OVER, "/sv", (a / B))                                                                                  \
  X(OVER_S, "/vs", (A / b))                                                                                  \
  X(DIVIDE, "/vv", (A / B))                                                                                  \
  X(ABOVE, "<sv", (a < B ? 1. : 0.))                                                                         \
  X(BELOW, "<vs", (A < b ? 1. : 0.))                                                                         \
  X(LESS, "<vv", (A < B ? 1. : 0.))                                                                          \
  X(LESS_EQUAL, "lvv", (A <= B ? 1. : 0.))                                                                   \
  X(EQUAL, "=vv", (A == B ? 1. : 0.))                                                                        \
  X(IF_SS, "?vss", pick(A != 0, b, c))                                                                       \
  X(IF_VS, "?vvs", pick(A != 0, B, c))                                                                       \
  X(IF_SV, "?vsv", pick(A != 0, b, C))                                                                       \
  X(IF, "?vvv", pick(A != 0, B, C))                                                                          \
  X(MIN_S, "mvs", HalexMin(A, b))                                                                            \
  X(MIN, "mvv", HalexMin(A, B))                                                                              \
  X(MAX_S, "Mvs", HalexMax(A, b))                                                                            \
  X(MAX, "Mvv", HalexMax(A, B))                                                                              \
  X(NEGATE, "nv", (-A))                                                                                      \
  X(ABS, "|v", fabs(A))                                                                                      \
  X(SIGN, "gv", HalexSign(A))                                                                                \
  X(SQRT, "rv", sqrt(A))                                                                                     \
  X(POWER, "^vv", pow(A, B))                                                                                 \
  X(RANDOM, "#vv", HalexRandomAt(A, B))

#define HALEX_PATTERN_CODE(name, pattern, value) HALEX_CODE_##name,
#define HALEX_FUNCTION_CODE(name) HALEX_CODE_##name,
typedef enum {
  HALEX_PATTERNS(HALEX_PATTERN_CODE)          // from 0, in order
  HALEX_VECTOR_FUNCTIONS(HALEX_FUNCTION_CODE) // of one operand
  HALEX_CODE_CALL,                            // any other function
  HALEX_CODE_FILL,                            // from a uniform operand
  HALEX_CODE_COPY,
  HALEX_CODE_ACCUMULATE // add the operand to the target, at exactly the cells asked for
} HalexCode;

// Targets and operands are positions in a table of pointers.
typedef struct {
  int16_t code, function;
  int target, operands[HALEX_MAX_OPERANDS];
} HalexInstruction;

// Every array holds max(cells, HALEX_LANES) values, except the targets of HALEX_CODE_ACCUMULATE.
void HalexInstructionsRun(int count, const HalexInstruction instructions[], double *const table[], int cells);
