#include "driver/auto/engine.h"

#include "base/dense.h"

#include <math.h>

// A fallback that costs more than so many times the first choice is dearer than a shorter step.
static const double DEAREST_FALLBACK = 100;
// Far below HALEX_COST_LAST_RESORT, so that an engine of last resort is never a fallback.
static const double DEAREST_FIRST_CHOICE = 1e290;
// An engine that might cost less than this share of the first choice goes first. It may spend OVERRUN times
// its least cost, but between the other two shares of the first choice.
static const double WORTH_A_TRY = 0.4, LEAST_STAKE = 0.1, MOST_STAKE = 0.5;
// By this factor a sum may exceed its prediction before another engine is preferred.
static const double OVERRUN = 3;

typedef struct {
  HalexEngine *engine;
  HalexCostPrediction cost; // of the sum at hand
} Bidder;

typedef struct {
  HalexEngineChoice choice;
  int count;
  Bidder *bidders; // the engines of the registry that predict their cost
} AutoEngine;

HalexEngineChoice *HalexEngineAutoChoice(HalexEngine *engine)
{
  return &((AutoEngine *)engine->state)->choice;
}

static PetscErrorCode create_bidders(HalexEngine *engine)
{
  AutoEngine *self = engine->state;
  for (int k = 0; HalexEngineTypeAt(k); k++) {
    if (!HalexEngineTypeAt(k)->predict)
      continue;
    PetscCall(HalexArenaGrow(&engine->arena, self->count, &self->bidders));
    PetscCall(HalexEngineCreate(HalexEngineTypeAt(k), engine->settings, &self->bidders[self->count].engine));
    self->count++;
  }
  return PETSC_SUCCESS;
}

// By the expected cost, leaving out `other`, which may be NULL.
static Bidder *cheapest_but(const AutoEngine *self, const Bidder *other)
{
  Bidder *best = NULL;
  for (Bidder *bidder = self->bidders; bidder < self->bidders + self->count; bidder++)
    if (bidder != other && (!best || bidder->cost.expected < best->cost.expected))
      best = bidder;
  return best;
}

static Bidder *cheapest(const AutoEngine *self)
{
  return cheapest_but(self, NULL);
}

static Bidder *most_hopeful(const AutoEngine *self)
{
  Bidder *best = self->bidders;
  for (int k = 1; k < self->count; k++)
    if (self->bidders[k].cost.least < best->cost.least)
      best = &self->bidders[k];
  return best;
}

static PetscErrorCode ask_bidders(AutoEngine *self, const HalexCostQuery *query)
{
  for (int k = 0; k < self->count; k++) {
    Bidder *bidder = &self->bidders[k];
    bidder->cost = (HalexCostPrediction){.expected = INFINITY, .least = INFINITY};
    PetscCall(bidder->engine->type->predict(bidder->engine, query, &bidder->cost));
  }
  return PETSC_SUCCESS;
}

// Bounding the spectrum costs a pass over the operator, so it is done only if no engine bids without it. That
// of an operator known only by its products is a guess, and no use.
static PetscErrorCode collect_bids(HalexEngine *engine, HalexOperator *op, double tau, double tolerance)
{
  AutoEngine *self = engine->state;
  if (self->count == 0)
    PetscCall(create_bidders(engine));

  HalexCostQuery query = {.op = op,
                          .tau = tau,
                          .tolerance = tolerance,
                          .constant = self->choice.constant,
                          .transform = self->choice.transform};
  PetscCall(ask_bidders(self, &query));
  if (cheapest(self)->cost.expected <= HALEX_COST_MOST || !op->ops->assemble)
    return PETSC_SUCCESS;

  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(op, &spectrum));
  query.spectrum = &spectrum;
  return ask_bidders(self, &query);
}

