// Krylov projection of the augmented operator with incomplete orthogonalisation, as in KIOPS (Gaudreault,
// Rainwater and Tokman 2018). The basis grows until it covers the rest of the sum. If it is full before
// that, the leg is cut to what it does cover, which wastes no product.
//
// Far from normality such a basis degenerates, and its weights grow until they cancel. The sum then goes on
// with full orthogonalisation.
#include "engine/arnoldi.h"
#include "engine/leg.h"
#include "engine/restarted.h"

#include <float.h>
#include <math.h>

typedef struct {
  HalexArnoldi basis;
  HalexAugmented augmented;
  bool degenerate, restarts_failed; // for the rest of this sum
  double weights[HALEX_PHI_OUTPUTS][HALEX_ARNOLDI_MOST];
} State;

// Sets the weights of each stop, and whether they meet the tolerance.
static PetscErrorCode assess(State *state, double length, bool *good)
{
  const HalexArnoldi *basis = &state->basis;
  const HalexLeg *leg = state->augmented.leg;
  const HalexStops stops = HalexLegStops(leg, length);
  // The estimate is a bound only for a symmetric operator that damps.
  const double safety = basis->space.kind == HALEX_ARNOLDI_LANCZOS ? 1 : 3;
  const double growth = exp(length * fmax(leg->spectrum.likely_right, 0));
  const double tolerance = state->augmented.root * HalexLegTolerance(leg, length) / safety;
  const double plain =
      30 * fmax(basis->norm * pow(length, leg->order), state->augmented.root * HalexLegScale(leg, length));
  *good = true;
  for (int j = stops.count - 1; j >= 0 && *good; j--) {
    double error, total = 0;
    PetscCall(HalexArnoldiPhi(basis, leg->order, stops.times[j], state->weights[j], &error));
    for (int i = 0; i < basis->dimension; i++) total += fabs(state->weights[j][i]);
    const bool cancels = basis->space.kind != HALEX_ARNOLDI_FULL && !(total <= plain);
    if (cancels && !leg->spectrum.symmetric && !(total <= 100 * plain)) state->degenerate = true;
    if (cancels) error += 30 * DBL_EPSILON * total;
    *good = error * fmin(growth, 1e4) <= tolerance;
  }
  return PETSC_SUCCESS;
}

// Nearly the longest leg that the basis covers, by bisection in the logarithm.
static PetscErrorCode shorten(HalexEngine *engine, HalexLeg *leg)
{
  State *state = engine->state;
  double shortest = 0, longest = leg->span;
  bool good = false;
  for (double trial = fmin(leg->length, longest / 1.5); longest > 1.15 * shortest;) {
    if (trial < 1e-15 * leg->span) return HalexLegAfford(engine, leg, trial, INFINITY);
    PetscCall(assess(state, trial, &good));
    *(good ? &shortest : &longest) = trial;
    trial = shortest == 0 ? trial / 3 : fmin(sqrt(shortest * longest), 1.5 * shortest);
  }
  leg->length = shortest;
  return good ? PETSC_SUCCESS : assess(state, shortest, &good);
}

// Grow a basis until it covers the span, or is full, or degenerates.
static PetscErrorCode grow(State *state, const HalexLeg *leg, const double *start, bool *covered)
{
  HalexArnoldi *basis = &state->basis;
  const bool full = state->degenerate, hopeless = leg->number > 0 && leg->span > 2 * leg->length;
  HalexArnoldiSpace space = {.comm = leg->op->layout.comm,
                             .size = state->augmented.size,
                             .kind = full ? HALEX_ARNOLDI_FULL : HALEX_ARNOLDI_INCOMPLETE,
                             .product = HalexAugmentedProduct,
                             .context = &state->augmented};
  if (leg->spectrum.symmetric && leg->input_count == 0) space.kind = HALEX_ARNOLDI_LANCZOS;
  PetscCall(HalexArnoldiStart(basis, &space, start));
  do {
    PetscCall(HalexArnoldiExtend(basis, hopeless ? HALEX_ARNOLDI_MOST : HalexArnoldiNextCheck(basis)));
    PetscCall(assess(state, leg->span, covered));
  } while (!*covered && !basis->invariant && basis->dimension < HALEX_ARNOLDI_MOST &&
           state->degenerate == full);
  return PETSC_SUCCESS;
}

static PetscErrorCode run_leg(HalexEngine *engine, HalexLeg *leg)
{
  State *state = engine->state;
  if (leg->number == 0) {
    state->degenerate = state->restarts_failed = false;
    leg->length = PetscSqr((double)HALEX_ARNOLDI_MOST) / (8 * leg->spectrum.norm); // a first guess
  }
  bool covered;
  if (!state->restarts_failed && HalexRestartedSuits(leg)) {
    PetscCall(HalexRestartedRunLeg(engine, leg, &covered));
    if (covered) return PETSC_SUCCESS;
    state->restarts_failed = true;
  }
  state->augmented = HalexAugmentedMake(leg, fmin(leg->span, leg->length));
  double *start;
  PetscCall(HalexWorkGet(&engine->work, state->augmented.size, HALEX_LEG_VECTORS, &start));
  HalexAugmentedStart(&state->augmented, start);
  PetscCall(grow(state, leg, start, &covered));
  if (!covered && state->degenerate && state->basis.space.kind != HALEX_ARNOLDI_FULL)
    PetscCall(grow(state, leg, start, &covered));
  if (covered) leg->length = leg->span;
  else PetscCall(shorten(engine, leg));
  const HalexStops stops = HalexLegStops(leg, leg->length);
  for (int j = 0; j < stops.count; j++)
    HalexArnoldiCombine(&state->basis, state->weights[j], leg->op->layout.size, stops.targets[j]);
  return PETSC_SUCCESS;
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  return HalexLegsRun(engine, op, sum, norms, run_leg);
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  HalexArnoldiFree(&((State *)engine->state)->basis);
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineKrylov = {
    .name = "krylov",
    .summary = "Adaptive Krylov projection with incomplete orthogonalisation, or Lanczos",
    .accepts = "any operator",
    .apply = apply,
    .destroy = destroy,
    .state_size = sizeof(State)};
