// The loop over the substeps of a sum, the sharing of its tolerance among them, and the augmented operator
// of Al-Mohy and Higham (2011). The formulas are in substep.h.
#include "engine/substep.h"

#include "base/dense.h"

#include <float.h>
#include <math.h>

// Within these norms the square of a start, which the engines form, neither overflows nor underflows.
static const double LARGEST_START = 1e130;
static const double SMALLEST_START = 1e-130;

// A result that exceeds its forecast by more than this factor is computed again, to a tighter tolerance.
static const double TOLERATED_GROWTH = 4;

// The bound exp(t likely_right) on the growth of an error is seldom reached, so it counts up to this only.
static const double MOST_AMPLIFICATION = 1e4;

// Take v[order + 1], v[order + 2], ... as the inputs, with tail[i] = t^i / i!.
static void set_inputs(HalexSubstep *substep)
{
  substep->input_count = 0;
  for (int i = 0, k = substep->order + 1; k < HALEX_PHI_TERMS; i++, k++) {
    substep->inputs[i] = substep->sum->v[k];
    substep->input_norms[i] = substep->norms[k];
    substep->tail[i] = i == 0 ? 1 : substep->tail[i - 1] * substep->t / i;
    if (substep->inputs[i])
      substep->input_count = i + 1;
  }
}

// Whether a substep of this length gets as far as an output.
static bool reaches(const HalexSubstep *substep, int output, double length)
{
  return substep->sum->tau[output] - substep->t <= length;
}

