// Solves (I - gamma diffusion) x = b by FFTW, for constant diffusivities on a periodic or closed box.
#pragma once

#include "../problem.h"

#include <fftw3.h>

typedef struct {
  const Problem *problem;
  fftw_plan forward, backward;
  double *modes;
  long row;                       // the doubles in a row of modes
  double *eigenvalues[MOST_AXES]; // of minus the second difference, for each double along the axis
  double round_trip;              // the factor that the two transforms leave
} Transforms;

// Measures the plans, as a user who cares for speed would, and keeps them in a file for the next run.
Transforms plan_transforms(const Problem *problem, const char *wisdom_path);
void solve_diffusion(const Transforms *transforms, double gamma, double *b, double *x);
