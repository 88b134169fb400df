// One substep as a series of polynomials of the augmented operator, on an ellipse around the spectrum.
//
// The bounds on the spectrum say how many terms to expect, and a few norms of the terms say whether they
// were right. Terms that outgrow their expected size show eigenvalues outside the ellipse, or an operator
// far from normal. The sum then runs on; or, if its terms would cancel more digits than the tolerance
// spares, it starts again with a rounder ellipse or a shorter substep.
#include "engine/polynomial/polynomial.h"

#include "base/dense.h"

#include <float.h>
#include <math.h>

// Terms may outgrow their expected size by MOST_GROWTH. The table of coefficients reaches further, to
// TABLE_DEPTH below the tolerance, because its last entries are not accurate.
static const double MOST_GROWTH = 1e12;
static const double TABLE_DEPTH = 1e-18;

// The sizes of the terms are proven if the spectrum passes the ellipse by less than this over the substep.
static const double NEGLIGIBLE_OVERHANG = 1e-3;

// Norms cost a reduction, so they are at least FEWEST_UNCHECKED terms apart. They are still taken now and
// then where the bounds allow no growth, as if each term could grow by SLOWEST_GROWTH.
enum { FEWEST_UNCHECKED = 12 };
static const double SLOWEST_GROWTH = 5e-3;

// The series is asked for one digit at least, relative to the size of the data.
static const double LOOSEST_TOLERANCE = 0.1;

// A substep whose degree is too high is cut by this factor until it fits.
static const double SHORTENING = 0.8;

// The tail of the augmented vector runs through the same recurrence, and weighs the inputs.
static void complete_terms(HalexExpansion *expansion)
{
  const HalexSubstep *substep = expansion->substep;
  const double alpha = 1 / expansion->ellipse.radius;
  const double zero = -expansion->ellipse.centre / expansion->ellipse.radius;
  double tails[2][HALEX_MOST_INPUTS] = {{0}};
  for (int i = 0; i < substep->input_count; i++)
    tails[0][i] = substep->tail[i];

  for (int k = 1; k < expansion->count; k++) {
    HalexSeriesTerm *term = &expansion->terms[k];
    const double *last = tails[1 - k % 2];
    term->beta += zero;
    for (int i = 0; i < substep->input_count; i++) {
      term->weights[i] = alpha * last[i];
      const double from_lower_power = i > 0 ? term->weights[i - 1] : 0;
      tails[k % 2][i] = from_lower_power + term->beta * last[i] + term->back * tails[k % 2][i];
    }
  }
}

