// A convergence study: one problem solved again and again, with half the step, half the cell width, or both.
#pragma once

#include "solver/solver.h"

typedef struct {
  HalexArena arena;
  // Set these, and leave the rest zero.
  const HalexModel *base; // the coarsest level
  bool in_time, in_space;
  bool against_exact; // or else each level is compared with the next finer one
  // After each HalexStudyNext.
  int level;                          // the number solved so far
  const HalexSolver *measured;        // the level that `errors` belong to; NULL if there is none yet
  double (*errors)[HALEX_NORM_COUNT]; // per field, at the end time
  // The last two levels, the finer first.
  HalexModel *models[2];
  HalexSolver *solvers[2];
} HalexStudy;

// Refuses a refinement that the problem does not allow.
PetscErrorCode HalexStudyCheck(const HalexStudy *study);
// Collective. Solve one more level.
PetscErrorCode HalexStudyNext(MPI_Comm comm, HalexStudy *study);
PetscErrorCode HalexStudyDestroy(HalexStudy *study);

// The setting that decides the error in time: "dt", "cfl", "mass_unit" or "rtol", and its value.
const char *HalexStudyStepKey(const HalexTimeSettings *time, double *value);
