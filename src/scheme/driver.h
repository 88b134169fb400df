// Whatever moves the solution forward for the coordinator: a stepper under step control, subdomain
// workers with delayed halos, an event queue, or a PETSc TS.
#pragma once

#include "base/archive.h"

typedef struct HalexDriver HalexDriver;

// All collective.
typedef struct {
  // Take at least one step towards `target`, never past it, and land on it exactly. A driver that must
  // not synchronise between steps may take many, but at most `most_steps`. On return t and u agree.
  PetscErrorCode (*advance)(HalexDriver *driver, double target, int64_t most_steps);
  // All that a restart needs beyond the members of HalexDriver, which are restored first.
  PetscErrorCode (*persist)(HalexDriver *driver, HalexArchive *archive);
  // Or NULL. Diagnostics for the result file, under the driver's own names.
  PetscErrorCode (*report)(HalexDriver *driver, HalexArchive *archive);
  PetscErrorCode (*destroy)(HalexDriver *driver);
} HalexDriverOps;

struct HalexDriver {
  const HalexDriverOps *ops;
  double t;
  double *u;   // borrowed: the solution on the owned cells, updated in place
  double size; // of the last step
  int64_t steps, rejected;
  const char *scheme, *engine; // the names in use; "none" for no engine
  int overlap;
};
