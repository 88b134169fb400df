// Conserved totals. If a species' row of the stoichiometric matrix is a combination of other rows, its count
// moves by that combination of their counts, and it needs no axis.
#include "model/network.h"

#include "model/sections.h"

#include <math.h>
#include <string.h>

enum { LARGEST_DIVISOR = 100000, LONGEST_MARGINAL = 100000 };

// The rows of the species kept so far, in echelon form.
typedef struct {
  int count;
  int species[HALEX_MAX_AXES], pivots[HALEX_MAX_AXES];
  double *rows[HALEX_MAX_AXES + 1];
  double mixes[HALEX_MAX_AXES][HALEX_MAX_AXES]; // each row in terms of the kept species
} Basis;

// Leave in rows[count] what the basis cannot express of a species' row, and in `mix` what it can. Returns the
// position of the largest entry left, or -1 if there is none.
static int eliminate(const HalexNetwork *network, Basis *basis, int species, double mix[])
{
  double *row = basis->rows[basis->count];
  for (int r = 0; r < network->reaction_count; r++)
    row[r] = network->reactions[r].produced[species] - network->reactions[r].consumed[species];
  for (int k = 0; k < basis->count; k++) {
    const double factor = row[basis->pivots[k]] / basis->rows[k][basis->pivots[k]];
    for (int r = 0; r < network->reaction_count; r++) row[r] -= factor * basis->rows[k][r];
    for (int j = 0; j <= k; j++) mix[j] += factor * basis->mixes[k][j];
  }
  int pivot = -1;
  for (int r = 0; r < network->reaction_count; r++)
    if (fabs(row[r]) > (pivot < 0 ? 1e-9 : fabs(row[pivot]))) pivot = r;
  return pivot;
}

static PetscErrorCode refuse_axes(const HalexNetwork *network, const HalexSpecies *species)
{
  return HalexFailAt(
      species->place, "the network needs more than %d axes: one for each species%s", HALEX_MAX_AXES,
      network->spread ? ", since initial.p fixes no total" : " that conserved totals leave free");
}

// Taking the species with the fewest cells first gives the smallest box. The others are left with their
// weights in the order of the basis.
static PetscErrorCode find_basis(HalexArena *arena, HalexNetwork *network, Basis *basis)
{
  bool *seen;
  PetscCall(HalexArenaNew(arena, network->species_count, &seen));
  for (int k = 0; k <= HALEX_MAX_AXES; k++)
    PetscCall(HalexArenaNew(arena, network->reaction_count, &basis->rows[k]));
  for (int round = 0; round < network->species_count; round++) {
    int next = -1;
    for (int s = 0; s < network->species_count; s++)
      if (!seen[s] && (next < 0 || network->species[s].cells < network->species[next].cells)) next = s;
    seen[next] = true;
    HalexSpecies *species = &network->species[next];
    const int pivot = network->spread ? 0 : eliminate(network, basis, next, species->weights);
    species->axis = pivot < 0 ? -1 : 0;
    if (pivot < 0) continue;
    if (basis->count == HALEX_MAX_AXES) return refuse_axes(network, species);
    const int k = basis->count++;
    basis->species[k] = next, basis->pivots[k] = pivot;
    for (int j = 0; j <= k; j++) basis->mixes[k][j] = (j == k) - species->weights[j];
  }
  return PETSC_SUCCESS;
}

// The master equation has a cell centre at each count.
static HalexAxis make_bins(const HalexNetwork *network, const HalexSpecies *species, double lowest,
                           double highest)
{
  HalexAxis bins = {.name = species->name, .upper = highest, .cells = species->cells};
  if (!network->fokker_planck)
    bins.lower = lowest - 0.5, bins.upper += 0.5, bins.cells = (PetscInt)(highest - lowest) + 1;
  bins.width = (bins.upper - bins.lower) / bins.cells;
  return bins;
}

