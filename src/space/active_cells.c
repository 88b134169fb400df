#include "space/active_cells.h"

#include "space/terms/term_type.h"

// Positive where a coefficient is not zero. A smooth formula has only isolated zeros, such as a stagnation
// point, and one that changes may not stay zero, so those count everywhere.
static HalexExpr presence_of(HalexPool *pool, HalexExpr coefficient)
{
  const unsigned by_cell = HALEX_USES(HALEX_SYMBOL_DATA) | HALEX_USES(HALEX_SYMBOL_CELL);
  const bool has_regions = (coefficient->uses & by_cell) || HalexExprJumpsInSpace(pool, coefficient);
  if (has_regions && HalexExprIsStatic(coefficient))
    return HalexExprAbs(pool, coefficient);
  if (coefficient->op != HALEX_OP_MULTIPLY && coefficient->op != HALEX_OP_DIVIDE &&
      coefficient->op != HALEX_OP_NEGATE)
    return HalexExprConstant(pool, HalexExprIs(coefficient, 0) ? 0 : 1);

  // A product vanishes with any of its factors.
  const HalexExpr first = presence_of(pool, coefficient->args[0]);
  if (!has_regions || coefficient->op != HALEX_OP_MULTIPLY)
    return first;
  return HalexExprMin(pool, first, presence_of(pool, coefficient->args[1]));
}

static HalexExpr presence_of_term(const HalexModel *model, const HalexTerm *term)
{
  HalexPool *pool = model->pool;
  HalexExpr carrier = term->coefficient;
  if (term->argument->uses & HALEX_USES(HALEX_SYMBOL_FLOW))
    carrier = model->darcy->permeability[term->axis];
  else if (HalexTermTypeOf(term)->is_upwinded)
    carrier = term->argument;
  return HalexExprMin(pool, presence_of(pool, term->factor), presence_of(pool, carrier));
}

static HalexExpr presence_of_transport(const HalexModel *model, int field)
{
  HalexExpr most = NULL;
  for (int k = 0; k < model->fields[field].term_count; k++) {
    const HalexTerm *term = &model->fields[field].terms[k];
    if (!HalexTermTypeOf(term)->has_face_flux)
      continue;
    const HalexExpr own = presence_of_term(model, term);
    most = most ? HalexExprMax(model->pool, most, own) : own;
  }
  return most;
}

PetscErrorCode HalexActiveCellsFormula(const HalexModel *model, int field, HalexExpr *formula)
{
  *formula = model->network ? NULL : presence_of_transport(model, field);
  const bool follows_others = !*formula && !model->network;
  for (int other = 0; follows_others && other < model->field_count; other++) {
    const HalexExpr theirs = presence_of_transport(model, other);
    if (theirs)
      *formula = *formula ? HalexExprMax(model->pool, *formula, theirs) : theirs;
  }

  if (!*formula)
    *formula = HalexExprConstant(model->pool, 1);
  return HalexPoolStatus(model->pool);
}
