// Gathering advection terms into currents, and bounding their wave speeds.
#include "space/terms/advection.h"
#include "space/terms/term_type.h"

// Added under a square root, whose derivative then stays finite at zero.
static const double SMALLEST_RADICAND = 1e-300;
// A factor that divides is kept above this, so that the quotient stays finite.
static const double SMALLEST_FACTOR = 1e-100;

// |d(flux)/d(field)|
static HalexExpr partial_size(HalexPool *pool, const HalexCurrent *current, int field)
{
  return HalexExprAbs(pool, HalexExprDifferentiate(pool, current->flux, HalexFieldSymbol(pool, field)));
}

// |other's factor / own factor|, which puts the other current's speeds in the units of the own one.
static HalexExpr factor_ratio(HalexPool *pool, const HalexCurrent *own, const HalexCurrent *other)
{
  if (other->factor == own->factor)
    return HalexExprConstant(pool, 1);

  const HalexExpr least = HalexExprConstant(pool, SMALLEST_FACTOR);
  const HalexExpr divisor = HalexExprApply(pool, HALEX_OP_MAX, HalexExprAbs(pool, own->factor), least, NULL);
  return HalexExprDivide(pool, HalexExprAbs(pool, other->factor), divisor);
}

// With J the Jacobian of the fluxes, a field that is only carried moves at |J_ff|. Two that drive each
// other have waves no faster than max(|J_ff|, |J_gg|) + sqrt|J_fg J_gf|, whatever their units.
static HalexExpr wave_speed(HalexPool *pool, const HalexCurrent *own, int count,
                            const HalexCurrent currents[])
{
  const HalexExpr tiny = HalexExprConstant(pool, SMALLEST_RADICAND);
  HalexExpr carried = partial_size(pool, own, own->field);
  HalexExpr driven = HalexExprConstant(pool, 0);
  const bool alone = HalexExprNextField(pool, own->flux, -1) == own->field &&
                     HalexExprNextField(pool, own->flux, own->field) < 0;

  for (int k = 0; !alone && k < count; k++) {
    const HalexCurrent *other = &currents[k];
    if (other->axis != own->axis || other->field == own->field)
      continue;
    const HalexExpr coupling =
        HalexExprMultiply(pool, partial_size(pool, own, other->field), partial_size(pool, other, own->field));
    if (HalexExprIs(coupling, 0))
      continue;

    const HalexExpr ratio = factor_ratio(pool, own, other);
    const HalexExpr other_speed = HalexExprMultiply(pool, ratio, partial_size(pool, other, other->field));
    carried = HalexExprApply(pool, HALEX_OP_MAX, carried, other_speed, NULL);

    const HalexExpr square = HalexExprAdd(pool, HalexExprMultiply(pool, ratio, coupling), tiny);
    driven = HalexExprAdd(pool, driven, HalexExprApply(pool, HALEX_OP_SQRT, square, NULL, NULL));
  }
  return HalexExprAdd(pool, carried, driven);
}

// The constant of the term's factor goes into the flux, so that terms which differ only in it join.
static PetscErrorCode add_term(const HalexModel *model, int field, const HalexTerm *term, HalexArena *arena,
                               int *count, HalexCurrent **currents)
{
  HalexPool *pool = model->pool;
  const HalexFactors factors = HalexFactorsOf(pool, term->factor);
  const HalexExpr factor = HalexExprDivide(pool, factors.numerator, factors.divisor);
  const HalexExpr flux = HalexExprScale(pool, -factors.constant, term->argument);
  const HalexClosedWall lower = HalexClosedWallOfAdvection(model, field, term, 0);
  const HalexClosedWall upper = HalexClosedWallOfAdvection(model, field, term, 1);

  for (int k = 0; k < *count; k++) {
    HalexCurrent *known = &(*currents)[k];
    if (known->field != field || known->axis != term->axis || known->factor != factor ||
        known->closed_walls[0] != lower || known->closed_walls[1] != upper)
      continue;
    known->flux = HalexExprAdd(pool, known->flux, flux);
    return PETSC_SUCCESS;
  }

  PetscCall(HalexArenaGrow(arena, *count, currents));
  (*currents)[(*count)++] = (HalexCurrent){.field = field,
                                           .axis = term->axis,
                                           .factor = factor,
                                           .flux = flux,
                                           .sign = HalexExprIs(factor, 1) ? 1 : 0,
                                           .closed_walls = {lower, upper}};
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCurrentsFind(const HalexModel *model, HalexArena *arena, int *count,
                                 HalexCurrent **currents)
{
  *count = 0;
  *currents = NULL;
  for (int field = 0; field < model->field_count; field++) {
    const HalexField *equation = &model->fields[field];
    for (int k = 0; k < equation->term_count; k++)
      if (HalexTermTypeOf(&equation->terms[k])->is_upwinded)
        PetscCall(add_term(model, field, &equation->terms[k], arena, count, currents));
  }

  for (int k = 0; k < *count; k++) {
    HalexCurrent *current = &(*currents)[k];
    current->speed = wave_speed(model->pool, current, *count, *currents);
    current->peak_speed = current->speed;
  }
  return HalexPoolStatus(model->pool);
}
