// Restarted Krylov projection (Eiermann and Ernst 2006) in a basis of powers.
//
// A cycle takes plain powers v[j + 1] = B v[j] / rate, and then splits the last into its least-squares fit by
// the others and a rest, which starts the next cycle:
//   v[m] = sum over j < m of fit[j] v[j] + link * next.
// That is Arnoldi's process in another basis, for one pass over the vectors in place of m. All cycles
// together satisfy B V = V H + residual, with a block lower triangular H. So the weights of a cycle's vectors
// in f(H) e_1 depend on no later cycle, and the vectors can be added to the result and forgotten.
#include "engine/krylov/restarted.h"

#include "base/counters.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum {
  CYCLE = 6, // products in a cycle; a basis of powers soon becomes ill-conditioned
  MOST_CYCLES = 200,
  MOST_ROWS = CYCLE * MOST_CYCLES + HALEX_PHI_TERMS, // of H
  BLOCK = 512,            // values of each vector, so that those of a whole cycle stay in the cache
  TAYLOR_TERMS = 24,      // 2^24 / 24! is below round-off
  FEWEST_UNKNOWNS = 30000 // smaller vectors are not worth the saving
};

// Lengths of time, multiplied by the norm of the operator.
static const double TAYLOR_STEP = 2;
static const double LONGEST_SUBSTEP = 600;
static const double SHORTEST_SPAN = 10;
static const double LONGEST_SPAN = 4800; // eight of the longest substeps

// Shares of the squared norm of a power that the powers before it leave unspanned. Below the first it counts
// as dependent on them, and the second is the round-off of the Gram matrix.
static const double DEPENDENT = 1e-8;
static const double GRAM_ROUND_OFF = 1e-14;

static const double SMALLEST_LINK = 1e-100; // the rest is divided by the link

typedef struct {
  int first, dimension; // its rows of H
  double fit[CYCLE], link;
} RestartCycle;

typedef struct {
  HalexSubstep *substep;
  HalexAugmented augmented;
  HalexStops stops;
  double rate;
  double *v[CYCLE + 1];
  double gram[CYCLE + 1][CYCLE + 1]; // the inner products of the v, in the lower triangle

  // H starts with `order` rows that make powers of t, which turn its exponential into t^order phi_order.
  int rows;  // of H so far
  int count; // of cycles so far
  RestartCycle cycles[MOST_CYCLES];
  double weights[HALEX_PHI_OUTPUTS][CYCLE];
  double total; // of the sizes of all that has been added
} RestartedSubstep;

// Restarts lose the square-root gain of a long basis on diffusion, and on a start near a steady state.
bool HalexRestartedSuits(const HalexSubstep *substep)
{
  const HalexSpectrum *spectrum = &substep->spectrum;
  const double reach = substep->span * spectrum->norm;
  const bool large = substep->op->layout.global_cells * substep->op->layout.fields >= FEWEST_UNKNOWNS;
  const bool advects = 8 * spectrum->height >= spectrum->norm;
  return large && substep->op->stencil && advects && reach >= SHORTEST_SPAN && reach <= LONGEST_SPAN;
}

// The vectors of one cycle from v[0], and their Gram matrix in one reduction.
static PetscErrorCode take_powers(RestartedSubstep *restarts)
{
  const PetscInt size = restarts->augmented.size;
  double *const *v = restarts->v;
  for (int j = 0; j < CYCLE; j++)
    PetscCall(HalexAugmentedScaledProduct(&restarts->augmented, 1 / restarts->rate, v[j], v[j + 1]));

  memset(restarts->gram, 0, sizeof restarts->gram);
  for (PetscInt at = 0; at < size; at += BLOCK)
    for (int i = 0; i <= CYCLE; i++)
      for (int j = 0; j <= i; j++)
        restarts->gram[i][j] += HalexVectorDot(PetscMin(BLOCK, size - at), v[i] + at, v[j] + at);
  return HalexReduce(restarts->substep->op->layout.comm, MPI_SUM, PetscSqr(CYCLE + 1), restarts->gram[0]);
}

