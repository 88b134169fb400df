// The natural interval extension of each operation (Moore 1966):
//   f([a], [b]) = [min f(a, b), max f(a, b)] over a in [a] and b in [b].
// The extremes lie at the ends of the arguments, or at a turning point or pole between them.
#include "formula/interval.h"

#include "formula/functions.h"

static const HalexInterval TRUE_OR_FALSE = {0, 1};

// The gamma function is least, on the positive axis, at this argument.
static const double GAMMA_TURNING_POINT = 1.4616321449683623;

static bool is_point(HalexInterval a)
{
  return a.lower == a.upper;
}

// The interval between two numbers in either order, or the whole line if one is NaN.
static HalexInterval between(double p, double q)
{
  if (p <= q)
    return (HalexInterval){p, q};
  return q < p ? (HalexInterval){q, p} : HALEX_WHOLE_LINE;
}

static HalexInterval negate(HalexInterval a)
{
  return (HalexInterval){-a.upper, -a.lower};
}

static HalexInterval absolute(HalexInterval a)
{
  if (a.lower < 0 && a.upper > 0)
    return (HalexInterval){0, HalexIntervalMagnitude(a)};
  return between(fabs(a.lower), fabs(a.upper));
}

static HalexInterval add(HalexInterval a, HalexInterval b)
{
  return between(a.lower + b.lower, a.upper + b.upper);
}

static double product(double p, double q)
{
  return p == 0 || q == 0 ? 0 : p * q;
}

static HalexInterval multiply(HalexInterval a, HalexInterval b)
{
  return HalexIntervalHull(between(product(a.lower, b.lower), product(a.lower, b.upper)),
                           between(product(a.upper, b.lower), product(a.upper, b.upper)));
}

// For q >= 0. Where p / q has no value, other corners of the box give the extremes, and 0 lies among them.
static double quotient(double p, double q)
{
  return p == 0 || isinf(q) ? 0 : p / fabs(q);
}

static HalexInterval divide(HalexInterval a, HalexInterval b)
{
  if (b.lower < 0 && b.upper <= 0)
    return negate(divide(a, negate(b)));
  if (b.lower < 0 || b.upper == 0)
    return is_point(a) && a.lower == 0 ? a : HALEX_WHOLE_LINE;

  const HalexInterval by_least = between(quotient(a.lower, b.lower), quotient(a.upper, b.lower));
  return HalexIntervalHull(by_least, between(quotient(a.lower, b.upper), quotient(a.upper, b.upper)));
}

// For a >= 0, where a^b is monotone in each argument.
static HalexInterval power_of_positive(HalexInterval a, HalexInterval b)
{
  a = absolute(a); // -0 becomes 0
  const HalexInterval first = between(pow(a.lower, b.lower), pow(a.upper, b.lower));
  if (is_point(b))
    return first;
  return HalexIntervalHull(first, between(pow(a.lower, b.upper), pow(a.upper, b.upper)));
}

static HalexInterval square(HalexInterval a)
{
  const HalexInterval size = absolute(a);
  return (HalexInterval){size.lower * size.lower, size.upper * size.upper};
}

static HalexInterval power(HalexInterval a, HalexInterval b)
{
  if (is_point(b) && b.lower == 2)
    return square(a);
  if (a.lower >= 0)
    return power_of_positive(a, b);

  // A negative base has only whole powers.
  if (floor(b.upper) < b.lower)
    return a.upper < 0 ? HALEX_WHOLE_LINE : power_of_positive((HalexInterval){0, a.upper}, b);
  const HalexInterval size = power_of_positive(absolute(a), b);
  if (!is_point(b))
    return (HalexInterval){-size.upper, size.upper};
  if (fmod(b.lower, 2) == 0)
    return size;
  if (b.lower < 0 && a.upper >= 0)
    return HALEX_WHOLE_LINE;
  return between(pow(a.lower, b.lower), pow(a.upper, b.lower));
}

