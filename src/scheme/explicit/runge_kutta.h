// Explicit Runge-Kutta schemes in Butcher's form:
//   k_i = F(t + c_i h, u + h sum over j < i of a_ij k_j),
//   next = u + h sum of b_i k_i,   error = h sum of e_i k_i.
#pragma once

#include "scheme/scheme.h"

#define HALEX_BUTCHER_STAGES 5

typedef struct {
  int stages;          // that the solution needs
  int estimate_stages; // further ones, which serve the estimate alone
  double c[HALEX_BUTCHER_STAGES];
  double a[HALEX_BUTCHER_STAGES][HALEX_BUTCHER_STAGES];
  double b[HALEX_BUTCHER_STAGES];
  double e[HALEX_BUTCHER_STAGES]; // b less the embedded weights
} HalexButcherTableau;

// The `step` of a scheme whose table is a HalexButcherTableau.
PetscErrorCode HalexRungeKuttaStep(HalexStepper *stepper, const HalexStep *step);
