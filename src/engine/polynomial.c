// The bounds on the spectrum say how many terms to expect, and a few norms of the terms say whether they
// were right. Terms that outgrow their expected size show eigenvalues outside the ellipse, or an operator
// far from normal. The sum then runs on; or, if its terms would cancel more digits than the tolerance
// spares, it starts again with a rounder ellipse or a shorter leg.
#include "engine/polynomial.h"

#include "base/dense.h"

#include <float.h>
#include <math.h>

// Terms may outgrow their expected size by MOST_GROWTH. The table of coefficients reaches further, to
// TABLE_DEPTH below the tolerance, because its last entries are not accurate.
static const double MOST_GROWTH = 1e12, TABLE_DEPTH = 1e-18;

// The tail of the augmented vector runs through the same recurrence, and weighs the inputs.
static void complete_terms(HalexExpansion *expansion)
{
  const HalexLeg *leg = expansion->leg;
  const double alpha = 1 / expansion->ellipse.radius;
  const double zero = -expansion->ellipse.centre / expansion->ellipse.radius;
  double tails[2][HALEX_MOST_INPUTS] = {{0}};
  for (int i = 0; i < leg->input_count; i++) tails[0][i] = leg->tail[i];
  for (int k = 1; k < expansion->count; k++) {
    HalexSeriesTerm *term = &expansion->terms[k];
    const double *last = tails[1 - k % 2];
    term->beta += zero;
    for (int i = 0; i < leg->input_count; i++) {
      term->weights[i] = alpha * last[i];
      tails[k % 2][i] =
          (i > 0 ? term->weights[i - 1] : 0) + term->beta * last[i] + term->back * tails[k % 2][i];
    }
  }
}

static PetscErrorCode expand(HalexEngine *engine, const HalexPolynomials *polynomials, double tolerance,
                             HalexExpansion *expansion)
{
  const HalexLeg *leg = expansion->leg;
  const double degree = HalexEllipseDegree(&expansion->ellipse, leg->length, tolerance * TABLE_DEPTH);
  const int count = expansion->count = (int)degree + leg->order + leg->input_count + 4;
  PetscCall(HalexArenaNew(&expansion->arena, count, &expansion->terms));
  PetscCall(HalexArenaNew(&expansion->arena, count, &expansion->sizes));
  for (int j = 0; j < expansion->stops.count; j++) {
    PetscCall(HalexArenaNew(&expansion->arena, count, &expansion->series[j]));
    PetscCall(HalexArenaNew(&expansion->arena, count, &expansion->errors[j]));
    // An early stop has a shorter series, whose recurrence would overflow if it began so far out.
    const double time = expansion->stops.times[j];
    const double own = HalexEllipseDegree(&expansion->ellipse, time, tolerance * TABLE_DEPTH);
    HalexEllipseSeries(&expansion->ellipse, time, leg->order, count - PetscMax((int)degree - (int)own, 0),
                       expansion->series[j]);
  }
  PetscCall(polynomials->choose(engine, expansion));
  complete_terms(expansion);
  polynomials->bound(expansion);
  return PETSC_SUCCESS;
}

// Add the multiples of the start and the inputs that make the sum exact where A is zero. Whatever the
// tolerance, totals that the operator conserves are then right to round-off, and so are constants.
static void correct_at_zero(const HalexExpansion *expansion, int stop, int last)
{
  const HalexLeg *leg = expansion->leg;
  const double time = expansion->stops.times[stop];
  double weights[HALEX_MOST_INPUTS + 2] = {1};
  const double *vectors[HALEX_MOST_INPUTS + 2] = {expansion->stops.targets[stop]};
  for (int i = -1; i < leg->input_count; i++) {
    double exact = i < 0 ? pow(time, leg->order) * HalexInverseFactorial(leg->order) : 0;
    for (int l = 0, power = leg->order + i + 1; l <= i; l++, power--)
      exact += leg->tail[l] * pow(time, power) * HalexInverseFactorial(power);
    long double before = 0, value = i < 0, sum = value * expansion->terms[0].gains[stop];
    for (const HalexSeriesTerm *term = expansion->terms + 1; term <= expansion->terms + last; term++) {
      const long double next = term->beta * value + term->back * before + (i < 0 ? 0 : term->weights[i]);
      before = value, value = next;
      sum += term->gains[stop] * value;
    }
    weights[i + 2] = (double)(exact - sum);
    vectors[i + 2] = i < 0 ? leg->start : leg->inputs[i];
  }
  HalexVectorCombine(leg->op->layout.size, expansion->stops.targets[stop], leg->input_count + 2, weights,
                     vectors);
}

// What the norms have shown so far.
typedef struct {
  int last;      // the term at which they were taken
  double excess; // the size of that term over its expected size; at least 1
  double rate;   // the factor per term by which the excess grew
  double total;  // of the sizes of all that was summed, to which the round-off is proportional
} Progress;

// The first odd term, from the present one on, at which a sum should be within the tolerance; or -1.
static int terms_needed(const HalexExpansion *expansion, int stop, const Progress *progress, double tolerance)
{
  // Growing terms make the rest of the series longer than that of terms of the same size.
  double excess = progress->excess * fmin(progress->excess, 2);
  for (int k = progress->last; k < expansion->count - 2 && excess < 2 * MOST_GROWTH;
       k++, excess *= progress->rate)
    if (k % 2 == 1 && expansion->errors[stop][k] * excess <= tolerance) return k;
  return -1;
}

