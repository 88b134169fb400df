// The grid, the coefficients and the initial state of a problem.
#include "kernels.h"
#include "program.h"

#include <string.h>

// What halex compares squared differences with, as a share of the squared range of the field.
static const double RELATIVE_WENO_EPSILON = 1e-3;
enum { LEAST_CELLS = 5 }; // on an axis, for the stencil of WENO

static const Kernels *find_kernels(const char *name)
{
  const Kernels *const *lists[] = {STANDARD_PROBLEMS, FURTHER_PROBLEMS};
  for (size_t k = 0; k < sizeof lists / sizeof *lists; k++)
    for (const Kernels *const *entry = lists[k]; *entry; entry++)
      if (strcmp((*entry)->equation->name, name) == 0)
        return *entry;
  fail("there is no problem of the name", name);
}

static void set_grid(Problem *problem, long cells)
{
  const Equation *equation = problem->equation;
  problem->cells = 1;
  for (int a = 0; a < MOST_AXES; a++) {
    problem->extent[a] = a < equation->axes ? cells * equation->cells[a] / equation->cells[0] : 1;
    problem->stride[a] = problem->cells;
    problem->cells *= problem->extent[a];
  }
  problem->size = equation->fields * problem->cells;

  for (int a = 0; a < equation->axes; a++) {
    if (problem->extent[a] < LEAST_CELLS)
      fail("too few cells for", equation->name);
    problem->width[a] = equation->length[a] / problem->extent[a];
    problem->drift[a] = equation->velocity[a] / problem->width[a];
    for (int f = 0; f < equation->fields; f++)
      problem->mixing[f][a] = equation->diffusivity[f] / square(problem->width[a]);
  }
}

// The initial values of a field, or the medium if the field is negative.
static void sample(const Problem *problem, int field, double *values)
{
  const Equation *equation = problem->equation;
  for (long k = 0; k < problem->extent[2]; k++)
    for (long j = 0; j < problem->extent[1]; j++)
      for (long i = 0; i < problem->extent[0]; i++) {
        const double x = (i + 0.5) * problem->width[0];
        const double y = (j + 0.5) * problem->width[1];
        const double z = (k + 0.5) * problem->width[2];
        *values++ = field < 0 ? equation->medium(x, y, z) : equation->initial(field, x, y, z);
      }
}

// Harmonic means. The upper face of a line's last cell is the lower face of some first cell, so it is 0 too.
static void set_faces(Problem *problem)
{
  double *medium = problem->u; // not yet in use
  sample(problem, -1, medium);

  for (int a = 0; a < problem->equation->axes; a++) {
    const long stride = problem->stride[a];
    const long block = stride * problem->extent[a];
    const double factor = 2 / square(problem->width[a]);
    double *faces = problem->faces[a] = new_zeros(problem->cells + stride);
    for (long first = 0; first < problem->cells; first += block)
      for (long c = first + stride; c < first + block; c++)
        faces[c] = factor * medium[c] * medium[c - stride] / (medium[c] + medium[c - stride]);
  }
}

static void set_transport_radius(Problem *problem)
{
  const Equation *equation = problem->equation;
  const long distinct_cells = equation->medium ? problem->cells : 1;
  for (int f = 0; f < equation->fields; f++)
    for (long c = 0; c < distinct_cells; c++)
      problem->transport_radius = fmax(problem->transport_radius, 2 * outflow(equation, problem, f, c));
}

// halex keeps to the initial range for as long as the present one is within a quarter of it.
static void set_weno(Problem *problem)
{
  double least = problem->u[0];
  double greatest = least;
  for (long c = 0; c < problem->cells; c++) {
    least = fmin(least, problem->u[c]);
    greatest = fmax(greatest, problem->u[c]);
  }
  problem->weno_epsilon = RELATIVE_WENO_EPSILON * square(greatest - least);
  problem->weno_rows = new_array(WENO_ROWS * weno_row_length(problem));
}

Problem make_problem(const char *name, long cells)
{
  const Kernels *kernels = find_kernels(name);
  const Equation *equation = kernels->equation;
  Problem problem = {.equation = equation, .kernels = kernels};
  set_grid(&problem, cells);
  problem.u = new_array(problem.size);
  if (equation->medium)
    set_faces(&problem);
  set_transport_radius(&problem);

  for (int f = 0; f < equation->fields; f++)
    sample(&problem, f, problem.u + f * problem.cells);
  if (equation->has_weno)
    set_weno(&problem);
  return problem;
}

double spectral_radius(const Problem *problem, const double *u)
{
  return problem->transport_radius + problem->kernels->fastest_reaction(problem, u);
}
