// The problems of the race, written by hand as a user of a library would. Each is the semi-discrete system
// that halex makes of the file of the same name in bench/problems, and shares no code with it:
//   du/dt = div(diffusivity medium grad u) - velocity . grad u + reactions.
// A state holds the values at the cell centres, field after field, with x running fastest.
#pragma once

#include <stdbool.h>

// Marks a parameter that a callback has no use for.
#define UNUSED __attribute__((unused))

enum { MOST_FIELDS = 2, MOST_AXES = 3 };

typedef struct {
  double rate[MOST_FIELDS];
  double jacobian[MOST_FIELDS][MOST_FIELDS];
} Reaction;

// Each is a constant, so that the compiler fits the loops of kernels.h to it.
typedef struct {
  const char *name;
  int fields, axes;
  int cells[MOST_AXES]; // those of the problem file; other grids keep their proportions
  double length[MOST_AXES], end;
  bool is_periodic; // otherwise the walls are closed
  bool has_inlet;   // the wall x = 0 holds the value 1; not with a medium
  double diffusivity[MOST_FIELDS];
  double (*medium)(double x, double y, double z); // or NULL; not on a periodic grid
  double velocity[MOST_AXES];                     // not negative; along x alone without WENO
  bool has_weno;                                  // for one field on a periodic plane; otherwise upwind
  bool has_fast_reactions;                        // the spectral radius may change much in one step
  double (*initial)(int field, double x, double y, double z);
  Reaction (*react)(double u, double v);
} Equation;

typedef struct Problem Problem;

// What a sweep writes to `out`, where f = transport + reactions.
typedef enum {
  SWEEP_WHOLE,     // f(u)
  SWEEP_TRANSPORT, // its first part
  SWEEP_REACTIONS, // its second part
  SWEEP_JACOBIAN,  // f'(u) direction
  SWEEP_STAGE      // of_slope f(u) + of_state u + of_out out
} SweepKind;

typedef struct {
  const double *u, *direction;
  double *out;
  double of_slope, of_state, of_out;
} Sweep;

// An equation, and the loops that were compiled for it.
typedef struct {
  const Equation *equation;
  void (*sweep)(const Problem *problem, SweepKind kind, const Sweep *sweep);
  // The fastest rate at which the reactions damp a disturbance.
  double (*fastest_reaction)(const Problem *problem, const double *u);
  // x = (I - gamma B)^-1 b, where B holds the blocks of f'(u) that couple each cell to itself.
  void (*solve_cells)(const Problem *problem, double gamma, const double *u, const double *b, double *x);
} Kernels;

struct Problem {
  const Equation *equation;
  const Kernels *kernels;
  long extent[MOST_AXES], stride[MOST_AXES], cells, size;
  double width[MOST_AXES];
  double mixing[MOST_FIELDS][MOST_AXES]; // diffusivity / width^2
  double drift[MOST_AXES];               // velocity / width
  double *faces[MOST_AXES];              // medium / width^2 on the lower face of each cell, and 0 on a wall
  double transport_radius;               // Gershgorin's bound
  double weno_epsilon;
  double *weno_rows; // scratch
  double *u;         // the initial state, and at last the final one
};

// Both lists end with NULL.
extern const Kernels *const STANDARD_PROBLEMS[], *const FURTHER_PROBLEMS[];

// With so many cells along x. Nothing is ever freed, since a process makes one run.
Problem make_problem(const char *name, long cells);
double spectral_radius(const Problem *problem, const double *u);

static inline double square(double x)
{
  return x * x;
}
