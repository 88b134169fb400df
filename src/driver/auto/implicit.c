// The implicit scheme costs the same however stiff the diffusion is, so it wins on fine grids. But it keeps
// the solution whose error it estimates, and its solves leave noise in every cell. So where the
// equations may amplify an error its steps are cautious, and no small value may matter.
#include "driver/auto/implicit.h"

#include "driver/auto/engine.h"
#include "driver/auto/forecast.h"
#include "driver/auto/noise.h"

#include <math.h>

// A run usually takes so many steps, times rtol^(-1/p) where the estimate goes as h^p.
static const double USUAL_STEPS = 12;
// Building the coarse grids and touching their memory, in tries.
static const double SET_UP_TRIES = 10;
// The work of exact steps does not grow with rough data or long times as that of its own does, and they are
// more accurate. They are kept unless they cost so many times its usual run.
static const double EXACT_PREFERENCE = 3;
// Single precision resolves reactions between fields up to about this rate times the time.
static const double FASTEST_COUPLING = 1e7;
// Cautious steps are so many times as numerous.
static const double CAUTIOUS_STEPS = 2;
// The noise of its solves is near the tolerance, so it may grow by no more than e to this power.
static const double MOST_NOISE_GROWTH = 2;
// Its solves lose values below about e^-57 of the largest. A field may go this far towards or from a bound.
static const double MOST_E_FOLDS = 30;
// The share of rtol that an engine is given for an exact step.
static const double EXACT_SHARE = 0.01;

const HalexScheme *HalexImplicitScheme(void)
{
  int k = 0;
  while (!HalexSchemeAt(k)->is_implicit)
    k++;
  return HalexSchemeAt(k);
}

bool HalexImplicitSuits(const HalexSystem *system)
{
  if (HalexImplicitScheme()->refusal(system) || !(system->parts & HALEX_PARTS_DIFFUSION))
    return false;

  const HalexSystemFacts *facts = &system->facts;
  return !facts->has_weno && !facts->has_fourth_order && !facts->is_probability && !facts->opaque_terms;
}

double HalexImplicitPriceTry(const HalexSituation *situation)
{
  return HalexImplicitScheme()->price_try(situation->system, &situation->costs);
}

double HalexImplicitPriceRun(const HalexSituation *situation)
{
  const HalexTimeSettings *time = &situation->settings->time;
  const double span = time->end - situation->t;
  const double usual = USUAL_STEPS * pow(time->rtol, -1.0 / HalexSchemeErrorPower(HalexImplicitScheme()));
  return (SET_UP_TRIES + fmax(usual, span / time->max_dt)) * HalexImplicitPriceTry(situation) / span;
}

static PetscErrorCode resolves_reactions(const HalexSituation *situation, bool *resolves)
{
  HalexSystem *system = situation->system;
  *resolves = system->layout.fields == 1 || !(system->parts & HALEX_PARTS_REACTION);
  if (*resolves)
    return PETSC_SUCCESS;

  HalexOperator *reactions;
  HalexSpectrum spectrum;
  PetscCall(HalexSystemLinearise(system, system->parts & HALEX_PARTS_REACTION, situation->t, situation->u,
                                 &reactions));
  const PetscErrorCode status = HalexOperatorBound(reactions, &spectrum);
  *resolves = !status && spectrum.norm * (situation->settings->time.end - situation->t) <= FASTEST_COUPLING;
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}

// The fastest rate at which an amplifying field that has a bound may approach it or leave it.
static double rate_at_bounds(const HalexFieldBehaviour *field)
{
  if (!field->may_amplify || (isinf(field->lower) && isinf(field->upper)))
    return 0;
  const double at_zero = fmax(field->growth_at_zero, field->decay_at_zero);
  return fmax(at_zero, fmax(field->growth_at_lower, field->growth_at_upper));
}

PetscErrorCode HalexImplicitNoiseIsHarmless(const HalexSituation *situation,
                                            const HalexFieldBehaviour behaviour[], bool *harmless)
{
  const double left = situation->settings->time.end - situation->t;
  *harmless = true;
  for (int f = 0; f < situation->system->layout.fields; f++)
    *harmless &= rate_at_bounds(&behaviour[f]) * left <= MOST_E_FOLDS;
  if (!*harmless)
    return PETSC_SUCCESS;

  double growth;
  PetscCall(HalexNoiseGrowth(situation, &growth));
  *harmless = growth * left <= MOST_NOISE_GROWTH;
  return PETSC_SUCCESS;
}

// Sets `suits` if it resolves the reactions and its errors stay near the tolerance for the rest of the run,
// and `may_amplify` if that takes cautious steps.
static PetscErrorCode judge(const HalexSituation *situation, bool *suits, bool *may_amplify)
{
  *may_amplify = false;
  PetscCall(resolves_reactions(situation, suits));
  if (!*suits)
    return PETSC_SUCCESS;

  HalexSystem *system = situation->system;
  HalexArena arena = {0};
  HalexFieldBehaviour *behaviour;
  PetscCall(HalexArenaNew(&arena, system->layout.fields, &behaviour));
  PetscErrorCode status =
      HalexSystemFindBehaviour(system, situation->t, situation->settings->time.end, situation->u, behaviour);

  for (int f = 0; f < system->layout.fields && !status; f++)
    *may_amplify |= behaviour[f].may_amplify;
  if (*may_amplify)
    status = HalexImplicitNoiseIsHarmless(situation, behaviour, suits);
  HalexArenaFree(&arena);
  return status;
}

PetscErrorCode HalexImplicitPriceSafeRun(const HalexSituation *situation, double *rate)
{
  bool suits;
  bool may_amplify;
  PetscCall(judge(situation, &suits, &may_amplify));
  *rate = suits ? (may_amplify ? CAUTIOUS_STEPS : 1) * HalexImplicitPriceRun(situation) : INFINITY;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexImplicitBeatsExactSteps(const HalexSituation *situation, bool *beats)
{
  HalexSystem *system = situation->system;
  const HalexTimeSettings *time = &situation->settings->time;
  const double span = time->end - situation->t;
  *beats = false;
  if (!HalexImplicitSuits(system) || HalexCandidateMayTransform(system) || !(span > 0 && isfinite(span)) ||
      situation->settings->exponential.tol > 0)
    return PETSC_SUCCESS;

  HalexOperator *op;
  double cost;
  const double h = fmin(span, HalexLongestStep(situation->settings));
  PetscCall(HalexSystemLinearise(system, system->parts & HALEX_PARTS_LINEAR, situation->t, NULL, &op));
  const PetscErrorCode status = HalexEngineLeastCost(op, h, EXACT_SHARE * time->rtol, &cost);
  if (status)
    return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
  if (cost / h <= EXACT_PREFERENCE * HalexImplicitPriceRun(situation))
    return PETSC_SUCCESS;

  bool may_amplify;
  PetscCall(judge(situation, beats, &may_amplify));
  *beats &= !may_amplify;
  return PETSC_SUCCESS;
}
