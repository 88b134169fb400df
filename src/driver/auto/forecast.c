// A step is limited by stability, to radius / |lambda|, or by accuracy. If the error estimate goes as h^p,
// accuracy allows a step over which the solution changes by about rtol^(1/p) of its scale.
#include "driver/auto/forecast.h"

#include "driver/auto/at_rest.h"
#include "driver/auto/engine.h"
#include "driver/auto/implicit.h"

#include <math.h>

enum { SUMS_PER_STEP = 2 }; // of a scheme that takes the whole Jacobian
// How much longer the steps of the Jacobian's exponential might be: than those of the linear part's, than
// explicit ones that accuracy limits, and than explicit ones that stability limits.
static const double GAIN_OVER_LINEAR = 10, GAIN_OVER_ACCURATE = 3, GAIN_OVER_STABLE = 30;
// How much longer those of any exponential usually are than stabilised ones.
static const double GAIN_OVER_STABILISED = 2;
// While a solution moves, nonlinear advection holds any scheme to about this Courant number.
static const double COURANT_NUMBER = 2.5;
// An explicit step of this share of the stability limit says nothing of what accuracy would allow.
static const double AT_STABILITY_LIMIT = 0.7;
// A front changes only a small part of the grid, so a step may change the whole by this share of rtol^(1/p).
static const double LOCAL_CHANGE = 0.1;
// A change of no more than so many times the allowed error may be all error, about a steady state.
static const double STEADY_PACE = 4;
// Steps are still growing if the next is so many times the mean of the last few.
static const double GROWING = 2;

static bool is_explicit(const HalexScheme *scheme)
{
  return scheme->bid.stability_radius > 0;
}

static bool is_stabilised(const HalexScheme *scheme)
{
  return scheme->bid.stabilised.longest_length;
}

static double change_per_step(const HalexSituation *situation, const HalexScheme *scheme)
{
  return pow(situation->settings->time.rtol, 1.0 / HalexSchemeErrorPower(scheme));
}

bool HalexRecentStepsGrow(const HalexRecentSteps *recent)
{
  return recent->next > GROWING * recent->h;
}

bool HalexRecentStepsRest(const HalexRecentSteps *recent)
{
  return recent->pace <= STEADY_PACE;
}

double HalexLongestStep(const HalexSettings *settings)
{
  enum { MOST_LANDINGS = 8 }; // steps soon pass over outputs that are more than these
  const int landings = PetscClipInterval(settings->output.count - 1, 1, MOST_LANDINGS);
  const double span = (settings->time.end - settings->time.start) / landings;
  return fmin(settings->time.max_dt, span);
}

// The step that the orders of the two schemes suggest, where `fastest` bounds |lambda|.
static double guess_step(const HalexSituation *situation, const HalexRecentSteps *recent,
                         const HalexScheme *rival, double fastest)
{
  const HalexScheme *holder = HalexCandidateScheme(recent->candidate);
  const double by_order = change_per_step(situation, rival) / change_per_step(situation, holder);
  const double share_of_limit = is_explicit(holder) ? recent->h * fastest / holder->bid.stability_radius : 0;

  // The steps of the implicit scheme are about those that accuracy allows a stabilised one.
  if (holder->is_implicit && !is_explicit(rival))
    return (is_stabilised(rival) ? 1 : GAIN_OVER_ACCURATE) * recent->h;

  // The errors of a stabilised scheme are about those of an explicit one.
  if (is_stabilised(rival) && is_explicit(holder))
    return (share_of_limit > AT_STABILITY_LIMIT ? GAIN_OVER_LINEAR : by_order) * recent->h;
  if (is_stabilised(rival))
    return recent->h / GAIN_OVER_STABILISED;
  if (is_stabilised(holder) && rival->use != HALEX_USES_NO_ENGINE)
    return (rival->use == HALEX_USES_LINEAR_PART ? 1 : GAIN_OVER_ACCURATE) * GAIN_OVER_STABILISED * recent->h;

  if (is_explicit(rival)) {
    // Explicit steps beyond the limit show that the bound is too large.
    const double stable = rival->bid.stability_radius / fastest * fmax(share_of_limit, 1);
    const double gain = share_of_limit > AT_STABILITY_LIMIT ? fmax(by_order, 1) : by_order;
    return fmin(stable, gain * recent->h);
  }
  if (!is_explicit(holder))
    return rival->use == HALEX_USES_LINEAR_PART ? recent->h : GAIN_OVER_LINEAR * recent->h;

  // Only stability can hold an explicit scheme far below the steps of the others.
  const double gain = GAIN_OVER_ACCURATE * share_of_limit < 1 ? GAIN_OVER_ACCURATE : GAIN_OVER_STABLE;
  return fmax(gain, by_order) * recent->h;
}

