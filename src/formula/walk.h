// The distinct nodes of a graph, each after its arguments. Nothing recurses, and the cost follows the
// nodes visited, whatever the size of their pool.
#pragma once

#include "formula/expr.h"

typedef struct {
  HalexExpr node;
  HalexExpr result; // what `stop` gave; otherwise NULL, and the caller's to fill in
  int args[3];      // the positions of the arguments, unless the walk stopped here
} HalexVisit;

// A zeroed HalexWalk is empty and ready. Free its arena afterwards.
typedef struct {
  HalexArena arena;
  int count;
  HalexVisit *visits;
  size_t slot_count;
  int *slots;      // a hash table of positions plus one
  int frame_count; // the capacity of the search's stack
  struct HalexWalkFrame *frames;
} HalexWalk;

// Add the nodes below `root` that are not yet listed, and give its position. The walk does not go below a
// node for which `stop`, if there is one, returns a result.
PetscErrorCode HalexWalkAdd(HalexWalk *walk, HalexExpr root, HalexReplace stop, void *context, int *position);
// The results of a visit's arguments; NULL past its arity.
void HalexWalkResults(const HalexWalk *walk, const HalexVisit *visit, HalexExpr results[3]);