static HalexInterval truth(bool always, bool never)
{
  return always || never ? HalexIntervalPoint(always) : TRUE_OR_FALSE;
}

static HalexInterval choose(HalexInterval condition, HalexInterval a, HalexInterval b)
{
  if (!HalexIntervalHolds(condition, 0))
    return a;
  return is_point(condition) ? b : HalexIntervalHull(a, b);
}

// Of a function that is monotone on its domain.
static HalexInterval monotone(double (*f)(double), HalexInterval a, double least, double most)
{
  if (a.upper < least || a.lower > most)
    return HALEX_WHOLE_LINE;
  return between(f(HalexMax(a.lower, least)), f(HalexMin(a.upper, most)));
}

// Whether the interval holds first + k period for some whole k.
static bool holds_one_of(HalexInterval a, double first, double period)
{
  return ceil((a.lower - first) / period) <= floor((a.upper - first) / period);
}

// Of a sine or a cosine with a maximum at `crest`.
static HalexInterval wave(double (*f)(double), HalexInterval a, double crest)
{
  if (!(a.upper - a.lower < 2 * PETSC_PI))
    return (HalexInterval){-1, 1};

  HalexInterval result = between(f(a.lower), f(a.upper));
  if (holds_one_of(a, crest, 2 * PETSC_PI))
    result.upper = 1;
  if (holds_one_of(a, crest + PETSC_PI, 2 * PETSC_PI))
    result.lower = -1;
  return result;
}

// Of tgamma or lgamma. There are poles all along the negative axis.
static HalexInterval gamma_like(double (*f)(double), HalexInterval a)
{
  if (a.lower <= 0)
    return HALEX_WHOLE_LINE;
  HalexInterval result = between(f(a.lower), f(a.upper));
  if (HalexIntervalHolds(a, GAMMA_TURNING_POINT))
    result.lower = f(GAMMA_TURNING_POINT);
  return result;
}

// Of a function whose slope is at most `slope` in size.
static HalexInterval lipschitz(double at_middle, double slope, HalexInterval a)
{
  const double change = slope * (a.upper - a.lower) / 2;
  return between(at_middle - change, at_middle + change);
}

static double middle(HalexInterval a)
{
  return a.lower / 2 + a.upper / 2;
}

// |J_n| <= 1, and so |J_n'| = |J_(n-1) - J_(n+1)| / 2 <= 1.
static HalexInterval bessel_first_kind(double at_middle, HalexInterval a)
{
  const HalexInterval near = lipschitz(at_middle, 1, a);
  return (HalexInterval){HalexMax(near.lower, -1), HalexMin(near.upper, 1)};
}

// |Y_n| <= M_n = hypot(J_n, Y_n), which falls as x grows, and rises with |n|. So |Y_n'| <= M_(|n|+1).
static HalexInterval bessel_second_kind(double order, double at_middle, HalexInterval a)
{
  if (a.lower <= 0 || isnan(at_middle))
    return HALEX_WHOLE_LINE;
  const int next = (int)fabs(order) + 1;
  return lipschitz(at_middle, hypot(jn(next, a.lower), yn(next, a.lower)), a);
}

static HalexInterval unary_function(double (*f)(double), HalexInterval a)
{
  if (f == exp || f == tanh || f == atan || f == sinh || f == asinh || f == exp2 || f == expm1 || f == cbrt ||
      f == erf || f == erfc || f == floor || f == ceil || f == round || f == trunc)
    return between(f(a.lower), f(a.upper));
  if (f == sin || f == cos)
    return wave(f, a, f == sin ? PETSC_PI / 2 : 0);
  if (f == log || f == log2 || f == log10)
    return monotone(f, a, 0, INFINITY);
  if (f == log1p)
    return monotone(f, a, -1, INFINITY);
  if (f == asin || f == acos || f == atanh)
    return monotone(f, a, -1, 1);
  if (f == acosh)
    return monotone(f, a, 1, INFINITY);
  if (f == cosh)
    return monotone(f, absolute(a), 0, INFINITY);
  if (f == tan && !holds_one_of(a, PETSC_PI / 2, PETSC_PI))
    return between(f(a.lower), f(a.upper));
  if (f == tgamma || f == lgamma)
    return gamma_like(f, a);
  if (f == j0 || f == j1)
    return bessel_first_kind(f(middle(a)), a);
  if (f == y0 || f == y1)
    return bessel_second_kind(f == y1, f(middle(a)), a);
  return HALEX_WHOLE_LINE;
}