// Start the next substep where this one ended.
static PetscErrorCode advance(HalexSubstep *substep)
{
  const HalexPhiSum *sum = substep->sum;
  while (reaches(substep, substep->first_output, substep->length))
    substep->first_output++;

  // Rounding must not carry t up to an output that is still to come.
  substep->t = fmin(substep->t + substep->length, nextafter(sum->tau[substep->first_output], 0));
  substep->span = sum->tau[sum->output_count - 1] - substep->t;
  substep->number++;

  substep->order = 0;
  substep->start = substep->next;
  set_inputs(substep);
  PetscCall(HalexVectorNorms(&substep->op->layout, 1, &substep->start, &substep->start_norm));
  if (!(substep->start_norm < LARGEST_START))
    return HalexFail(HALEX_ERR_RETRY, "the exponential overflows");

  // What is left of a decay this deep is far below the round-off of the input.
  if (substep->start_norm < SMALLEST_START) {
    substep->start = NULL;
    substep->start_norm = 0;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode run_substeps(HalexEngine *engine, HalexSubstep *substep, HalexSubstepRunner runner)
{
  // The first substeps may be short while rough parts of u die out, so they do not foretell the rest.
  enum { SETTLING_SUBSTEPS = 12 };
  const PetscInt size = substep->op->layout.size;
  const int64_t at_first = substep->op->products;

  while (substep->start || substep->input_count > 0) {
    const int64_t before = substep->op->products;
    // Two vectors take turns as the start and the end.
    PetscCall(HalexWorkGet(&engine->work, size + HALEX_MOST_INPUTS, substep->number % 2, &substep->next));
    PetscCall(runner(engine, substep));
    if (substep->length >= substep->span)
      return PETSC_SUCCESS;

    const int64_t products = substep->op->products;
    if (substep->number >= SETTLING_SUBSTEPS)
      PetscCall(HalexSubstepAfford(engine, substep, substep->length, (double)(products - before)));
    PetscCall(HalexSubstepAfford(engine, substep, substep->length, 0));
    // The forecasts have kept within the limit, but the products made are far beyond it.
    if (products - at_first > 2 * (int64_t)HALEX_MOST_PRODUCTS)
      return HalexSubstepAfford(engine, substep, substep->span, INFINITY);

    PetscCall(advance(substep));
  }

  // The solution has decayed to nothing, and nothing forces it.
  for (int j = substep->first_output; j < substep->sum->output_count; j++)
    HalexVectorCombine(size, substep->sum->w[j], 0, NULL, NULL);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSubstepsRun(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                                const double norms[], HalexSubstepRunner runner)
{
  const int last = sum->output_count - 1;
  HalexSubstep first = {.op = op, .sum = sum, .norms = norms, .span = sum->tau[last]};
  PetscCall(HalexOperatorBound(op, &first.spectrum));
  while (!sum->v[first.order])
    first.order++;
  first.start = sum->v[first.order];
  first.start_norm = norms[first.order];
  set_inputs(&first);

  HalexSubstep substep = first;
  PetscCall(run_substeps(engine, &substep, runner));
  if (substep.number == 0)
    return PETSC_SUCCESS;

  // If u has grown by more than the spectrum foretold, so have the errors of the early substeps.
  double size;
  PetscCall(HalexVectorNorms(&op->layout, 1, (const double *const *)&sum->w[last], &size));
  if (!isfinite(size))
    return HalexFail(HALEX_ERR_RETRY, "the exponential overflows");
  const double foretold_growth = exp(fmax(first.spectrum.likely_right, 0) * first.span);
  const double excess_growth = size / HalexSubstepScale(&first, first.span) / foretold_growth;
  if (excess_growth <= TOLERATED_GROWTH)
    return PETSC_SUCCESS;

  HalexPhiSum tighter = *sum;
  tighter.tolerance /= excess_growth;
  first.sum = &tighter;
  return run_substeps(engine, &first, runner);
}

HalexStops HalexSubstepStops(const HalexSubstep *substep, double length)
{
  HalexStops stops = {0};
  for (int j = substep->first_output; j < substep->sum->output_count && reaches(substep, j, length); j++) {
    stops.times[stops.count] = substep->sum->tau[j] - substep->t;
    stops.targets[stops.count] = substep->sum->w[j];
    stops.count++;
  }

  if (length < substep->span) {
    stops.times[stops.count] = length;
    stops.targets[stops.count] = substep->next;
    stops.count++;
  }
  return stops;
}

HalexSubstep HalexSubstepWithoutOrder(const HalexSubstep *substep)
{
  HalexSubstep plain = *substep;
  if (substep->order > 0) {
    plain.order = 0;
    plain.start = NULL;
    plain.start_norm = 0;
  }
  set_inputs(&plain);
  return plain;
}

double HalexSubstepNextOutput(const HalexSubstep *substep)
{
  return substep->sum->tau[substep->first_output] - substep->t;
}

double HalexSubstepDivide(double span, double most)
{
  const double slack = 1e-9; // so that round-off in the quotient adds no part
  return span <= most ? span : span / ceil(span / most - slack);
}

double HalexSubstepForcing(const HalexSubstep *substep, const double tail[], int i)
{
  double size = 0;
  for (int k = i; k < substep->input_count; k++)
    size += fabs(tail[k - i]) * substep->input_norms[k];
  return size;
}

double HalexSubstepScale(const HalexSubstep *substep, double length)
{
  // length^order (|start| / order! + sum over i of length^(i+1) |forcing_i| / (order + i + 1)!), by Horner.
  double scale = 0;
  for (int i = substep->input_count - 1; i >= 0; i--) {
    const double forcing = HalexSubstepForcing(substep, substep->tail, i);
    scale = (scale + forcing * HalexInverseFactorial(substep->order + i + 1)) * length;
  }
  return (scale + substep->start_norm * HalexInverseFactorial(substep->order)) * pow(length, substep->order);
}

double HalexSubstepAmplification(const HalexSubstep *substep, double time)
{
  return fmin(exp(fmax(substep->spectrum.likely_right, 0) * time), MOST_AMPLIFICATION);
}

double HalexSubstepTolerance(const HalexSubstep *substep, double length)
{
  // Later substeps may amplify the error of this one.
  const double growth = HalexSubstepAmplification(substep, substep->span - length);
  const double share = substep->sum->tolerance * length / (substep->t + substep->span) / growth;
  return fmax(share, DBL_EPSILON * HalexSubstepScale(substep, length));
}

PetscErrorCode HalexSubstepAfford(const HalexEngine *engine, const HalexSubstep *substep, double length,
                                  double products)
{
  const double substeps = length == HalexSubstepNextOutput(substep) ? 1 : substep->span / length;
  if (engine->product_limit > 0 &&
      (double)substep->op->products + products * substeps > engine->product_limit)
    return HalexFail(HALEX_ERR_RETRY, "the engine %s has used up the products allowed to it",
                     engine->type->name);
  if (products * substeps <= HALEX_MOST_PRODUCTS)
    return PETSC_SUCCESS;

  const double tau = substep->t + substep->span;
  return HalexFail(HALEX_ERR_RETRY,
                   "the engine %s would need more than %d products for a step of %g, over which the operator "
                   "has a norm of %.3g; take shorter steps%s",
                   engine->type->name, HALEX_MOST_PRODUCTS, tau, tau * substep->spectrum.norm,
                   substep->op->ops->assemble ? ", or the engine rational" : "");
}

HalexAugmented HalexAugmentedMake(const HalexSubstep *substep, double length)
{
  const HalexLayout *layout = &substep->op->layout;
  HalexAugmented augmented = {.substep = substep,
                              .size = layout->size + substep->input_count,
                              .root = sqrt((double)layout->global_cells * layout->fields)};
  int ranks = 1;
  MPI_Comm_size(layout->comm, &ranks);

  // What the inputs add to u over the substep: the sum of length^(i+1) |inputs[i]|.
  double effect = 0;
  for (int i = substep->input_count - 1; i >= 0; i--)
    effect = (effect + substep->input_norms[i]) * length;

  // Late in a sum the powers of t outgrow those of the length.
  const double time = fmax(length, substep->t);
  effect = fmax(effect, length * HalexSubstepForcing(substep, substep->tail, 0));

  // Every rank holds a copy of the tail, so each copy gets its share of the 2-norm.
  for (int i = 0; i < substep->input_count; i++)
    augmented.units[i] = i == 0 ? effect * augmented.root / sqrt(ranks) : augmented.units[i - 1] / time;
  return augmented;
}

void HalexAugmentedStart(const HalexAugmented *augmented, double *b)
{
  const HalexSubstep *substep = augmented->substep;
  const PetscInt size = substep->op->layout.size;
  HalexVectorAdd(size, b, 1, substep->start, 0, NULL);
  for (int i = 0; i < substep->input_count; i++)
    b[size + i] = substep->tail[i] * augmented->units[i];
}

PetscErrorCode HalexAugmentedProduct(void *context, const double *x, double *y)
{
  return HalexAugmentedScaledProduct(context, 1, x, y);
}

PetscErrorCode HalexAugmentedScaledProduct(const HalexAugmented *augmented, double factor, const double *x,
                                           double *y)
{
  const HalexSubstep *substep = augmented->substep;
  const PetscInt size = substep->op->layout.size;
  const double *units = augmented->units;

  HalexSweep sweep = {.x = x, .y = y, .alpha = factor, .input_count = substep->input_count};
  for (int i = 0; i < substep->input_count; i++) {
    sweep.inputs[i] = substep->inputs[i];
    sweep.weights[i] = factor * x[size + i] / units[i];
    y[size + i] = i == 0 ? 0 : sweep.weights[i - 1] * units[i];
  }
  return HalexOperatorSweep(substep->op, &sweep);
}
