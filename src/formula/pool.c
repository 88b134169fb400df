// Hash consing: a node is looked up by its contents before it is made, so each expression exists once. The
// table has linear probing and is kept at most half full.
#include "formula/pool.h"

#include "base/random.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum {
  FIRST_SLOTS = 128, // a power of two, so that a mask takes the remainder
  CHUNK = 128        // the nodes allocated at a time; they never move
};

struct HalexPool {
  HalexArena arena;
  int count;
  struct HalexNode *chunk; // holds the newest nodes
  size_t slot_count;       // a power of two, at least twice the count
  HalexExpr *slots;
  const void *owner;

  // The first failure, and the constant that constructors return from then on.
  HalexExpr fallback;
  PetscErrorCode status;
  char message[256];
};

static uint64_t bits_of(double value)
{
  uint64_t bits;
  memcpy(&bits, &value, sizeof bits);
  return bits;
}

static uint64_t hash_of(HalexExpr node)
{
  const uint64_t prime = 0x100000001b3U; // that of the 64-bit FNV hash
  uint64_t hash = HalexRandomMix(bits_of(node->value)) + node->op;
  hash = hash * prime + (uint64_t)(node->axis + node->function);
  for (int k = 0; k < node->arity; k++)
    hash = hash * prime + (uint64_t)node->args[k]->id;

  if (node->op == HALEX_OP_SYMBOL) {
    hash = (hash * prime + node->symbol.kind) * prime + (uint64_t)node->symbol.index;
    for (int a = 0; a < HALEX_MAX_AXES; a++)
      hash = hash * prime + (uint64_t)node->symbol.shift[a];
  }
  return HalexRandomMix(hash);
}

static bool same_symbol(const HalexSymbol *a, const HalexSymbol *b)
{
  return a->kind == b->kind && a->index == b->index && memcmp(a->shift, b->shift, sizeof a->shift) == 0;
}

// Members that an operation does not use are zero. Values are compared by their bits, so NaN equals NaN.
static bool same_node(HalexExpr a, HalexExpr b)
{
  if (a->op != b->op || a->args[0] != b->args[0] || a->args[1] != b->args[1] || a->args[2] != b->args[2])
    return false;
  return bits_of(a->value) == bits_of(b->value) && a->axis == b->axis && a->function == b->function &&
         same_symbol(&a->symbol, &b->symbol);
}

// The slot that holds an equal node, or else the empty one where this one belongs.
static HalexExpr *find_slot(const HalexPool *pool, HalexExpr node)
{
  const size_t mask = pool->slot_count - 1;
  size_t slot = hash_of(node) & mask;
  while (pool->slots[slot] && !same_node(pool->slots[slot], node))
    slot = (slot + 1) & mask;
  return &pool->slots[slot];
}

// For one more node, in the chunk and in the table.
static PetscErrorCode make_room(HalexPool *pool)
{
  if (pool->count == HALEX_MAX_NODES)
    return HalexFail(
        HALEX_ERR_INPUT,
        "the formulas are too large: with their derivatives they pass the limit of %d operations",
        HALEX_MAX_NODES);

  if (pool->count % CHUNK == 0)
    PetscCall(HalexArenaNew(&pool->arena, CHUNK, &pool->chunk));
  if (2 * (size_t)pool->count < pool->slot_count)
    return PETSC_SUCCESS;

  // Double the table.
  const HalexExpr *old = pool->slots;
  const size_t old_count = pool->slot_count;
  PetscCall(HalexArenaNew(&pool->arena, 2 * old_count, &pool->slots));
  pool->slot_count = 2 * old_count;
  for (size_t k = 0; k < old_count; k++)
    if (old[k])
      *find_slot(pool, old[k]) = old[k];
  return PETSC_SUCCESS;
}

// In the fields. The node's `uses` must be set.
static bool is_affine(HalexExpr node)
{
  const unsigned field = HALEX_USES(HALEX_SYMBOL_FIELD);
  if (!(node->uses & field))
    return true;
  for (int k = 0; k < node->arity; k++)
    if (!node->args[k]->affine)
      return false;

  switch (node->op) {
  case HALEX_OP_SYMBOL:
  case HALEX_OP_DERIVATIVE:
  case HALEX_OP_ADD:
  case HALEX_OP_SUBTRACT:
  case HALEX_OP_NEGATE:
    return true;
  case HALEX_OP_MULTIPLY:
    return !(node->args[0]->uses & node->args[1]->uses & field);
  case HALEX_OP_DIVIDE:
    return !(node->args[1]->uses & field);
  case HALEX_OP_IF:
    return !(node->args[0]->uses & field);
  default:
    return false;
  }
}

// Set the members that follow from the arguments.
static void derive_properties(struct HalexNode *node)
{
  node->uses = 0;
  if (node->op == HALEX_OP_SYMBOL)
    node->uses = HALEX_USES(node->symbol.kind);
  if (node->uses & (HALEX_USES(HALEX_SYMBOL_VARYING_DATA) | HALEX_USES(HALEX_SYMBOL_DATA_RATE)))
    node->uses |= HALEX_USES(HALEX_SYMBOL_DATA) | HALEX_USES(HALEX_SYMBOL_TIME);
  if (node->op == HALEX_OP_DERIVATIVE)
    node->uses = HALEX_USES_DERIVATIVE;

  node->depth = 1;
  for (int k = 0; k < node->arity; k++) {
    node->uses |= node->args[k]->uses;
    node->depth = PetscMax(node->depth, node->args[k]->depth + 1);
  }
  node->affine = is_affine(node);
}

HalexExpr HalexPoolIntern(HalexPool *pool, struct HalexNode node)
{
  HalexExpr known = *find_slot(pool, &node);
  if (known)
    return known;
  if (pool->status)
    return pool->fallback;

  derive_properties(&node);
  PetscErrorCode status;
  if (node.depth > HALEX_MAX_DEPTH)
    status =
        HalexFail(HALEX_ERR_INPUT, "a formula is too long: it passes the limit of %d operations in a chain",
                  HALEX_MAX_DEPTH);
  else
    status = make_room(pool);
  if (status)
    return HalexPoolFail(pool, status);

  node.id = pool->count++;
  struct HalexNode *stored = &pool->chunk[node.id % CHUNK];
  *stored = node;

  // The table may have grown since the search above.
  *find_slot(pool, stored) = stored;
  return stored;
}

HalexExpr HalexPoolFail(HalexPool *pool, PetscErrorCode code)
{
  if (!pool->status) {
    pool->status = code;
    snprintf(pool->message, sizeof pool->message, "%s", HalexErrorMessage());
  }
  return pool->fallback;
}

PetscErrorCode HalexPoolCreate(HalexPool **pool)
{
  PetscCall(HalexObjectNew(pool));
  HalexPool *created = *pool;
  created->slot_count = FIRST_SLOTS;
  PetscCall(HalexArenaNew(&created->arena, FIRST_SLOTS, &created->slots));

  created->fallback = HalexExprConstant(created, NAN);
  return created->status;
}

PetscErrorCode HalexPoolStatus(const HalexPool *pool)
{
  return pool->status ? HalexFail(pool->status, "%s", pool->message) : PETSC_SUCCESS;
}

void HalexPoolSetOwner(HalexPool *pool, const void *owner)
{
  pool->owner = owner;
}

const void *HalexPoolOwner(const HalexPool *pool)
{
  return pool->owner;
}

void HalexPoolDestroy(HalexPool **pool)
{
  if (*pool)
    HalexArenaFree(&(*pool)->arena);
  *pool = NULL;
}