static HalexExpr coordinate(HalexPool *pool, int axis)
{
  return HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_COORDINATE, .index = axis});
}

static PetscErrorCode declare_axis(HalexModel *model, const HalexNetwork *network, HalexSpecies *species)
{
  species->axis = model->axis_count;
  memset(species->weights, 0, sizeof species->weights);
  species->weights[species->axis] = species->divisor = 1;
  species->count = coordinate(model->pool, species->axis);
  species->bins = make_bins(network, species, 0, species->max);
  return HalexModelAddAxis(model, species->bins, species->place);
}

// Whole weights over a common divisor make whole counts come out exactly. 0 if there is none.
static int common_divisor(const double mix[])
{
  for (int divisor = 1; divisor <= LARGEST_DIVISOR; divisor++) {
    bool whole = true;
    for (int k = 0; k < HALEX_MAX_AXES; k++) whole &= fabs(remainder(divisor * mix[k], 1)) < 1e-8;
    if (whole) return divisor;
  }
  return 0;
}

static PetscErrorCode declare_dependent(HalexModel *model, const HalexNetwork *network, const Basis *basis,
                                        HalexSpecies *species)
{
  double mix[HALEX_MAX_AXES], rise = 0, fall = 0;
  memcpy(mix, species->weights, sizeof mix);
  species->divisor = common_divisor(mix);
  if (species->divisor == 0)
    return HalexFailAt(species->place, "the conserved total that fixes %s has weights beyond %d",
                       species->name, LARGEST_DIVISOR);
  HalexPool *pool = model->pool;
  HalexExpr sum = HalexExprConstant(pool, 0);
  species->offset = species->divisor * species->initial;
  for (int k = 0; k < basis->count; k++) {
    const HalexSpecies *kept = &network->species[basis->species[k]];
    const double weight = species->weights[kept->axis] = round(species->divisor * mix[k]);
    species->offset -= weight * kept->initial;
    *(weight > 0 ? &rise : &fall) += weight * kept->max;
    sum = HalexExprAdd(pool, sum, HalexExprScale(pool, weight, kept->count));
  }
  sum = HalexExprAdd(pool, HalexExprConstant(pool, species->offset), sum);
  species->count = HalexExprDivide(pool, sum, HalexExprConstant(pool, species->divisor));
  const double highest = floor((species->offset + rise) / species->divisor);
  const double lowest = fmax(floor((species->offset + fall) / species->divisor), 0);
  // The marginal of an abundant species leaves out the counts that it cannot have.
  if (species->max <= LONGEST_MARGINAL || network->fokker_planck)
    species->bins = make_bins(network, species, 0, fmin(fmax(species->max, highest), 1e9));
  else species->bins = make_bins(network, species, lowest, fmin(highest, lowest + 1e9));
  const HalexValue value = {.items = {species->count}};
  return HalexScopeAdd(model->scope, species->name, "a species", &value, species->place);
}

PetscErrorCode HalexNetworkChooseAxes(HalexModel *model, HalexNetwork *network)
{
  Basis basis = {0};
  PetscCall(find_basis(&model->arena, network, &basis));
  if (basis.count == 0) return HalexFailAt(network->species[0].place, "no reaction changes a count");
  for (int s = 0; s < network->species_count; s++)
    if (network->species[s].axis >= 0) PetscCall(declare_axis(model, network, &network->species[s]));
  for (int s = 0; s < network->species_count; s++)
    if (network->species[s].axis < 0)
      PetscCall(declare_dependent(model, network, &basis, &network->species[s]));
  for (int r = 0; r < network->reaction_count; r++) {
    HalexReaction *reaction = &network->reactions[r];
    for (int k = 0; k < basis.count; k++) {
      const int s = basis.species[k];
      reaction->jump[network->species[s].axis] = reaction->produced[s] - reaction->consumed[s];
    }
  }
  return PETSC_SUCCESS;
}
