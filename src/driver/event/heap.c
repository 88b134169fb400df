// The parts of the heap that are not called at every event.
#include "driver/event/heap.h"

// Spare nodes. Those in front put the four children of a node on one cache line, and those behind let the
// last parent compare four children whether it has them or not.
enum { NODES_BEFORE = HALEX_HEAP_CHILDREN - 1, NODES_AFTER = HALEX_HEAP_CHILDREN };

// It comes after any time.
static const HalexHeapNode vacant = {.key = INT64_MAX};

PetscErrorCode HalexHeapCreate(HalexArena *arena, int capacity, HalexHeap *heap)
{
  *heap = (HalexHeap){0};
  PetscCall(HalexArenaNew(arena, (size_t)capacity + NODES_BEFORE + NODES_AFTER, &heap->nodes));
  PetscCall(HalexArenaNew(arena, capacity, &heap->positions));
  PetscCall(HalexArenaNew(arena, capacity, &heap->keys));
  heap->nodes += NODES_BEFORE;

  for (int k = 0; k < capacity + NODES_AFTER; k++)
    heap->nodes[k] = vacant;
  for (int k = 0; k < capacity; k++)
    heap->positions[k] = -1;
  return PETSC_SUCCESS;
}

void HalexHeapInsert(HalexHeap *heap, int item, double time)
{
  heap->positions[item] = heap->count;
  heap->count++;
  HalexHeapUpdate(heap, item, time);
}

void HalexHeapRemove(HalexHeap *heap, int item)
{
  const int hole = heap->positions[item];
  heap->count--;
  const HalexHeapNode last = heap->nodes[heap->count];
  heap->nodes[heap->count] = vacant;

  // The last node fills the hole, and may belong below it or above.
  if (hole < heap->count) {
    HalexHeapSink(heap, (size_t)hole, last);
    HalexHeapRise(heap, (size_t)heap->positions[last.item], last);
  }
  heap->positions[item] = -1;
}
