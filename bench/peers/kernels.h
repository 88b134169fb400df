// The loops over the cells. COMPILE_KERNELS inlines them with one constant Equation, so every test of the
// equation or of the kind of sweep is gone from the machine code. What is left is a single vectorised pass
// for the transport and the reactions of all fields, as if it had been written for that problem alone.
#pragma once

// By default GCC spills the pointers of an inner loop to make room for those of the outer ones, which costs
// up to a third of the time.
#pragma GCC optimize("ira-region=all")

#include "weno.h"

#include <math.h>
#include <stddef.h>

#define SPECIALISED static inline __attribute__((always_inline))

// The offsets from a cell to its neighbours. At a wall the offset is 0, so that no difference arises.
typedef struct {
  long lower[MOST_AXES], upper[MOST_AXES];
} Neighbours;

typedef struct {
  long first; // its first cell
  WenoFaces weno;
} Row;

// The rate at which transport empties a cell, were it far from the walls.
SPECIALISED double outflow(const Equation *equation, const Problem *problem, int field, long cell)
{
  double sum = 0;
#pragma GCC unroll 3
  for (int a = 0; a < equation->axes; a++) {
    const double *faces = problem->faces[a];
    if (equation->medium)
      sum += equation->diffusivity[field] * (faces[cell] + faces[cell + problem->stride[a]]);
    else
      sum += 2 * problem->mixing[field][a];
    sum += problem->drift[a];
  }
  return sum;
}

// Here and below, u points at the cell's own value.
SPECIALISED double diffusion(const Equation *equation, const Problem *problem, int field, long cell,
                             const Neighbours *near, const double *u)
{
  double sum = 0;
  if (equation->diffusivity[field] == 0)
    return sum;

#pragma GCC unroll 3
  for (int a = 0; a < equation->axes; a++) {
    const double *faces = problem->faces[a];
    const long next = a == 0 ? 1 : problem->stride[a];
    if (equation->medium)
      sum += faces[cell] * (u[near->lower[a]] - *u) + faces[cell + next] * (u[near->upper[a]] - *u);
    else
      sum += problem->mixing[field][a] * (u[near->lower[a]] + u[near->upper[a]] - 2 * *u);
  }
  return equation->medium ? equation->diffusivity[field] * sum : sum;
}

SPECIALISED double advection(const Equation *equation, const Problem *problem, const Row *row, long i,
                             const Neighbours *near, const double *u)
{
  if (equation->has_weno)
    return problem->drift[0] * (row->weno.x[i] - row->weno.x[i + 1]) +
           problem->drift[1] * (row->weno.below[i] - row->weno.above[i]);
  if (equation->velocity[0] == 0)
    return 0;

  const double entering = near->lower[0] ? u[near->lower[0]] : 0;
  const double leaving = near->upper[0] ? *u : 0;
  return problem->drift[0] * (entering - leaving);
}

SPECIALISED double second_field(const Equation *equation, const Problem *problem, const double *u, long cell)
{
  return equation->fields > 1 ? u[problem->cells + cell] : 0;
}

SPECIALISED Reaction react(const Equation *equation, const Problem *problem, const double *u, long cell)
{
  return equation->react(u[cell], second_field(equation, problem, u, cell));
}

SPECIALISED void sweep_cell(const Equation *equation, const Problem *problem, SweepKind kind,
                            const Sweep *sweep, const Row *row, long i, const Neighbours *near)
{
  const long cell = row->first + i;
  const double *moved = kind == SWEEP_JACOBIAN ? sweep->direction : sweep->u;
  const double inlet = kind == SWEEP_JACOBIAN ? 0 : 1;
  const Reaction reaction = react(equation, problem, sweep->u, cell);

#pragma GCC unroll 2
  for (int f = 0; f < equation->fields; f++) {
    double rate = kind == SWEEP_TRANSPORT ? 0 : reaction.rate[f];
    if (kind == SWEEP_JACOBIAN)
      rate = reaction.jacobian[f][0] * moved[cell] +
             reaction.jacobian[f][1] * second_field(equation, problem, moved, cell);

    const double *u = moved + f * problem->cells + cell;
    if (kind != SWEEP_REACTIONS) {
      rate += diffusion(equation, problem, f, cell, near, u) + advection(equation, problem, row, i, near, u);
      if (equation->has_inlet && near->lower[0] == 0)
        rate += 2 * problem->mixing[f][0] * (inlet - *u);
    }

    double *out = sweep->out + f * problem->cells + cell;
    *out = kind == SWEEP_STAGE ? sweep->of_slope * rate + sweep->of_state * *u + sweep->of_out * *out : rate;
  }
}

// The offset to the neighbour on one side, -1 or 1, of the cell with this index along an axis.
SPECIALISED long neighbour(const Equation *equation, const Problem *problem, int axis, long index, int side)
{
  const long last = problem->extent[axis] - 1;
  if (index != (side < 0 ? 0 : last))
    return side * problem->stride[axis];
  return equation->is_periodic ? -side * last * problem->stride[axis] : 0;
}