// Tabulate the terms, with their expected sizes and errors, for a relative tolerance.
static PetscErrorCode expand(HalexEngine *engine, const HalexPolynomials *polynomials, double tolerance,
                             HalexExpansion *expansion)
{
  const HalexSubstep *substep = expansion->substep;
  const double degree = HalexEllipseDegree(&expansion->ellipse, substep->length, tolerance * TABLE_DEPTH);
  // Each phi function and each input uses up one coefficient, and terms_needed leaves the last few unused.
  enum { SPARE_TERMS = 4 };
  const int count = (int)degree + substep->order + substep->input_count + SPARE_TERMS;
  expansion->count = count;
  PetscCall(HalexArenaNew(&expansion->arena, count, &expansion->terms));
  PetscCall(HalexArenaNew(&expansion->arena, count, &expansion->sizes));

  for (int j = 0; j < expansion->stops.count; j++) {
    PetscCall(HalexArenaNew(&expansion->arena, count, &expansion->series[j]));
    PetscCall(HalexArenaNew(&expansion->arena, count, &expansion->errors[j]));
    // An early stop has a shorter series, whose recurrence would overflow if it began so far out.
    const double time = expansion->stops.times[j];
    const double own = HalexEllipseDegree(&expansion->ellipse, time, tolerance * TABLE_DEPTH);
    HalexEllipseSeries(&expansion->ellipse, time, substep->order, count - PetscMax((int)degree - (int)own, 0),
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
  const HalexSubstep *substep = expansion->substep;
  const double time = expansion->stops.times[stop];
  double weights[HALEX_MOST_INPUTS + 2] = {1};
  const double *vectors[HALEX_MOST_INPUTS + 2] = {expansion->stops.targets[stop]};

  // i = -1 stands for the start. Its exact weight, like that of each input, is a polynomial in the time.
  for (int i = -1; i < substep->input_count; i++) {
    double exact = i < 0 ? pow(time, substep->order) * HalexInverseFactorial(substep->order) : 0;
    for (int l = 0, power = substep->order + i + 1; l <= i; l++, power--)
      exact += substep->tail[l] * pow(time, power) * HalexInverseFactorial(power);

    // The weight that the series gave it follows from the same recurrence on scalars.
    long double before = 0;
    long double value = i < 0;
    long double sum = value * expansion->terms[0].gains[stop];
    for (const HalexSeriesTerm *term = expansion->terms + 1; term <= expansion->terms + last; term++) {
      const long double next = term->beta * value + term->back * before + (i < 0 ? 0 : term->weights[i]);
      before = value;
      value = next;
      sum += term->gains[stop] * value;
    }
    weights[i + 2] = (double)(exact - sum);
    vectors[i + 2] = i < 0 ? substep->start : substep->inputs[i];
  }

  HalexVectorCombine(substep->op->layout.size, expansion->stops.targets[stop], substep->input_count + 2,
                     weights, vectors);
}

// What the norms have shown so far.
typedef struct {
  int last;      // the term at which they were taken
  double excess; // the size of that term over its expected size; at least 1
  double rate;   // the factor per term by which the excess grew
  double total;  // of the sizes of all that was summed, to which the round-off is proportional
} SeriesProgress;

// The first odd term, from the present one on, at which a sum should be within the tolerance; or -1.
static int terms_needed(const HalexExpansion *expansion, int stop, const SeriesProgress *progress,
                        double tolerance)
{
  // Growing terms make the rest of the series longer than that of terms of the same size.
  double excess = progress->excess * fmin(progress->excess, 2);
  for (int k = progress->last; k < expansion->count - 2 && excess < 2 * MOST_GROWTH; k++) {
    if (k % 2 == 1 && expansion->errors[stop][k] * excess <= tolerance)
      return k;
    excess *= progress->rate;
  }
  return -1;
}

// Take the norm of the latest terms, and update the progress from it.
static PetscErrorCode measure(const HalexExpansion *expansion, HalexRecurrence *recurrence,
                              SeriesProgress *progress)
{
  const int last = recurrence->last;
  const int stop = expansion->stops.count - 1;
  double size;
  PetscCall(HalexRecurrenceMeasure(recurrence, &size));
  const double excess = fmax(size / fmax(expansion->sizes[last], expansion->sizes[last - 1]), 1);
  progress->rate = fmax(pow(excess / progress->excess, 1.0 / (last - progress->last)), 1);

  // The terms since the last norm are taken to have grown at that steady rate.
  double interpolated = progress->excess;
  for (int k = progress->last + 1; k <= last; k++) {
    interpolated *= progress->rate;
    progress->total += fabs(expansion->terms[k].gains[stop]) * expansion->sizes[k] * (interpolated - 1);
  }
  progress->excess = excess;
  return PETSC_SUCCESS;
}

// Run the recurrence until every stop is delivered. Leaves *done alone if the terms grow too much for that.
static PetscErrorCode sum_terms(const HalexExpansion *expansion, const HalexPolynomials *polynomials,
                                HalexRecurrence *recurrence, double tolerance, bool *done)
{
  const HalexSubstep *substep = expansion->substep;
  const HalexSpectrum *spectrum = &substep->spectrum;
  const bool proven = polynomials->bounded && spectrum->symmetric &&
                      substep->length * (spectrum->right - expansion->ellipse.right) < NEGLIGIBLE_OVERHANG;

  // The largest total of the terms whose round-off the tolerance can bear.
  const double scale = HalexSubstepScale(substep, substep->length);
  const double most = fmax(tolerance / (32 * DBL_EPSILON), 30 * scale);

  // Look again before the fastest growth that the bounds allow could have used up the spare digits.
  const double fastest = HalexEllipseGrowth(&expansion->ellipse, expansion->ellipse.right, spectrum->height);
  const double safe_terms = log(most / scale) / fmax(fastest, SLOWEST_GROWTH);
  const int interval = proven ? expansion->count : (int)fmax(safe_terms, FEWEST_UNCHECKED);

  SeriesProgress progress = {.excess = 1, .rate = 1};
  const int expected = terms_needed(expansion, expansion->stops.count - 1, &progress, tolerance);
  PetscCall(HalexRecurrenceStart(recurrence, substep, &expansion->stops, 1 / expansion->ellipse.radius,
                                 expansion->terms, expected));

  while (recurrence->first_sum < expansion->stops.count) {
    const int stop = recurrence->first_sum;
    const int needed = terms_needed(expansion, stop, &progress, tolerance);
    if (needed < 0 || !(progress.total <= most))
      return PETSC_SUCCESS;
    if (needed == progress.last) {
      HalexRecurrenceFinishSum(recurrence);
      correct_at_zero(expansion, stop, needed);
      continue;
    }

    const int next_check = (progress.last + interval) / 2 * 2 + 1; // odd, as every last term is
    PetscCall(HalexRecurrenceRun(recurrence, PetscMin(needed, next_check)));
    if (!proven)
      PetscCall(measure(expansion, recurrence, &progress));
    if (!polynomials->bounded)
      progress.rate = 1; // such sizes rise and fall
    progress.last = recurrence->last;
  }
  *done = true;
  return PETSC_SUCCESS;
}

// The bound on the imaginary parts is often far too large, as when rows of a symmetric operator are scaled,
// and the degree grows in proportion to it. So where it would dominate, flatter ellipses are tried first.
// `failed` is the height that was last tried, or negative for the first trial.
static double next_height(const HalexSubstep *substep, double failed)
{
  const double full = substep->spectrum.height;
  const double width = -substep->spectrum.left / 2;
  // Up to about this height, the degree is set by the width.
  const double cheap = 3 * sqrt(fmax(width, 0) / substep->length);
  // Advection has a height as great as its width, and then a flat ellipse is a long shot.
  const bool known = substep->op->ops->assemble != NULL;
  const double affordable = (known && full > 0.6 * width ? 5 : 2) * cheap;
  if (full <= affordable || (known && full > 1.5 * width))
    return full;
  return failed < 0 ? 0 : fmin(fmax(4 * failed, cheap), full);
}

PetscErrorCode HalexPolynomialsRunSubstep(HalexEngine *engine, HalexSubstep *substep,
                                          const HalexPolynomials *polynomials)
{
  HalexPolynomialState *state = engine->state;
  const double accuracy =
      HalexSubstepTolerance(substep, substep->span) / HalexSubstepScale(substep, substep->span);
  const double reach = HalexChebyshevReach(&substep->spectrum, accuracy);
  substep->length = HalexSubstepDivide(substep->span, substep->number > 0 ? substep->length : reach);
  if (substep->number == 0)
    state->height = next_height(substep, -1);

  for (bool done = false; !done;) {
    const double tolerance = HalexSubstepTolerance(substep, substep->length);
    const double relative = fmin(tolerance / HalexSubstepScale(substep, substep->length), LOOSEST_TOLERANCE);
    HalexExpansion expansion = {.substep = substep,
                                .stops = HalexSubstepStops(substep, substep->length),
                                .ellipse =
                                    HalexEllipseMake(&substep->spectrum, state->height, substep->length)};

    const double degree = HalexEllipseDegree(&expansion.ellipse, substep->length, relative);
    PetscCall(HalexSubstepAfford(engine, substep, substep->length, degree));
    if (degree > polynomials->highest_degree) {
      substep->length = HalexSubstepDivide(substep->span, SHORTENING * substep->length);
      continue;
    }

    PetscErrorCode status = expand(engine, polynomials, relative, &expansion);
    if (!status)
      status = sum_terms(&expansion, polynomials, &state->recurrence, tolerance, &done);
    HalexArenaFree(&expansion.arena);
    PetscCall(status);
    if (done)
      break;

    // The terms grew too much. Try a rounder ellipse or, at the full height, half the length.
    if (state->height < substep->spectrum.height)
      state->height = next_height(substep, state->height);
    else
      substep->length = HalexSubstepDivide(substep->span, substep->length / 2);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPolynomialsDestroy(HalexEngine *engine)
{
  HalexPolynomialState *state = engine->state;
  return HalexRecurrenceFree(&state->recurrence);
}
