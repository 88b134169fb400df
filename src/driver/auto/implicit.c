// The implicit scheme costs the same however stiff the diffusion is, so it wins on fine grids. But it keeps
// the solution whose error it estimates, and its solves leave noise in every cell. So it is only for
// equations that cannot amplify an error.
#include "driver/auto/implicit.h"

#include "driver/auto/engine.h"
#include "driver/auto/forecast.h"

#include <math.h>

// A run usually takes so many steps, times rtol^(-1/p) where the estimate goes as h^p.
static const double USUAL_STEPS = 12;
// Building the coarse grids and touching their memory, in tries.
static const double SET_UP_TRIES = 10;
// The work of exact steps does not grow with rough data or long times as that of its own does, and they are
// more accurate. They are kept unless they cost so many times its usual run.
static const double EXACT_PREFERENCE = 3;
// With fewer cells along every axis, diffusion is not what makes a problem stiff.
enum { FEWEST_CELLS = 32 };
// Single precision resolves reactions between fields up to about this rate times the time.
static const double FASTEST_COUPLING = 1e7;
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

  PetscInt longest = 0;
  for (int a = 0; a < system->grid->geometry.axis_count; a++)
    longest = PetscMax(longest, system->grid->geometry.axes[a].cells);

  const HalexSystemFacts *facts = &system->facts;
  return longest >= FEWEST_CELLS && !facts->has_weno && !facts->has_fourth_order && !facts->is_probability &&
         !facts->opaque_terms;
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

PetscErrorCode HalexImplicitIsSafe(const HalexSituation *situation, bool *safe)
{
  PetscCall(resolves_reactions(situation, safe));
  if (!*safe)
    return PETSC_SUCCESS;

  HalexSystem *system = situation->system;
  HalexArena arena = {0};
  HalexFieldBehaviour *behaviour;
  PetscCall(HalexArenaNew(&arena, system->layout.fields, &behaviour));
  const PetscErrorCode status =
      HalexSystemFindBehaviour(system, situation->t, situation->settings->time.end, situation->u, behaviour);

  *safe = !status;
  for (int f = 0; f < system->layout.fields; f++)
    *safe &= !behaviour[f].may_amplify;
  HalexArenaFree(&arena);
  return status;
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
  return cost / h > EXACT_PREFERENCE * HalexImplicitPriceRun(situation)
             ? HalexImplicitIsSafe(situation, beats)
             : PETSC_SUCCESS;
}
