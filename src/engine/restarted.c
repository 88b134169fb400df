// A cycle takes plain powers v[j + 1] = B v[j] / rate, and then splits the last into its least-squares fit by
// the others and a rest, which starts the next cycle:
//   v[m] = sum over j < m of fit[j] v[j] + link * next.
// That is Arnoldi's process in another basis, for one pass over the vectors in place of m. All cycles
// together satisfy B V = V H + residual, with a block lower triangular H. So the weights of a cycle's vectors
// in f(H) e_1 depend on no later cycle, and the vectors can be added to the result and forgotten.
#include "engine/restarted.h"

#include "base/counters.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum { CYCLE = 6, MOST_CYCLES = 200, MOST_ROWS = CYCLE * MOST_CYCLES + HALEX_PHI_TERMS, PIECE = 512 };
enum { TAYLOR_TERMS = 24 };
static const double LONGEST_LEG = 600, TAYLOR_STEP = 2; // times the norm

typedef struct {
  int first, dimension; // its rows of H
  double fit[CYCLE], link;
} Cycle;

typedef struct {
  HalexLeg *leg;
  HalexAugmented augmented;
  HalexStops stops;
  double rate;
  double *v[CYCLE + 1], gram[CYCLE + 1][CYCLE + 1]; // its lower triangle
  // H starts with leg->order rows that make powers of t, which turn its exponential into t^order phi_order.
  int rows, count;
  Cycle cycles[MOST_CYCLES];
  double weights[HALEX_PHI_OUTPUTS][CYCLE];
  double total; // of the sizes of all that has been added
} Restarts;

// Restarts lose the square-root gain of a long basis on diffusion, and on a start near a steady state. Small
// vectors are not worth the saving.
bool HalexRestartedSuits(const HalexLeg *leg)
{
  const HalexSpectrum *spectrum = &leg->spectrum;
  const double reach = leg->span * spectrum->norm;
  return leg->op->layout.global_cells * leg->op->layout.fields >= 30000 && leg->op->stencil &&
         8 * spectrum->height >= spectrum->norm && reach >= 10 && reach <= 8 * LONGEST_LEG;
}

static PetscErrorCode take_powers(Restarts *restarts)
{
  const PetscInt size = restarts->augmented.size;
  double *const *v = restarts->v;
  for (int j = 0; j < CYCLE; j++)
    PetscCall(HalexAugmentedScaledProduct(&restarts->augmented, 1 / restarts->rate, v[j], v[j + 1]));
  memset(restarts->gram, 0, sizeof restarts->gram);
  for (PetscInt at = 0; at < size; at += PIECE)
    for (int i = 0; i <= CYCLE; i++)
      for (int j = 0; j <= i; j++)
        restarts->gram[i][j] += HalexVectorDot(PetscMin(PIECE, size - at), v[i] + at, v[j] + at);
  return HalexReduce(restarts->leg->op->layout.comm, MPI_SUM, PetscSqr(CYCLE + 1), restarts->gram[0]);
}

// By Cholesky's method, stopping early at a power that the ones before it all but span. The fit need not be
// accurate: the rest is formed from it exactly.
static void fit_last_power(const Restarts *restarts, Cycle *cycle)
{
  double factor[CYCLE + 1][CYCLE + 1];
  int m = 0;
  for (;; m++) {
    double left = restarts->gram[m][m];
    for (int j = 0; j < m; j++) {
      double sum = restarts->gram[m][j];
      for (int k = 0; k < j; k++) sum -= factor[m][k] * factor[j][k];
      factor[m][j] = sum / factor[j][j];
      left -= PetscSqr(factor[m][j]);
    }
    factor[m][m] = sqrt(fmax(left, 1e-14 * restarts->gram[m][m]));
    if (m == CYCLE || (m > 0 && !(left > 1e-8 * restarts->gram[m][m]))) break;
  }
  *cycle = (Cycle){.first = restarts->rows, .dimension = m, .link = fmax(factor[m][m], 1e-100)};
  for (int j = m - 1; j >= 0; j--) {
    cycle->fit[j] = factor[m][j];
    for (int k = j + 1; k < m; k++) cycle->fit[j] -= factor[k][j] * cycle->fit[k];
    cycle->fit[j] /= factor[j][j];
  }
}

// y = time H x
static void multiply(const Restarts *restarts, double time, const double x[], double y[])
{
  const double factor = time * restarts->rate;
  y[0] = 0;
  for (int i = 1; i < restarts->rows; i++) y[i] = (i <= restarts->leg->order ? time : factor) * x[i - 1];
  for (const Cycle *cycle = restarts->cycles; cycle < restarts->cycles + restarts->count; cycle++) {
    const int end = cycle->first + cycle->dimension;
    for (int j = 0; j < cycle->dimension; j++) y[cycle->first + j] += factor * cycle->fit[j] * x[end - 1];
    if (end < restarts->rows) y[end] = factor * cycle->link * x[end - 1];
  }
}

