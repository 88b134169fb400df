// What each operation does to numbers, and the functions of the math library.
#pragma once

#include "base/random.h"
#include "formula/expr.h"

#include <math.h>
#include <string.h>

// Either `unary` or `binary` is set.
typedef struct {
  const char *name;
  double (*unary)(double);
  double (*binary)(double, double);
  unsigned traits; // the flags below
} HalexFunction;

enum {
  HALEX_FUNCTION_STEEP = 1U << 0U, // the slope is infinite or undefined at a point where the value is finite
  HALEX_FUNCTION_JUMPS = 1U << 1U, // the value is discontinuous
  HALEX_FUNCTION_SHARES_NAME = 1U << 2U // users may give this name to a value as well, as with y1
};

// NULL past the last one.
const HalexFunction *HalexFunctionGet(int function);
// The number of a function, or -1.
int HalexFunctionFind(const char *name);

// Any operation from HALEX_OP_ADD on; `function` matters for HALEX_OP_FUNCTION only.
double HalexOpEvaluate(HalexOp op, int function, double a, double b, double c);

// Unlike fmin and fmax, these pass a NaN on. The bitwise "or" keeps vector loops free of branches.
static inline double HalexMin(double a, double b)
{
  return (a < b) | (a != a) ? a : b;
}

static inline double HalexMax(double a, double b)
{
  return (a > b) | (a != a) ? a : b;
}

// 1 or -1; a zero or a NaN is passed on.
static inline double HalexSign(double a)
{
  return a > 0 ? 1 : a < 0 ? -1 : a;
}

// Uniform on [0, 1). Every seed, whole or not, has a stream of its own.
static inline double HalexRandomAt(double seed, double cell)
{
  const double keys[2] = {seed + 0.0, cell + 0.0}; // adding 0 turns -0 into 0
  uint64_t bits[2];
  memcpy(bits, keys, sizeof bits);
  return isnan(seed) ? seed : HalexRandomUniform(bits[0], 0, bits[1]);
}
