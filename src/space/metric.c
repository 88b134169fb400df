// The cells of an axis are equal, so each length is a multiple of their width h and is the same for all
// cells of a class. It enters the formulas as a constant, which is what gives constant stencils their speed.
#include "space/metric.h"

#include "grid/geometry.h"

#include <math.h>

static double width(const HalexCellClass *cell_class, int axis)
{
  return HalexAxisSpacing(&cell_class->model->geometry.axes[axis]);
}

double HalexMetricCentreDistance(const HalexCellClass *cell_class, HalexOffset from, HalexOffset to, int axis)
{
  return (to.shift[axis] - from.shift[axis]) * width(cell_class, axis);
}

double HalexMetricWallDistance(const HalexCellClass *cell_class, HalexOffset cell, HalexFace wall)
{
  const double wall_shift = wall.lower.shift[wall.axis] + 0.5;
  return fabs(cell.shift[wall.axis] - wall_shift) * width(cell_class, wall.axis);
}

double HalexMetricVolumeOverArea(const HalexCellClass *cell_class, HalexOffset cell, int axis)
{
  (void)cell;
  return width(cell_class, axis);
}

double HalexMetricAreaOverVolume(const HalexCellClass *cell_class, HalexOffset cell, int axis)
{
  return 1 / HalexMetricVolumeOverArea(cell_class, cell, axis);
}

double HalexMetricSmallestWidth(const HalexGeometry *geometry, int axis)
{
  return HalexAxisSpacing(&geometry->axes[axis]);
}
