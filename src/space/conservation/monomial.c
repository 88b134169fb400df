#include "space/conservation/monomial.h"

#include "space/formulas.h"

#include <stdlib.h>

// A product that takes more visits keeps its remaining parts whole, which is always correct. Each visit adds
// at most two parts that wait.
enum { MOST_VISITS = 64, MOST_FACTORS = 2 * MOST_VISITS + 2, LARGEST_EXPONENT = 8, LARGEST_POWER = 64 };

typedef struct {
  HalexPool *pool;
  HalexDoubleDouble constant;
  int visits, count;
  HalexExpr bases[MOST_FACTORS]; // in order of id
  int powers[MOST_FACTORS];
} FactorList;

int HalexExprSmallExponent(HalexExpr node)
{
  if (node->op != HALEX_OP_POWER || node->args[1]->op != HALEX_OP_CONSTANT)
    return 0;
  const double exponent = node->args[1]->value;
  return fabs(exponent) <= LARGEST_EXPONENT && exponent == round(exponent) ? (int)exponent : 0;
}

static void insert_factor(FactorList *list, HalexExpr base, int power)
{
  int place = 0;
  while (place < list->count && list->bases[place]->id < base->id)
    place++;
  if (place < list->count && list->bases[place] == base) {
    list->powers[place] += power;
    return;
  }

  for (int k = list->count++; k > place; k--) {
    list->bases[k] = list->bases[k - 1];
    list->powers[k] = list->powers[k - 1];
  }
  list->bases[place] = base;
  list->powers[place] = power;
}

static void collect_factors(FactorList *list, HalexExpr node, int power)
{
  if (node->op == HALEX_OP_CONSTANT) {
    list->constant = HalexDdMultiply(list->constant, HalexDdPower(HalexDdOf(node->value), power));
    return;
  }
  list->visits++;
  if (list->visits > MOST_VISITS || abs(power) > LARGEST_POWER) {
    insert_factor(list, node, power);
    return;
  }

  const HalexExpr *args = node->args;
  if (node->op == HALEX_OP_MULTIPLY || node->op == HALEX_OP_DIVIDE) {
    collect_factors(list, args[0], power);
    collect_factors(list, args[1], node->op == HALEX_OP_DIVIDE ? -power : power);
  } else if (node->op == HALEX_OP_NEGATE) {
    list->constant = power % 2 ? HalexDdNegate(list->constant) : list->constant;
    collect_factors(list, args[0], power);
  } else if (HalexExprSmallExponent(node)) {
    collect_factors(list, args[0], power * HalexExprSmallExponent(node));
  } else if (node->op == HALEX_OP_IF && power == 1 && (HalexExprIs(args[1], 0) || HalexExprIs(args[2], 0))) {
    // if(c, x, 0) = if(c, 1, 0) * x
    const bool first = HalexExprIs(args[2], 0);
    const HalexExpr when_true = HalexExprConstant(list->pool, first);
    const HalexExpr when_false = HalexExprConstant(list->pool, !first);
    insert_factor(list, HalexExprApply(list->pool, HALEX_OP_IF, args[0], when_true, when_false), 1);
    collect_factors(list, args[first ? 1 : 2], 1);
  } else {
    insert_factor(list, node, power);
  }
}

static HalexExpr times_power(HalexPool *pool, HalexExpr product, HalexExpr base, int power)
{
  const HalexExpr factor = HalexExprApply(pool, HALEX_OP_POWER, base, HalexExprConstant(pool, power), NULL);
  return HalexExprMultiply(pool, product, factor);
}

HalexMonomial HalexMonomialOf(HalexPool *pool, HalexExpr product, HalexExpr other, int power)
{
  FactorList list = {.pool = pool, .constant = HalexDdOf(1)};
  collect_factors(&list, other, power);
  collect_factors(&list, product, 1);

  HalexExpr shape = HalexExprConstant(pool, 1);
  for (int k = 0; k < list.count; k++)
    shape = times_power(pool, shape, list.bases[k], list.powers[k]);
  return (HalexMonomial){list.constant, shape};
}

HalexExpr HalexMonomialStaticDivisor(HalexPool *pool, HalexExpr product)
{
  FactorList list = {.pool = pool, .constant = HalexDdOf(1)};
  collect_factors(&list, product, 1);

  HalexExpr divisor = HalexExprConstant(pool, 1);
  for (int k = 0; k < list.count; k++)
    if (list.powers[k] < 0 && HalexExprIsStatic(list.bases[k]))
      divisor = times_power(pool, divisor, list.bases[k], -list.powers[k]);
  return divisor;
}
