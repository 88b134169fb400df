// The default weights of WENO read the range of each field on the whole grid, which no worker sees. So the
// ranges are measured when the workers meet, and held until the next measurement. All workers then give a
// face the same flux. The steps of the measurements follow from the solution alone, whatever else makes them
// meet.
#pragma once

#include "base/archive.h"
#include "driver/workers/worker.h"

typedef struct {
  double due;      // the step after which they are next measured
  double interval; // the steps between the last measurement and that one
  double *ranges;  // for each field; NULL if the system reads none
  double *measured;
  bool warned;
} HalexHeldRanges;

// Collective. Measure the ranges of the first state, and make them the job's.
PetscErrorCode HalexHeldRangesStart(HalexJob *job, HalexArena *arena, double t, const double *u,
                                    HalexHeldRanges *held);
// The most steps that a round may take after so many.
int64_t HalexHeldRangesStepLimit(const HalexHeldRanges *held, int64_t steps);
// Collective. Measure again, if that is due after so many steps or at an output time. Warns once if they
// have changed.
PetscErrorCode HalexHeldRangesUpdate(HalexHeldRanges *held, const HalexJob *job, int64_t steps,
                                     bool at_output, double t, const double *u);
PetscErrorCode HalexHeldRangesPersist(HalexHeldRanges *held, const HalexJob *job, HalexArchive *archive);
