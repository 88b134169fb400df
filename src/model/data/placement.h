// How an array of a file lies on the grid: which dimension runs along which axis, and which values of the
// file make up a cell. Nothing here is collective.
#pragma once

#include "model/data/array.h"

typedef struct {
  const HalexDataSource *source;
  HalexDataArray *array;
  int time;                       // the dimension of the frames, or -1
  int dimensions[HALEX_MAX_AXES]; // the one along each axis, or -1 if the array is constant along it
} HalexDataPlacement;

// The dimension of an array that counts frames, or -1.
int HalexDataFindTime(const HalexGeometry *geometry, const HalexDataArray *array);

// Match the dimensions with the axes, and refuse an array that does not fit the grid.
PetscErrorCode HalexDataPlace(const HalexDataSource *source, HalexDataArray *array,
                              HalexDataPlacement *placement);
// Warn if an array that is taken cell by cell has coordinates that are not the cell centres.
void HalexDataWarnOfPlace(const HalexDataPlacement *placement);

// A cell's value along one axis is a sum of at most two of the file's.
typedef struct {
  int count;
  int64_t indices[2];
  double weights[2];
} HalexDataWeights;
HalexDataWeights HalexDataWeightsOf(const HalexDataPlacement *placement, int axis, PetscInt cell);

// One frame on a box, which may reach past the ends of a periodic axis. The values do not depend on the box,
// to the last bit. A cell that needs a missing value gets the source's `missing`, which may be NaN.
PetscErrorCode HalexDataReadFrame(const HalexDataPlacement *placement, int64_t frame, const HalexBox *box,
                                  double values[]);
