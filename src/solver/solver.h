// A model made ready to advance on a communicator. It prints nothing and writes no file.
#pragma once

#include "driver/driver.h"
#include "solver/norms.h"
#include "space/space.h"

typedef struct {
  HalexArena arena;
  const HalexModel *model; // borrowed
  HalexGrid *grid;
  HalexInputs inputs;
  double *pressure;    // on the owned cells, or NULL without Darcy flow
  double darcy_inflow; // the volume that enters per unit time
  HalexSystem *system;
  double *scratch;     // one field's worth
  double *volumes;     // of the owned cells; NULL until HalexSolverNeedVolumes
  double *u;           // on the owned cells, one field after another; it may move within a time loop
  HalexDriver *driver; // NULL until HalexSolverStart; it holds the time
  int64_t outlets_due; // the step after which the closed sides are next looked at
} HalexSolver;

// All collective.

// Checks the settings and the memory, then builds everything up to the initial state.
PetscErrorCode HalexSolverCreate(MPI_Comm comm, const HalexModel *model, HalexSolver **solver);
// A new driver for the state u at time t. Call it again after changing u, which voids a scheme's history.
PetscErrorCode HalexSolverStart(HalexSolver *solver, double t);

// These two run the time loop of time_loop.h with no observers. The first makes one advance: at least one
// step and at most `most_steps`, never past `target`. The second takes as many as it needs to reach `target`.
PetscErrorCode HalexSolverStep(HalexSolver *solver, double target, int64_t most_steps);
PetscErrorCode HalexSolverAdvance(HalexSolver *solver, double target);

// Fill in `volumes`, unless that is done.
PetscErrorCode HalexSolverNeedVolumes(HalexSolver *solver);
// Fails, naming the time and the place, if a value of the solution u at the time t is not finite.
PetscErrorCode HalexSolverCheckFinite(const HalexSolver *solver, double t, const double *u);
// The norms of the error at the current time, for a field that has an exact solution.
PetscErrorCode HalexSolverError(HalexSolver *solver, int field, double norms[HALEX_NORM_COUNT]);

// Save or load the state and the driver.
PetscErrorCode HalexSolverPersist(HalexSolver *solver, HalexArchive *archive);
PetscErrorCode HalexSolverDestroy(HalexSolver **solver);
