// From the reactions of a network to the terms, the sides and the start of the field p. A reaction with
// the change n and the propensity w adds
//   w(x - n) p(x - n) - w(x) p(x)
// to the master equation, and the expansion of that to second order in n to the Fokker-Planck equation.
#include "model/network/network.h"

#include <float.h>
#include <math.h>

static HalexExpr at_least(HalexPool *pool, HalexExpr value, double least)
{
  return HalexExprApply(pool, HALEX_OP_LESS_EQUAL, HalexExprConstant(pool, least), value, NULL);
}

// 1 where no count is negative and, if `stocked`, the reactants are there.
static HalexExpr holds_counts(HalexPool *pool, const HalexNetwork *network, const HalexReaction *reaction,
                              bool stocked)
{
  HalexExpr all = HalexExprConstant(pool, 1);
  for (int s = 0; s < network->species_count; s++) {
    const HalexSpecies *species = &network->species[s];
    const int needed = reaction->consumed[s];

    // A density reaches a little past a count of zero, and the reactions that lead back must act there.
    const bool is_reactant = needed > 0;
    const bool has_no_axis = species->axis < 0;
    const bool matters = stocked ? is_reactant || has_no_axis : is_reactant && has_no_axis;
    if (matters)
      all = HalexExprMultiply(pool, all, at_least(pool, species->count, stocked ? needed : 0));
  }
  return all;
}

// The propensity, with zero where it has no meaning. A run refuses to start if it can get to such a state.
static HalexExpr masked(HalexPool *pool, HalexExpr propensity, HalexExpr possible)
{
  HalexExpr zero = HalexExprConstant(pool, 0);
  HalexExpr positive = HalexExprApply(pool, HALEX_OP_LESS, zero, propensity, NULL);
  HalexExpr finite = HalexExprApply(pool, HALEX_OP_LESS, propensity, HalexExprConstant(pool, DBL_MAX), NULL);
  HalexExpr usable = HalexExprMultiply(pool, possible, HalexExprMultiply(pool, positive, finite));
  return HalexExprApply(pool, HALEX_OP_IF, usable, propensity, zero);
}

static PetscErrorCode add_term(HalexModel *model, HalexTerm term)
{
  HalexField *field = model->fields;
  PetscCall(HalexArenaGrow(&model->arena, field->term_count, &field->terms));
  field->terms[field->term_count++] = term;
  return PETSC_SUCCESS;
}

