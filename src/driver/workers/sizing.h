// The overlap that keeps a whole run of workers within its tolerance.
#pragma once

#include "driver/workers/worker.h"
#include "engine/subdomain/overlap.h"

typedef struct {
  PetscInt reach[HALEX_MAX_AXES]; // of the right-hand side
  PetscInt widths[HALEX_MAX_AXES];
  // With an explicit scheme, a cut cannot be felt at all beyond these widths. Otherwise the full widths.
  PetscInt exact_widths[HALEX_MAX_AXES];
  int64_t most_missed; // in a row, by any worker
  double stiffness;    // dt times the norm of the Jacobian
  bool affordable;     // as HalexOverlapPlanAffordable judges the widths
  bool global_speed;   // WENO uses the largest wave speed of the moment on the grid, which no worker knows
} HalexSizing;

// Collective. Judges by the Jacobian at (t, u). Certifying takes about as long as a few steps.
PetscErrorCode HalexSizingFind(const HalexJob *job, const HalexPartition *partition, double t,
                               const double *u, bool certify, HalexSizing *sizing);
