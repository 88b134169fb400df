// The object behind the public HalexProblem.
#pragma once

#include "api/entry.h"
#include "run/solver.h"

#include <halex.h>

struct HalexProblemData {
  HalexArena arena;
  MPI_Comm comm;
  const char *path; // or NULL
  int override_count;
  const char **overrides;
  HalexReactionFn *reaction;
  HalexMonitorFn *monitor;
  void *reaction_context, *monitor_context;

  HalexModel *model;
  HalexSolver *solver; // NULL until it is set up
  bool edited;         // the next step needs a new driver
  bool monitoring;
  double t;
  PetscInt steps;

  Vec owned;          // one array over this rank's cells
  VecScatter scatter; // from there to a Vec in the order of the grid, with `share` entries on this rank
  PetscInt share;
};

// Collective. HalexProblemSetUp, for use inside a public function.
PetscErrorCode HalexProblemPrepare(HalexProblem problem);
// Collective. The status of a call of the solver, unless a failure of the reaction is what lies behind it.
PetscErrorCode HalexProblemOutcome(HalexProblem problem, PetscErrorCode status);
