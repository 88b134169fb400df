// A model made ready to advance on a communicator. It prints nothing and writes no file.
#pragma once

#include "run/norms.h"
#include "scheme/driver.h"
#include "space/space.h"

typedef enum {
  HALEX_DRIVER_AUTO,
  HALEX_DRIVER_WORKERS,
  HALEX_DRIVER_EVENTS,
  HALEX_DRIVER_PETSC
} HalexDriverKind;

typedef struct {
  HalexArena arena;
  const HalexModel *model; // borrowed
  HalexGrid *grid;
  HalexInputs inputs;
  double *pressure;    // on the owned cells, or NULL without Darcy flow
  double darcy_inflow; // the volume that enters per unit time
  HalexSystem *system;
  bool extended;       // the caller has wrapped the system, which now does more than the model says
  double *scratch;     // one field's worth
  double *u;           // on the owned cells, one field after another
  HalexDriver *driver; // NULL until HalexSolverStart; it holds the time
  HalexDriverKind kind;
  const char *reason; // for the method, unless it is the driver that chooses
} HalexSolver;

// All collective.

// Checks the settings and the memory, then builds everything up to the initial state.
PetscErrorCode HalexSolverCreate(MPI_Comm comm, const HalexModel *model, HalexSolver **solver);
// A new driver for the state u at time t. Call it again after changing u, which voids a scheme's history.
PetscErrorCode HalexSolverStart(HalexSolver *solver, double t);
// One call of the driver: at least one step and at most `most_steps`, never past `target`.
PetscErrorCode HalexSolverStep(HalexSolver *solver, double target, int64_t most_steps);
// As many steps as it takes to reach `target`.
PetscErrorCode HalexSolverAdvance(HalexSolver *solver, double target);
// For a field that has an exact solution, at the current time.
PetscErrorCode HalexSolverError(HalexSolver *solver, int field, double norms[HALEX_NORM_COUNT]);
// Save or load the state and the driver.
PetscErrorCode HalexSolverPersist(HalexSolver *solver, HalexArchive *archive);
PetscErrorCode HalexSolverDestroy(HalexSolver **solver);

// Not collective. Why the driver uses the scheme and the engine that it does.
const char *HalexSolverReason(const HalexSolver *solver);
