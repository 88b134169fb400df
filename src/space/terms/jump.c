// One reaction of a master equation. With the flow q = coefficient * argument and a jump of n cells,
//   du(x)/dt = factor(x) * (q(x - n) - q(x)).
// Cells beyond a wall hold nothing, so what jumps out is lost. Jumps belong to the diffusion parts.
#include "space/terms/term_type.h"

// No formula can hold a jump. A network makes these terms itself.
static bool recognises(const HalexTerm *summand, int derivatives)
{
  (void)summand;
  (void)derivatives;
  return false;
}

// For the same reason a jump is shown by its flow.
static HalexExpr formula(HalexPool *pool, const HalexTerm *term)
{
  return HalexExprMultiply(pool, term->factor, HalexExprMultiply(pool, term->coefficient, term->argument));
}

static PetscErrorCode find_reach(const HalexModel *model, const HalexTerm *term, PetscInt reach[])
{
  for (int a = 0; a < model->geometry.axis_count; a++)
    reach[a] = PetscAbsInt(term->jump[a]);
  return PETSC_SUCCESS;
}

// The cells x for which x - n lies between the walls.
static HalexBox destinations(const HalexRegionBuilder *builder, const HalexTerm *term)
{
  HalexBox box = builder->active;
  for (int a = 0; a < box.axes; a++) {
    if (!builder->walled[a])
      continue;
    box.lower[a] = PetscMax(box.lower[a], builder->walls.lower[a] + term->jump[a]);
    box.upper[a] = PetscMin(box.upper[a], builder->walls.upper[a] + term->jump[a]);
  }
  return box;
}

static PetscErrorCode discretise(const HalexRegionBuilder *builder, int field, const HalexTerm *term)
{
  HalexPool *pool = builder->pool;
  const HalexCellClass interior = HalexRegionBuilderInterior(builder, field);
  HalexOffset origin = HALEX_OWN_CELL;
  for (int a = 0; a < builder->active.axes; a++)
    origin.shift[a] = -term->jump[a];

  const HalexExpr factor = HalexCellClassAtCell(&interior, term->factor, HALEX_OWN_CELL);
  const HalexExpr flow = HalexExprMultiply(pool, term->coefficient, term->argument);
  const HalexExpr gain = HalexExprMultiply(pool, factor, HalexCellClassAtCell(&interior, flow, origin));
  const HalexExpr loss =
      HalexExprMultiply(pool, factor, HalexCellClassAtCell(&interior, flow, HALEX_OWN_CELL));

  const int first = builder->terms->count;
  const HalexParts part = HALEX_PART_NONLINEAR_DIFFUSION;
  const HalexRegionTerm arriving = {part, field, destinations(builder, term), .formula = gain};
  const HalexRegionTerm leaving = {part, field, builder->active, .formula = HalexExprScale(pool, -1, loss)};
  PetscCall(HalexRegionTermsAdd(builder->terms, arriving));
  PetscCall(HalexRegionTermsAdd(builder->terms, leaving));
  return HalexRegionBuilderClassify(builder, first, HALEX_PART_LINEAR_DIFFUSION);
}

static HalexTermTraits traits(const HalexModel *model, const HalexTerm *term)
{
  (void)model;
  return (HalexTermTraits){.axes = HalexAxisSetOf(term->jump),
                           .stands_alone = true,
                           .is_uniform = HalexTermHasConstantCoefficients(term)};
}

// A jump goes one way, like advection.
static bool keeps_spectrum_real(const HalexModel *model, int field, const HalexTerm *term)
{
  (void)model;
  (void)field;
  (void)term;
  return false;
}

const HalexTermType HalexJumpTerm = {
    .form = {.name = "jump", .recognises = recognises, .check = HalexTermAcceptAll, .formula = formula},
    .reach = find_reach,
    .discretise = discretise,
    .discretise_together = HalexTermNothingTogether,
    .traits = traits,
    .cost = HalexTermStencilCost,
    .keeps_spectrum_real = keeps_spectrum_real,
    .capacity_share = HalexTermNoCapacity,
    .diffusivity = HalexTermNoDiffusivity,
};
