#include "run/auto_engine.h"

#include "base/counters.h"
#include "base/dense.h"
#include "engine/restarted.h"
#include "run/auto_cost.h"

#include <math.h>

enum { SPECTRAL, CHEBYSHEV, RATIONAL, KRYLOV, ENGINES };
static const char *const names[ENGINES] = {"spectral", "chebyshev", "rational", "krylov"};

typedef struct {
  HalexEngineChoice choice;
  HalexEngine *engines[ENGINES];
} State;

HalexEngineChoice *HalexEngineAutoChoice(HalexEngine *engine)
{
  return &((State *)engine->state)->choice;
}

static PetscErrorCode need_engine(HalexEngine *engine, int number, HalexEngine **chosen)
{
  State *state = engine->state;
  if (!state->engines[number])
    PetscCall(
        HalexEngineCreate(HalexEngineTypeFind(names[number]), engine->settings, &state->engines[number]));
  *chosen = state->engines[number];
  return PETSC_SUCCESS;
}

// Krylov's method serves an operator known only by its products, whose spectrum is a guess. With restarts it
// also beats the series on master and Fokker-Planck equations, whose fastest states hold next to nothing.
static PetscErrorCode predict(HalexEngine *engine, HalexOperator *op, double tau, double tolerance,
                              double costs[ENGINES])
{
  const HalexEngineChoice *choice = HalexEngineAutoChoice(engine);
  const char *refusal = "it changes";
  if (choice->constant && op->stencil) {
    HalexEngine *spectral;
    PetscCall(need_engine(engine, SPECTRAL, &spectral));
    PetscCall(HalexEngineRefuses(spectral, op, &refusal));
  }
  costs[SPECTRAL] = refusal ? INFINITY : 3 * choice->transform;
  costs[CHEBYSHEV] = costs[RATIONAL] = INFINITY;
  costs[KRYLOV] = 1e300;
  if (!refusal || !op->ops->assemble) return PETSC_SUCCESS;
  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(op, &spectrum));
  costs[CHEBYSHEV] = fmin(HalexCostOfPolynomial(op, &spectrum, tau, tolerance), 1e299);
  costs[RATIONAL] = fmin(HalexCostOfRational(op, &spectrum, tau), 1e299);
  if (choice->constant && HalexRestartedSuits(&(HalexLeg){.op = op, .spectrum = spectrum, .span = tau}))
    costs[KRYLOV] = 0.7 * costs[CHEBYSHEV];
  return PETSC_SUCCESS;
}

static int cheapest(const double costs[ENGINES])
{
  int best = 0;
  for (int k = 1; k < ENGINES; k++)
    if (costs[k] < costs[best]) best = k;
  return best;
}

PetscErrorCode HalexEngineAutoForesee(HalexEngine *engine, HalexOperator *op, double tau, double tolerance)
{
  double costs[ENGINES];
  const PetscErrorCode status = predict(engine, op, tau, tolerance, costs);
  HalexEngineAutoChoice(engine)->last = names[status ? CHEBYSHEV : cheapest(costs)];
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  HalexEngineChoice *choice = HalexEngineAutoChoice(engine);
  const double tau = sum->tau[sum->output_count - 1];
  double scale = 0, costs[ENGINES];
  for (int k = 0; k < HALEX_PHI_TERMS; k++) scale += norms[k] * pow(tau, k) * HalexInverseFactorial(k);
  PetscCall(predict(engine, op, tau, sum->tolerance / scale, costs));
  // A fallback that costs far more than the first choice is dearer than a shorter step.
  const double affordable = 100 * fmin(costs[cheapest(costs)], 1e290);
  for (;;) {
    const int number = cheapest(costs);
    const int64_t products = HalexCountersGet()->matvecs;
    HalexEngine *chosen;
    PetscCall(need_engine(engine, number, &chosen));
    const PetscErrorCode status = chosen->type->apply(chosen, op, sum, norms);
    const double terms = (double)(HalexCountersGet()->matvecs - products) * HalexCostOfTerm(op);
    choice->spent += number == CHEBYSHEV ? terms : number == KRYLOV ? 2 * terms : costs[number];
    choice->last = names[number];
    costs[number] = INFINITY;
    if (status != HALEX_ERR_RETRY || !(costs[cheapest(costs)] <= affordable)) return status;
  }
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  for (int k = 0; k < ENGINES; k++) PetscCall(HalexEngineDestroy(&((State *)engine->state)->engines[k]));
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineAuto = {.name = "auto",
                                         .summary = "chosen from the operator",
                                         .accepts = "any operator",
                                         .apply = apply,
                                         .destroy = destroy,
                                         .state_size = sizeof(State)};