// -n . grad(w p) + (n . grad)^2 (w p) / 2
static PetscErrorCode add_drift_and_diffusion(HalexModel *model, const int jump[], HalexExpr flow)
{
  HalexPool *pool = model->pool;
  HalexExpr one = HalexExprConstant(pool, 1);
  for (int a = 0; a < model->geometry.axis_count; a++) {
    if (jump[a] == 0)
      continue;
    const HalexTerm drift = {.kind = HALEX_TERM_ADVECTION,
                             .axis = a,
                             .factor = HalexExprConstant(pool, -1),
                             .coefficient = one,
                             .argument = HalexExprScale(pool, jump[a], flow)};
    PetscCall(add_term(model, drift));

    for (int b = 0; b < model->geometry.axis_count; b++) {
      if (jump[b] == 0)
        continue;
      const HalexTerm diffusion = {.kind = HALEX_TERM_DIFFUSION,
                                   .axis = a,
                                   .inner_axis = b,
                                   .factor = one,
                                   .coefficient = HalexExprConstant(pool, 0.5 * jump[a] * jump[b]),
                                   .argument = flow};
      PetscCall(add_term(model, diffusion));
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode add_reaction(HalexModel *model, const HalexNetwork *network, HalexReaction *reaction)
{
  HalexPool *pool = model->pool;
  HalexExpr p = HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_FIELD});
  reaction->possible = holds_counts(pool, network, reaction, true);
  HalexExpr meaningful = holds_counts(pool, network, reaction, !network->fokker_planck);
  HalexExpr rate = masked(pool, reaction->propensity, meaningful);
  if (network->fokker_planck)
    return add_drift_and_diffusion(model, reaction->jump, HalexExprMultiply(pool, rate, p));

  HalexTerm term = {
      .kind = HALEX_TERM_JUMP, .factor = HalexExprConstant(pool, 1), .coefficient = rate, .argument = p};
  bool moves = false;
  for (int a = 0; a < model->geometry.axis_count; a++) {
    term.jump[a] = reaction->jump[a];
    moves |= term.jump[a] != 0;
  }
  return moves ? add_term(model, term) : PETSC_SUCCESS;
}

// The highest count along an axis that leaves every species with no negative count, given bounds on the
// others.
static double highest_count(const HalexNetwork *network, const double bounds[], int axis)
{
  double highest = INFINITY;
  for (int s = 0; s < network->species_count; s++) {
    const HalexSpecies *species = &network->species[s];
    if (species->weights[axis] >= 0)
      continue;

    double supply = species->offset;
    for (int a = 0; a < HALEX_MAX_AXES; a++)
      supply += fmax(species->weights[a], 0) * bounds[a];
    highest = fmin(highest, supply / -species->weights[axis]);
  }
  return network->fokker_planck ? highest : floor(highest);
}

// One total may bound an axis only through another axis that a second total bounds, hence the rounds.
static void find_caps(HalexNetwork *network)
{
  HalexSpecies *end = network->species + network->species_count;
  double bounds[HALEX_MAX_AXES] = {0};
  for (const HalexSpecies *species = network->species; species < end; species++)
    if (species->axis >= 0)
      bounds[species->axis] = species->max;

  for (int pass = 0; pass < HALEX_MAX_AXES; pass++)
    for (HalexSpecies *species = network->species; species < end; species++) {
      if (species->axis < 0)
        continue;
      const double highest = highest_count(network, bounds, species->axis);
      species->capped = highest <= species->max;
      bounds[species->axis] = fmin(highest, species->max);
    }
}

// Nothing crosses a count of zero. What reaches the top of the box is lost, as in the master equation.
static void open_upper_sides(HalexModel *model, const HalexNetwork *network)
{
  HalexExpr zero = HalexExprConstant(model->pool, 0);
  HalexExpr one = HalexExprConstant(model->pool, 1);
  const HalexBoundary absorbing = {.kind = HALEX_BOUNDARY_VALUE, .a = one, .b = zero, .g = zero};

  for (int s = 0; s < network->species_count; s++) {
    const HalexSpecies *species = &network->species[s];
    if (species->axis >= 0 && !species->capped)
      model->fields->boundary[species->axis][1] = absorbing;
  }
}

// max(1 - |x - start| / h, 0) / h. On equal bins of width h that is one bin if the start is its centre, and
// otherwise the two nearest, with the right mean.
static HalexExpr hat_function(HalexPool *pool, const HalexSpecies *species)
{
  const HalexAxis *bins = &species->bins;
  const double width = HalexAxisSpacing(bins);
  const double first_centre = HalexAxisCentre(bins, 0);
  const double last_centre = HalexAxisCentre(bins, bins->cells - 1);
  const double start = PetscClipInterval(species->initial, first_centre, last_centre);

  HalexExpr offset = HalexExprSubtract(pool, species->count, HalexExprConstant(pool, start));
  HalexExpr bins_away =
      HalexExprScale(pool, 1 / width, HalexExprApply(pool, HALEX_OP_ABS, offset, NULL, NULL));
  HalexExpr slope = HalexExprSubtract(pool, HalexExprConstant(pool, 1), bins_away);
  HalexExpr hat = HalexExprApply(pool, HALEX_OP_MAX, slope, HalexExprConstant(pool, 0), NULL);
  return HalexExprScale(pool, 1 / width, hat);
}

static HalexExpr point_start(HalexPool *pool, const HalexNetwork *network)
{
  HalexExpr product = HalexExprConstant(pool, 1);
  for (int s = 0; s < network->species_count; s++)
    if (network->species[s].axis >= 0)
      product = HalexExprMultiply(pool, product, hat_function(pool, &network->species[s]));
  return product;
}

PetscErrorCode HalexNetworkBuildField(HalexModel *model, HalexNetwork *network)
{
  for (int r = 0; r < network->reaction_count; r++)
    PetscCall(add_reaction(model, network, &network->reactions[r]));

  find_caps(network);
  if (network->fokker_planck)
    open_upper_sides(model, network);

  model->fields->equation = HalexExprConstant(model->pool, 0); // no formula can hold a jump
  if (!network->spread)
    model->fields->initial = point_start(model->pool, network);
  return PETSC_SUCCESS;
}
