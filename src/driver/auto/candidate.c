#include "driver/auto/candidate.h"

#include "driver/auto/at_rest.h"
#include "driver/auto/first_choice.h"
#include "driver/auto/implicit.h"
#include "driver/auto/noise.h"

#include <math.h>

// Round-off that grows by no more than e to this power stays below any tolerance.
static const double HARMLESS_GROWTH = 12;

static const struct {
  HalexEngineUse use;
  const char *reason;
} kinds[HALEX_CANDIDATE_COUNT] = {
    [HALEX_CANDIDATE_LINEAR_PART] =
        {HALEX_USES_LINEAR_PART,
         "the diffusion has constant coefficients, so fast transforms give its exponential exactly"},
    [HALEX_CANDIDATE_JACOBIAN] = {HALEX_USES_JACOBIAN,
                                  "the exponential of the whole Jacobian takes stiffness of any kind"},
    [HALEX_CANDIDATE_EXPLICIT] = {HALEX_USES_NO_ENGINE,
                                  "the problem is hardly stiff on the time scale of its solution"},
    [HALEX_CANDIDATE_HIGH_ORDER] = {HALEX_USES_NO_ENGINE, "accuracy limits the step, and not stiffness"},
    [HALEX_CANDIDATE_AT_REST] = {HALEX_USES_NO_ENGINE, "the solution has come to rest"},
    [HALEX_CANDIDATE_IMPLICIT] = {HALEX_USES_NO_ENGINE,
                                  "multigrid takes diffusion this stiff with the least work"},
    [HALEX_CANDIDATE_STABILISED] = {HALEX_USES_NO_ENGINE,
                                    "stabilised explicit stages take this stiffness with the least work"}};

bool HalexCandidateIsAlwaysStable(HalexCandidate candidate)
{
  return candidate == HALEX_CANDIDATE_JACOBIAN || candidate == HALEX_CANDIDATE_AT_REST ||
         candidate == HALEX_CANDIDATE_IMPLICIT;
}

// Where stability limits the step, a longer step makes up for more evaluations.
static double price_of_bid(const HalexSchemeBid *bid)
{
  return bid->stability_radius > 0 ? bid->stages / bid->stability_radius : bid->evaluations;
}

static bool outbids(HalexCandidate candidate, const HalexScheme *scheme, const HalexScheme *other)
{
  if (candidate == HALEX_CANDIDATE_HIGH_ORDER && scheme->order != other->order)
    return scheme->order > other->order;
  return price_of_bid(&scheme->bid) < price_of_bid(&other->bid);
}

const HalexScheme *HalexCandidateScheme(HalexCandidate candidate)
{
  if (candidate == HALEX_CANDIDATE_AT_REST)
    return &HalexSchemeAtRest;
  if (candidate == HALEX_CANDIDATE_IMPLICIT)
    return HalexImplicitScheme();

  const HalexScheme *best = NULL;
  for (int k = 0; HalexSchemeAt(k); k++) {
    const HalexScheme *scheme = HalexSchemeAt(k);
    const bool is_stabilised = scheme->bid.stabilised.longest_length;
    if (scheme->use != kinds[candidate].use || scheme->bid.evaluations + scheme->bid.stages == 0 ||
        is_stabilised != (candidate == HALEX_CANDIDATE_STABILISED))
      continue;
    if (!best || outbids(candidate, scheme, best))
      best = scheme;
  }
  return best;
}

static const HalexScheme *scheme_for_linear_problems(void)
{
  int k = 0;
  while (!HalexSchemeAt(k)->bid.for_linear_problems)
    k++;
  return HalexSchemeAt(k);
}

bool HalexCandidateMayTransform(const HalexSystem *system)
{
  return system->grid && !system->facts.diffusivity_varies &&
         (system->facts.linear_diffusion_leads ||
          (system->parts & HALEX_PARTS_DIFFUSION) == HALEX_PART_LINEAR_DIFFUSION);
}