// By Cholesky's method, stopping early at a power that the ones before it all but span. The fit need not be
// accurate: the rest is formed from it exactly.
static void fit_last_power(const RestartedSubstep *restarts, RestartCycle *cycle)
{
  double factor[CYCLE + 1][CYCLE + 1];
  int m = 0;
  for (;; m++) {
    double left = restarts->gram[m][m];
    for (int j = 0; j < m; j++) {
      double sum = restarts->gram[m][j];
      for (int k = 0; k < j; k++)
        sum -= factor[m][k] * factor[j][k];
      factor[m][j] = sum / factor[j][j];
      left -= PetscSqr(factor[m][j]);
    }
    factor[m][m] = sqrt(fmax(left, GRAM_ROUND_OFF * restarts->gram[m][m]));
    if (m == CYCLE || (m > 0 && !(left > DEPENDENT * restarts->gram[m][m])))
      break;
  }

  // Back substitution gives the fit.
  *cycle = (RestartCycle){.first = restarts->rows, .dimension = m, .link = fmax(factor[m][m], SMALLEST_LINK)};
  for (int j = m - 1; j >= 0; j--) {
    cycle->fit[j] = factor[m][j];
    for (int k = j + 1; k < m; k++)
      cycle->fit[j] -= factor[k][j] * cycle->fit[k];
    cycle->fit[j] /= factor[j][j];
  }
}

// y = time H x
static void multiply(const RestartedSubstep *restarts, double time, const double x[], double y[])
{
  const double factor = time * restarts->rate;
  y[0] = 0;
  for (int i = 1; i < restarts->rows; i++)
    y[i] = (i <= restarts->substep->order ? time : factor) * x[i - 1];

  for (const RestartCycle *cycle = restarts->cycles; cycle < restarts->cycles + restarts->count; cycle++) {
    const int end = cycle->first + cycle->dimension;
    for (int j = 0; j < cycle->dimension; j++)
      y[cycle->first + j] += factor * cycle->fit[j] * x[end - 1];
    if (end < restarts->rows)
      y[end] = factor * cycle->link * x[end - 1];
  }
}

// y = exp(time H) y by Taylor steps. Returns the integral over that time of the size of its last entry.
static double propagate(const RestartedSubstep *restarts, double time, double y[])
{
  const int rows = restarts->rows;
  const int steps = 4 + (int)(time * restarts->rate / TAYLOR_STEP);
  double odd_term[MOST_ROWS], even_term[MOST_ROWS];
  double integral = 0;
  for (int step = 0; step < steps; step++) {
    const double before = fabs(y[rows - 1]);
    const double *previous = y;
    for (int k = 1; k <= TAYLOR_TERMS; k++) {
      double *term = k % 2 ? odd_term : even_term;
      multiply(restarts, time / steps / k, previous, term);
      for (int i = 0; i < rows; i++)
        y[i] += term[i];
      previous = term;
    }
    integral += fmax(before, fabs(y[rows - 1])) * time / steps;
  }
  return integral;
}

// The weights of the newest cycle's vectors in each stop. Returns the integral of the last of them.
static double find_weights(RestartedSubstep *restarts)
{
  const RestartCycle *cycle = &restarts->cycles[restarts->count - 1];
  const HalexStops *stops = &restarts->stops;
  double y[MOST_ROWS] = {1};
  double integral = 0;
  for (int j = 0; j < stops->count; j++) {
    integral += propagate(restarts, stops->times[j] - (j ? stops->times[j - 1] : 0), y);
    for (int i = 0; i < cycle->dimension; i++) {
      restarts->weights[j][i] = y[cycle->first + i];
      restarts->total += fabs(y[cycle->first + i]) * sqrt(restarts->gram[i][i]);
    }
  }
  return integral;
}

