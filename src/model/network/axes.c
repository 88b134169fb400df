// Conserved totals. If a species' row of the stoichiometric matrix is a combination of other rows, its count
// moves by that combination of their counts, and it needs no axis.
#include "model/network/network.h"

#include "model/sections.h"

#include <math.h>
#include <string.h>

enum {
  LARGEST_DIVISOR = 100000, // of the weights in a conserved total
  LONGEST_MARGINAL = 100000 // in counts, for a marginal distribution that starts from 0
};

// The stoichiometric matrix holds whole numbers, so these tell only the round-off of the elimination from a
// true entry, and from a true fraction.
static const double smallest_pivot = 1e-9;
static const double whole_tolerance = 1e-8;
// The number of bins must fit a 32-bit index.
static const double most_bins = 1e9;

// The rows of the species kept so far, in echelon form.
typedef struct {
  int count;
  int species[HALEX_MAX_AXES], pivots[HALEX_MAX_AXES];
  double *rows[HALEX_MAX_AXES + 1];
  double combinations[HALEX_MAX_AXES][HALEX_MAX_AXES]; // each row in terms of the kept species
} SpeciesBasis;

// Leave in rows[count] what the basis cannot express of a species' row, and in `combination` what it can.
// Returns the position of the largest entry left, or -1 if there is none.
static int eliminate(const HalexNetwork *network, SpeciesBasis *basis, int species, double combination[])
{
  double *row = basis->rows[basis->count];
  for (int r = 0; r < network->reaction_count; r++)
    row[r] = network->reactions[r].produced[species] - network->reactions[r].consumed[species];

  for (int k = 0; k < basis->count; k++) {
    const double factor = row[basis->pivots[k]] / basis->rows[k][basis->pivots[k]];
    for (int r = 0; r < network->reaction_count; r++)
      row[r] -= factor * basis->rows[k][r];
    for (int j = 0; j <= k; j++)
      combination[j] += factor * basis->combinations[k][j];
  }

  int pivot = -1;
  for (int r = 0; r < network->reaction_count; r++)
    if (fabs(row[r]) > (pivot < 0 ? smallest_pivot : fabs(row[pivot])))
      pivot = r;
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
static PetscErrorCode find_basis(HalexArena *arena, HalexNetwork *network, SpeciesBasis *basis)
{
  bool *seen;
  PetscCall(HalexArenaNew(arena, network->species_count, &seen));
  for (int k = 0; k <= HALEX_MAX_AXES; k++)
    PetscCall(HalexArenaNew(arena, network->reaction_count, &basis->rows[k]));

  for (int taken = 0; taken < network->species_count; taken++) {
    int next = -1;
    for (int s = 0; s < network->species_count; s++)
      if (!seen[s] && (next < 0 || network->species[s].cells < network->species[next].cells))
        next = s;
    seen[next] = true;

    // For now `axis` says only whether the species gets one.
    HalexSpecies *species = &network->species[next];
    const int pivot = network->spread ? 0 : eliminate(network, basis, next, species->weights);
    species->axis = pivot < 0 ? -1 : 0;
    if (pivot < 0)
      continue;
    if (basis->count == HALEX_MAX_AXES)
      return refuse_axes(network, species);

    const int k = basis->count++;
    basis->species[k] = next;
    basis->pivots[k] = pivot;
    for (int j = 0; j <= k; j++)
      basis->combinations[k][j] = (j == k) - species->weights[j];
  }
  return PETSC_SUCCESS;
}

// The master equation has a cell centre at each count.
static HalexAxis make_bins(const HalexNetwork *network, const HalexSpecies *species, double lowest,
                           double highest)
{
  HalexAxis bins = {.name = species->name, .upper = highest, .cells = species->cells};
  if (!network->fokker_planck) {
    bins.lower = lowest - 0.5;
    bins.upper += 0.5;
    bins.cells = (PetscInt)(highest - lowest) + 1;
  }
  return bins;
}

static HalexExpr coordinate(HalexPool *pool, int axis)
{
  return HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_COORDINATE, .index = axis});
}

static PetscErrorCode declare_axis(HalexModel *model, const HalexNetwork *network, HalexSpecies *species)
{
  species->axis = model->geometry.axis_count;
  memset(species->weights, 0, sizeof species->weights);
  species->weights[species->axis] = 1;
  species->divisor = 1;
  species->count = coordinate(model->pool, species->axis);
  species->bins = make_bins(network, species, 0, species->max);
  return HalexModelAddAxis(model, species->bins, species->place);
}

// Whole weights over a common divisor make whole counts come out exactly. 0 if there is none.
static int common_divisor(const double combination[])
{
  for (int divisor = 1; divisor <= LARGEST_DIVISOR; divisor++) {
    bool whole = true;
    for (int k = 0; k < HALEX_MAX_AXES; k++)
      whole &= fabs(remainder(divisor * combination[k], 1)) < whole_tolerance;
    if (whole)
      return divisor;
  }
  return 0;
}

// A species with no axis has the count (offset + sum of weight_k x_k) / divisor, for the counts x_k of the
// species in the basis. The offset follows from the initial counts. Over the box, the sum lies between `fall`
// and `rise`.
static PetscErrorCode declare_dependent(HalexModel *model, const HalexNetwork *network,
                                        const SpeciesBasis *basis, HalexSpecies *species)
{
  double combination[HALEX_MAX_AXES];
  memcpy(combination, species->weights, sizeof combination);
  species->divisor = common_divisor(combination);
  if (species->divisor == 0)
    return HalexFailAt(species->place, "the conserved total that fixes %s has weights beyond %d",
                       species->name, LARGEST_DIVISOR);

  HalexPool *pool = model->pool;
  HalexExpr sum = HalexExprConstant(pool, 0);
  double rise = 0;
  double fall = 0;
  species->offset = species->divisor * species->initial;
  for (int k = 0; k < basis->count; k++) {
    const HalexSpecies *kept = &network->species[basis->species[k]];
    const double weight = round(species->divisor * combination[k]);
    species->weights[kept->axis] = weight;
    species->offset -= weight * kept->initial;
    if (weight > 0)
      rise += weight * kept->max;
    else
      fall += weight * kept->max;
    sum = HalexExprAdd(pool, sum, HalexExprScale(pool, weight, kept->count));
  }

  sum = HalexExprAdd(pool, HalexExprConstant(pool, species->offset), sum);
  species->count = HalexExprDivide(pool, sum, HalexExprConstant(pool, species->divisor));

  // The marginal of an abundant species leaves out the counts that it cannot have.
  const double highest = floor((species->offset + rise) / species->divisor);
  const double lowest = fmax(floor((species->offset + fall) / species->divisor), 0);
  if (species->max <= LONGEST_MARGINAL || network->fokker_planck)
    species->bins = make_bins(network, species, 0, fmin(fmax(species->max, highest), most_bins));
  else
    species->bins = make_bins(network, species, lowest, fmin(highest, lowest + most_bins));

  const HalexValue value = {.items = {species->count}};
  return HalexScopeAdd(model->scope, species->name, "a species", &value, species->place);
}

PetscErrorCode HalexNetworkChooseAxes(HalexModel *model, HalexNetwork *network)
{
  SpeciesBasis basis = {0};
  PetscCall(find_basis(&model->arena, network, &basis));
  if (basis.count == 0)
    return HalexFailAt(network->species[0].place, "no reaction changes a count");

  for (int s = 0; s < network->species_count; s++)
    if (network->species[s].axis >= 0)
      PetscCall(declare_axis(model, network, &network->species[s]));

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
