#include "event/heap.h"

static const HalexHeapNode vacant = {INT64_MAX, 0};

PetscErrorCode HalexHeapCreate(HalexArena *arena, int capacity, HalexHeap *heap)
{
  // Three spare nodes in front put the four children of a node on one cache line.
  *heap = (HalexHeap){0};
  PetscCall(HalexArenaNew(arena, (size_t)capacity + 7, &heap->nodes));
  PetscCall(HalexArenaNew(arena, capacity, &heap->positions));
  PetscCall(HalexArenaNew(arena, capacity, &heap->keys));
  heap->nodes += 3;
  for (int k = 0; k < capacity + 4; k++) heap->nodes[k] = vacant;
  for (int k = 0; k < capacity; k++) heap->positions[k] = -1;
  return PETSC_SUCCESS;
}

void HalexHeapInsert(HalexHeap *heap, int item, double time)
{
  heap->positions[item] = heap->count++;
  HalexHeapUpdate(heap, item, time);
}

void HalexHeapRemove(HalexHeap *heap, int item)
{
  const int hole = heap->positions[item];
  const HalexHeapNode last = heap->nodes[--heap->count];
  heap->nodes[heap->count] = vacant;
  if (hole < heap->count) {
    HalexHeapSink(heap, (size_t)hole, last);
    HalexHeapRise(heap, (size_t)heap->positions[last.item], last);
  }
  heap->positions[item] = -1;
}
