// Problem files, or their text, made ready to run. Overrides are "path.to.key=value", separated by "; ".
#pragma once

#include "solver/solver.h"

typedef struct {
  HalexModel *model;
  HalexSolver *solver;
} Problem;

// `source` is the name of a file in examples/cibotarica, without ".yaml", or else YAML text.
Problem problem_create(const char *source, const char *overrides, ...) HALEX_PRINTF(2, 3);
// Returns the number of operator products.
int64_t problem_run(const Problem *problem);
void problem_destroy(Problem *problem);
// The relative 2-norm over the first `fields` fields.
double problem_error(const Problem *problem, const Problem *reference, int fields);