static PetscErrorCode measure(const HalexExpansion *expansion, HalexRecurrence *recurrence,
                              Progress *progress)
{
  const int last = recurrence->last, stop = expansion->stops.count - 1;
  double size;
  PetscCall(HalexRecurrenceMeasure(recurrence, &size));
  const double excess = fmax(size / fmax(expansion->sizes[last], expansion->sizes[last - 1]), 1);
  progress->rate = fmax(pow(excess / progress->excess, 1.0 / (last - progress->last)), 1);
  double then = progress->excess;
  for (int k = progress->last + 1; k <= last; k++) {
    then *= progress->rate;
    progress->total += fabs(expansion->terms[k].gains[stop]) * expansion->sizes[k] * (then - 1);
  }
  progress->excess = excess;
  return PETSC_SUCCESS;
}

static PetscErrorCode sum_terms(const HalexExpansion *expansion, const HalexPolynomials *polynomials,
                                HalexRecurrence *recurrence, double tolerance, bool *done)
{
  const HalexLeg *leg = expansion->leg;
  const HalexSpectrum *spectrum = &leg->spectrum;
  const bool proven = polynomials->bounded && spectrum->symmetric &&
                      leg->length * (spectrum->right - expansion->ellipse.right) < 1e-3;
  const double scale = HalexLegScale(leg, leg->length),
               most = fmax(tolerance / (32 * DBL_EPSILON), 30 * scale);
  // Look again before the fastest growth that the bounds allow could have used up the spare digits.
  const double fastest = HalexEllipseGrowth(&expansion->ellipse, expansion->ellipse.right, spectrum->height);
  const int interval = proven ? expansion->count : (int)fmax(log(most / scale) / fmax(fastest, 5e-3), 12);
  Progress progress = {.excess = 1, .rate = 1};
  const int expected = terms_needed(expansion, expansion->stops.count - 1, &progress, tolerance);
  PetscCall(HalexRecurrenceStart(recurrence, leg, &expansion->stops, 1 / expansion->ellipse.radius,
                                 expansion->terms, expected));
  while (recurrence->first_sum < expansion->stops.count) {
    const int stop = recurrence->first_sum, needed = terms_needed(expansion, stop, &progress, tolerance);
    if (needed < 0 || !(progress.total <= most)) return PETSC_SUCCESS;
    if (needed == progress.last) {
      HalexRecurrenceFinishSum(recurrence);
      correct_at_zero(expansion, stop, needed);
      continue;
    }
    PetscCall(HalexRecurrenceRun(recurrence, PetscMin(needed, (progress.last + interval) / 2 * 2 + 1)));
    if (!proven) PetscCall(measure(expansion, recurrence, &progress));
    if (!polynomials->bounded) progress.rate = 1; // such sizes rise and fall
    progress.last = recurrence->last;
  }
  *done = true;
  return PETSC_SUCCESS;
}

// The bound on the imaginary parts is often far too large, as when rows of a symmetric operator are scaled,
// and the degree grows in proportion to it. So where it would dominate, flatter ellipses are tried first.
static double next_height(const HalexLeg *leg, double failed)
{
  const double full = leg->spectrum.height, width = -leg->spectrum.left / 2;
  const double cheap = 3 * sqrt(fmax(width, 0) / leg->length);
  // Advection has a height as great as its width, and then a flat ellipse is a long shot.
  const bool known = leg->op->ops->assemble != NULL;
  if (full <= (known && full > 0.6 * width ? 5 : 2) * cheap || (known && full > 1.5 * width)) return full;
  return failed < 0 ? 0 : fmin(fmax(4 * failed, cheap), full);
}

PetscErrorCode HalexPolynomialsRunLeg(HalexEngine *engine, HalexLeg *leg, const HalexPolynomials *polynomials)
{
  HalexPolynomialState *state = engine->state;
  const double accuracy = HalexLegTolerance(leg, leg->span) / HalexLegScale(leg, leg->span);
  const double reach = HalexChebyshevReach(&leg->spectrum, accuracy);
  leg->length = HalexLegDivide(leg->span, leg->number > 0 ? leg->length : reach);
  if (leg->number == 0) state->height = next_height(leg, -1);
  for (bool done = false; !done;) {
    const double tolerance = HalexLegTolerance(leg, leg->length);
    const double relative = fmin(tolerance / HalexLegScale(leg, leg->length), 0.1);
    HalexExpansion expansion = {.leg = leg,
                                .stops = HalexLegStops(leg, leg->length),
                                .ellipse = HalexEllipseMake(&leg->spectrum, state->height, leg->length)};
    const double degree = HalexEllipseDegree(&expansion.ellipse, leg->length, relative);
    PetscCall(HalexLegAfford(engine, leg, leg->length, degree));
    if (degree > polynomials->highest_degree) {
      leg->length = HalexLegDivide(leg->span, 0.8 * leg->length);
      continue;
    }
    PetscErrorCode status = expand(engine, polynomials, relative, &expansion);
    if (!status) status = sum_terms(&expansion, polynomials, &state->recurrence, tolerance, &done);
    HalexArenaFree(&expansion.arena);
    PetscCall(status);
    if (done) break;
    if (state->height < leg->spectrum.height) state->height = next_height(leg, state->height);
    else leg->length = HalexLegDivide(leg->span, leg->length / 2);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPolynomialsDestroy(HalexEngine *engine)
{
  HalexPolynomialState *state = engine->state;
  return HalexRecurrenceFree(&state->recurrence);
}
