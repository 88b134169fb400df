// Gathering advection terms into currents, and bounding their wave speeds.
#include "space/advection.h"

HalexFactors HalexFactorsOf(HalexPool *pool, HalexExpr factor)
{
  enum { DEEPEST = 64 };
  const HalexExpr one = HalexExprConstant(pool, 1);
  if (factor->op == HALEX_OP_CONSTANT) return (HalexFactors){factor->value, one, one};
  const bool divides = factor->op == HALEX_OP_DIVIDE;
  if (factor->depth > DEEPEST ||
      !(divides || factor->op == HALEX_OP_MULTIPLY || factor->op == HALEX_OP_NEGATE))
    return (HalexFactors){1, factor, one};
  const HalexFactors a = HalexFactorsOf(pool, factor->args[0]);
  const HalexFactors b =
      factor->arity == 2 ? HalexFactorsOf(pool, factor->args[1]) : (HalexFactors){-1, one, one};
  return (HalexFactors){divides ? a.constant / b.constant : a.constant * b.constant,
                        HalexExprMultiply(pool, a.numerator, divides ? b.divisor : b.numerator),
                        HalexExprMultiply(pool, a.divisor, divides ? b.numerator : b.divisor)};
}

static HalexExpr magnitude(HalexPool *pool, HalexExpr expr)
{
  return HalexExprApply(pool, HALEX_OP_ABS, expr, NULL, NULL);
}

static HalexExpr partial_size(HalexPool *pool, const HalexCurrent *current, int field)
{
  return magnitude(pool, HalexExprDifferentiate(pool, current->flux, HalexFieldSymbol(pool, field)));
}

// With J the Jacobian of the fluxes, a field that is only carried moves at |J_ff|. Two that drive each
// other have waves no faster than max(|J_ff|, |J_gg|) + sqrt|J_fg J_gf|, whatever their units.
static HalexExpr wave_speed(HalexPool *pool, const HalexCurrent *own, int count,
                            const HalexCurrent currents[])
{
  const HalexExpr tiny = HalexExprConstant(pool, 1e-300);
  HalexExpr carried = partial_size(pool, own, own->field), driven = HalexExprConstant(pool, 0);
  const bool alone = HalexExprNextField(pool, own->flux, -1) == own->field &&
                     HalexExprNextField(pool, own->flux, own->field) < 0;
  for (const HalexCurrent *other = currents; !alone && other < currents + count; other++) {
    if (other->axis != own->axis || other->field == own->field) continue;
    const HalexExpr loop =
        HalexExprMultiply(pool, partial_size(pool, own, other->field), partial_size(pool, other, own->field));
    if (HalexExprIs(loop, 0)) continue;
    HalexExpr ratio = HalexExprConstant(pool, 1);
    if (other->factor != own->factor)
      ratio = HalexExprDivide(pool, magnitude(pool, other->factor),
                              HalexExprApply(pool, HALEX_OP_MAX, magnitude(pool, own->factor),
                                             HalexExprConstant(pool, 1e-100), NULL));
    carried = HalexExprApply(pool, HALEX_OP_MAX, carried,
                             HalexExprMultiply(pool, ratio, partial_size(pool, other, other->field)), NULL);
    const HalexExpr square = HalexExprAdd(pool, HalexExprMultiply(pool, ratio, loop), tiny);
    driven = HalexExprAdd(pool, driven, HalexExprApply(pool, HALEX_OP_SQRT, square, NULL, NULL));
  }
  return HalexExprAdd(pool, carried, driven);
}

static PetscErrorCode add_term(HalexPool *pool, int field, const HalexTerm *term, HalexArena *arena,
                               int *count, HalexCurrent **currents)
{
  const HalexFactors factors = HalexFactorsOf(pool, term->factor);
  const HalexExpr factor = HalexExprDivide(pool, factors.numerator, factors.divisor);
  const HalexExpr flux = HalexExprScale(pool, -factors.constant, term->argument);
  for (int k = 0; k < *count; k++) {
    HalexCurrent *known = &(*currents)[k];
    if (known->field != field || known->axis != term->axis || known->factor != factor) continue;
    known->flux = HalexExprAdd(pool, known->flux, flux);
    return PETSC_SUCCESS;
  }
  PetscCall(HalexArenaGrow(arena, *count, currents));
  (*currents)[(*count)++] =
      (HalexCurrent){field, term->axis, factor, flux, NULL, NULL, HalexExprIs(factor, 1)};
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCurrentsFind(const HalexModel *model, HalexArena *arena, int *count,
                                 HalexCurrent **currents)
{
  *count = 0, *currents = NULL;
  for (int field = 0; field < model->field_count; field++) {
    const HalexField *equation = &model->fields[field];
    for (int k = 0; k < equation->term_count; k++)
      if (equation->terms[k].kind == HALEX_TERM_ADVECTION)
        PetscCall(add_term(model->pool, field, &equation->terms[k], arena, count, currents));
  }
  for (int k = 0; k < *count; k++)
    (*currents)[k].peak_speed = (*currents)[k].speed =
        wave_speed(model->pool, &(*currents)[k], *count, *currents);
  return HalexPoolStatus(model->pool);
}
