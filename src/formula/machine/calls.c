#include "formula/machine/calls.h"

#include "base/simd.h"
#include "formula/functions.h"
#include "formula/vector_math.h"

#define A arguments->first[i]
#define B arguments->second[i]

#define DEFINE_FOR(target, name, lanes, loop, value)                                                         \
  target static void name##_##lanes(HalexCallArguments *arguments, int function)                             \
  {                                                                                                          \
    (void)function;                                                                                          \
    _Pragma(loop) for (int i = 0; i < (lanes); i++) A = (value);                                             \
  }
#define DEFINE(name, value)                                                                                  \
  DEFINE_FOR(HALEX_TARGET_AVX2, name, 4, "omp simd", value)                                                  \
  DEFINE_FOR(HALEX_TARGET_AVX512, name, 8, "omp simd", value)

static double call_by_number(int function, double a, double b)
{
  const HalexFunction *entry = HalexFunctionGet(function);
  return entry->unary ? entry->unary(a) : entry->binary(a, b);
}

#define DEFINE_FUNCTION(name) DEFINE(name, name(A))
HALEX_VECTOR_FUNCTIONS(DEFINE_FUNCTION)
DEFINE(power, pow(A, B))
DEFINE(random, HalexRandomAt(A, B))
DEFINE(other, call_by_number(function, A, B))

HalexVectorCall HalexVectorCallOf(HalexExpr node, int lanes)
{
#define LIST(name) {#name, name##_4, name##_8},
  static const struct {
    const char *name;
    HalexVectorCall narrow, wide;
  } calls[] = {HALEX_VECTOR_FUNCTIONS(LIST)};

  const bool is_wide = lanes == HALEX_MOST_LANES;
  if (node->op == HALEX_OP_POWER)
    return is_wide ? power_8 : power_4;
  if (node->op == HALEX_OP_RANDOM)
    return is_wide ? random_8 : random_4;

  for (int k = 0; k < HALEX_COUNT(calls); k++)
    if (!strcmp(calls[k].name, HalexFunctionGet(node->function)->name))
      return is_wide ? calls[k].wide : calls[k].narrow;
  return is_wide ? other_8 : other_4;
}
