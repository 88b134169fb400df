// Newton interpolation at Leja points between the foci of an ellipse around the spectrum (Caliari, Vianello
// and Bergamaschi 2004). Where the foci are not real the points come in conjugate pairs +-iy, and the
// polynomials w, x w, (x^2 + y^2) w keep the arithmetic real.
//
// The divided differences are the remainders as the Chebyshev series is divided by one factor after another.
// The quotient left at each stage bounds the error, relative to the size of the next term.
#include "engine/polynomial/polynomial.h"

#include <complex.h>
#include <math.h>

enum {
  HIGHEST_DEGREE = 200,   // of one substep
  POINTS = 1024,          // the most nodes, which leaves room for a sum that has to run on
  CANDIDATES = 8 * POINTS // the intervals of the Chebyshev grid on which the points are sought
};

// Leja points of [-2, 2], made as they are needed; or those of [0, 2] that stand for pairs.
typedef struct {
  int count;
  double points[POINTS];
  double *candidates, *products;
} LejaSequence;

typedef struct {
  HalexPolynomialState shared;
  LejaSequence real, paired;
} LejaState;

// Each point is the candidate with the greatest product of distances to zero's node and the points before.
static PetscErrorCode extend(HalexArena *arena, LejaSequence *sequence, bool paired, int count)
{
  if (!sequence->candidates) {
    PetscCall(HalexArenaNew(arena, CANDIDATES + 1, &sequence->candidates));
    PetscCall(HalexArenaNew(arena, CANDIDATES + 1, &sequence->products));
    for (int c = 0; c <= CANDIDATES; c++) {
      const double x = 2 * cos(M_PI * c / CANDIDATES);
      sequence->candidates[c] = x;
      sequence->products[c] = fabs(paired ? x : x - 2);
    }
  }

  while (sequence->count < count) {
    int best = 0;
    for (int c = 1; c <= CANDIDATES; c++)
      if (sequence->products[c] > sequence->products[best])
        best = c;

    const double point = sequence->candidates[best];
    sequence->points[sequence->count] = point;
    sequence->count++;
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
  long double complex above = 0;
  long double complex current = 0;
  long double sum = 0;
  for (int k = count - 1; k >= 0; k--) {
    const long double complex below = series[k] + node * current - (k == 0 ? 2 * q : q) * above;
    series[k] = current;
    sum += fabsl(creall(current)) + fabsl(cimagl(current));
    above = current;
    current = below;
  }
  *quotient = 2 * (double)sum;
  return current;
}

// The divided differences of one stop's function at the nodes, and the bound on the error after each.
static PetscErrorCode interpolate(HalexExpansion *expansion, int stop, const double complex nodes[])
{
  const int count = expansion->count;
  long double complex *series;
  PetscCall(HalexArenaNew(&expansion->arena, count, &series));
  for (int k = 0; k < count; k++)
    series[k] = expansion->series[stop][k];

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
  LejaState *state = engine->state;
  const HalexEllipse *ellipse = &expansion->ellipse;
  const bool paired = ellipse->q < 0;
  const int count = PetscMin(expansion->count, POINTS);
  expansion->count = count;

  LejaSequence *sequence = paired ? &state->paired : &state->real;
  PetscCall(extend(&engine->arena, sequence, paired, paired ? count / 2 + 1 : count));

  // The first node is z = 0. The others are the Leja points, scaled to the foci at +-2 sqrt(q).
  double complex nodes[POINTS] = {-ellipse->centre / ellipse->radius};
  for (int k = 1; k < count; k++) {
    const double point = sqrt(fabs(ellipse->q)) * sequence->points[paired ? (k - 1) / 2 : k - 1];
    nodes[k] = paired ? CMPLX(0, k % 2 == 1 ? point : -point) : point;
    expansion->terms[k].beta = -creal(nodes[k - 1]);
    if (k % 2 == 1)
      expansion->terms[k].back = PetscSqr(cimag(nodes[k - 1]));
  }

  for (int j = 0; j < expansion->stops.count; j++)
    PetscCall(interpolate(expansion, j, nodes));
  return PETSC_SUCCESS;
}

// Sums end on odd terms, where the real and the complex polynomials agree. The size that is expected of a
// term is that of the data, and that which the tail of the augmented vector would add over the substep.
// The factor allows for the correction at zero, and for an operator that is not normal.
static void bound(HalexExpansion *expansion)
{
  const HalexSubstep *substep = expansion->substep;
  for (int k = 0; k < expansion->count - 1; k++) {
    double tail[HALEX_MOST_INPUTS];
    double forcing = 0;
    for (int i = 0; i < substep->input_count; i++)
      tail[i] = fabs(substep->tail[i]) + fabs(expansion->terms[k + 1].weights[i]) * expansion->ellipse.radius;
    for (int i = substep->input_count - 1; i >= 0; i--)
      forcing = (forcing + HalexSubstepForcing(substep, tail, i)) * substep->length;

    expansion->sizes[k] = substep->start_norm + forcing;
    for (int j = 0; j < expansion->stops.count; j++)
      expansion->errors[j][k] *= 4 * fmax(expansion->sizes[k], expansion->sizes[PetscMax(k - 1, 0)]);
  }
}

static PetscErrorCode run_substep(HalexEngine *engine, HalexSubstep *substep)
{
  static const HalexPolynomials polynomials = {
      .choose = choose, .bound = bound, .highest_degree = HIGHEST_DEGREE, .bounded = false};
  return HalexPolynomialsRunSubstep(engine, substep, &polynomials);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  return HalexSubstepsRun(engine, op, sum, norms, run_substep);
}

const HalexEngineType HalexEngineLeja = {
    .name = "leja",
    .summary = "Newton interpolation at real or complex Leja points, with no inner products",
    .accepts = "any operator",
    .apply = apply,
    .destroy = HalexPolynomialsDestroy,
    .state_size = sizeof(LejaState)};
