#include "base/box.h"

#include <string.h>

void HalexBoxLocate(const HalexBox *box, int64_t offset, PetscInt index[])
{
  for (int a = 0; a < box->axes; a++) {
    const PetscInt extent = PetscMax(HalexBoxExtent(box, a), 1);
    index[a] = box->lower[a] + (PetscInt)(offset % extent);
    offset /= extent;
  }
}

HalexBox HalexBoxIntersect(const HalexBox *a, const HalexBox *b)
{
  HalexBox both = *a;
  for (int axis = 0; axis < a->axes; axis++) {
    both.lower[axis] = PetscMax(a->lower[axis], b->lower[axis]);
    both.upper[axis] = PetscMin(a->upper[axis], b->upper[axis]);
  }
  return both;
}

HalexBox HalexBoxGrow(const HalexBox *box, const PetscInt widths[])
{
  HalexBox grown = *box;
  for (int a = 0; a < box->axes; a++) {
    grown.lower[a] -= widths[a];
    grown.upper[a] += widths[a];
  }
  return grown;
}

int HalexBoxSubtract(const HalexBox *box, const HalexBox *hole, HalexBox pieces[2 * HALEX_MAX_AXES])
{
  const HalexBox inner = HalexBoxIntersect(box, hole);
  HalexBox rest = *box;
  if (HalexBoxVolume(&inner) == 0) {
    pieces[0] = rest;
    return HalexBoxVolume(box) > 0;
  }
  int count = 0;
  for (int a = box->axes - 1; a >= 0; a--) {
    HalexBox below = rest, above = rest;
    below.upper[a] = rest.lower[a] = inner.lower[a];
    above.lower[a] = rest.upper[a] = inner.upper[a];
    if (HalexBoxExtent(&below, a) > 0) pieces[count++] = below;
    if (HalexBoxExtent(&above, a) > 0) pieces[count++] = above;
  }
  return count;
}

void HalexBoxCopy(const HalexBox *region, const HalexBox *from, const double *source, const HalexBox *to,
                  double *target)
{
  const size_t bytes = (size_t)HalexBoxExtent(region, 0) * sizeof *source;
  HalexForEachRow (row, region)
    memcpy(target + HalexBoxOffset(to, row.index), source + HalexBoxOffset(from, row.index), bytes);
}
