// The shape of the cells. Every width, centre, edge, face area and volume comes from here, so that other code
// asks about a cell and never assumes that all cells are alike. Which rank owns a cell is the grid's matter.
#pragma once

#include "base/compat.h"

// Cell i of an axis lies between its edges i and i + 1.
typedef struct {
  const char *name;
  double lower, upper; // the first edge and the last
  PetscInt cells;
  bool periodic;
} HalexAxis;

typedef struct {
  int axis_count;
  HalexAxis axes[HALEX_MAX_AXES];
} HalexGeometry;

// None of these is collective. An index may lie past either end of an axis, where the cells go on.

double HalexAxisEdge(const HalexAxis *axis, PetscInt index);
double HalexAxisCentre(const HalexAxis *axis, PetscInt index);
double HalexAxisWidth(const HalexAxis *axis, PetscInt index);
// The inverse of HalexAxisEdge: a position as a number of cells from the first edge, with its fraction.
double HalexAxisLocate(const HalexAxis *axis, double position);
// The width that all cells of the axis share. It is only for code that is right for equal cells alone, such
// as a constant stencil or a rotation by a fixed angle from cell to cell.
double HalexAxisSpacing(const HalexAxis *axis);

double HalexGeometrySmallestWidth(const HalexGeometry *geometry);
// The area of the face across `axis` on one side of a cell: 0 for the lower and 1 for the upper.
double HalexGeometryFaceArea(const HalexGeometry *geometry, const PetscInt index[], int axis, int side);
double HalexGeometryVolume(const HalexGeometry *geometry, const PetscInt index[]);