SPECIALISED void sweep_row(const Equation *equation, const Problem *problem, SweepKind kind,
                           const Sweep *sweep, long j, long k)
{
  const long last = problem->extent[0] - 1;
  Row row = {.first = j * problem->stride[1] + k * problem->stride[2]};
  if (equation->has_weno)
    row.weno = weno_faces(problem, sweep->u, j);

  const Neighbours inside = {
      .lower = {-1, neighbour(equation, problem, 1, j, -1), neighbour(equation, problem, 2, k, -1)},
      .upper = {1, neighbour(equation, problem, 1, j, 1), neighbour(equation, problem, 2, k, 1)}};
  Neighbours at_start = inside;
  Neighbours at_end = inside;
  at_start.lower[0] = equation->is_periodic ? last : 0;
  at_end.upper[0] = equation->is_periodic ? -last : 0;

  sweep_cell(equation, problem, kind, sweep, &row, 0, &at_start);
#pragma GCC ivdep
  for (long i = 1; i < last; i++)
    sweep_cell(equation, problem, kind, sweep, &row, i, &inside);
  sweep_cell(equation, problem, kind, sweep, &row, last, &at_end);
}

// The structures come by value, so that the compiler knows that no store changes them.
SPECIALISED void sweep_grid(const Equation *equation, Problem problem, SweepKind kind, Sweep sweep)
{
  for (long k = 0; k < problem.extent[2]; k++)
    for (long j = 0; j < problem.extent[1]; j++)
      sweep_row(equation, &problem, kind, &sweep, j, k);
}

SPECIALISED void sweep_by_kind(const Equation *equation, const Problem *problem, SweepKind kind,
                               const Sweep *sweep)
{
  if (kind == SWEEP_WHOLE)
    sweep_grid(equation, *problem, SWEEP_WHOLE, *sweep);
  else if (kind == SWEEP_TRANSPORT)
    sweep_grid(equation, *problem, SWEEP_TRANSPORT, *sweep);
  else if (kind == SWEEP_REACTIONS)
    sweep_grid(equation, *problem, SWEEP_REACTIONS, *sweep);
  else if (kind == SWEEP_JACOBIAN)
    sweep_grid(equation, *problem, SWEEP_JACOBIAN, *sweep);
  else
    sweep_grid(equation, *problem, SWEEP_STAGE, *sweep);
}

// From the diagonal of the Jacobian, whose sum is the eigenvalue of a single reaction.
SPECIALISED double fastest_reaction(const Equation *equation, const Problem *problem, const double *u)
{
  double fastest = 0;
  for (long cell = 0; cell < problem->cells; cell++) {
    const Reaction reaction = react(equation, problem, u, cell);
    fastest = fmax(fastest, fmax(-reaction.jacobian[0][0], 0) + fmax(-reaction.jacobian[1][1], 0));
  }
  return fastest;
}

// By Cramer's rule.
SPECIALISED void solve_cells(const Equation *equation, Problem problem, double gamma, const double *u,
                             const double *b, double *x)
{
#pragma GCC ivdep
  for (long cell = 0; cell < problem.cells; cell++) {
    const Reaction reaction = react(equation, &problem, u, cell);
    const double first = 1 + gamma * (outflow(equation, &problem, 0, cell) - reaction.jacobian[0][0]);
    if (equation->fields == 1) {
      x[cell] = b[cell] / first;
      continue;
    }

    const double second = 1 + gamma * (outflow(equation, &problem, 1, cell) - reaction.jacobian[1][1]);
    const double above = gamma * reaction.jacobian[0][1];
    const double below = gamma * reaction.jacobian[1][0];
    const double inverse = 1 / (first * second - above * below);
    const double right[] = {b[cell], b[problem.cells + cell]};
    x[cell] = (second * right[0] + above * right[1]) * inverse;
    x[problem.cells + cell] = (below * right[0] + first * right[1]) * inverse;
  }
}

// Defines NAME_kernels for the Equation NAME.
#define COMPILE_KERNELS(NAME)                                                                                \
  static void NAME##_sweep(const Problem *problem, SweepKind kind, const Sweep *sweep)                       \
  {                                                                                                          \
    sweep_by_kind(&NAME, problem, kind, sweep);                                                              \
  }                                                                                                          \
  static double NAME##_fastest_reaction(const Problem *problem, const double *u)                             \
  {                                                                                                          \
    return fastest_reaction(&NAME, problem, u);                                                              \
  }                                                                                                          \
  static void NAME##_solve_cells(const Problem *problem, double gamma, const double *u, const double *b,     \
                                 double *x)                                                                  \
  {                                                                                                          \
    solve_cells(&NAME, *problem, gamma, u, b, x);                                                            \
  }                                                                                                          \
  static const Kernels NAME##_kernels = {&NAME, NAME##_sweep, NAME##_fastest_reaction, NAME##_solve_cells}
