// An indexed four-way heap of times that are not negative. Ties go to the lowest item.
#pragma once

#include "base/arena.h"

#include <string.h>

// The children of node p are 4 p + 1 to 4 p + 4.
enum { HALEX_HEAP_CHILDREN = 4 };

// Doubles that are not negative are ordered like their bits, and integers compare without branches.
typedef struct {
  uint64_t key;
  int item;
} HalexHeapNode;

typedef struct {
  int count;
  HalexHeapNode *nodes; // those past the count hold the greatest key
  uint64_t *keys;       // of each item. A node's key may be less: it catches up only on reaching the top.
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

// By key, and then by item: adding 1 to b's key turns < into <=.
static inline bool HalexHeapBefore(HalexHeapNode a, HalexHeapNode b)
{
  return a.key < b.key + (a.item < b.item);
}

// Put a node into the hole at a position, or as far above it as the order demands.
static inline void HalexHeapRise(HalexHeap *heap, size_t hole, HalexHeapNode node)
{
  HalexHeapNode *nodes = heap->nodes;
  while (hole > 0) {
    const size_t parent = (hole - 1) / HALEX_HEAP_CHILDREN;
    if (!HalexHeapBefore(node, nodes[parent]))
      break;
    nodes[hole] = nodes[parent];
    heap->positions[nodes[hole].item] = (int)hole;
    hole = parent;
  }

  nodes[hole] = node;
  heap->positions[node.item] = (int)hole;
}

// The same, below it.
static inline void HalexHeapSink(HalexHeap *heap, size_t hole, HalexHeapNode node)
{
  HalexHeapNode *nodes = heap->nodes;
  const size_t count = (size_t)heap->count;
  for (size_t first = HALEX_HEAP_CHILDREN * hole + 1; first < count; first = HALEX_HEAP_CHILDREN * hole + 1) {
    // The least of the four children, in two rounds without branches.
    const size_t a = first + HalexHeapBefore(nodes[first + 1], nodes[first]);
    const size_t b = first + 2 + HalexHeapBefore(nodes[first + 3], nodes[first + 2]);
    const size_t least = a + (b - a) * HalexHeapBefore(nodes[b], nodes[a]);
    if (!HalexHeapBefore(nodes[least], node))
      break;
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
  const size_t position = (size_t)heap->positions[item];
  HalexHeapNode node = {.item = item};
  memcpy(&node.key, &time, sizeof time);
  heap->keys[item] = node.key;

  // A later time leaves the node where it is, until HalexHeapLeast finds it on top.
  node.key = PetscMin(node.key, heap->nodes[position].key);
  HalexHeapRise(heap, position, node);
}

// The item of the least time, in a heap that is not empty.
static inline int HalexHeapLeast(HalexHeap *heap, double *time)
{
  const HalexHeapNode *top = heap->nodes;
  while (top->key != heap->keys[top->item])
    HalexHeapSink(heap, 0, (HalexHeapNode){heap->keys[top->item], top->item});
  memcpy(time, &top->key, sizeof *time);
  return top->item;
}
