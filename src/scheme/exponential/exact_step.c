// In exact arithmetic,
//   next = exp(h A) u + h phi_1(h A) b.
// But an engine is accurate only to the round-off of h b, which is the size that the result would have if A
// were zero. Where A balances b, as between walls with fixed values, a long step loses all its digits that
// way. It is then taken again in substeps
//   u += tau phi_1(tau A) (A u + b),
// each so short that the round-off of tau (A u + b) is harmless. That residual soon vanishes, so they are
// few.
#include "scheme/exponential/exact_step.h"

#include <float.h>
#include <math.h>

// The relative round-off that is harmless whatever the tolerance.
static const double HARMLESS = 1e-10;
enum { MOST_SUBSTEPS = 32 };

// Root mean squares of the fields.
typedef struct {
  double *rate, *solution, *peak;
} ExactStepNorms;

static PetscErrorCode has_lost_digits(const HalexStepper *stepper, const HalexStep *step, const double *b,
                                      const ExactStepNorms *norms, bool *lost)
{
  const HalexLayout *layout = &stepper->system->layout;
  const double *weights = stepper->engine->field_weights;
  PetscCall(HalexVectorFieldNorms(layout, b, norms->rate));
  PetscCall(HalexVectorFieldNorms(layout, step->next, norms->solution));

  *lost = false;
  for (int f = 0; f < layout->fields; f++) {
    const double allowed = fmax(step->tolerance * (weights ? weights[f] : 1), HARMLESS * norms->solution[f]);
    *lost |= DBL_EPSILON * step->h * norms->rate[f] > allowed;
  }
  return PETSC_SUCCESS;
}

// A field that is still empty reaches at least its rate over the norm of A.
static PetscErrorCode find_longest_substep(const HalexLayout *layout, const double *u, const double *residual,
                                           double norm, const ExactStepNorms *norms, double *longest)
{
  PetscCall(HalexVectorFieldNorms(layout, residual, norms->rate));
  PetscCall(HalexVectorFieldNorms(layout, u, norms->solution));
  *longest = INFINITY;
  for (int f = 0; f < layout->fields; f++) {
    norms->peak[f] = fmax(norms->peak[f], fmax(norms->solution[f], norms->rate[f] / norm));
    if (norms->rate[f] > 0)
      *longest = fmin(*longest, HARMLESS / DBL_EPSILON * norms->peak[f] / norms->rate[f]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode take_substeps(HalexStepper *stepper, const HalexStep *step, HalexOperator *op,
                                    const double *b, const ExactStepNorms *norms)
{
  const HalexLayout *layout = &stepper->system->layout;
  double *residual, *change;
  HalexSpectrum spectrum;
  PetscCall(HalexStepperVector(stepper, 0, &residual));
  PetscCall(HalexStepperVector(stepper, 1, &change));
  PetscCall(HalexOperatorBound(op, &spectrum));
  PetscCall(PetscArraycpy(step->next, step->u, layout->size));

  double left = step->h;
  for (int k = 0; k < MOST_SUBSTEPS && left > 0; k++) {
    double longest;
    HalexSweep sweep = {.x = step->next, .y = residual, .alpha = 1};
    HalexSweepAddInput(&sweep, 1, b);
    PetscCall(HalexOperatorSweep(op, &sweep));
    PetscCall(find_longest_substep(layout, step->next, residual, spectrum.norm, norms, &longest));

    const HalexPhiSum sum = {.v = {NULL, residual},
                             .output_count = 1,
                             .tau = {fmin(left, longest)},
                             .w = {change},
                             .tolerance = step->tolerance};
    PetscCall(HalexStepperSum(stepper, op, &sum));
    HalexVectorAdd(layout->size, step->next, 1, step->next, 1, change);
    left -= sum.tau[0];
  }
  if (left > 0)
    return HalexFail(HALEX_ERR_RETRY, "round-off in the sources spoils an exact step of %g", step->h);
  return PETSC_SUCCESS;
}

static PetscErrorCode mend_round_off(HalexStepper *stepper, const HalexStep *step, HalexOperator *op,
                                     const double *b, HalexArena *scratch)
{
  const int fields = stepper->system->layout.fields;
  ExactStepNorms norms;
  PetscCall(HalexArenaNew(scratch, 3 * fields, &norms.rate));
  norms.solution = norms.rate + fields;
  norms.peak = norms.solution + fields;

  bool lost;
  PetscCall(has_lost_digits(stepper, step, b, &norms, &lost));
  return lost ? take_substeps(stepper, step, op, b, &norms) : PETSC_SUCCESS;
}

PetscErrorCode HalexExactStep(HalexStepper *stepper, const HalexStep *step, HalexOperator *op,
                              const double *b)
{
  const HalexPhiSum sum = {.v = {step->u, b},
                           .output_count = 1,
                           .tau = {step->h},
                           .w = {step->next},
                           .tolerance = step->tolerance};
  PetscCall(HalexStepperSum(stepper, op, &sum));

  // An engine with a basis is accurate mode by mode.
  if (!op || !b || stepper->engine->type->transform)
    return PETSC_SUCCESS;

  HalexArena scratch = {0};
  const PetscErrorCode status = mend_round_off(stepper, step, op, b, &scratch);
  HalexArenaFree(&scratch);
  return status;
}
