// The second difference on n cells has the eigenvalues -4 sin^2(theta / 2), with theta = 2 pi m / n on a
// periodic axis and pi m / n between closed walls. The eigenvectors are those of the Fourier transform and of
// the cosine transform of type II.
#include "transforms.h"

#include "../program.h"

#include <math.h>
#include <string.h>

enum { DOUBLES_IN_A_VECTOR = 4 }; // FFTW's alignment

static void set_eigenvalues(Transforms *transforms)
{
  const Problem *problem = transforms->problem;
  const bool is_periodic = problem->equation->is_periodic;
  for (int a = 0; a < MOST_AXES; a++) {
    const long count = a == 0 ? transforms->row : problem->extent[a];
    const long period = is_periodic ? problem->extent[a] : 2 * problem->extent[a];
    transforms->eigenvalues[a] = new_array(count);
    for (long i = 0; i < count; i++) {
      const long mode = is_periodic && a == 0 ? i / 2 : i; // real and imaginary parts alternate
      transforms->eigenvalues[a][i] = 4 * square(sin(M_PI * mode / period));
    }
    if (a < problem->equation->axes)
      transforms->round_trip *= period;
  }
}

static void make_plans(Transforms *transforms)
{
  const Problem *problem = transforms->problem;
  const int axes = problem->equation->axes;
  int shape[MOST_AXES];
  for (int a = 0; a < axes; a++)
    shape[axes - 1 - a] = problem->extent[a];

  const bool is_aligned = problem->equation->fields == 1 || problem->cells % DOUBLES_IN_A_VECTOR == 0;
  const unsigned flags = FFTW_MEASURE | (is_aligned ? 0 : FFTW_UNALIGNED);
  double *values = new_array(problem->cells);
  if (problem->equation->is_periodic) {
    fftw_complex *modes = (fftw_complex *)transforms->modes;
    transforms->forward = fftw_plan_dft_r2c(axes, shape, values, modes, flags);
    transforms->backward = fftw_plan_dft_c2r(axes, shape, modes, values, flags);
    return;
  }

  const fftw_r2r_kind forward[] = {FFTW_REDFT10, FFTW_REDFT10, FFTW_REDFT10};
  const fftw_r2r_kind backward[] = {FFTW_REDFT01, FFTW_REDFT01, FFTW_REDFT01};
  transforms->forward = fftw_plan_r2r(axes, shape, values, transforms->modes, forward, flags);
  transforms->backward = fftw_plan_r2r(axes, shape, transforms->modes, values, backward, flags);
}

Transforms plan_transforms(const Problem *problem, const char *wisdom_path)
{
  const Equation *equation = problem->equation;
  if (equation->medium || equation->has_inlet || equation->has_weno || equation->velocity[0] != 0)
    fail("these transforms do not diagonalise the transport of", equation->name);

  const long columns = problem->extent[0];
  Transforms transforms = {
      .problem = problem, .row = equation->is_periodic ? 2 * (columns / 2 + 1) : columns, .round_trip = 1};
  transforms.modes = new_array(problem->cells / columns * transforms.row);
  set_eigenvalues(&transforms);

  fftw_import_wisdom_from_filename(wisdom_path);
  make_plans(&transforms);
  fftw_export_wisdom_to_filename(wisdom_path);
  return transforms;
}

static void divide_modes(const Transforms *transforms, double gamma, const double mixing[])
{
  const Problem *problem = transforms->problem;
  double *const *eigenvalues = transforms->eigenvalues;
  const double slope = transforms->round_trip * gamma * mixing[0];
  for (long k = 0; k < problem->extent[2]; k++)
    for (long j = 0; j < problem->extent[1]; j++) {
      const double decay = mixing[1] * eigenvalues[1][j] + mixing[2] * eigenvalues[2][k];
      const double constant = transforms->round_trip * (1 + gamma * decay);
      double *row = transforms->modes + (k * problem->extent[1] + j) * transforms->row;
#pragma GCC ivdep
      for (long i = 0; i < transforms->row; i++)
        row[i] /= constant + slope * eigenvalues[0][i];
    }
}

void solve_diffusion(const Transforms *transforms, double gamma, double *b, double *x)
{
  const Problem *problem = transforms->problem;
  for (int f = 0; f < problem->equation->fields; f++) {
    double *from = b + f * problem->cells;
    double *to = x + f * problem->cells;
    if (problem->equation->diffusivity[f] == 0) {
      memmove(to, from, problem->cells * sizeof *to);
    } else if (problem->equation->is_periodic) {
      fftw_execute_dft_r2c(transforms->forward, from, (fftw_complex *)transforms->modes);
      divide_modes(transforms, gamma, problem->mixing[f]);
      fftw_execute_dft_c2r(transforms->backward, (fftw_complex *)transforms->modes, to);
    } else {
      fftw_execute_r2r(transforms->forward, from, transforms->modes);
      divide_modes(transforms, gamma, problem->mixing[f]);
      fftw_execute_r2r(transforms->backward, transforms->modes, to);
    }
  }
}
