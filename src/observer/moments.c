// With the probability P = p * volume of each cell, and a species' count n there,
//   mean = sum(P n) / sum(P),   sd^2 = sum(P (n - mean)^2) / sum(P),   lost probability = 1 - sum(P).
// So means and standard deviations are those of the probability that is still in the box. Marginals are not
// rescaled: they sum to one less the lost probability.
#include "observer/moments.h"

#include "base/counters.h"
#include "model/network/network.h"

#include <math.h>
#include <stdio.h>

// A count within this many bins of a bin's centre is at that centre, and misses it only by round-off.
static const double CENTRE_TOLERANCE = 1e-9;

// The probabilities beyond which the user is warned: of negative values, and of a box that is too small.
static const double MOST_NEGATIVE = 1e-2;
static const double MOST_LOST = 1e-5;

typedef struct {
  double *marginal; // with room for any species, and one bin more
  double *rises;    // of a species' count, from the first cell of a row to each of its cells
  bool warned_of_loss, warned_of_signs;
} MomentsState;

static bool wanted(const HalexModel *model)
{
  return model->network != NULL;
}

static PetscErrorCode start(HalexObserver *observer)
{
  MomentsState *state = observer->state;
  const HalexNetwork *network = observer->solver->model->network;
  PetscInt most_bins = 0;
  for (int s = 0; s < network->species_count; s++)
    most_bins = PetscMax(most_bins, network->species[s].bins.cells);

  PetscCall(HalexSolverNeedVolumes(observer->solver));
  PetscCall(HalexArenaNew(observer->arena, HalexBoxExtent(&observer->solver->grid->owned, 0), &state->rises));
  return HalexArenaNew(observer->arena, most_bins + 1, &state->marginal);
}

// A species' count in a cell: (offset + weights . centre) / divisor.
static double count_in_cell(const HalexGrid *grid, const HalexSpecies *species, const PetscInt index[])
{
  double sum = species->offset;
  for (int a = 0; a < grid->geometry.axis_count; a++)
    sum += species->weights[a] * HalexGridCentre(grid, a, index[a]);
  return sum / species->divisor;
}

static void find_rises(const HalexGrid *grid, const HalexSpecies *species, double rises[])
{
  const PetscInt first = grid->owned.lower[0];
  for (PetscInt i = 0; i < HalexBoxExtent(&grid->owned, 0); i++) {
    const double distance = HalexGridCentre(grid, 0, first + i) - HalexGridCentre(grid, 0, first);
    rises[i] = species->weights[0] * distance / species->divisor;
  }
}

// The sum over all cells of P (n - centre)^power, for a power of 1 or 2. The rises must be the species'.
static PetscErrorCode take_moment(const HalexObserver *observer, const HalexSpecies *species, const double *p,
                                  double centre, int power, double *moment)
{
  const MomentsState *state = observer->state;
  const HalexGrid *grid = observer->solver->grid;
  const double *volumes = observer->solver->volumes;
  const double *rises = state->rises;
  const PetscInt length = HalexBoxExtent(&grid->owned, 0);

  double sum = 0;
  HalexForEachRow (row, &grid->owned) {
    const double first = count_in_cell(grid, species, row.index);
#pragma omp simd reduction(+ : sum)
    for (PetscInt i = 0; i < length; i++) {
      const double distance = first - centre + rises[i];
      sum += p[i] * volumes[i] * distance * (power == 2 ? distance : 1);
    }
    p += length;
    volumes += length;
  }

  *moment = sum;
  return HalexReduce(grid->comm, MPI_SUM, 1, moment);
}

// Probability per unit of the count, in a species' equal bins. A count between two bin centres is shared
// between them. The rises must be the species'.
static PetscErrorCode take_marginal(const HalexObserver *observer, const HalexSpecies *species,
                                    const double *p)
{
  const MomentsState *state = observer->state;
  const HalexGrid *grid = observer->solver->grid;
  const double *volumes = observer->solver->volumes;
  const HalexAxis *bins = &species->bins;
  const double bin_width = HalexAxisSpacing(bins);
  const PetscInt length = HalexBoxExtent(&grid->owned, 0);
  double *marginal = state->marginal;

  PetscCall(PetscArrayzero(marginal, bins->cells + 1));
  HalexForEachRow (row, &grid->owned) {
    const double first = count_in_cell(grid, species, row.index);
    for (PetscInt i = 0; i < length; i++) {
      const double from_first_centre = HalexAxisLocate(bins, first + state->rises[i]) - 0.5;
      const double place = PetscClipInterval(from_first_centre, 0, bins->cells - 1);
      const PetscInt bin = (PetscInt)(place + CENTRE_TOLERANCE);
      const double upper_share = place - bin > CENTRE_TOLERANCE ? place - bin : 0;

      const double density = volumes[i] / bin_width * p[i];
      marginal[bin] += density * (1 - upper_share);
      marginal[bin + 1] += density * upper_share;
    }
    p += length;
    volumes += length;
  }
  return HalexReduce(grid->comm, MPI_SUM, (int)bins->cells, marginal);
}

