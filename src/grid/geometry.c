// Cartesian boxes of equal cells: with h = (upper - lower) / cells on each axis, edge i is lower + i h.
#include "grid/geometry.h"

#include <math.h>

double HalexAxisSpacing(const HalexAxis *axis)
{
  return (axis->upper - axis->lower) / (double)axis->cells;
}

// The last edge is the user's own number, and not a sum that may miss it by round-off.
double HalexAxisEdge(const HalexAxis *axis, PetscInt index)
{
  return index == axis->cells ? axis->upper : axis->lower + (double)index * HalexAxisSpacing(axis);
}

double HalexAxisCentre(const HalexAxis *axis, PetscInt index)
{
  return axis->lower + ((double)index + 0.5) * HalexAxisSpacing(axis);
}

double HalexAxisWidth(const HalexAxis *axis, PetscInt index)
{
  (void)index;
  return HalexAxisSpacing(axis);
}

double HalexAxisLocate(const HalexAxis *axis, double position)
{
  return (position - axis->lower) / HalexAxisSpacing(axis);
}

double HalexGeometrySmallestWidth(const HalexGeometry *geometry)
{
  double width = INFINITY;
  for (int a = 0; a < geometry->axis_count; a++)
    width = fmin(width, HalexAxisSpacing(&geometry->axes[a]));
  return width;
}

double HalexGeometryFaceArea(const HalexGeometry *geometry, const PetscInt index[], int axis, int side)
{
  (void)side;
  double area = 1;
  for (int a = 0; a < geometry->axis_count; a++)
    if (a != axis)
      area *= HalexAxisWidth(&geometry->axes[a], index[a]);
  return area;
}

double HalexGeometryVolume(const HalexGeometry *geometry, const PetscInt index[])
{
  double volume = 1;
  for (int a = 0; a < geometry->axis_count; a++)
    volume *= HalexAxisWidth(&geometry->axes[a], index[a]);
  return volume;
}
