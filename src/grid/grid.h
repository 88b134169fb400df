// The cells, and which rank owns them. A DMDA splits up to three axes; further axes stay whole.
#pragma once

#include "base/box.h"
#include "base/vector.h"
#include "grid/geometry.h"

typedef struct {
  HalexArena arena;
  MPI_Comm comm;
  int rank, size; // in comm
  HalexGeometry geometry;
  HalexBox whole;             // the user's grid
  HalexBox domain;            // the cells that this grid covers: the whole, or a patch
  bool wraps[HALEX_MAX_AXES]; // the two ends of the domain are neighbours
  HalexBox owned;             // this rank's share of the domain

  // Ranks form a box, numbered with the first axis fastest. Part p of an axis starts at starts[axis][p],
  // and starts[axis][parts[axis]] is the end.
  int parts[HALEX_MAX_AXES];
  PetscInt *starts[HALEX_MAX_AXES];
} HalexGrid;

// Collective. Every rank gets at least one cell, or the message gives the largest usable rank count.
PetscErrorCode HalexGridCreate(MPI_Comm comm, const HalexGeometry *geometry, HalexGrid **grid);
// A box of the parent as a grid of its own on PETSC_COMM_SELF. On a periodic axis the box may run past
// the ends, even over a cell twice; it wraps only if it spans that axis exactly.
PetscErrorCode HalexGridCreatePatch(const HalexGrid *parent, const HalexBox *box, HalexGrid **patch);
// Sets *grid to NULL, and accepts one that is NULL already.
void HalexGridDestroy(HalexGrid **grid);

// Nothing below is collective.

// Cut the axes into `count` boxes with little surface; false if they have too few cells for that.
bool HalexGridFactor(int axis_count, const HalexAxis axes[], int count, int parts[]);
// The most ranks that the axes can be split over.
int64_t HalexGridMostRanks(int axis_count, const HalexAxis axes[]);

// The layout of a vector with this many fields.
HalexLayout HalexGridLayout(const HalexGrid *grid, int fields);
// The cells that a rank owns.
HalexBox HalexGridBoxOfRank(const HalexGrid *grid, int rank);
// The rank that owns a cell and the cell's offset there, after wrapping. False if it is outside the domain.
bool HalexGridFind(const HalexGrid *grid, const PetscInt index[], int *rank, PetscInt *offset);
// The index brought back into the user's grid if the axis is periodic.
PetscInt HalexGridWrap(const HalexGrid *grid, int axis, PetscInt index);

// The volumes of the owned cells.
void HalexGridVolumes(const HalexGrid *grid, double volumes[]);
// This rank's share of the integral of an array over the owned cells.
double HalexGridIntegrate(const HalexGrid *grid, const double values[]);
// The coordinate of a cell's centre, after wrapping.
double HalexGridCentre(const HalexGrid *grid, int axis, PetscInt index);
// "x = 0.25, y = 0.5" for the cell at an offset in the owned box.
void HalexGridDescribeCell(const HalexGrid *grid, PetscInt offset, size_t size, char text[]);