// y = exp(time H) y by Taylor steps. Returns the integral over that time of the size of its last entry.
static double propagate(const Restarts *restarts, double time, double y[])
{
  const int rows = restarts->rows, steps = 4 + (int)(time * restarts->rate / TAYLOR_STEP);
  double terms[2][MOST_ROWS], integral = 0;
  for (int step = 0; step < steps; step++) {
    const double before = fabs(y[rows - 1]);
    for (int k = 1; k <= TAYLOR_TERMS; k++) {
      multiply(restarts, time / steps / k, k == 1 ? y : terms[(k - 1) % 2], terms[k % 2]);
      for (int i = 0; i < rows; i++) y[i] += terms[k % 2][i];
    }
    integral += fmax(before, fabs(y[rows - 1])) * time / steps;
  }
  return integral;
}

// The weights of the newest cycle's vectors in each stop. Returns the integral of the last of them.
static double find_weights(Restarts *restarts)
{
  const Cycle *cycle = &restarts->cycles[restarts->count - 1];
  const HalexStops *stops = &restarts->stops;
  double y[MOST_ROWS] = {1}, integral = 0;
  for (int j = 0; j < stops->count; j++) {
    integral += propagate(restarts, stops->times[j] - (j ? stops->times[j - 1] : 0), y);
    for (int i = 0; i < cycle->dimension; i++) {
      restarts->weights[j][i] = y[cycle->first + i];
      restarts->total += fabs(y[cycle->first + i]) * sqrt(restarts->gram[i][i]);
    }
  }
  return integral;
}

// On one piece, out = the sum of weights[i] v[i] over i < count, plus gain * last.
static void combine(const Restarts *restarts, PetscInt at, PetscInt size, int count, const double weights[],
                    double gain, const double *last, double *out)
{
  const double *pieces[CYCLE + 1] = {last + at};
  double all[CYCLE + 1] = {gain};
  for (int i = 0; i < count; i++) pieces[i + 1] = restarts->v[i] + at, all[i + 1] = weights[i];
  if (at < size) HalexVectorCombine(PetscMin(PIECE, size - at), out + at, count + 1, all, pieces);
}

// Add the newest cycle to each stop, and put its rest in v[0]. *error is the integral of the residual.
static PetscErrorCode close_cycle(Restarts *restarts, double *error)
{
  const Cycle *cycle = &restarts->cycles[restarts->count - 1];
  const HalexLayout *layout = &restarts->leg->op->layout;
  const PetscInt size = restarts->augmented.size;
  const int m = cycle->dimension;
  const double integral = find_weights(restarts);
  double *const *targets = restarts->stops.targets, *next = restarts->v[0], rest[CYCLE], squares = 0;
  for (int i = 0; i < m; i++) rest[i] = -cycle->fit[i] / cycle->link;
  for (PetscInt at = 0; at < size; at += PIECE) {
    for (int j = 0; j < restarts->stops.count; j++)
      combine(restarts, at, layout->size, m, restarts->weights[j], restarts->count > 1, targets[j],
              targets[j]);
    combine(restarts, at, size, m, rest, 1 / cycle->link, restarts->v[m], next);
    squares += HalexVectorDot(PetscMin(PIECE, size - at), next + at, next + at);
  }
  PetscCall(HalexReduce(layout->comm, MPI_SUM, 1, &squares));
  *error = restarts->rate * cycle->link * sqrt(squares) * integral;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRestartedRunLeg(HalexEngine *engine, HalexLeg *leg, bool *covered)
{
  const double length = HalexLegDivide(leg->span, LONGEST_LEG / leg->spectrum.norm);
  Restarts restarts = {.leg = leg,
                       .augmented = HalexAugmentedMake(leg, length),
                       .stops = HalexLegStops(leg, length),
                       .rate = leg->spectrum.norm,
                       .rows = leg->order};
  for (int j = 0; j <= CYCLE; j++)
    PetscCall(HalexWorkGet(&engine->work, restarts.augmented.size, HALEX_LEG_VECTORS + j, &restarts.v[j]));
  HalexAugmentedStart(&restarts.augmented, restarts.v[0]);
  HalexCountersGet()->projections++;
  const double growth = fmin(exp(length * fmax(leg->spectrum.likely_right, 0)), 1e4);
  const double tolerance = restarts.augmented.root * HalexLegTolerance(leg, length);
  const double plain = restarts.augmented.root * HalexLegScale(leg, length);
  for (*covered = false; !*covered && restarts.count < MOST_CYCLES;) {
    double error;
    PetscCall(take_powers(&restarts));
    fit_last_power(&restarts, &restarts.cycles[restarts.count]);
    restarts.rows += restarts.cycles[restarts.count++].dimension;
    PetscCall(close_cycle(&restarts, &error));
    // Terms that cancel leave their round-off in the result.
    if (!(100 * DBL_EPSILON * restarts.total <= fmax(tolerance, 1e3 * DBL_EPSILON * plain))) break;
    *covered = error * growth <= tolerance;
  }
  if (*covered) leg->length = length;
  return PETSC_SUCCESS;
}