// On one block, out = the sum of weights[i] v[i] over i < count, plus gain * last.
static void combine(const RestartedSubstep *restarts, PetscInt at, PetscInt size, int count,
                    const double weights[], double gain, const double *last, double *out)
{
  const double *blocks[CYCLE + 1] = {last + at};
  double all[CYCLE + 1] = {gain};
  for (int i = 0; i < count; i++) {
    blocks[i + 1] = restarts->v[i] + at;
    all[i + 1] = weights[i];
  }
  if (at < size)
    HalexVectorCombine(PetscMin(BLOCK, size - at), out + at, count + 1, all, blocks);
}

// Add the newest cycle to each stop, and put its rest in v[0]. *error is the integral of the residual.
static PetscErrorCode close_cycle(RestartedSubstep *restarts, double *error)
{
  const RestartCycle *cycle = &restarts->cycles[restarts->count - 1];
  const HalexLayout *layout = &restarts->substep->op->layout;
  const PetscInt size = restarts->augmented.size;
  const int m = cycle->dimension;
  const double integral = find_weights(restarts);

  double *const *targets = restarts->stops.targets;
  double *next = restarts->v[0];
  double rest[CYCLE];
  double squares = 0;
  for (int i = 0; i < m; i++)
    rest[i] = -cycle->fit[i] / cycle->link;

  const double kept = restarts->count > 1 ? 1 : 0; // the first cycle overwrites the targets
  for (PetscInt at = 0; at < size; at += BLOCK) {
    for (int j = 0; j < restarts->stops.count; j++)
      combine(restarts, at, layout->size, m, restarts->weights[j], kept, targets[j], targets[j]);
    combine(restarts, at, size, m, rest, 1 / cycle->link, restarts->v[m], next);
    squares += HalexVectorDot(PetscMin(BLOCK, size - at), next + at, next + at);
  }

  PetscCall(HalexReduce(layout->comm, MPI_SUM, 1, &squares));
  *error = restarts->rate * cycle->link * sqrt(squares) * integral;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRestartedRunSubstep(HalexEngine *engine, HalexSubstep *substep, bool *covered)
{
  const double length = HalexSubstepDivide(substep->span, LONGEST_SUBSTEP / substep->spectrum.norm);
  RestartedSubstep restarts = {.substep = substep,
                               .augmented = HalexAugmentedMake(substep, length),
                               .stops = HalexSubstepStops(substep, length),
                               .rate = substep->spectrum.norm,
                               .rows = substep->order};
  for (int j = 0; j <= CYCLE; j++)
    PetscCall(
        HalexWorkGet(&engine->work, restarts.augmented.size, HALEX_SUBSTEP_VECTORS + j, &restarts.v[j]));
  HalexAugmentedStart(&restarts.augmented, restarts.v[0]);

  const double growth = HalexSubstepAmplification(substep, length);
  const double tolerance = restarts.augmented.root * HalexSubstepTolerance(substep, length);
  const double data_size = restarts.augmented.root * HalexSubstepScale(substep, length);

  *covered = false;
  while (!*covered && restarts.count < MOST_CYCLES) {
    RestartCycle *cycle = &restarts.cycles[restarts.count];
    PetscCall(take_powers(&restarts));
    fit_last_power(&restarts, cycle);
    restarts.rows += cycle->dimension;
    restarts.count++;

    double error;
    PetscCall(close_cycle(&restarts, &error));

    // Terms that cancel leave their round-off in the result. Give up if that exceeds both the tolerance and
    // the round-off that data of this size would bring anyway.
    const double round_off = 100 * DBL_EPSILON * restarts.total;
    if (!(round_off <= fmax(tolerance, 1e3 * DBL_EPSILON * data_size)))
      break;
    *covered = error * growth <= tolerance;
  }

  if (*covered)
    substep->length = length;
  return PETSC_SUCCESS;
}