// The angle jumps on the negative x axis. Elsewhere its extremes over a box lie at corners.
static HalexInterval angle(HalexInterval y, HalexInterval x)
{
  if (x.lower <= 0 && HalexIntervalHolds(y, 0))
    return (HalexInterval){-PETSC_PI, PETSC_PI};
  return HalexIntervalHull(between(atan2(y.lower, x.lower), atan2(y.lower, x.upper)),
                           between(atan2(y.upper, x.lower), atan2(y.upper, x.upper)));
}

// fmod(a, b) = a - n b with n = trunc(a / b). It has the sign of a, and is linear while n stays the same.
static HalexInterval modulo(HalexInterval a, HalexInterval b)
{
  b = absolute(b);
  if (a.lower < 0 && a.upper <= 0)
    return negate(modulo(negate(a), b));
  if (a.lower < 0)
    return (HalexInterval){HalexMax(a.lower, -b.upper), HalexMin(a.upper, b.upper)};

  const HalexInterval linear = {fmod(a.lower, b.upper), fmod(a.upper, b.lower)};
  const double fewest = round((a.lower - linear.lower) / b.upper);
  const double most = round((a.upper - linear.upper) / b.lower);
  if (fewest == most && linear.lower <= linear.upper)
    return linear;
  return (HalexInterval){0, HalexMin(a.upper, b.upper)};
}

static HalexInterval binary_function(const HalexFunction *function, HalexInterval a, HalexInterval b)
{
  double (*f)(double, double) = function->binary;
  if (f == fmod)
    return modulo(a, b);
  if (f == atan2)
    return angle(a, b);
  if (f == hypot) {
    a = absolute(a);
    b = absolute(b);
    return between(hypot(a.lower, b.lower), hypot(a.upper, b.upper));
  }
  if (f == copysign) {
    // A zero may have either sign.
    const HalexInterval size = absolute(a);
    if (HalexIntervalHolds(b, 0))
      return (HalexInterval){-size.upper, size.upper};
    return b.lower > 0 ? size : negate(size);
  }

  // The first argument of the rest is an order.
  if (strcmp(function->name, "jn") == 0)
    return bessel_first_kind(is_point(a) ? f(a.lower, middle(b)) : NAN, b);
  if (strcmp(function->name, "yn") == 0 && is_point(a))
    return bessel_second_kind(a.lower, f(a.lower, middle(b)), b);
  if (strcmp(function->name, "polygamma") == 0 && is_point(a) && b.lower > 0)
    return between(f(a.lower, b.lower), f(a.lower, b.upper));
  return HALEX_WHOLE_LINE;
}

static HalexInterval library_function(int number, HalexInterval a, HalexInterval b)
{
  const HalexFunction *function = HalexFunctionGet(number);
  if (is_point(a) && (function->unary || is_point(b))) {
    const double value = HalexOpEvaluate(HALEX_OP_FUNCTION, number, a.lower, b.lower, 0);
    return between(value, value);
  }
  return function->unary ? unary_function(function->unary, a) : binary_function(function, a, b);
}

