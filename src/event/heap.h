// An indexed four-way heap of times that are not negative. Ties go to the lowest item.
#pragma once

#include "base/arena.h"

#include <string.h>

// Doubles that are not negative are ordered like their bits, and integers compare without branches.
typedef struct {
  uint64_t key;
  int item;
} HalexHeapNode;

typedef struct {
  int count;
  HalexHeapNode *nodes; // those past the count hold the greatest key
  int *positions;       // of each item, or -1
} HalexHeap;

// An empty heap for the items below `capacity`.
PetscErrorCode HalexHeapCreate(HalexArena *arena, int capacity, HalexHeap *heap);
void HalexHeapInsert(HalexHeap *heap, int item, double time);
void HalexHeapRemove(HalexHeap *heap, int item);

static inline bool HalexHeapHas(const HalexHeap *heap, int item)
{
  return heap->positions[item] >= 0;
}

static inline double HalexHeapLeast(const HalexHeap *heap)
{
  double time;
  memcpy(&time, &heap->nodes[0].key, sizeof time);
  return time;
}

static inline bool HalexHeapBefore(HalexHeapNode a, HalexHeapNode b)
{
  return a.key < b.key + (a.item < b.item);
}

// Put a node into the hole at a position, or as far above or below it as the order demands.
static inline void HalexHeapSettle(HalexHeap *heap, size_t hole, HalexHeapNode node)
{
  HalexHeapNode *nodes = heap->nodes;
  const size_t start = hole, count = (size_t)heap->count;
  for (; hole > 0 && HalexHeapBefore(node, nodes[(hole - 1) / 4]); hole = (hole - 1) / 4) {
    nodes[hole] = nodes[(hole - 1) / 4];
    heap->positions[nodes[hole].item] = (int)hole;
  }
  for (size_t first = 4 * hole + 1; hole >= start && first < count; first = 4 * hole + 1) {
    const size_t a = first + HalexHeapBefore(nodes[first + 1], nodes[first]);
    const size_t b = first + 2 + HalexHeapBefore(nodes[first + 3], nodes[first + 2]);
    const size_t least = a + (b - a) * HalexHeapBefore(nodes[b], nodes[a]);
    if (!HalexHeapBefore(nodes[least], node)) break;
    nodes[hole] = nodes[least];
    heap->positions[nodes[hole].item] = (int)hole;
    hole = least;
  }
  nodes[hole] = node;
  heap->positions[node.item] = (int)hole;
}

// The item must be in the heap. Its time may move either way.
static inline void HalexHeapUpdate(HalexHeap *heap, int item, double time)
{
  HalexHeapNode node = {.item = item};
  memcpy(&node.key, &time, sizeof time);
  HalexHeapSettle(heap, (size_t)heap->positions[item], node);
}
