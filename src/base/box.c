// The operations on boxes that are not inlined.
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

// Cut off the slabs below and above the hole along each axis in turn. The slowest axis goes first, which
// keeps the rows long.
int HalexBoxSubtract(const HalexBox *box, const HalexBox *hole, HalexBox boxes[2 * HALEX_MAX_AXES])
{
  const HalexBox inner = HalexBoxIntersect(box, hole);
  if (HalexBoxVolume(&inner) == 0) {
    boxes[0] = *box;
    return HalexBoxVolume(box) > 0 ? 1 : 0;
  }

  HalexBox rest = *box;
  int count = 0;
  for (int a = box->axes - 1; a >= 0; a--) {
    HalexBox below = rest;
    below.upper[a] = inner.lower[a];
    if (HalexBoxExtent(&below, a) > 0)
      boxes[count++] = below;

    HalexBox above = rest;
    above.lower[a] = inner.upper[a];
    if (HalexBoxExtent(&above, a) > 0)
      boxes[count++] = above;

    rest.lower[a] = inner.lower[a];
    rest.upper[a] = inner.upper[a];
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

HalexAxisSet HalexAxisSetOf(const int offset[HALEX_MAX_AXES])
{
  HalexAxisSet set = 0;
  for (unsigned a = 0; a < HALEX_MAX_AXES; a++)
    if (offset[a] != 0)
      set |= 1U << a;
  return set;
}