HalexInterval HalexIntervalApply(HalexOp op, int function, HalexInterval a, HalexInterval b, HalexInterval c)
{
  a = between(a.lower, a.upper);
  b = between(b.lower, b.upper);

  switch (op) {
  case HALEX_OP_ADD:
    return add(a, b);
  case HALEX_OP_SUBTRACT:
    return add(a, negate(b));
  case HALEX_OP_MULTIPLY:
    return multiply(a, b);
  case HALEX_OP_DIVIDE:
    return divide(a, b);
  case HALEX_OP_NEGATE:
    return negate(a);
  case HALEX_OP_POWER:
    return power(a, b);
  case HALEX_OP_LESS:
    return truth(a.upper < b.lower, a.lower >= b.upper);
  case HALEX_OP_LESS_EQUAL:
    return truth(a.upper <= b.lower, a.lower > b.upper);
  case HALEX_OP_EQUAL:
    return truth(is_point(a) && is_point(b) && a.lower == b.lower, a.upper < b.lower || b.upper < a.lower);
  case HALEX_OP_IF:
    return choose(a, b, between(c.lower, c.upper));
  case HALEX_OP_MIN:
    return (HalexInterval){HalexMin(a.lower, b.lower), HalexMin(a.upper, b.upper)};
  case HALEX_OP_MAX:
    return (HalexInterval){HalexMax(a.lower, b.lower), HalexMax(a.upper, b.upper)};
  case HALEX_OP_ABS:
    return absolute(a);
  case HALEX_OP_SIGN:
    return (HalexInterval){HalexSign(a.lower), HalexSign(a.upper)};
  case HALEX_OP_SQRT:
    return monotone(sqrt, a, 0, INFINITY);
  case HALEX_OP_RANDOM:
    return is_point(a) && is_point(b) ? HalexIntervalPoint(HalexRandomAt(a.lower, b.lower))
                                      : (HalexInterval){0, 1};
  case HALEX_OP_FUNCTION:
    return library_function(function, a, b);
  default:
    return HALEX_WHOLE_LINE;
  }
}

// The bound on a product, in which a factor may occur twice.
static HalexInterval product_of_visits(const HalexVisit visits[], int left, int right,
                                       const HalexInterval bounds[])
{
  if (left == right)
    return square(bounds[left]);

  const HalexVisit *inner = &visits[left];
  const bool is_product = inner->node->op == HALEX_OP_MULTIPLY && !inner->result;
  if (is_product && inner->args[1] == right && !is_point(bounds[right]))
    return multiply(bounds[inner->args[0]], square(bounds[right]));
  return multiply(bounds[left], bounds[right]);
}

HalexInterval HalexIntervalOfVisit(const HalexVisit visits[], int k, const HalexInterval bounds[])
{
  const HalexExpr node = visits[k].node;
  const int *args = visits[k].args;
  if (node->op == HALEX_OP_CONSTANT)
    return between(node->value, node->value);
  if (node->arity == 0 || visits[k].result)
    return HALEX_WHOLE_LINE;
  if (node->op == HALEX_OP_MULTIPLY)
    return product_of_visits(visits, args[0], args[1], bounds);

  const HalexInterval a = bounds[args[0]];
  const HalexInterval b = node->arity > 1 ? bounds[args[1]] : a;
  const HalexInterval c = node->arity > 2 ? bounds[args[2]] : a;
  return HalexIntervalApply(node->op, node->function, a, b, c);
}

PetscErrorCode HalexExprBound(HalexExpr expr, HalexInterval (*range)(HalexSymbol symbol, void *context),
                              void *context, HalexInterval *bound)
{
  HalexWalk walk = {0};
  HalexInterval *bounds = NULL;
  int root;
  PetscErrorCode status = HalexWalkAdd(&walk, expr, NULL, NULL, &root);
  if (!status)
    status = HalexArenaNew(&walk.arena, walk.count, &bounds);

  for (int k = 0; k < walk.count && !status; k++) {
    const HalexExpr node = walk.visits[k].node;
    if (node->op == HALEX_OP_SYMBOL) {
      const HalexInterval given = range(node->symbol, context);
      bounds[k] = between(given.lower, given.upper);
    } else {
      bounds[k] = HalexIntervalOfVisit(walk.visits, k, bounds);
    }
  }

  *bound = status ? HALEX_WHOLE_LINE : bounds[root];
  HalexArenaFree(&walk.arena);
  return status;
}
