// One V-cycle for (I - gamma transport) x = b, for a single field in a medium on a plane.
#pragma once

#include "../problem.h"

enum { MOST_LEVELS = 24 };

// The arrays have a rim of zeros, and point at the first cell within it.
typedef struct {
  long columns, rows, stride;
  double *x_faces, *y_faces; // the rates of diffusion through the lower faces of each cell
  double *from_left;         // the first of those, plus the rate of advection
  double *volume;            // 1, or less where the cell overhangs an axis of odd length
  double *inverse;           // of the diagonal
  double *x, *b;
} Level;

typedef struct {
  int count;
  Level levels[MOST_LEVELS]; // the finest first
  double gamma;              // for which the diagonals are set
} Multigrid;

Multigrid make_multigrid(const Problem *problem);
void apply_multigrid(Multigrid *multigrid, double gamma, const double *b, double *x);
