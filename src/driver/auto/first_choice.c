// Before the first step nothing is known of the solution but bounds on its rates. So each candidate is priced
// for the steps that a smooth solution usually takes at this tolerance, as far as its stability allows them.
// The cheaper bounds are looked at first, since a short run would feel even one Jacobian.
#include "driver/auto/first_choice.h"

#include "driver/auto/engine.h"
#include "driver/auto/forecast.h"
#include "driver/auto/implicit.h"

#include <math.h>

// A run usually takes so many steps, times rtol^(-1/p) where the estimate goes as h^p.
static const double USUAL_STEPS = 3;
// By these factors the steps are usually longer if the linear part, or the whole Jacobian, is taken exactly.
static const double LINEAR_PART_GAIN = 2.5, JACOBIAN_GAIN = 2;
// Where reactions with the rate r set the steps of the first, those are so many times rtol^(1/p) / r, and
// still at least so many in a run.
static const double REACTION_STEP = 1.5, FEWEST_STEPS = 2;
// Advection alone has rates up to half this multiple of its crossing rate.
static const double ADVECTIVE_RATE = 4;
// Below this, accuracy limits the steps of an explicit scheme before stability does.
static const double TIGHT_RTOL = 1e-3;
// The fastest reactions of the start are usually soon over, and allow steps so many times as long later.
static const double FADING = 2.5;
// Until a usual step would take so many of the longest stabilised ones, the whole Jacobian costs more.
static const double CHEAP_PARTS = 4;

// Where advection is nonlinear, its speed limits the step of every scheme. If the rest is no faster than
// that, further stages buy nothing.
static PetscErrorCode advection_dominates(const HalexSituation *situation, bool *dominates)
{
  HalexSystem *system = situation->system;
  *dominates = false;
  if (!(system->parts & HALEX_PART_NONLINEAR_ADVECTION))
    return PETSC_SUCCESS;

  double crossing;
  double fastest;
  PetscCall(HalexSystemCrossingRate(system, situation->t, situation->u, &crossing));
  const PetscErrorCode status =
      HalexSystemBoundRate(system, HALEX_RATE_OF_DECAY, situation->t, situation->u, &fastest);
  *dominates = !status && crossing > 0 && fastest <= ADVECTIVE_RATE * crossing;
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}

// The work per unit time with fast transforms. If nonlinear reactions are all that they leave to the scheme,
// the pace of those tells what steps to expect.
static PetscErrorCode price_linear_part(const HalexSituation *situation, double usual, double limit,
                                        double rival_rate, double *rate)
{
  const HalexSystem *system = situation->system;
  const HalexTimeSettings *time = &situation->settings->time;
  const HalexScheme *scheme = HalexCandidateScheme(HALEX_CANDIDATE_LINEAR_PART);
  const double cost = HalexCostOfStep(&situation->costs, scheme);
  const double most = fmin(limit, (time->end - situation->t) / FEWEST_STEPS);
  if (!HalexCandidateMayTransform(system) || !(cost / most < rival_rate))
    return PETSC_SUCCESS;

  double longest;
  double pace;
  double h = LINEAR_PART_GAIN * usual;
  PetscCall(HalexForecastReactions(situation, &longest, &pace));
  if (pace > 0 && !system->drifting_parts && !(system->parts & HALEX_PARTS_NONLINEAR_TRANSPORT))
    h = fmax(h, REACTION_STEP * pow(time->rtol, 1.0 / HalexSchemeErrorPower(scheme)) / pace);
  *rate = cost / fmin(h, fmin(FADING * longest, most));
  return PETSC_SUCCESS;
}

static PetscErrorCode price_jacobian(const HalexSituation *situation, double h, double *rate)
{
  HalexOperator *jacobian;
  double cost;
  PetscCall(HalexSystemLinearise(situation->system, HALEX_PARTS_ALL, situation->t, situation->u, &jacobian));
  PetscCall(HalexForecastJacobianStep(situation, jacobian, h, &cost));
  *rate = cost / h;
  return PETSC_SUCCESS;
}

static PetscErrorCode price_implicit(const HalexSituation *situation, double rival_rate, double *rate)
{
  *rate = INFINITY;
  if (HalexImplicitSuits(situation->system) && HalexImplicitPriceRun(situation) < rival_rate)
    PetscCall(HalexImplicitPriceSafeRun(situation, rate));
  return PETSC_SUCCESS;
}

