// Whole problems solved within one test program.
#pragma once

#include "solver/solver.h"
#include "support/check.h"

typedef struct {
  HalexModel *model;
  HalexSolver *solver;
} Trial;

// Ready to step. The overrides are "key=value" words, formatted as by printf.
Trial trial_start(const char *text, const char *overrides, ...) HALEX_PRINTF(2, 3);
// Through all output times to the end.
void trial_finish(Trial trial);
void trial_free(Trial trial);
// Of the solutions: the largest difference relative to the largest value, and the root mean square
// difference.
double trial_distance(Trial a, Trial b);
double trial_mean_distance(Trial a, Trial b);

// The last warning since the last trial_start, or "".
const char *trial_warning(void);
// The first entry of one of the driver's diagnostics on rank 0, or with `largest` the largest.
double trial_report(Trial trial, const char *name, bool largest);
