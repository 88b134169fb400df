// A problem's text turned into a System.
#pragma once

#include "space/space.h"
#include "support/check.h"

typedef struct {
  HalexArena arena;
  HalexModel *model;
  HalexGrid *grid;
  HalexInputs inputs;
  HalexSystem *system;
  double *u; // the initial state
} Problem;

// The end time is added to the text.
void problem_create(Problem *problem, MPI_Comm comm, const char *format, ...) HALEX_PRINTF(3, 4);
void problem_destroy(Problem *problem);
double *problem_vector(Problem *problem);
// The largest difference over all ranks; b may be NULL.
double problem_distance(const Problem *problem, const double *a, const double *b);
// The largest distance between x and the `exact` formulas at time 0.
double problem_error(Problem *problem, const double *x);
