// Boxes of cells, in global indices, for any number of axes. The first axis is fastest in memory.
#pragma once

#include "base/compat.h"

// lower <= index < upper. On a periodic axis a box may reach past the ends of the grid.
typedef struct {
  int axes;
  PetscInt lower[HALEX_MAX_AXES], upper[HALEX_MAX_AXES];
} HalexBox;

// A position in a loop over a box.
typedef struct {
  PetscInt index[HALEX_MAX_AXES];
  bool valid; // false once the loop has passed the last cell
} HalexCursor;

// Visit every cell, or the first cell of every row, in memory order.
#define HalexForEachCell(at, box)                                                                            \
  for (HalexCursor at = HalexBoxFirst(box); at.valid; HalexBoxNext(box, 0, &at))
#define HalexForEachRow(at, box)                                                                             \
  for (HalexCursor at = HalexBoxFirst(box); at.valid; HalexBoxNext(box, 1, &at))

// The number of cells along an axis.
static inline PetscInt HalexBoxExtent(const HalexBox *box, int axis)
{
  return PetscMax(box->upper[axis] - box->lower[axis], 0);
}

// The distance in memory between neighbours along an axis.
static inline int64_t HalexBoxStride(const HalexBox *box, int axis)
{
  int64_t stride = 1;
  for (int a = 0; a < axis; a++)
    stride *= HalexBoxExtent(box, a);
  return stride;
}

// The number of cells in the box.
static inline int64_t HalexBoxVolume(const HalexBox *box)
{
  return HalexBoxStride(box, box->axes);
}

// The position of a cell in an array that holds the box.
static inline int64_t HalexBoxOffset(const HalexBox *box, const PetscInt index[])
{
  HALEX_ASSUME(box->axes >= 0);
  int64_t offset = 0;
  for (int a = box->axes - 1; a >= 0; a--)
    offset = offset * HalexBoxExtent(box, a) + index[a] - box->lower[a];
  return offset;
}

static inline bool HalexBoxContains(const HalexBox *box, const PetscInt index[])
{
  for (int a = 0; a < box->axes; a++)
    if (index[a] < box->lower[a] || index[a] >= box->upper[a])
      return false;
  return true;
}

static inline HalexCursor HalexBoxFirst(const HalexBox *box)
{
  HalexCursor at = {.valid = HalexBoxVolume(box) > 0};
  for (int a = 0; a < box->axes; a++)
    at.index[a] = box->lower[a];
  return at;
}

// Move to the next cell in memory order, keeping the indices of the axes before `first_axis`.
static inline void HalexBoxNext(const HalexBox *box, int first_axis, HalexCursor *at)
{
  for (int a = first_axis; a < box->axes; a++) {
    at->index[a]++;
    if (at->index[a] < box->upper[a])
      return;
    at->index[a] = box->lower[a];
  }
  at->valid = false;
}

// The inverse of HalexBoxOffset.
void HalexBoxLocate(const HalexBox *box, int64_t offset, PetscInt index[]);
// The cells that lie in both boxes, which may be none.
HalexBox HalexBoxIntersect(const HalexBox *a, const HalexBox *b);
// The box with widths[a] more cells at each end of axis a.
HalexBox HalexBoxGrow(const HalexBox *box, const PetscInt widths[]);
// Cut `box` less `hole` into disjoint boxes, and return how many.
int HalexBoxSubtract(const HalexBox *box, const HalexBox *hole, HalexBox boxes[2 * HALEX_MAX_AXES]);
// Copy the cells of `region` between arrays that hold the boxes `from` and `to`.
void HalexBoxCopy(const HalexBox *region, const HalexBox *from, const double *source, const HalexBox *to,
                  double *target);

typedef unsigned HalexAxisSet; // bit a stands for axis a

// The axes along which an offset is not zero.
HalexAxisSet HalexAxisSetOf(const int offset[HALEX_MAX_AXES]);

static inline bool HalexAxisSetHas(HalexAxisSet set, int axis)
{
  return (set >> (unsigned)axis) & 1U;
}
