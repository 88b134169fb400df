// Means and standard deviations are those of the probability that is still in the box. Marginals are not
// rescaled: they sum to one less the lost probability.
#include "run/moments.h"

#include "base/counters.h"
#include "model/network.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

typedef struct {
  double *marginal; // with room for any species
  bool warned, warned_of_signs;
} Moments;

static PetscErrorCode sum_probability(const HalexGrid *grid, const double *p, double *total)
{
  *total = 0;
  for (int64_t i = 0; i < HalexBoxVolume(&grid->owned); i++) *total += p[i];
  *total *= HalexGridCellVolume(grid);
  return HalexReduce(grid->comm, MPI_SUM, 1, total);
}

static PetscErrorCode check_signs(const HalexModel *model, const HalexGrid *grid, const double *p)
{
  for (PetscInt i = 0; i < HalexBoxVolume(&grid->owned); i++) {
    if (p[i] >= 0 && isfinite(p[i])) continue;
    char state[256];
    HalexGridDescribeCell(grid, i, sizeof state, state);
    return HalexFailAt(HalexModelPlace(model, "initial.p"), "the initial probability is %g at %s", p[i],
                       state);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexNetworkStart(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 double *p)
{
  double total;
  PetscCall(HalexErrorAgree(grid->comm, check_signs(model, grid, p)));
  PetscCall(sum_probability(grid, p, &total));
  if (!(total > 1e-300 && isfinite(total)))
    return HalexFailAt(HalexModelPlace(model, "initial.p"),
                       "the initial probability sums to %g over the box%s", total,
                       total < 1 ? ", so the start lies outside it" : "");
  if (total < 0.99)
    HalexWarn("the initial probability sums to only %.3g over the box, and is scaled up to 1; is some of the "
              "start outside the box?",
              total);
  for (int64_t i = 0; i < HalexBoxVolume(&grid->owned); i++) p[i] /= total;
  return HalexNetworkCheckPropensities(model, grid, inputs, p);
}

// A species' count at the first cell of a row, and its rise from cell to cell.
static void count_along_row(const HalexGrid *grid, const HalexSpecies *species, const PetscInt index[],
                            double *first, double *rise)
{
  *first = species->offset;
  for (int a = 0; a < grid->axis_count; a++)
    *first += species->weights[a] * HalexGridCentre(grid, a, index[a]);
  *first /= species->divisor;
  *rise = species->weights[0] * grid->axes[0].width / species->divisor;
}

// The sum over all cells of probability * (count - centre)^power, for a power of 1 or 2.
static PetscErrorCode take_moment(const HalexGrid *grid, const HalexSpecies *species, const double *p,
                                  double centre, int power, double *moment)
{
  const PetscInt length = HalexBoxExtent(&grid->owned, 0);
  double sum = 0;
  HalexForEachRow (row, &grid->owned) {
    double first, rise;
    count_along_row(grid, species, row.index, &first, &rise);
#pragma omp simd reduction(+ : sum)
    for (PetscInt i = 0; i < length; i++) {
      const double distance = first - centre + i * rise;
      sum += p[i] * distance * (power == 2 ? distance : 1);
    }
    p += length;
  }
  *moment = sum * HalexGridCellVolume(grid);
  return HalexReduce(grid->comm, MPI_SUM, 1, moment);
}

// Probability per unit of the count. A count between two bin centres is shared between them.
static PetscErrorCode take_marginal(const HalexGrid *grid, const HalexSpecies *species, const double *p,
                                    double marginal[])
{
  const HalexAxis *bins = &species->bins;
  const double scale = HalexGridCellVolume(grid) / bins->width;
  memset(marginal, 0, ((size_t)bins->cells + 1) * sizeof *marginal);
  HalexForEachRow (row, &grid->owned) {
    double first, rise;
    count_along_row(grid, species, row.index, &first, &rise);
    for (PetscInt i = 0; i < HalexBoxExtent(&grid->owned, 0); i++, p++) {
      double position = (first + i * rise - bins->lower) / bins->width - 0.5;
      position = PetscClipInterval(position, 0, bins->cells - 1);
      const PetscInt bin = (PetscInt)(position + 1e-9);
      const double beyond = position - bin > 1e-9 ? position - bin : 0;
      marginal[bin] += scale * *p * (1 - beyond), marginal[bin + 1] += scale * *p * beyond;
    }
  }
  return HalexReduce(grid->comm, MPI_SUM, (int)bins->cells, marginal);
}

// How much probability lies within a jump of the top of a species' axis, if any reaction raises it.
static double near_the_top(const HalexNetwork *network, const HalexSpecies *species, const double marginal[])
{
  int reach = 0;
  for (int r = 0; r < network->reaction_count && species->axis >= 0; r++)
    reach = PetscMax(reach, network->reactions[r].jump[species->axis]);
  double sum = 0;
  for (PetscInt k = 0; k < species->bins.cells && k * species->bins.width < reach; k++)
    sum += marginal[species->bins.cells - 1 - k];
  return sum;
}

// A smaller probability cannot be told from the error of the steps.
static double noise(const HalexSolver *solver)
{
  return PetscClipInterval(10 * solver->model->settings.time.rtol, 1e-12, 1e-2);
}

static PetscErrorCode warn_of_signs(HalexObserver *observer)
{
  Moments *moments = observer->state;
  const HalexSolver *solver = observer->solver;
  double negative = 0;
  for (PetscInt i = 0; i < solver->system->layout.cells; i++) negative -= PetscMin(solver->u[i], 0);
  negative *= HalexGridCellVolume(solver->grid);
  PetscCall(HalexReduce(solver->grid->comm, MPI_SUM, 1, &negative));
  if (moments->warned_of_signs || negative <= 1e-2) return PETSC_SUCCESS;
  HalexWarn("the negative values of p sum to %.3g at t = %g, so the moments are unreliable; %s", -negative,
            solver->driver->t,
            solver->model->network->fokker_planck ? "give the species more cells" : "take shorter steps");
  moments->warned_of_signs = true;
  return PETSC_SUCCESS;
}

static PetscErrorCode record_species(HalexObserver *observer, const HalexSpecies *species, double total)
{
  const HalexSolver *solver = observer->solver;
  double *marginal = ((Moments *)observer->state)->marginal, first, second;
  PetscCall(take_moment(solver->grid, species, solver->u, 0, 1, &first));
  const double mean = total > noise(solver) ? first / total : NAN;
  PetscCall(take_moment(solver->grid, species, solver->u, mean, 2, &second));
  PetscCall(take_marginal(solver->grid, species, solver->u, marginal));
  char name[512];
  snprintf(name, sizeof name, "diagnostics/mean_%s", species->name);
  PetscCall(HalexResultAddNumber(observer->result, name, mean));
  snprintf(name, sizeof name, "diagnostics/sd_%s", species->name);
  PetscCall(HalexResultAddNumber(observer->result, name, second < 0 ? 0 : sqrt(second / total)));
  snprintf(name, sizeof name, "diagnostics/marginal_%s", species->name);
  if (species->axis >= 0) return HalexResultAddProfile(observer->result, name, species->axis, marginal);
  return HalexResultAddDistribution(observer->result, name, &species->bins, marginal);
}

static PetscErrorCode output(HalexObserver *observer)
{
  Moments *moments = observer->state;
  const HalexSolver *solver = observer->solver;
  const HalexNetwork *network = solver->model->network;
  const HalexSpecies *fullest = NULL;
  double total, most = -INFINITY;
  PetscCall(sum_probability(solver->grid, solver->u, &total));
  for (int s = 0; s < network->species_count; s++) {
    const HalexSpecies *species = &network->species[s];
    PetscCall(record_species(observer, species, total));
    const double near = near_the_top(network, species, moments->marginal);
    if (species->axis >= 0 && !species->capped && near > most) most = near, fullest = species;
  }
  const double lost = PetscClipInterval(1 - total, 0, 1);
  PetscCall(warn_of_signs(observer));
  if (!moments->warned && fullest && lost > fmax(1e-5, noise(solver))) {
    HalexWarn(
        "the box is too small: a probability of %.3g has left it by t = %g; raise the max of %s from %d",
        lost, solver->driver->t, fullest->name, fullest->max);
    moments->warned = true;
  }
  return HalexResultAddNumber(observer->result, "diagnostics/lost_probability", lost);
}

static bool wanted(const HalexModel *model)
{
  return model->network != NULL;
}

static PetscErrorCode start(HalexObserver *observer)
{
  const HalexNetwork *network = observer->solver->model->network;
  PetscInt most = 0;
  for (int s = 0; s < network->species_count; s++) most = PetscMax(most, network->species[s].bins.cells);
  return HalexArenaNew(observer->arena, most + 1, &((Moments *)observer->state)->marginal);
}

static PetscErrorCode summarise(HalexObserver *observer, HalexArchive *archive)
{
  double total;
  PetscCall(sum_probability(observer->solver->grid, observer->solver->u, &total));
  return archive->numbers(archive, "lost_probability", 1, (double[]){PetscClipInterval(1 - total, 0, 1)});
}

const HalexObserverType HalexObserverMoments = {.wanted = wanted,
                                                .start = start,
                                                .output = output,
                                                .summarise = summarise,
                                                .state_size = sizeof(Moments)};
