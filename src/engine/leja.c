// Newton interpolation at Leja points between the foci of an ellipse around the spectrum (Caliari, Vianello
// and Bergamaschi 2004). Where the foci are not real the points come in conjugate pairs +-iy, and the
// polynomials w, x w, (x^2 + y^2) w keep the arithmetic real.
//
// The divided differences are the remainders as the Chebyshev series is divided by one factor after another.
// The quotient left at each stage bounds the error, relative to the size of the next term.
#include "engine/polynomial.h"

#include <complex.h>
#include <math.h>

enum { HIGHEST_DEGREE = 200, POINTS = 1024, CANDIDATES = 8 * POINTS };

// Leja points of [-2, 2], made as they are needed; or those of [0, 2] that stand for pairs.
typedef struct {
  int count;
  double points[POINTS];
  double *candidates, *products;
} Sequence;

typedef struct {
  HalexPolynomialState shared;
  Sequence real, paired;
} State;

// Each point is the candidate with the greatest product of distances to zero's node and the points before.
static PetscErrorCode extend(HalexArena *arena, Sequence *sequence, bool paired, int count)
{
  if (!sequence->candidates) {
    PetscCall(HalexArenaNew(arena, CANDIDATES + 1, &sequence->candidates));
    PetscCall(HalexArenaNew(arena, CANDIDATES + 1, &sequence->products));
    for (int c = 0; c <= CANDIDATES; c++) {
      const double x = sequence->candidates[c] = 2 * cos(M_PI * c / CANDIDATES);
      sequence->products[c] = fabs(paired ? x : x - 2);
    }
  }
  while (sequence->count < count) {
    int best = 0;
    for (int c = 1; c <= CANDIDATES; c++)
      if (sequence->products[c] > sequence->products[best]) best = c;
    const double point = sequence->points[sequence->count++] = sequence->candidates[best];
    for (int c = 0; c <= CANDIDATES; c++) {
      const double x = sequence->candidates[c];
      sequence->products[c] *= fabs((x - point) * (paired ? x + point : 1));
    }
  }
  return PETSC_SUCCESS;
}

// Divide a series by x - node in place. Returns the remainder, and bounds the quotient on the ellipse.
static long double complex divide(int count, long double complex series[], double q, double complex node,
                                  double *quotient)
{
  long double complex above = 0, current = 0;
  long double sum = 0;
  for (int k = count - 1; k >= 0; k--) {
    const long double complex below = series[k] + node * current - (k == 0 ? 2 * q : q) * above;
    series[k] = current;
    sum += fabsl(creall(current)) + fabsl(cimagl(current));
    above = current, current = below;
  }
  *quotient = 2 * (double)sum;
  return current;
}

static PetscErrorCode interpolate(HalexExpansion *expansion, int stop, const double complex nodes[])
{
  const int count = expansion->count;
  long double complex *series;
  PetscCall(HalexArenaNew(&expansion->arena, count, &series));
  for (int k = 0; k < count; k++) series[k] = expansion->series[stop][k];
  // The real parts are the coefficients of the real polynomials.
  double quotient = INFINITY;
  for (int k = 0; k < count; k++) {
    expansion->errors[stop][k] = quotient;
    const long double complex difference =
        divide(count - k, series, expansion->ellipse.q, nodes[k], &quotient);
    expansion->terms[k].gains[stop] = (double)creall(difference);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode choose(HalexEngine *engine, HalexExpansion *expansion)
{
  State *state = engine->state;
  const HalexEllipse *ellipse = &expansion->ellipse;
  const bool paired = ellipse->q < 0;
  const int count = expansion->count = PetscMin(expansion->count, POINTS);
  Sequence *sequence = paired ? &state->paired : &state->real;
  PetscCall(extend(&engine->arena, sequence, paired, paired ? count / 2 + 1 : count));
  double complex nodes[POINTS] = {-ellipse->centre / ellipse->radius};
  for (int k = 1; k < count; k++) {
    const double point = sqrt(fabs(ellipse->q)) * sequence->points[paired ? (k - 1) / 2 : k - 1];
    nodes[k] = paired ? CMPLX(0, k % 2 == 1 ? point : -point) : point;
    expansion->terms[k].beta = -creal(nodes[k - 1]);
    if (k % 2 == 1) expansion->terms[k].back = PetscSqr(cimag(nodes[k - 1]));
  }
  for (int j = 0; j < expansion->stops.count; j++) PetscCall(interpolate(expansion, j, nodes));
  return PETSC_SUCCESS;
}

// Sums end on odd terms, where the real and the complex polynomials agree. The size that is expected of a
// term is that of the data, and that which the tail of the augmented vector would add over the leg.
// The factor allows for the correction at zero, and for an operator that is not normal.
static void bound(HalexExpansion *expansion)
{
  const HalexLeg *leg = expansion->leg;
  for (int k = 0; k < expansion->count - 1; k++) {
    double tail[HALEX_MOST_INPUTS], forcing = 0;
    for (int i = 0; i < leg->input_count; i++)
      tail[i] = fabs(leg->tail[i]) + fabs(expansion->terms[k + 1].weights[i]) * expansion->ellipse.radius;
    for (int i = leg->input_count - 1; i >= 0; i--)
      forcing = (forcing + HalexLegForcing(leg, tail, i)) * leg->length;
    expansion->sizes[k] = leg->start_norm + forcing;
    for (int j = 0; j < expansion->stops.count; j++)
      expansion->errors[j][k] *= 4 * fmax(expansion->sizes[k], expansion->sizes[PetscMax(k - 1, 0)]);
  }
}

static PetscErrorCode run_leg(HalexEngine *engine, HalexLeg *leg)
{
  static const HalexPolynomials polynomials = {choose, bound, HIGHEST_DEGREE, false};
  return HalexPolynomialsRunLeg(engine, leg, &polynomials);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  return HalexLegsRun(engine, op, sum, norms, run_leg);
}

const HalexEngineType HalexEngineLeja = {
    .name = "leja",
    .summary = "Newton interpolation at real or complex Leja points, with no inner products",
    .accepts = "any operator",
    .apply = apply,
    .destroy = HalexPolynomialsDestroy,
    .state_size = sizeof(State)};
