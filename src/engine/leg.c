#include "engine/leg.h"

#include "base/counters.h"
#include "base/dense.h"

#include <float.h>
#include <math.h>

// Take v[order + 1], v[order + 2], ... as the inputs.
static void set_inputs(HalexLeg *leg)
{
  leg->input_count = 0;
  for (int i = 0, k = leg->order + 1; k < HALEX_PHI_TERMS; i++, k++) {
    leg->inputs[i] = leg->sum->v[k];
    leg->input_norms[i] = leg->norms[k];
    leg->tail[i] = i == 0 ? 1 : leg->tail[i - 1] * leg->t / i;
    if (leg->inputs[i]) leg->input_count = i + 1;
  }
}

static bool reaches(const HalexLeg *leg, int output, double length)
{
  return leg->sum->tau[output] - leg->t <= length;
}

// Start the next leg where this one ended.
static PetscErrorCode advance(HalexLeg *leg)
{
  const HalexPhiSum *sum = leg->sum;
  while (reaches(leg, leg->first_output, leg->length)) leg->first_output++;
  // Rounding must not carry t up to an output that is still to come.
  leg->t = fmin(leg->t + leg->length, nextafter(sum->tau[leg->first_output], 0));
  leg->span = sum->tau[sum->output_count - 1] - leg->t;
  leg->number++;
  leg->order = 0, leg->start = leg->next;
  set_inputs(leg);
  PetscCall(HalexVectorNorms(&leg->op->layout, 1, &leg->start, &leg->start_norm));
  if (!(leg->start_norm < 1e130)) return HalexFail(HALEX_ERR_RETRY, "the exponential overflows");
  // What is left of a decay this deep is far below the round-off of the input.
  if (leg->start_norm < 1e-130) leg->start = NULL, leg->start_norm = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode run_legs(HalexEngine *engine, HalexLeg *leg, HalexLegRunner runner)
{
  // The first legs may be short while rough parts of u die out, so they do not foretell the rest.
  enum { SETTLING_LEGS = 12 };
  const PetscInt size = leg->op->layout.size;
  const int64_t *products = &HalexCountersGet()->matvecs, at_first = *products;
  while (leg->start || leg->input_count > 0) {
    const int64_t before = *products;
    PetscCall(HalexWorkGet(&engine->work, size + HALEX_MOST_INPUTS, leg->number % 2, &leg->next));
    PetscCall(runner(engine, leg));
    if (leg->length >= leg->span) return PETSC_SUCCESS;
    if (leg->number >= SETTLING_LEGS)
      PetscCall(HalexLegAfford(engine, leg, leg->length, (double)(*products - before)));
    if (*products - at_first > 2 * (int64_t)HALEX_MOST_PRODUCTS)
      return HalexLegAfford(engine, leg, leg->span, INFINITY);
    PetscCall(advance(leg));
  }
  for (int j = leg->first_output; j < leg->sum->output_count; j++)
    HalexVectorCombine(size, leg->sum->w[j], 0, NULL, NULL);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexLegsRun(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[], HalexLegRunner runner)
{
  const int last = sum->output_count - 1;
  HalexLeg first = {.op = op, .sum = sum, .norms = norms, .span = sum->tau[last]};
  PetscCall(HalexOperatorBound(op, &first.spectrum));
  while (!sum->v[first.order]) first.order++;
  first.start = sum->v[first.order], first.start_norm = norms[first.order];
  set_inputs(&first);
  HalexLeg leg = first;
  PetscCall(run_legs(engine, &leg, runner));
  if (leg.number == 0) return PETSC_SUCCESS;
  // If u has grown by more than the spectrum foretold, so have the errors of the early legs.
  double size;
  PetscCall(HalexVectorNorms(&op->layout, 1, (const double *const *)&sum->w[last], &size));
  if (!isfinite(size)) return HalexFail(HALEX_ERR_RETRY, "the exponential overflows");
  const double surprise =
      size / HalexLegScale(&first, first.span) / exp(fmax(first.spectrum.likely_right, 0) * first.span);
  if (surprise <= 4) return PETSC_SUCCESS;
  HalexPhiSum tighter = *sum;
  tighter.tolerance /= surprise;
  first.sum = &tighter;
  return run_legs(engine, &first, runner);
}

HalexStops HalexLegStops(const HalexLeg *leg, double length)
{
  HalexStops stops = {0};
  for (int j = leg->first_output; j < leg->sum->output_count && reaches(leg, j, length); j++) {
    stops.times[stops.count] = leg->sum->tau[j] - leg->t;
    stops.targets[stops.count++] = leg->sum->w[j];
  }
  if (length < leg->span) stops.times[stops.count] = length, stops.targets[stops.count++] = leg->next;
  return stops;
}

HalexLeg HalexLegWithoutOrder(const HalexLeg *leg)
{
  HalexLeg plain = *leg;
  if (leg->order > 0) plain.order = 0, plain.start = NULL, plain.start_norm = 0;
  set_inputs(&plain);
  return plain;
}

double HalexLegNextOutput(const HalexLeg *leg)
{
  return leg->sum->tau[leg->first_output] - leg->t;
}

double HalexLegDivide(double span, double most)
{
  return span <= most ? span : span / ceil(span / most - 1e-9);
}

double HalexLegForcing(const HalexLeg *leg, const double tail[], int i)
{
  double size = 0;
  for (int k = i; k < leg->input_count; k++) size += fabs(tail[k - i]) * leg->input_norms[k];
  return size;
}

double HalexLegScale(const HalexLeg *leg, double length)
{
  double scale = 0;
  for (int i = leg->input_count - 1; i >= 0; i--)
    scale = (scale + HalexLegForcing(leg, leg->tail, i) * HalexInverseFactorial(leg->order + i + 1)) * length;
  return (scale + leg->start_norm * HalexInverseFactorial(leg->order)) * pow(length, leg->order);
}

double HalexLegTolerance(const HalexLeg *leg, double length)
{
  // Later legs may amplify the error of this one, though seldom by as much as the bound says.
  const double growth = fmin(exp(fmax(leg->spectrum.likely_right, 0) * (leg->span - length)), 1e4);
  const double share = leg->sum->tolerance * length / (leg->t + leg->span) / growth;
  return fmax(share, DBL_EPSILON * HalexLegScale(leg, length));
}

PetscErrorCode HalexLegAfford(const HalexEngine *engine, const HalexLeg *leg, double length, double products)
{
  const double legs = length == HalexLegNextOutput(leg) ? 1 : leg->span / length;
  if (products * legs <= HALEX_MOST_PRODUCTS) return PETSC_SUCCESS;
  const double tau = leg->t + leg->span;
  return HalexFail(HALEX_ERR_RETRY,
                   "the engine %s would need more than %d products for a step of %g, over which the operator "
                   "has a norm of %.3g; take shorter steps%s",
                   engine->type->name, HALEX_MOST_PRODUCTS, tau, tau * leg->spectrum.norm,
                   leg->op->ops->assemble ? ", or the engine rational" : "");
}

HalexAugmented HalexAugmentedMake(const HalexLeg *leg, double length)
{
  const HalexLayout *layout = &leg->op->layout;
  HalexAugmented augmented = {.leg = leg,
                              .size = layout->size + leg->input_count,
                              .root = sqrt((double)layout->global_cells * layout->fields)};
  int ranks = 1;
  MPI_Comm_size(layout->comm, &ranks);
  double effect = 0;
  for (int i = leg->input_count - 1; i >= 0; i--) effect = (effect + leg->input_norms[i]) * length;
  // Late in a sum the powers of t outgrow those of the length.
  const double time = fmax(length, leg->t);
  effect = fmax(effect, length * HalexLegForcing(leg, leg->tail, 0));
  for (int i = 0; i < leg->input_count; i++)
    augmented.units[i] = i == 0 ? effect * augmented.root / sqrt(ranks) : augmented.units[i - 1] / time;
  return augmented;
}

void HalexAugmentedStart(const HalexAugmented *augmented, double *b)
{
  const HalexLeg *leg = augmented->leg;
  const PetscInt size = leg->op->layout.size;
  HalexVectorAdd(size, b, 1, leg->start, 0, NULL);
  for (int i = 0; i < leg->input_count; i++) b[size + i] = leg->tail[i] * augmented->units[i];
}

PetscErrorCode HalexAugmentedProduct(void *context, const double *x, double *y)
{
  return HalexAugmentedScaledProduct(context, 1, x, y);
}

PetscErrorCode HalexAugmentedScaledProduct(const HalexAugmented *augmented, double factor, const double *x,
                                           double *y)
{
  const HalexLeg *leg = augmented->leg;
  const PetscInt size = leg->op->layout.size;
  const double *units = augmented->units;
  HalexSweep sweep = {.x = x, .y = y, .alpha = factor, .input_count = leg->input_count};
  for (int i = 0; i < leg->input_count; i++) {
    sweep.inputs[i] = leg->inputs[i];
    sweep.weights[i] = factor * x[size + i] / units[i];
    y[size + i] = i == 0 ? 0 : sweep.weights[i - 1] * units[i];
  }
  return HalexOperatorSweep(leg->op, &sweep);
}
