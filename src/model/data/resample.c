// Taking a frame of a file onto a box of cells:
//
//   value(i_1, ..., i_n) = sum over j_1, ..., j_n of w_1(i_1, j_1) ... w_n(i_n, j_n) file(j_1, ..., j_n).
//
// A cell has at most two weights along an axis, and an array that is only flipped or transposed has one. The
// part of the file that the box needs is read in blocks of bounded size. They come in the order of the file,
// so the terms of each sum do too, whatever the box.
#include "model/data/placement.h"

#include <stdlib.h>

// A block holds this many values, 8 MB, or as many as the box if that is more.
enum { BLOCK_VALUES = 1 << 20 };

// One weight w(i, j).
typedef struct {
  int64_t index;  // j
  int64_t offset; // what i adds to the position of a cell in the box
  double weight;
} AxisWeight;

// The weights along one axis whose indices lie in a block, in order of index.
typedef struct {
  int dimension; // or -1
  const AxisWeight *weights;
  int64_t count;
} WeightList;

// The axes are in the order of the file's dimensions, the slowest first.
typedef struct {
  int axis_count;
  WeightList axes[HALEX_MAX_AXES];
} FileBlock;

typedef struct {
  const HalexDataPlacement *placement;
  int64_t frame;
  int64_t capacity; // of the buffer
  double *buffer, *values;
} FrameReading;

static int compare_weights(const void *first, const void *second)
{
  const AxisWeight *a = first;
  const AxisWeight *b = second;
  if (a->index != b->index)
    return a->index < b->index ? -1 : 1;
  return (a->offset > b->offset) - (a->offset < b->offset);
}

static PetscErrorCode list_weights(const HalexDataPlacement *placement, const HalexBox *box, int axis,
                                   HalexArena *arena, WeightList *list)
{
  AxisWeight *weights;
  PetscCall(HalexArenaNew(arena, 2 * (size_t)HalexBoxExtent(box, axis), &weights));
  const int64_t stride = HalexBoxStride(box, axis);
  int64_t count = 0;
  for (PetscInt i = 0; i < HalexBoxExtent(box, axis); i++) {
    const HalexDataWeights own = HalexDataWeightsOf(placement, axis, box->lower[axis] + i);
    for (int k = 0; k < own.count; k++)
      weights[count++] = (AxisWeight){own.indices[k], i * stride, own.weights[k]};
  }

  qsort(weights, (size_t)count, sizeof *weights, compare_weights);
  *list = (WeightList){placement->dimensions[axis], weights, count};
  return PETSC_SUCCESS;
}

static int64_t span_of(const WeightList *list)
{
  HALEX_ASSUME(list->count > 0);
  return list->weights[list->count - 1].index - list->weights[0].index + 1;
}

// The values of the file that lie in the block, from axis k on.
static int64_t volume_from(const FileBlock *block, int k)
{
  int64_t volume = 1;
  for (; k < block->axis_count; k++)
    volume *= span_of(&block->axes[k]);
  return volume;
}

// Add the terms of the sums over axis k and those after it.
static void add_terms(const FileBlock *block, int k, double weight, const double *file, double *values)
{
  const WeightList *list = &block->axes[k];
  const int64_t stride = volume_from(block, k + 1);
  for (int64_t i = 0; i < list->count; i++) {
    const AxisWeight *term = &list->weights[i];
    const double *from = file + (term->index - list->weights[0].index) * stride;
    if (k + 1 < block->axis_count)
      add_terms(block, k + 1, weight * term->weight, from, values + term->offset);
    else
      values[term->offset] += weight * term->weight * *from;
  }
}

static PetscErrorCode read_block(const FrameReading *reading, const FileBlock *block)
{
  const HalexDataPlacement *placement = reading->placement;
  HalexDataArray *array = placement->array;
  int64_t first[HALEX_MAX_RANK];
  int64_t count[HALEX_MAX_RANK];
  for (int d = 0; d < array->rank; d++) {
    first[d] = d == placement->time ? reading->frame : 0;
    count[d] = 1;
  }
  for (int k = 0; k < block->axis_count; k++) {
    const WeightList *list = &block->axes[k];
    if (list->dimension < 0)
      continue;
    first[list->dimension] = list->weights[0].index;
    count[list->dimension] = span_of(list);
  }

  const int64_t volume = volume_from(block, 0);
  PetscCall(array->read(array, first, count, reading->buffer));
  HalexDataDecode(&array->encoding, volume, reading->buffer);
  HalexDataReplaceMissing(placement->source, volume, reading->buffer);

  add_terms(block, 0, 1, reading->buffer, reading->values);
  return PETSC_SUCCESS;
}

// Halve a block along its slowest dimension until it fits the buffer.
static PetscErrorCode read_in_parts(const FrameReading *reading, const FileBlock *block)
{
  if (volume_from(block, 0) <= reading->capacity)
    return read_block(reading, block);

  int k = 0;
  while (span_of(&block->axes[k]) == 1)
    k++;
  const WeightList *list = &block->axes[k];
  const int64_t middle = list->weights[0].index + span_of(list) / 2;
  int64_t below = 0;
  while (list->weights[below].index < middle)
    below++;

  FileBlock half = *block;
  half.axes[k].count = below;
  PetscCall(read_in_parts(reading, &half));
  half.axes[k] = (WeightList){list->dimension, list->weights + below, list->count - below};
  return read_in_parts(reading, &half);
}

static PetscErrorCode read_frame(FrameReading *reading, const HalexBox *box, HalexArena *arena)
{
  FileBlock block = {0};
  for (int d = -1; d < reading->placement->array->rank; d++)
    for (int a = 0; a < box->axes; a++)
      if (reading->placement->dimensions[a] == d)
        PetscCall(list_weights(reading->placement, box, a, arena, &block.axes[block.axis_count++]));

  const int64_t cells = HalexBoxVolume(box);
  reading->capacity = PetscMin(volume_from(&block, 0), PetscMax(cells, BLOCK_VALUES));
  PetscCall(HalexArenaNew(arena, reading->capacity, &reading->buffer));

  // Adding to -0 changes no number, not even 0.
  for (int64_t i = 0; i < cells; i++)
    reading->values[i] = -0.0;
  return read_in_parts(reading, &block);
}

PetscErrorCode HalexDataReadFrame(const HalexDataPlacement *placement, int64_t frame, const HalexBox *box,
                                  double values[])
{
  if (HalexBoxVolume(box) == 0)
    return PETSC_SUCCESS;

  FrameReading reading = {.placement = placement, .frame = frame, .values = values};
  HalexArena arena = {0};
  const PetscErrorCode status = read_frame(&reading, box, &arena);
  HalexArenaFree(&arena);
  return status;
}
