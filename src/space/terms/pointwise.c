// Terms without derivatives, du/dt = factor * argument at the centre of each cell. One that uses a field is a
// reaction, and one that uses none is a source.
#include "space/terms/term_type.h"

static bool recognises_reaction(const HalexTerm *summand, int derivatives)
{
  return derivatives == 0 && HalexExprHasFields(summand->argument);
}

static bool recognises_source(const HalexTerm *summand, int derivatives)
{
  return derivatives == 0 && !HalexExprHasFields(summand->argument);
}

static HalexExpr formula(HalexPool *pool, const HalexTerm *term)
{
  return HalexExprMultiply(pool, term->factor, term->argument);
}

static PetscErrorCode find_reach(const HalexModel *model, const HalexTerm *term, PetscInt reach[])
{
  (void)term;
  for (int a = 0; a < model->geometry.axis_count; a++)
    reach[a] = 0;
  return PETSC_SUCCESS;
}

// A linear reaction is taken apart by field, since (1 - u) * k is both a source and a decay.
static PetscErrorCode add_linear(const HalexRegionBuilder *builder, int field, HalexExpr rate)
{
  HalexPool *pool = builder->pool;
  int count;
  HalexExpr *fields;
  PetscCall(HalexExprSymbols(rate, HALEX_SYMBOL_FIELD, &builder->terms->arena, &count, &fields));
  for (int k = 0; k < count; k++) {
    const HalexParts part = fields[k]->symbol.index == field ? HALEX_PART_DECAY : HALEX_PART_COUPLING;
    const HalexExpr share = HalexExprMultiply(pool, HalexExprDifferentiate(pool, rate, fields[k]), fields[k]);
    PetscCall(HalexRegionTermsAdd(builder->terms,
                                  (HalexRegionTerm){part, field, builder->active, .formula = share}));
  }

  const HalexRegionTerm source = {HALEX_PART_SOURCE, field, builder->active,
                                  .formula = HalexExprWithoutFields(pool, rate)};
  return HalexRegionTermsAdd(builder->terms, source);
}

static PetscErrorCode discretise(const HalexRegionBuilder *builder, int field, const HalexTerm *term)
{
  const HalexCellClass interior = HalexRegionBuilderInterior(builder, field);
  const HalexExpr rate = HalexCellClassAtCell(&interior, formula(builder->pool, term), HALEX_OWN_CELL);

  bool linear;
  PetscCall(HalexExprIsLinear(builder->pool, rate, &linear));
  if (linear)
    return add_linear(builder, field, rate);
  return HalexRegionTermsAdd(builder->terms, (HalexRegionTerm){HALEX_PART_NONLINEAR_REACTION, field,
                                                               builder->active, .formula = rate});
}

// A source has no Jacobian.
static HalexTermTraits traits(const HalexModel *model, const HalexTerm *term)
{
  (void)model;
  return (HalexTermTraits){.is_uniform =
                               term->kind == HALEX_TERM_SOURCE || HalexTermHasConstantCoefficients(term)};
}

static double cost(const HalexModel *model, HalexParts parts, double formula_cost)
{
  (void)model;
  (void)parts;
  return formula_cost;
}

const HalexTermType HalexReactionTerm = {
    .form = {.name = "reaction",
             .recognises = recognises_reaction,
             .check = HalexTermAcceptAll,
             .formula = formula},
    .is_pointwise = true,
    .reach = find_reach,
    .discretise = discretise,
    .discretise_together = HalexTermNothingTogether,
    .traits = traits,
    .cost = cost,
    .keeps_spectrum_real = HalexTermOutsideDiffusionParts,
    .capacity_share = HalexTermNoCapacity,
    .diffusivity = HalexTermNoDiffusivity,
};

const HalexTermType HalexSourceTerm = {
    .form = {.name = "source",
             .recognises = recognises_source,
             .check = HalexTermAcceptAll,
             .formula = formula},
    .is_pointwise = true,
    .reach = find_reach,
    .discretise = discretise,
    .discretise_together = HalexTermNothingTogether,
    .traits = traits,
    .cost = cost,
    .keeps_spectrum_real = HalexTermOutsideDiffusionParts,
    .capacity_share = HalexTermNoCapacity,
    .diffusivity = HalexTermNoDiffusivity,
};
