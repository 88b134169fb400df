// Krylov projection of the augmented operator with incomplete orthogonalisation, as in KIOPS (Gaudreault,
// Rainwater and Tokman 2018). The basis grows until it covers the rest of the sum. If it is full before
// that, the substep is cut to what it does cover, which wastes no product.
//
// Far from normality such a basis degenerates, and its weights grow until they cancel. The sum then goes on
// with full orthogonalisation.
#include "engine/krylov/arnoldi.h"
#include "engine/krylov/restarted.h"
#include "engine/polynomial/faber.h"
#include "engine/substep.h"
#include "operator/cost.h"

#include <float.h>
#include <math.h>

// The residual bounds the error only for a symmetric operator that damps. Others get this safety factor.
static const double SAFETY = 3;

// Weights cancel if their sizes add up to CANCELLING times the size of the data. Their round-off then counts
// as error. At DEGENERATE times that again, the basis is taken to have lost its independence.
static const double CANCELLING = 30;
static const double DEGENERATE = 100;

// The search for the length of a substep ends when it is known to within this factor.
static const double LENGTH_PRECISION = 1.15;

// A substep below this share of the span is round-off, and makes no progress.
static const double SHORTEST_SHARE = 1e-15;

typedef struct {
  HalexArnoldi basis;
  HalexAugmented augmented;
  bool degenerate, restarts_failed; // for the rest of this sum
  double weights[HALEX_PHI_OUTPUTS][HALEX_ARNOLDI_MOST];
} KrylovState;

// Sets the weights of each stop, and whether they meet the tolerance.
static PetscErrorCode assess(KrylovState *state, double length, bool *good)
{
  const HalexArnoldi *basis = &state->basis;
  const HalexSubstep *substep = state->augmented.substep;
  const HalexStops stops = HalexSubstepStops(substep, length);
  const double safety = basis->space.kind == HALEX_ARNOLDI_LANCZOS ? 1 : SAFETY;
  const double growth = HalexSubstepAmplification(substep, length);
  const double tolerance = state->augmented.root * HalexSubstepTolerance(substep, length) / safety;
  const double largest_total = CANCELLING * fmax(basis->norm * pow(length, substep->order),
                                                 state->augmented.root * HalexSubstepScale(substep, length));

  *good = true;
  for (int j = stops.count - 1; j >= 0 && *good; j--) {
    double error;
    double total = 0;
    PetscCall(HalexArnoldiPhi(basis, substep->order, stops.times[j], state->weights[j], &error));
    for (int i = 0; i < basis->dimension; i++)
      total += fabs(state->weights[j][i]);

    const bool cancels = basis->space.kind != HALEX_ARNOLDI_FULL && !(total <= largest_total);
    if (cancels && !substep->spectrum.symmetric && !(total <= DEGENERATE * largest_total))
      state->degenerate = true;
    if (cancels)
      error += CANCELLING * DBL_EPSILON * total;
    *good = error * growth <= tolerance;
  }
  return PETSC_SUCCESS;
}

// Nearly the longest substep that the basis covers, by bisection in the logarithm.
static PetscErrorCode shorten(HalexEngine *engine, HalexSubstep *substep)
{
  KrylovState *state = engine->state;
  double shortest = 0;
  double longest = substep->span;
  bool good = false;

  // `shortest` is covered and `longest` is not. Cut by thirds until one trial is covered, then bisect.
  double trial = fmin(substep->length, longest / 1.5);
  while (longest > LENGTH_PRECISION * shortest) {
    if (trial < SHORTEST_SHARE * substep->span)
      return HalexSubstepAfford(engine, substep, trial, INFINITY);
    PetscCall(assess(state, trial, &good));
    if (good)
      shortest = trial;
    else
      longest = trial;
    trial = shortest == 0 ? trial / 3 : fmin(sqrt(shortest * longest), 1.5 * shortest);
  }

  // The weights must be those of the length that is chosen.
  substep->length = shortest;
  return good ? PETSC_SUCCESS : assess(state, shortest, &good);
}