// The first engine that bids, has a basis of its own and takes the problem; NULL if there is none.
static PetscErrorCode attempt_transforms(const HalexSituation *situation, const HalexScheme *scheme,
                                         const char *reason, HalexMethod **method)
{
  *method = NULL;
  // This spares building operators that would be refused.
  if (!HalexCandidateMayTransform(situation->system))
    return PETSC_SUCCESS;

  for (int k = 0; HalexEngineTypeAt(k) && !*method; k++) {
    const HalexEngineType *engine = HalexEngineTypeAt(k);
    if (engine->predict && engine->transform)
      PetscCall(HalexMethodAttempt(situation, scheme, engine, reason, method));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCandidateCreate(const HalexSituation *situation, HalexCandidate candidate,
                                    HalexMethod **method)
{
  const HalexScheme *scheme = HalexCandidateScheme(candidate);
  if (candidate == HALEX_CANDIDATE_LINEAR_PART)
    return attempt_transforms(situation, scheme, kinds[candidate].reason, method);
  return HalexMethodCreate(situation, scheme, NULL, kinds[candidate].reason, method);
}

static bool is_linear(const HalexSystem *system)
{
  return !(system->parts & HALEX_PARTS_NONLINEAR) && !system->drifting_parts;
}

static PetscErrorCode choose_scheme(const HalexSituation *situation, const HalexEngineType *engine,
                                    HalexMethod **method)
{
  if (is_linear(situation->system)) {
    PetscCall(HalexMethodCreate(situation, scheme_for_linear_problems(), engine,
                                "the problem is linear with constant data, so a step of any size is exact",
                                method));
    if ((*method)->stepper->exact)
      return PETSC_SUCCESS;
    PetscCall(HalexMethodDestroy(method));
  }

  if (engine && (engine->traits & HALEX_ENGINE_LINEAR_PART_ONLY))
    return HalexMethodCreate(situation, HalexCandidateScheme(HALEX_CANDIDATE_LINEAR_PART), engine,
                             "the engine takes only the linear part", method);
  return HalexMethodCreate(situation, HalexCandidateScheme(HALEX_CANDIDATE_JACOBIAN), engine,
                           "it is of fourth order and stable for stiffness of any kind", method);
}

// The engine should not change which terms a named scheme treats exactly, so transforms must take them all.
// Under error control they may leave out reactions, and nonlinear diffusion of lower order.
static bool takes_linear_part(const HalexStepper *stepper)
{
  const HalexParts parts = stepper->system->parts;
  HalexParts wanted = parts & HALEX_PARTS_LINEAR & ~stepper->scheme->kept_out;
  if (HalexSettingsAreAdaptive(stepper->settings) && (parts & HALEX_PART_NONLINEAR_REACTION))
    wanted &= ~(HalexParts)HALEX_PARTS_REACTION;
  if (!HalexSettingsAreAdaptive(stepper->settings))
    wanted |= parts & HALEX_PART_NONLINEAR_DIFFUSION;
  return !(wanted & ~stepper->stiff_parts);
}

static PetscErrorCode choose_engine(const HalexSituation *situation, const HalexScheme *scheme,
                                    HalexMethod **method)
{
  if (scheme->engine)
    return HalexMethodCreate(situation, scheme, scheme->engine, "the engine is the scheme's own", method);
  if (scheme->use == HALEX_USES_NO_ENGINE)
    return HalexMethodCreate(situation, scheme, NULL, "as given", method);

  if (scheme->use == HALEX_USES_LINEAR_PART && isfinite(situation->costs.transform)) {
    PetscCall(attempt_transforms(situation, scheme, "the linear part has constant coefficients", method));
    if (*method && takes_linear_part((*method)->stepper))
      return PETSC_SUCCESS;
    PetscCall(HalexMethodDestroy(method));
  }
  return HalexMethodCreate(situation, scheme, NULL, "the engine that needs least work for each step", method);
}

static bool is_harmful(const HalexSituation *situation, double growth)
{
  return growth * (situation->settings->time.end - situation->t) > HARMLESS_GROWTH;
}

PetscErrorCode HalexCandidateNoiseGrows(const HalexSituation *situation, bool *grows)
{
  double growth = 0;
  if (!situation->system->facts.is_spectral)
    PetscCall(HalexNoiseGrowth(situation, &growth));
  *grows = is_harmful(situation, growth);
  return PETSC_SUCCESS;
}

// Every method transforms such a system, so no choice can help.
static PetscErrorCode warn_of_spectral_noise(const HalexSituation *situation)
{
  double growth;
  PetscCall(HalexNoiseGrowth(situation, &growth));
  if (is_harmful(situation, growth))
    HalexWarn("the spectral method puts round-off into cells that are or may come to be at an unstable "
              "state, where it may grow until it swamps the solution; finite volumes do not");
  return PETSC_SUCCESS;
}

// Transforms whose round-off would grow are priced out of every choice, or get a warning if they are named.
// A named scheme must get the same engine when a restart extends the run, so there any growth counts.
static PetscErrorCode weigh_noise(HalexSituation *situation, const HalexScheme *scheme,
                                  const HalexEngineType *engine)
{
  if (situation->system->facts.is_spectral)
    return warn_of_spectral_noise(situation);
  if (engine && !(engine->traits & HALEX_ENGINE_SPREADS_ROUND_OFF))
    return PETSC_SUCCESS;

  double growth;
  PetscCall(HalexNoiseGrowth(situation, &growth));
  const bool grows = is_harmful(situation, growth);
  if (!engine && (grows || (growth > 0 && scheme)))
    situation->costs.transform = INFINITY;
  if (engine && grows)
    HalexWarn("the engine %s puts round-off into empty cells, where the reactions may amplify it until it "
              "swamps the solution; the engine chebyshev does not",
              engine->name);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCandidateChoose(HalexSituation *situation, HalexCandidate *candidate,
                                    HalexMethod **method)
{
  // Each is NULL for `auto`.
  const HalexScheme *scheme = HalexSchemeFind(situation->settings->time.scheme);
  const HalexEngineType *engine = HalexEngineTypeFind(situation->settings->exponential.engine);
  *candidate = HALEX_CANDIDATE_SETTLED;
  *method = NULL;
  const bool is_open =
      !scheme && !engine && HalexSettingsAreAdaptive(situation->settings) && !is_linear(situation->system);
  if (!is_open || situation->system->facts.is_spectral)
    PetscCall(weigh_noise(situation, scheme, engine));

  if (is_open)
    return HalexFirstChoice(situation, candidate, method);

  bool is_implicit = false;
  if (!scheme && !engine && HalexSettingsAreAdaptive(situation->settings))
    PetscCall(HalexImplicitBeatsExactSteps(situation, &is_implicit));
  if (is_implicit) {
    *candidate = HALEX_CANDIDATE_IMPLICIT;
    return HalexCandidateCreate(situation, *candidate, method);
  }

  if (!scheme)
    return choose_scheme(situation, engine, method);
  if (!engine)
    return choose_engine(situation, scheme, method);
  return HalexMethodCreate(situation, scheme, engine, "as given", method);
}
