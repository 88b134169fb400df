// The lengths that the discretisation needs. A finite volume changes at the rate
//   du/dt = sum over its faces of (face area / cell volume) * inward flux,
// and a flux is a difference over a distance. No other file of the discretisation knows the size of a cell.
#pragma once

#include "space/cell_class.h"

// From the centre of one cell to that of another on the same line along `axis`; negative going backwards.
// A cell beyond a wall is the mirror image of one inside.
double HalexMetricCentreDistance(const HalexCellClass *cell_class, HalexOffset from, HalexOffset to,
                                 int axis);
// From the centre of a cell to a wall across its line; always positive.
double HalexMetricWallDistance(const HalexCellClass *cell_class, HalexOffset cell, HalexFace wall);

// The area of either face of a cell across `axis` over the cell's volume, and the reciprocal of that.
double HalexMetricAreaOverVolume(const HalexCellClass *cell_class, HalexOffset cell, int axis);
double HalexMetricVolumeOverArea(const HalexCellClass *cell_class, HalexOffset cell, int axis);

// The width of the narrowest cell along an axis, which a wave crosses soonest.
double HalexMetricSmallestWidth(const HalexGeometry *geometry, int axis);
