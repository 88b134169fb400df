// Explicit Runge-Kutta schemes in Butcher's form:
//   k_i = F(t + c_i h, u + h sum over j < i of a_ij k_j),
//   next = u + h sum of b_i k_i,   error = h sum of e_i k_i.
#pragma once

#include "operator/stages.h"
#include "scheme/scheme.h"

#define HALEX_BUTCHER_STAGES 5
// For bids: the vectors that a try streams beside its stages, in starting and in being judged.
#define HALEX_EXPLICIT_STREAMS 6

typedef struct {
  int stages;          // that the solution needs; at most four
  int estimate_stages; // 1 if a further one serves the estimate alone, or else 0
  double c[HALEX_BUTCHER_STAGES];
  double a[HALEX_BUTCHER_STAGES][HALEX_BUTCHER_STAGES];
  double b[HALEX_BUTCHER_STAGES];
  double e[HALEX_BUTCHER_STAGES]; // b less the embedded weights
} HalexButcherTableau;

// The `step` of a scheme whose table is a HalexButcherTableau.
PetscErrorCode HalexRungeKuttaStep(HalexStepper *stepper, const HalexStep *step);

// Write the stages of a tableau, and return their number. They start from `origin` in place of u, which is
// one of the first two registers.
int HalexRungeKuttaStages(const HalexButcherTableau *tableau, const HalexStep *step, HalexStageVector origin,
                          HalexStage stages[HALEX_BUTCHER_STAGES]);
// Collective.
PetscErrorCode HalexStepperRunStages(HalexStepper *stepper, const HalexStep *step, int count,
                                     const HalexStage stages[]);
