// The arrays that formulas read, over the cells that a grid owns.
#pragma once

#include "grid/grid.h"
#include "model/model.h"

// The model's data come first; one that varies in time has its values at the start here, and formulas take it
// from model/data/frames.h. With Darcy flow, two arrays per axis follow: the flux along that axis
// through each cell's lower face, and through its upper face.
typedef struct {
  int count;
  double *values; // one array after another, like the fields of a vector
} HalexInputs;

// The number of the array that holds the Darcy flux through one side (0 or 1) of each cell.
static inline int HalexInputsFlow(const HalexModel *model, int axis, int side)
{
  return model->data_count + 2 * axis + side;
}

// Collective. Reads the data, and leaves the Darcy fluxes as zeros for the pressure solve to fill in.
PetscErrorCode HalexInputsLoad(const HalexModel *model, const HalexGrid *grid, HalexArena *arena,
                               HalexInputs *inputs);

// The owned cells that touch one side of the whole grid.
static inline HalexBox HalexInputsSideLayer(const HalexGrid *grid, int axis, int side)
{
  HalexBox layer = grid->owned;
  layer.lower[axis] = side ? grid->whole.upper[axis] - 1 : 0;
  layer.upper[axis] = layer.lower[axis] + 1;
  return HalexBoxIntersect(&layer, &grid->owned);
}

// Collective. A derivative-free formula at the owned cell centres; u may be NULL if it uses no field.
PetscErrorCode HalexInputsSample(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 HalexExpr formula, double t, const double *u, double values[]);
// The same on one side of the grid: coordinates are those of the face, data those of the cell inside.
// Only the entries of cells that touch that side are written.
PetscErrorCode HalexInputsSampleSide(const HalexModel *model, const HalexGrid *grid,
                                     const HalexInputs *inputs, HalexExpr formula, int axis, int side,
                                     double t, double values[]);
