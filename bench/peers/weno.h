// WENO5 (Jiang and Shu 1996) for a constant, positive velocity on a periodic plane. A sweep goes through the
// rows in order, and each face is reconstructed once.
#pragma once

#include "problem.h"

#include <string.h>

// The cells that the lower face of a cell reads, before that cell and from it on.
enum { WENO_BEFORE = 3, WENO_FROM = 2 };
// A row with its periodic images, the values on its x faces, and those on the y faces of even and odd number.
enum { WENO_PADDED, WENO_X_FACES, WENO_Y_FACES, WENO_ROWS = WENO_Y_FACES + 2 };

// The reconstructed values around one row. Entry i is on the lower x face, and below and above, cell i.
typedef struct {
  const double *x, *below, *above;
} WenoFaces;

// With room for the images, in whole cache lines.
static inline long weno_row_length(const Problem *problem)
{
  return (problem->extent[0] / 8 + 2) * 8;
}

// The value between c and d, for a flow from a to e. The weights are multiplied through to leave one
// division.
static inline double weno_value(double a, double b, double c, double d, double e, double epsilon)
{
  const double ab = b - a;
  const double bc = c - b;
  const double cd = d - c;
  const double de = e - d;

  const double rough_left = square(epsilon + 13.0 / 12 * square(bc - ab) + square(1.5 * bc - 0.5 * ab));
  const double rough_middle = square(epsilon + 13.0 / 12 * square(cd - bc) + 0.25 * square(bc + cd));
  const double rough_right = square(epsilon + 13.0 / 12 * square(de - cd) + square(1.5 * cd - 0.5 * de));

  const double left = rough_middle * rough_right;
  const double middle = 6 * rough_left * rough_right;
  const double right = 3 * rough_left * rough_middle;
  const double change = left * (5 * bc - 2 * ab) + middle * (bc + 2 * cd) + right * (4 * cd - de);
  return c + change / (6 * (left + middle + right));
}

// The faces below row j.
static inline void weno_y_faces(const Problem *problem, const double *u, long j, double *restrict faces)
{
  const long columns = problem->extent[0];
  const long rows = problem->extent[1];
  const double epsilon = problem->weno_epsilon;
  const double *row[WENO_BEFORE + WENO_FROM];
  for (int k = 0; k < WENO_BEFORE + WENO_FROM; k++)
    row[k] = u + (j + k - WENO_BEFORE + rows) % rows * columns;

#pragma GCC ivdep
  for (long i = 0; i < columns; i++)
    faces[i] = weno_value(row[0][i], row[1][i], row[2][i], row[3][i], row[4][i], epsilon);
}

static inline void weno_x_faces(const Problem *problem, const double *row, double *restrict padded,
                                double *restrict faces)
{
  const long columns = problem->extent[0];
  const double epsilon = problem->weno_epsilon;
  memcpy(padded, row + columns - WENO_BEFORE, WENO_BEFORE * sizeof *row);
  memcpy(padded + WENO_BEFORE, row, columns * sizeof *row);
  memcpy(padded + WENO_BEFORE + columns, row, (WENO_FROM - 1) * sizeof *row);

#pragma GCC ivdep
  for (long i = 0; i < columns; i++)
    faces[i] = weno_value(padded[i], padded[i + 1], padded[i + 2], padded[i + 3], padded[i + 4], epsilon);
  faces[columns] = faces[0];
}

static inline WenoFaces weno_faces(const Problem *problem, const double *u, long j)
{
  const long length = weno_row_length(problem);
  double *x = problem->weno_rows + WENO_X_FACES * length;
  double *below = problem->weno_rows + (WENO_Y_FACES + j % 2) * length;
  double *above = problem->weno_rows + (WENO_Y_FACES + (j + 1) % 2) * length;
  if (j == 0)
    weno_y_faces(problem, u, j, below);
  weno_y_faces(problem, u, j + 1, above);
  weno_x_faces(problem, u + j * problem->extent[0], problem->weno_rows + WENO_PADDED * length, x);
  return (WenoFaces){x, below, above};
}