// Grow a basis until it covers the span, or is full, or degenerates.
static PetscErrorCode grow(KrylovState *state, const HalexSubstep *substep, const double *start,
                           bool *covered)
{
  HalexArnoldi *basis = &state->basis;
  const bool full = state->degenerate;
  // A span of more than twice the last substep will not be covered, so checks on the way would be wasted.
  const bool needs_full_basis = substep->number > 0 && substep->span > 2 * substep->length;
  HalexArnoldiSpace space = {.comm = substep->op->layout.comm,
                             .size = state->augmented.size,
                             .kind = full ? HALEX_ARNOLDI_FULL : HALEX_ARNOLDI_INCOMPLETE,
                             .product = HalexAugmentedProduct,
                             .context = &state->augmented};
  if (substep->spectrum.symmetric && substep->input_count == 0)
    space.kind = HALEX_ARNOLDI_LANCZOS;

  PetscCall(HalexArnoldiStart(basis, &space, start));
  do {
    PetscCall(
        HalexArnoldiExtend(basis, needs_full_basis ? HALEX_ARNOLDI_MOST : HalexArnoldiNextCheck(basis)));
    PetscCall(assess(state, substep->span, covered));
  } while (!*covered && !basis->invariant && basis->dimension < HALEX_ARNOLDI_MOST &&
           state->degenerate == full);
  return PETSC_SUCCESS;
}

static PetscErrorCode run_substep(HalexEngine *engine, HalexSubstep *substep)
{
  KrylovState *state = engine->state;
  if (substep->number == 0) {
    state->degenerate = false;
    state->restarts_failed = false;
    // A first guess: on diffusion, m vectors cover a time in proportion to m^2 / |A|.
    substep->length = PetscSqr((double)HALEX_ARNOLDI_MOST) / (8 * substep->spectrum.norm);
  }

  bool covered;
  if (!state->restarts_failed && HalexRestartedSuits(substep)) {
    PetscCall(HalexRestartedRunSubstep(engine, substep, &covered));
    if (covered)
      return PETSC_SUCCESS;
    state->restarts_failed = true;
  }

  state->augmented = HalexAugmentedMake(substep, fmin(substep->span, substep->length));
  double *start;
  PetscCall(HalexWorkGet(&engine->work, state->augmented.size, HALEX_SUBSTEP_VECTORS, &start));
  HalexAugmentedStart(&state->augmented, start);

  PetscCall(grow(state, substep, start, &covered));
  if (!covered && state->degenerate && state->basis.space.kind != HALEX_ARNOLDI_FULL)
    PetscCall(grow(state, substep, start, &covered));
  if (covered)
    substep->length = substep->span;
  else
    PetscCall(shorten(engine, substep));

  const HalexStops stops = HalexSubstepStops(substep, substep->length);
  for (int j = 0; j < stops.count; j++)
    HalexArnoldiCombine(&state->basis, state->weights[j], substep->op->layout.size, stops.targets[j]);
  return PETSC_SUCCESS;
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  return HalexSubstepsRun(engine, op, sum, norms, run_substep);
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  HalexArnoldiFree(&((KrylovState *)engine->state)->basis);
  return PETSC_SUCCESS;
}

// Krylov's method serves an operator known only by its products, whose spectrum is a guess. With restarts it
// also beats the series on master and Fokker-Planck equations, whose fastest states hold next to nothing.
static PetscErrorCode predict(HalexEngine *engine, const HalexCostQuery *query, HalexCostPrediction *cost)
{
  (void)engine;
  static const double SHARE_OF_SERIES = 0.7; // as measured on those equations
  // The inner products cost about as much again as the products.
  *cost = (HalexCostPrediction){.expected = HALEX_COST_LAST_RESORT,
                                .least = HALEX_COST_LAST_RESORT,
                                .per_product = 2 * HalexCostOfProduct(query->op)};
  if (!query->constant || !query->spectrum)
    return PETSC_SUCCESS;

  const HalexSubstep whole = {.op = query->op, .spectrum = *query->spectrum, .span = query->tau};
  if (!HalexRestartedSuits(&whole))
    return PETSC_SUCCESS;
  const HalexCostPrediction series =
      HalexChebyshevCost(query->op, query->spectrum, query->tau, query->tolerance);
  cost->expected = SHARE_OF_SERIES * series.expected;
  cost->least = cost->expected;
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineKrylov = {
    .name = "krylov",
    .summary = "Adaptive Krylov projection with incomplete orthogonalisation, or Lanczos",
    .accepts = "any operator",
    .traits = HALEX_ENGINE_STORES_BASIS,
    .predict = predict,
    .apply = apply,
    .destroy = destroy,
    .state_size = sizeof(KrylovState)};
