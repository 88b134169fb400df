// The object behind the public HalexProblem.
#pragma once

#include "api/entry.h"
#include "solver/observer.h"

#include <halex.h>

struct HalexProblemData {
  HalexArena arena;
  MPI_Comm comm;

  // The description, as the user has given it.
  const char *path; // or NULL
  int override_count;
  const char **overrides; // each "key=value"
  HalexReactionFn *reaction;
  HalexMonitorFn *monitor;
  void *reaction_context, *monitor_context;

  // What set-up makes of it.
  HalexModel *model;
  HalexSolver *solver; // NULL until it is set up
  HalexObservers observers;
  bool needs_new_driver; // before the next step, since the scheme's history is void
  bool monitoring;       // the user's monitor is running
  double t;
  PetscInt steps;

  // For getting and setting fields.
  Vec owned;          // one array over this rank's cells
  VecScatter scatter; // from there to a Vec in the order of the grid, with `share` entries on this rank
  PetscInt share;
};

// Collective. HalexProblemSetUp, for use inside a public function.
PetscErrorCode HalexProblemPrepare(HalexProblem problem);
// Collective. The status of a call of the solver, unless a failure of the reaction is what lies behind it.
PetscErrorCode HalexProblemOutcome(HalexProblem problem, PetscErrorCode status);