// How much of a marginal lies within a jump of the top of a species' axis, if any reaction raises it.
static double near_the_top(const HalexNetwork *network, const HalexSpecies *species, const double marginal[])
{
  int longest_jump = 0;
  for (int r = 0; r < network->reaction_count; r++)
    longest_jump = PetscMax(longest_jump, network->reactions[r].jump[species->axis]);

  const HalexAxis *bins = &species->bins;
  double sum = 0;
  for (PetscInt k = 0; k < bins->cells && k * HalexAxisSpacing(bins) < longest_jump; k++)
    sum += marginal[bins->cells - 1 - k];
  return sum;
}

// A smaller probability cannot be told from the error of the steps.
static double noise_level(const HalexSolver *solver)
{
  static const double TOLERANCES = 10; // since the errors of the steps add up
  static const double LEAST = 1e-12;   // above the round-off of a sum over the cells
  static const double MOST = 1e-2;     // a loss of 1% is told, however loose the tolerance
  return PetscClipInterval(TOLERANCES * solver->model->settings.time.rtol, LEAST, MOST);
}

static PetscErrorCode total_probability(const HalexGrid *grid, const double *p, double *total)
{
  *total = HalexGridIntegrate(grid, p);
  return HalexReduce(grid->comm, MPI_SUM, 1, total);
}

static PetscErrorCode warn_of_signs(HalexObserver *observer, const HalexSample *sample)
{
  MomentsState *state = observer->state;
  const HalexSolver *solver = observer->solver;
  double negative = 0;
  for (PetscInt i = 0; i < solver->system->layout.cells; i++)
    negative -= solver->volumes[i] * PetscMin(sample->u[i], 0);
  PetscCall(HalexReduce(solver->grid->comm, MPI_SUM, 1, &negative));
  if (state->warned_of_signs || negative <= MOST_NEGATIVE)
    return PETSC_SUCCESS;

  HalexWarn("the negative values of p sum to %.3g at t = %g, so the moments are unreliable; %s", -negative,
            sample->t,
            solver->model->network->fokker_planck ? "give the species more cells" : "take shorter steps");
  state->warned_of_signs = true;
  return PETSC_SUCCESS;
}

// Leaves the species' marginal in the state.
static PetscErrorCode record_species(HalexObserver *observer, const HalexSpecies *species, const double *p,
                                     double total)
{
  const MomentsState *state = observer->state;
  HalexResult *result = HalexObserverResult(observer);

  double first_moment, second_moment;
  find_rises(observer->solver->grid, species, state->rises);
  PetscCall(take_moment(observer, species, p, 0, 1, &first_moment));
  const double mean = total > noise_level(observer->solver) ? first_moment / total : NAN;
  PetscCall(take_moment(observer, species, p, mean, 2, &second_moment));
  const double deviation = second_moment < 0 ? 0 : sqrt(second_moment / total);
  PetscCall(take_marginal(observer, species, p));

  char name[512];
  snprintf(name, sizeof name, "diagnostics/mean_%s", species->name);
  PetscCall(HalexResultAddNumber(result, name, mean));
  snprintf(name, sizeof name, "diagnostics/sd_%s", species->name);
  PetscCall(HalexResultAddNumber(result, name, deviation));
  snprintf(name, sizeof name, "diagnostics/marginal_%s", species->name);
  if (species->axis >= 0)
    return HalexResultAddProfile(result, name, species->axis, state->marginal);
  return HalexResultAddDistribution(result, name, &species->bins, state->marginal);
}

static PetscErrorCode output(HalexObserver *observer, const HalexSample *sample)
{
  MomentsState *state = observer->state;
  const HalexSolver *solver = observer->solver;
  const HalexNetwork *network = solver->model->network;
  double total;
  PetscCall(total_probability(solver->grid, sample->u, &total));

  // The species with the most probability near its max is the likeliest to be losing some.
  const HalexSpecies *fullest = NULL;
  double most_near_top = -INFINITY;
  for (int s = 0; s < network->species_count; s++) {
    const HalexSpecies *species = &network->species[s];
    PetscCall(record_species(observer, species, sample->u, total));
    if (species->axis < 0 || species->capped)
      continue;

    const double near_top = near_the_top(network, species, state->marginal);
    if (near_top > most_near_top) {
      most_near_top = near_top;
      fullest = species;
    }
  }

  PetscCall(warn_of_signs(observer, sample));

  const double lost = PetscClipInterval(1 - total, 0, 1);
  if (!state->warned_of_loss && fullest && lost > fmax(MOST_LOST, noise_level(solver))) {
    HalexWarn(
        "the box is too small: a probability of %.3g has left it by t = %g; raise the max of %s from %d",
        lost, sample->t, fullest->name, fullest->max);
    state->warned_of_loss = true;
  }
  return HalexResultAddNumber(HalexObserverResult(observer), "diagnostics/lost_probability", lost);
}

static PetscErrorCode summarise(HalexObserver *observer, HalexArchive *archive)
{
  double total;
  PetscCall(total_probability(observer->solver->grid, observer->solver->u, &total));

  double lost = PetscClipInterval(1 - total, 0, 1);
  return archive->numbers(archive, "lost_probability", 1, &lost);
}

const HalexObserverType HalexObserverMoments = {.wanted = wanted,
                                                .start = start,
                                                .output = output,
                                                .summarise = summarise,
                                                .state_size = sizeof(MomentsState)};
