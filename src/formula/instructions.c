// The interpreter of compiled formulas: one switch, with a vector loop for each instruction. The loops are
// generated from the table in instructions.h, once for each instruction set of the processor.
#include "formula/instructions.h"

#include "base/simd.h"
#include "formula/functions.h"

// The varying operands at cell i, under the names that the table of patterns uses.
#define A p[i]
#define B q[i]
#define C r[i]
#define D s[i]

// target = value, at the HALEX_LANES cells from `first` on.
#define GROUP(first, value)                                                                                  \
  _Pragma("omp simd") for (int lane = 0; lane < HALEX_LANES; lane++)                                         \
  {                                                                                                          \
    const ptrdiff_t i = (first) + lane;                                                                      \
    target[i] = (value);                                                                                     \
  }

// The case of one instruction. Its loop is unrolled by four groups while they fit, and no group starts later
// than at cell `last`. Loads that a value does not use are compiled away.
#define LOOP(code, value)                                                                                    \
  case code: {                                                                                               \
    const double *p = table[at->operands[0]];                                                                \
    const double *q = table[at->operands[1]];                                                                \
    const double *r = table[at->operands[2]];                                                                \
    const double *s = table[at->operands[3]];                                                                \
    const double a = *p;                                                                                     \
    const double b = *q;                                                                                     \
    const double c = *r;                                                                                     \
    const double d = *s;                                                                                     \
    (void)a;                                                                                                 \
    (void)b;                                                                                                 \
    (void)c;                                                                                                 \
    (void)d;                                                                                                 \
    ptrdiff_t group = 0;                                                                                     \
    for (; group + 3 * HALEX_LANES <= last; group += 4 * HALEX_LANES) {                                      \
      GROUP(group, value)                                                                                    \
      GROUP(group + HALEX_LANES, value)                                                                      \
      GROUP(group + 2 * HALEX_LANES, value)                                                                  \
      GROUP(group + 3 * HALEX_LANES, value)                                                                  \
    }                                                                                                        \
    for (; group < cells; group += HALEX_LANES) {                                                            \
      const ptrdiff_t start = PetscMin(group, last);                                                         \
      GROUP(start, value)                                                                                    \
    }                                                                                                        \
    break;                                                                                                   \
  }

#define PATTERN_LOOP(name, pattern, value) LOOP(HALEX_CODE_##name, value)
#define FUNCTION_LOOP(name) LOOP(HALEX_CODE_##name, name(A))

// With both values loaded first, the choice vectorises without masked loads.
HALEX_INLINE double pick(bool first, double x, double y)
{
  return first ? x : y;
}

static void call_cell_by_cell(const HalexFunction *function, int cells, const double *a, const double *b,
                              double *target)
{
  for (int i = 0; i < cells; i++)
    target[i] = function->unary ? function->unary(a[i]) : function->binary(a[i], b[i]);
}

// target += values. An overlapping last group would add twice, so the remainder goes cell by cell.
HALEX_INLINE void accumulate(int cells, const double *values, double *target)
{
  ptrdiff_t first = 0;
#pragma GCC unroll 4
  for (; first + HALEX_LANES <= cells; first += HALEX_LANES) {
#pragma omp simd
    for (int lane = 0; lane < HALEX_LANES; lane++)
      target[first + lane] += values[first + lane];
  }

  for (int i = 0; i < cells % HALEX_LANES; i++)
    target[first + i] += values[first + i];
}

HALEX_INLINE void run_body(int count, const HalexInstruction instructions[], double *const table[], int cells)
{
  const ptrdiff_t last = PetscMax(cells - HALEX_LANES, 0);
  for (const HalexInstruction *at = instructions; at < instructions + count; at++) {
    double *target = table[at->target];
    switch ((HalexCode)at->code) {
      HALEX_PATTERNS(PATTERN_LOOP)
      HALEX_VECTOR_FUNCTIONS(FUNCTION_LOOP)
      LOOP(HALEX_CODE_FILL, a)
      LOOP(HALEX_CODE_COPY, A)
    case HALEX_CODE_CALL:
      call_cell_by_cell(HalexFunctionGet(at->function), (int)last + HALEX_LANES, table[at->operands[0]],
                        table[at->operands[1]], target);
      break;
    case HALEX_CODE_ACCUMULATE:
      accumulate(cells, table[at->operands[0]], target);
      break;
    }
  }
}
HALEX_KERNEL(run, (int count, const HalexInstruction instructions[], double *const table[], int cells),
             (count, instructions, table, cells))

void HalexInstructionsRun(int count, const HalexInstruction instructions[], double *const table[], int cells)
{
  run(count, instructions, table, cells);
}
