// The table of named functions, and the value of each operation on numbers.
#include "formula/functions.h"

// Outside these limits the special functions give NaN. The limits keep their recurrences short.
enum { HIGHEST_BESSEL_ORDER = 1000, HIGHEST_POLYGAMMA_ORDER = 20, LOWEST_POLYGAMMA_ARGUMENT = -1000 };

// Whether n is a whole number of magnitude at most `most`.
static bool is_order(double n, double most)
{
  return fabs(n) <= most && n == floor(n);
}

static double bessel_j(double n, double x)
{
  return is_order(n, HIGHEST_BESSEL_ORDER) ? jn((int)n, x) : NAN;
}

static double bessel_y(double n, double x)
{
  return is_order(n, HIGHEST_BESSEL_ORDER) ? yn((int)n, x) : NAN;
}

// Derivative n + 1 of lgamma: psi_n(x) = (-1)^(n + 1) n! S(x). The recurrence S(x) = x^(-n - 1) + S(x + 1)
// leads to a large x, where the asymptotic series holds (Abramowitz and Stegun 1964, section 6.4):
//   S(x) = x^(-n) / n + x^(-n - 1) / 2 + sum over k >= 1 of B_2k (2k + n - 1)! / ((2k)! n!) x^(-2k - n).
// For n = 0 its first term is -log(x).
static double polygamma(double n, double x)
{
  // B_2, B_4, ..., B_14
  static const double bernoulli[] = {1. / 6, -1. / 30, 1. / 42, -1. / 30, 5. / 66, -691. / 2730, 7. / 6};
  if (n < 0 || !is_order(n, HIGHEST_POLYGAMMA_ORDER) || !(x > LOWEST_POLYGAMMA_ARGUMENT))
    return NAN;

  // Successive terms shrink by about ((2k + n) / (2 pi x))^2, so a higher order needs a larger x.
  const double asymptotic_from = 20 + 2 * n;
  double sum = 0;
  while (x < asymptotic_from) {
    sum += pow(x, -n - 1);
    x += 1;
  }

  const double leading = n == 0 ? -log(x) : pow(x, -n) / n;
  sum += leading + pow(x, -n - 1) / 2;
  double term = (n + 1) / 2 * pow(x, -n - 2);
  for (int k = 1; k <= HALEX_COUNT(bernoulli); k++) {
    sum += bernoulli[k - 1] * term;
    term *= (2 * k + n) * (2 * k + n + 1) / ((2 * k + 1) * (2 * k + 2) * x * x);
  }

  const int sign = (int)n % 2 ? 1 : -1;
  return sign * tgamma(n + 1) * sum;
}

enum { STEEP = HALEX_FUNCTION_STEEP, JUMPS = HALEX_FUNCTION_JUMPS, SHARED = HALEX_FUNCTION_SHARES_NAME };

// Each function here needs a rule in differentiate.c, or its derivative is taken as 0.
static const HalexFunction functions[] = {
    {"exp", exp, NULL, 0},
    {"log", log, NULL, 0},
    {"sin", sin, NULL, 0},
    {"cos", cos, NULL, 0},
    {"tan", tan, NULL, 0},
    {"asin", asin, NULL, STEEP},
    {"acos", acos, NULL, STEEP},
    {"atan", atan, NULL, 0},
    {"sinh", sinh, NULL, 0},
    {"cosh", cosh, NULL, 0},
    {"tanh", tanh, NULL, 0},
    {"asinh", asinh, NULL, 0},
    {"acosh", acosh, NULL, STEEP},
    {"atanh", atanh, NULL, 0},
    {"exp2", exp2, NULL, SHARED},
    {"expm1", expm1, NULL, 0},
    {"log2", log2, NULL, 0},
    {"log10", log10, NULL, 0},
    {"log1p", log1p, NULL, 0},
    {"cbrt", cbrt, NULL, STEEP},
    {"erf", erf, NULL, 0},
    {"erfc", erfc, NULL, 0},
    {"tgamma", tgamma, NULL, 0},
    {"lgamma", lgamma, NULL, 0},
    {"floor", floor, NULL, JUMPS},
    {"ceil", ceil, NULL, JUMPS},
    {"round", round, NULL, JUMPS},
    {"trunc", trunc, NULL, JUMPS},
    {"j0", j0, NULL, SHARED},
    {"j1", j1, NULL, SHARED},
    {"y0", y0, NULL, SHARED},
    {"y1", y1, NULL, SHARED},
    {"jn", NULL, bessel_j, SHARED},
    {"yn", NULL, bessel_y, SHARED},
    {"polygamma", NULL, polygamma, 0},
    {"atan2", NULL, atan2, STEEP},
    {"hypot", NULL, hypot, 0},
    {"fmod", NULL, fmod, JUMPS},
    {"copysign", NULL, copysign, JUMPS},
};

const HalexFunction *HalexFunctionGet(int function)
{
  return function < HALEX_COUNT(functions) ? &functions[function] : NULL;
}

int HalexFunctionFind(const char *name)
{
  for (int k = 0; k < HALEX_COUNT(functions); k++)
    if (strcmp(functions[k].name, name) == 0)
      return k;
  return -1;
}

double HalexOpEvaluate(HalexOp op, int function, double a, double b, double c)
{
  switch (op) {
  case HALEX_OP_ADD:
    return a + b;
  case HALEX_OP_SUBTRACT:
    return a - b;
  case HALEX_OP_MULTIPLY:
    return a * b;
  case HALEX_OP_DIVIDE:
    return a / b;
  case HALEX_OP_NEGATE:
    return -a;
  case HALEX_OP_POWER:
    return pow(a, b);
  case HALEX_OP_LESS:
    return a < b;
  case HALEX_OP_LESS_EQUAL:
    return a <= b;
  case HALEX_OP_EQUAL:
    return a == b;
  case HALEX_OP_IF:
    return a != 0 ? b : c;
  case HALEX_OP_MIN:
    return HalexMin(a, b);
  case HALEX_OP_MAX:
    return HalexMax(a, b);
  case HALEX_OP_ABS:
    return fabs(a);
  case HALEX_OP_SIGN:
    return HalexSign(a);
  case HALEX_OP_SQRT:
    return sqrt(a);
  case HALEX_OP_RANDOM:
    return HalexRandomAt(a, b);
  case HALEX_OP_FUNCTION:
    return functions[function].unary ? functions[function].unary(a) : functions[function].binary(a, b);
  default:
    return NAN;
  }
}
