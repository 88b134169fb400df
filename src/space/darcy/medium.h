// The porous medium as cells joined by faces, and the regions that they form.
#pragma once

#include "grid/gather.h"
#include "space/inputs.h"

#include <petscsf.h>

// Face number 2 * axis + side of a cell. The flux out through it, per unit area, is
//   conductance * (own pressure - pressure beyond) - inflow,
// and its transmissibility is conductance * area.
typedef struct {
  double conductance; // harmonic mean of the mobilities, over the distance
  double area;
  PetscInt beyond; // the neighbour's offset in the padded box, or -1 at a side of the grid
} HalexMediumFace;

typedef struct {
  HalexArena arena;
  const HalexGrid *grid;
  PetscInt cells;         // owned
  PetscInt first_row;     // the matrix row of the first; rows are numbered rank by rank
  int faces_per_cell;     // two for each axis
  HalexMediumFace *faces; // those of one cell after another
  double *given;          // for each face at a side: the pressure if it conducts, or else the inflow
  double *source;         // per unit volume
  double *volumes;

  HalexBox padded; // the owned box and one layer more
  HalexGather *halo;
  double *padded_values; // work space, into which the halo gathers

  // A sealed region is one that no fixed pressure reaches. Its root is its cell of the lowest row.
  PetscInt *roots; // for each cell, the row of its root, or -1
  PetscSF to_roots;
} HalexMedium;

// All collective.

// Sample and check the problem's data. The medium borrows the grid. Free it also after a failure.
PetscErrorCode HalexMediumCreate(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 HalexMedium *medium);
PetscErrorCode HalexMediumFree(HalexMedium *medium);
// Fill in roots and to_roots.
PetscErrorCode HalexMediumFindRegions(HalexMedium *medium);
// For each cell of a sealed region, the sum of the values over that region. Other sums are left alone.
PetscErrorCode HalexMediumSumRegions(HalexMedium *medium, const double values[], double sums[]);
