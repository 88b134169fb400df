// Step doubling. With one step U and two half steps V of a scheme of order p, the error of V is about
// (U - V) / (2^p - 1), and V less that is of order p + 1.
#include "scheme/doubling.h"

#include "scheme/forcing.h"

#include <math.h>

// So small a share of the reactions' defect still reveals a switch, and leaves a smooth step to the sharper
// estimate by doubling.
static const double REACTION_SHARE = 0.125;

// The value at 1/2 of the polynomial that is 1 at j and 0 at the other nodes 0, 1, ..., degree.
static double lagrange_at_half(int degree, int j)
{
  double value = 1;
  for (int k = 0; k <= degree; k++)
    if (k != j)
      value *= (0.5 - k) / (j - k);
  return value;
}

// Add how far the nonlinear reactions, on the straight line from u to next, stray from the polynomial through
// degree + 1 equally spaced points, half way between the first two.
static PetscErrorCode add_reaction_defect(HalexSystem *system, const HalexStep *step, int degree,
                                          double *const scratch[2], double *defect)
{
  const PetscInt size = system->layout.size;
  double *state = scratch[0];
  double *rate = scratch[1];
  // Sample -1 is the half-way point, and the others are the nodes.
  for (int j = -1; j <= degree; j++) {
    const double along = (j < 0 ? 0.5 : j) / degree;
    const double weight = REACTION_SHARE * (j < 0 ? 1 : -lagrange_at_half(degree, j));
    HalexVectorAdd(size, state, 1 - along, step->u, along, step->next);
    PetscCall(HalexSystemEvaluate(system, HALEX_PART_NONLINEAR_REACTION, step->t + step->h / 2, state, rate));
    HalexVectorAdd(size, defect, 1, defect, weight, rate);
  }
  return PETSC_SUCCESS;
}

// A scheme need not look at the end of its step, and would miss data or reactions that switch there. Add the
// effect of how far they stray from a polynomial through the whole step, which is of the scheme's order if
// they are smooth.
static PetscErrorCode estimate_unseen_error(HalexStepper *stepper, const HalexStep *step)
{
  HalexSystem *system = stepper->system;
  const bool reacting = system->parts & HALEX_PART_NONLINEAR_REACTION;
  const HalexParts timed = HalexSystemTimedParts(system);
  if (!timed && !reacting)
    return PETSC_SUCCESS;

  const int degree = PetscMin(PetscMax(stepper->scheme->order - 1, 1), HALEX_PHI_TERMS - 2);
  double *vectors[HALEX_PHI_TERMS];
  for (int k = 0; k < degree + 2; k++)
    PetscCall(HalexWorkGet(&stepper->doubling_work, system->layout.size, k, &vectors[k]));
  double *defect = vectors[degree + 1];

  if (timed)
    PetscCall(HalexForcingInterpolate(system, timed, step->t, step->h, step->u, degree, vectors, defect));
  else
    HalexVectorCombine(system->layout.size, defect, 0, NULL, NULL);
  if (reacting)
    PetscCall(add_reaction_defect(system, step, degree, vectors, defect));
  PetscCall(HalexSystemCheckFinite(system, defect, HALEX_ERR_RETRY, "the right-hand side"));

  HalexOperator *op;
  PetscCall(HalexStepperOperator(stepper, step->t, step->u, &op));
  const HalexPhiSum sum = {.v[1] = defect,
                           .output_count = 1,
                           .tau = {step->h / 2},
                           .w = {vectors[0]},
                           .tolerance = fmax(step->tolerance, step->error_tolerance) / degree};
  PetscCall(HalexStepperSum(stepper, op, &sum));
  HalexVectorAdd(system->layout.size, step->error, 1, step->error, degree, vectors[0]);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStepByDoubling(HalexStepper *stepper, const HalexStep *step)
{
  const HalexScheme *scheme = stepper->scheme;
  const PetscInt size = stepper->system->layout.size;
  const double h = step->h;
  const double tolerance = step->tolerance / 2;
  const double gain = 1 / (ldexp(1, scheme->order) - 1);
  double *middle;
  PetscCall(HalexWorkGet(&stepper->doubling_work, size, 0, &middle));

  const HalexStep steps[] = {
      {.t = step->t, .h = h, .u = step->u, .next = step->error, .tolerance = tolerance},
      {.t = step->t, .h = h / 2, .u = step->u, .next = middle, .tolerance = tolerance},
      {.t = step->t + h / 2, .h = h / 2, .u = middle, .next = step->next, .tolerance = tolerance},
  };
  for (int k = 0; k < HALEX_COUNT(steps); k++)
    PetscCall(scheme->step(stepper, &steps[k]));

  HalexVectorAdd(size, step->error, gain, step->error, -gain, step->next);
  HalexVectorAdd(size, step->next, 1, step->next, -1, step->error);
  return estimate_unseen_error(stepper, step);
}
