// Depth-first search in post-order on an explicit stack, and the two operations built directly on it:
// rewriting an expression and listing its symbols.
#include "formula/walk.h"

#include "base/random.h"
#include "formula/pool.h"

#include <stdlib.h>

enum { FIRST_SLOTS = 64 }; // a power of two, so that a mask takes the remainder

// A node on the stack, waiting for its arguments to be listed.
struct HalexWalkFrame {
  HalexVisit visit;
  int done; // the arguments that are listed
};

// The slot that holds the node, or else the empty one where it belongs, by linear probing.
static int *find_slot(const HalexWalk *walk, HalexExpr node)
{
  const size_t mask = walk->slot_count - 1;
  size_t slot = HalexRandomMix((uint64_t)node->id) & mask;
  while (walk->slots[slot] && walk->visits[walk->slots[slot] - 1].node != node)
    slot = (slot + 1) & mask;
  return &walk->slots[slot];
}

// List a visit, and give its position. The hash table is kept at most half full.
static PetscErrorCode append(HalexWalk *walk, const HalexVisit *visit, int *position)
{
  if (2 * (size_t)walk->count >= walk->slot_count) {
    walk->slot_count = walk->count ? 4 * walk->slot_count : FIRST_SLOTS;
    PetscCall(HalexArenaNew(&walk->arena, walk->slot_count, &walk->slots));
    for (int k = 0; k < walk->count; k++)
      *find_slot(walk, walk->visits[k].node) = k + 1;
  }

  PetscCall(HalexArenaGrow(&walk->arena, walk->count, &walk->visits));
  *position = walk->count++;
  walk->visits[*position] = *visit;
  *find_slot(walk, visit->node) = walk->count;
  return PETSC_SUCCESS;
}

// Give the position of a node that is listed already, or push it and give -1.
static PetscErrorCode enter(HalexWalk *walk, HalexExpr node, HalexReplace stop, void *context, int *height,
                            int *position)
{
  *position = walk->count ? *find_slot(walk, node) - 1 : -1;
  if (*position >= 0)
    return PETSC_SUCCESS;

  if (*height == walk->frame_count) {
    PetscCall(HalexArenaGrow(&walk->arena, walk->frame_count, &walk->frames));
    walk->frame_count++;
  }
  const HalexVisit visit = {.node = node, .result = stop ? stop(node, context) : NULL};
  walk->frames[*height] = (struct HalexWalkFrame){.visit = visit};
  (*height)++;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexWalkAdd(HalexWalk *walk, HalexExpr root, HalexReplace stop, void *context, int *position)
{
  int height = 0;
  PetscCall(enter(walk, root, stop, context, &height, position));

  // At the start of each pass, *position is that of the argument just listed, or -1 if the top is new.
  while (height > 0) {
    struct HalexWalkFrame *top = &walk->frames[height - 1];
    if (*position >= 0)
      top->visit.args[top->done++] = *position;

    const bool stopped = top->visit.result != NULL;
    if (!stopped && top->done < top->visit.node->arity) {
      PetscCall(enter(walk, top->visit.node->args[top->done], stop, context, &height, position));
    } else {
      PetscCall(append(walk, &top->visit, position));
      height--;
    }
  }
  return PETSC_SUCCESS;
}

void HalexWalkResults(const HalexWalk *walk, const HalexVisit *visit, HalexExpr results[3])
{
  for (int k = 0; k < 3; k++)
    results[k] = k < visit->node->arity ? walk->visits[visit->args[k]].result : NULL;
}

HalexExpr HalexExprRewrite(HalexPool *pool, HalexExpr expr, HalexReplace replace, void *context)
{
  HalexWalk walk = {0};
  int root;
  const PetscErrorCode status = HalexWalkAdd(&walk, expr, replace, context, &root);

  for (int k = 0; k < walk.count && !status; k++) {
    HalexVisit *visit = &walk.visits[k];
    if (visit->result)
      continue;
    HalexExpr args[3];
    HalexWalkResults(&walk, visit, args);
    visit->result = HalexExprRebuild(pool, visit->node, args);
  }

  HalexExpr result = status ? HalexPoolFail(pool, status) : walk.visits[root].result;
  HalexArenaFree(&walk.arena);
  return result;
}

// Stop at a node that has no symbol of the kind below it.
static HalexExpr stop_without(HalexExpr node, void *context)
{
  const HalexSymbolKind *kind = context;
  return (node->uses & HALEX_USES(*kind)) ? NULL : node;
}

static int by_id(const void *a, const void *b)
{
  return (*(const HalexExpr *)a)->id - (*(const HalexExpr *)b)->id;
}

static PetscErrorCode list_symbols(const HalexWalk *walk, HalexArena *arena, int *count, HalexExpr **symbols)
{
  for (int k = 0; k < walk->count; k++) {
    if (walk->visits[k].result || walk->visits[k].node->op != HALEX_OP_SYMBOL)
      continue;
    PetscCall(HalexArenaGrow(arena, *count, symbols));
    (*symbols)[(*count)++] = walk->visits[k].node;
  }

  if (*count > 1)
    qsort(*symbols, (size_t)*count, sizeof(HalexExpr), by_id);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexExprSymbols(HalexExpr expr, HalexSymbolKind kind, HalexArena *arena, int *count,
                                HalexExpr **symbols)
{
  *count = 0;
  *symbols = NULL;

  HalexWalk walk = {0};
  int root;
  PetscErrorCode status = HalexWalkAdd(&walk, expr, stop_without, &kind, &root);
  if (!status)
    status = list_symbols(&walk, arena, count, symbols);
  HalexArenaFree(&walk.arena);
  return status;
}