// Where the solution hardly changes in a step, it is not accuracy that keeps the steps short.
static double step_by_pace(const HalexSituation *situation, const HalexRecentSteps *recent,
                           const HalexScheme *rival)
{
  if (HalexRecentStepsRest(recent))
    return situation->settings->time.end - situation->t;
  const double change = recent->pace * situation->settings->time.rtol;
  return recent->h * LOCAL_CHANGE * change_per_step(situation, rival) / change;
}

static PetscErrorCode bound_rates(const HalexSituation *situation, HalexParts parts, HalexOperator **op,
                                  double *fastest)
{
  HalexSpectrum spectrum;
  PetscCall(HalexSystemLinearise(situation->system, parts, situation->t, situation->u, op));
  PetscCall(HalexOperatorBound(*op, &spectrum));
  *fastest = fmax(fmax(-spectrum.left, spectrum.height), 0);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexForecastJacobianStep(const HalexSituation *situation, HalexOperator *jacobian, double h,
                                         double *cost)
{
  double sum;
  PetscCall(HalexEngineLeastCost(jacobian, h, situation->settings->time.rtol, &sum));
  *cost = HalexCostOfStep(&situation->costs, HalexCandidateScheme(HALEX_CANDIDATE_JACOBIAN)) +
          SUMS_PER_STEP * sum;
  return PETSC_SUCCESS;
}

// The sums of a long step cost more, so the step by the pace is priced apart.
static PetscErrorCode add_sums(const HalexSituation *situation, const HalexRecentSteps *recent,
                               HalexOperator *jacobian, HalexForecast *forecast)
{
  const HalexScheme *scheme = HalexCandidateScheme(HALEX_CANDIDATE_JACOBIAN);
  PetscCall(HalexForecastJacobianStep(situation, jacobian, forecast->h, &forecast->cost));
  forecast->rate = forecast->cost / forecast->h;

  const double h = fmin(HalexLongestStep(situation->settings), step_by_pace(situation, recent, scheme));
  if (!(h > forecast->h && isfinite(h)))
    return PETSC_SUCCESS;
  double cost;
  PetscCall(HalexForecastJacobianStep(situation, jacobian, h, &cost));
  // A trial would have to let its steps grow until they win, and their cost grows with the root of their
  // size.
  if (forecast->rate > recent->rate && cost / h < recent->rate)
    forecast->cost *= fmin(forecast->rate / recent->rate, cost / forecast->cost);
  forecast->rate = fmin(forecast->rate, cost / h);
  return PETSC_SUCCESS;
}

// At rest, nothing but the settings limits the step. Only a long one gets beyond the noise, so the first
// doubles the time that has passed.
static PetscErrorCode add_solves(const HalexSituation *situation, HalexOperator *jacobian,
                                 HalexForecast *forecast)
{
  HalexCostPrediction solves;
  PetscCall(HalexAtRestPredict(jacobian, &solves));
  forecast->cost += solves.fixed + solves.per_product;
  const HalexTimeSettings *time = &situation->settings->time;
  const double longest = fmin(HalexLongestStep(situation->settings), time->end - situation->t);
  forecast->h = fmin(longest, fmax(forecast->h, situation->t - time->start));
  forecast->rate = forecast->cost / longest;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexForecastCourantStep(const HalexSituation *situation, double *h)
{
  double crossing = 0;
  if (situation->system->parts & HALEX_PART_NONLINEAR_ADVECTION)
    PetscCall(HalexSystemCrossingRate(situation->system, situation->t, situation->u, &crossing));
  *h = crossing > 0 ? COURANT_NUMBER / crossing : INFINITY;
  return PETSC_SUCCESS;
}

// They meet an explicit scheme of the same order.
PetscErrorCode HalexForecastReactions(const HalexSituation *situation, double *longest, double *pace)
{
  *longest = INFINITY;
  *pace = 0;
  if (!(situation->system->parts & HALEX_PART_NONLINEAR_REACTION))
    return PETSC_SUCCESS;

  PetscCall(
      HalexSystemBoundRate(situation->system, HALEX_RATE_OF_REACTIONS, situation->t, situation->u, pace));
  if (*pace > 0)
    *longest = HalexCandidateScheme(HALEX_CANDIDATE_HIGH_ORDER)->bid.stability_radius / *pace;
  return PETSC_SUCCESS;
}

static PetscErrorCode limit_by_reactions(const HalexSituation *situation, HalexForecast *forecast)
{
  double longest;
  double pace;
  PetscCall(HalexForecastReactions(situation, &longest, &pace));
  forecast->h = fmin(forecast->h, longest);
  forecast->rate = forecast->cost / forecast->h;
  return PETSC_SUCCESS;
}

// The region of stability is a narrow strip. It takes a mode that turns at the rate `height` only in steps as
// short as an explicit scheme's, unless diffusion damps the mode as well, as it does where h v^2 < 4 D.
static PetscErrorCode add_stages(const HalexSituation *situation, HalexOperator *jacobian, double fastest,
                                 HalexForecast *forecast)
{
  const HalexScheme *scheme = HalexCandidateScheme(HALEX_CANDIDATE_STABILISED);
  const double radius = HalexCandidateScheme(HALEX_CANDIDATE_HIGH_ORDER)->bid.stability_radius;
  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(jacobian, &spectrum));
  if (spectrum.height > 0)
    forecast->h = fmin(forecast->h, fmax(radius, fastest / spectrum.height) / spectrum.height);

  forecast->h =
      fmin(forecast->h, scheme->bid.stabilised.longest_length(situation->settings->time.rtol) / fastest);
  forecast->cost = HalexCostOfStabilisedStep(&situation->costs, scheme, forecast->h, fastest);
  forecast->rate = forecast->cost / forecast->h;
  return PETSC_SUCCESS;
}

// Its steps are a share of those of an exponential. Stability may have held back the others, and then their
// pace says more.
static HalexForecast forecast_implicit(const HalexSituation *situation, const HalexRecentSteps *recent)
{
  const HalexScheme *holder = HalexCandidateScheme(recent->candidate);
  const double by_holder = holder->use == HALEX_USES_NO_ENGINE ? recent->h : recent->h / GAIN_OVER_ACCURATE;
  const double by_pace = step_by_pace(situation, recent, HalexImplicitScheme());
  const double h = fmin(HalexLongestStep(situation->settings),
                        fmax(by_holder, fmin(by_pace, GAIN_OVER_LINEAR * recent->h)));
  const double cost = HalexImplicitPriceTry(situation);
  return (HalexForecast){.h = h,
                         .cost = cost,
                         .return_cost = recent->cost + HALEX_IMPLICIT_STARTING_STEPS * cost,
                         .rate = cost / h};
}

PetscErrorCode HalexForecastRivals(const HalexSituation *situation, const HalexRecentSteps *recent,
                                   const bool wanted[HALEX_CANDIDATE_COUNT],
                                   HalexForecast forecasts[HALEX_CANDIDATE_COUNT])
{
  HalexOperator *jacobian;
  double fastest;
  double courant;
  PetscCall(bound_rates(situation, HALEX_PARTS_ALL, &jacobian, &fastest));
  PetscCall(HalexForecastCourantStep(situation, &courant));
  const double longest = fmin(HalexLongestStep(situation->settings), fmax(courant, recent->h));

  for (HalexCandidate candidate = 0; candidate < HALEX_CANDIDATE_COUNT; candidate++) {
    if (!wanted[candidate])
      continue;
    const HalexScheme *scheme = HalexCandidateScheme(candidate);
    const double h = fmin(longest, guess_step(situation, recent, scheme, fastest));
    const double cost = HalexCostOfStep(&situation->costs, scheme);
    forecasts[candidate] =
        (HalexForecast){.h = h, .cost = cost, .return_cost = recent->cost, .rate = cost / h};

    if (scheme->use == HALEX_USES_JACOBIAN)
      PetscCall(add_sums(situation, recent, jacobian, &forecasts[candidate]));
    if (is_stabilised(scheme))
      PetscCall(add_stages(situation, jacobian, fastest, &forecasts[candidate]));
    if (candidate == HALEX_CANDIDATE_IMPLICIT)
      forecasts[candidate] = forecast_implicit(situation, recent);
    if (recent->candidate == HALEX_CANDIDATE_IMPLICIT)
      forecasts[candidate].return_cost *= HALEX_IMPLICIT_STARTING_STEPS;
    if (candidate == HALEX_CANDIDATE_AT_REST)
      PetscCall(add_solves(situation, jacobian, &forecasts[candidate]));
    if (scheme->use == HALEX_USES_LINEAR_PART)
      PetscCall(limit_by_reactions(situation, &forecasts[candidate]));
  }
  return PETSC_SUCCESS;
}