PetscErrorCode HalexEngineAutoForesee(HalexEngine *engine, HalexOperator *op, double tau, double tolerance)
{
  AutoEngine *self = engine->state;
  const PetscErrorCode status = collect_bids(engine, op, tau, tolerance);
  // An operator that is not finite is for the first step to report.
  if (status != HALEX_ERR_RETRY)
    PetscCall(status);
  self->choice.last = cheapest(self)->engine->type->name;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexEngineLeastCost(HalexOperator *op, double tau, double tolerance, double *cost)
{
  HalexEngine *engine;
  PetscCall(HalexEngineCreate(&HalexEngineAuto, NULL, &engine));
  const PetscErrorCode status = collect_bids(engine, op, tau, tolerance);
  *cost = status ? INFINITY : most_hopeful(engine->state)->cost.least;
  PetscCall(HalexEngineDestroy(&engine));
  return status;
}

// One sum, as the engines get it.
typedef struct {
  HalexOperator *op;
  const HalexPhiSum *sum;
  const double *norms;
  double scale; // of its input
} SumAtHand;

// It fails with HALEX_ERR_RETRY rather than cost much more than `most`, which may be infinite.
static PetscErrorCode run_bidder(AutoEngine *self, const Bidder *bidder, const SumAtHand *at_hand,
                                 double most)
{
  HalexEngine *engine = bidder->engine;
  const HalexCostPrediction *cost = &bidder->cost;
  const double before = (double)at_hand->op->products;
  const bool limited = isfinite(most) && cost->per_product > 0;
  engine->product_limit = limited ? before + floor(fmax((most - cost->fixed) / cost->per_product, 1)) : 0;

  HalexPhiSum sum = *at_hand->sum;
  sum.tolerance = fmin(sum.tolerance,
                       HalexEngineLoosestTolerance(engine->type, engine->relative_tolerance, at_hand->scale));
  const PetscErrorCode status = engine->type->apply(engine, at_hand->op, &sum, at_hand->norms);

  self->choice.spent += cost->fixed + cost->per_product * ((double)at_hand->op->products - before);
  self->choice.last = engine->type->name;
  return status;
}

// Whether a sum goes well shows only in the doing. So an engine that might be much the cheapest gets a
// limited try, and the first choice gives way when it has cost as much as the second would.
static PetscErrorCode run_with_limits(AutoEngine *self, const SumAtHand *at_hand)
{
  Bidder *first = cheapest(self);
  Bidder *second = cheapest_but(self, first);
  const Bidder *hopeful = most_hopeful(self);
  const double expected = first->cost.expected;
  PetscErrorCode status;
  if (hopeful != first && hopeful->cost.least < WORTH_A_TRY * expected) {
    const double stake =
        PetscClipInterval(OVERRUN * hopeful->cost.least, LEAST_STAKE * expected, MOST_STAKE * expected);
    status = run_bidder(self, hopeful, at_hand, stake);
    if (status != HALEX_ERR_RETRY)
      return status;
  }

  if (!(second->cost.expected <= HALEX_COST_MOST))
    return HALEX_ERR_RETRY;
  const double patience = fmax(OVERRUN * expected, second->cost.least);
  status = run_bidder(self, first, at_hand, patience);
  if (status != HALEX_ERR_RETRY)
    return status;
  return run_bidder(self, second, at_hand, OVERRUN * patience);
}

static PetscErrorCode run_in_turn(AutoEngine *self, const SumAtHand *at_hand)
{
  const double affordable = DEAREST_FALLBACK * fmin(cheapest(self)->cost.expected, DEAREST_FIRST_CHOICE);
  for (;;) {
    Bidder *bidder = cheapest(self);
    const PetscErrorCode status = run_bidder(self, bidder, at_hand, INFINITY);
    bidder->cost.expected = INFINITY;
    if (status != HALEX_ERR_RETRY || !(cheapest(self)->cost.expected <= affordable))
      return status;
  }
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  AutoEngine *self = engine->state;
  const double tau = sum->tau[sum->output_count - 1];
  double scale = 0;
  for (int k = 0; k < HALEX_PHI_TERMS; k++)
    scale += norms[k] * pow(tau, k) * HalexInverseFactorial(k);
  PetscCall(collect_bids(engine, op, tau, sum->tolerance / scale));
  for (int k = 0; k < self->count; k++) {
    self->bidders[k].engine->field_weights = engine->field_weights;
    self->bidders[k].engine->relative_tolerance = engine->relative_tolerance;
  }

  const SumAtHand at_hand = {op, sum, norms, scale};
  const PetscErrorCode status = run_with_limits(self, &at_hand);
  return status == HALEX_ERR_RETRY ? run_in_turn(self, &at_hand) : status;
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  AutoEngine *self = engine->state;
  for (int k = 0; k < self->count; k++)
    PetscCall(HalexEngineDestroy(&self->bidders[k].engine));
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineAuto = {.name = "auto",
                                         .summary = "chosen from the operator",
                                         .accepts = "any operator",
                                         .apply = apply,
                                         .destroy = destroy,
                                         .state_size = sizeof(AutoEngine)};