// Fills in the work per unit time of the candidates that might win.
static PetscErrorCode price_candidates(const HalexSituation *situation, double rates[HALEX_CANDIDATE_COUNT])
{
  for (int k = 0; k < HALEX_CANDIDATE_COUNT; k++)
    rates[k] = INFINITY;

  const HalexTimeSettings *time = &situation->settings->time;
  const HalexScheme *scheme = HalexCandidateScheme(HALEX_CANDIDATE_STABILISED);
  const double steps = USUAL_STEPS * pow(time->rtol, -1.0 / HalexSchemeErrorPower(scheme));
  double limit;
  PetscCall(HalexForecastCourantStep(situation, &limit));
  limit = fmin(limit, time->max_dt);
  const double usual = fmin((time->end - situation->t) / steps, limit);
  if (!(usual > 0 && isfinite(usual)))
    return HALEX_ERR_RETRY;

  double fastest;
  PetscCall(
      HalexSystemBoundRate(situation->system, HALEX_RATE_OF_DECAY, situation->t, situation->u, &fastest));
  const double longest = scheme->bid.stabilised.longest_length(time->rtol) / fastest;
  const double h = fmin(usual, longest);
  const double stabilised = HalexCostOfStabilisedStep(&situation->costs, scheme, h, fastest) / h;
  rates[HALEX_CANDIDATE_STABILISED] = stabilised;

  PetscCall(price_linear_part(situation, usual, limit, stabilised, &rates[HALEX_CANDIDATE_LINEAR_PART]));
  const double least = fmin(stabilised, rates[HALEX_CANDIDATE_LINEAR_PART]);
  PetscCall(price_implicit(situation, least, &rates[HALEX_CANDIDATE_IMPLICIT]));
  if (isfinite(rates[HALEX_CANDIDATE_IMPLICIT]) || usual < CHEAP_PARTS * longest ||
      CHEAP_PARTS * rates[HALEX_CANDIDATE_LINEAR_PART] < stabilised)
    return PETSC_SUCCESS;
  return price_jacobian(situation, fmin(JACOBIAN_GAIN * usual, limit), &rates[HALEX_CANDIDATE_JACOBIAN]);
}

// The whole Jacobian is the last resort, since it takes any problem.
static HalexCandidate cheapest(const double rates[HALEX_CANDIDATE_COUNT])
{
  HalexCandidate best = HALEX_CANDIDATE_JACOBIAN;
  for (HalexCandidate candidate = 0; candidate < HALEX_CANDIDATE_COUNT; candidate++)
    if (rates[candidate] < rates[best])
      best = candidate;
  return best;
}

PetscErrorCode HalexSafeChoice(const HalexSituation *situation, HalexCandidate *candidate)
{
  double rates[HALEX_CANDIDATE_COUNT];
  const PetscErrorCode status = price_candidates(situation, rates);
  rates[HALEX_CANDIDATE_LINEAR_PART] = INFINITY;
  *candidate = status ? HALEX_CANDIDATE_JACOBIAN : cheapest(rates);
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}

PetscErrorCode HalexFirstChoice(HalexSituation *situation, HalexCandidate *candidate, HalexMethod **method)
{
  double rates[HALEX_CANDIDATE_COUNT];
  for (int k = 0; k < HALEX_CANDIDATE_COUNT; k++)
    rates[k] = INFINITY;

  bool advective;
  PetscCall(advection_dominates(situation, &advective));
  const PetscErrorCode status = advective ? PETSC_SUCCESS : price_candidates(situation, rates);
  if (status != HALEX_ERR_RETRY)
    PetscCall(status);
  if (advective)
    rates[situation->settings->time.rtol < TIGHT_RTOL ? HALEX_CANDIDATE_HIGH_ORDER
                                                      : HALEX_CANDIDATE_EXPLICIT] = 0;
  // Without a span or a bound to judge by, transforms come first.
  if (status)
    rates[HALEX_CANDIDATE_LINEAR_PART] = 0;

  bool noisy = true;
  if (HalexCandidateScheme(cheapest(rates))->use != HALEX_USES_NO_ENGINE)
    PetscCall(HalexCandidateNoiseGrows(situation, &noisy));
  if (noisy) {
    situation->costs.transform = INFINITY;
    rates[HALEX_CANDIDATE_LINEAR_PART] = INFINITY;
  }

  for (*method = NULL; !*method; rates[*candidate] = INFINITY) {
    *candidate = cheapest(rates);
    PetscCall(HalexCandidateCreate(situation, *candidate, method));
  }
  return PETSC_SUCCESS;
}
