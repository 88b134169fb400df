// The names of a scope, in a hash table with linear probing that is kept at most half full.
#include "formula/scope.h"

#include "base/random.h"
#include "formula/calls.h"
#include "formula/lexer.h"

#include <math.h>
#include <string.h>

enum { FIRST_SLOTS = 64 }; // a power of two, so that a mask takes the remainder

// The slot that holds the name, or else the empty one where it belongs.
static int *find_slot(const HalexScope *scope, const char *name)
{
  uint64_t hash = 0;
  for (const char *c = name; *c; c++)
    hash = HalexRandomMix(hash + (unsigned char)*c);

  const size_t mask = scope->slot_count - 1;
  size_t slot = hash & mask;
  while (scope->slots[slot] && strcmp(scope->names[scope->slots[slot] - 1].name, name) != 0)
    slot = (slot + 1) & mask;
  return &scope->slots[slot];
}

const HalexName *HalexScopeFind(const HalexScope *scope, const char *name)
{
  const int number = *find_slot(scope, name);
  return number ? &scope->names[number - 1] : NULL;
}

static PetscErrorCode insert(HalexScope *scope, const char *name, const char *what, const HalexValue *value)
{
  if (2 * (size_t)scope->count >= scope->slot_count) {
    scope->slot_count = PetscMax(2 * scope->slot_count, FIRST_SLOTS);
    PetscCall(HalexArenaNew(&scope->arena, scope->slot_count, &scope->slots));
    for (int k = 0; k < scope->count; k++)
      *find_slot(scope, scope->names[k].name) = k + 1;
  }

  HalexName entry = {.value = *value};
  PetscCall(HalexArenaPrint(&scope->arena, &entry.name, "%s", name));
  PetscCall(HalexArenaPrint(&scope->arena, &entry.what, "%s", what));

  PetscCall(HalexArenaGrow(&scope->arena, scope->count, &scope->names));
  scope->names[scope->count++] = entry;
  *find_slot(scope, name) = scope->count;
  return HalexPoolStatus(scope->pool);
}

PetscErrorCode HalexScopeCreate(HalexPool *pool, HalexScope **scope)
{
  PetscCall(HalexObjectNew(scope));
  (*scope)->pool = pool;

  const HalexValue time = {.items = {HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_TIME})}};
  const HalexValue pi = {.items = {HalexExprConstant(pool, M_PI)}};
  PetscCall(insert(*scope, "pi", "the constant 3.14159...", &pi));
  return insert(*scope, "t", "the time", &time);
}

void HalexScopeDestroy(HalexScope **scope)
{
  if (*scope)
    HalexArenaFree(&(*scope)->arena);
  *scope = NULL;
}

PetscErrorCode HalexScopeAdd(HalexScope *scope, const char *name, const char *what, const HalexValue *value,
                             HalexPlace place)
{
  const size_t length = strlen(name);
  if (length > HALEX_MAX_NAME)
    return HalexFailAt(place, "the name of %s is longer than %d bytes", what, HALEX_MAX_NAME);
  if (length == 0 || HalexNameLength(name) != length)
    return HalexFailAt(place,
                       "'%s' cannot name %s: a name is made of letters, digits and '_', and does not "
                       "start with a digit",
                       name, what);

  const HalexName *taken = HalexScopeFind(scope, name);
  const char *meaning = taken ? taken->what : HalexReservedMeaning(name);
  if (meaning)
    return HalexFailAt(place, "'%s' cannot name %s: it is already the name of %s", name, what, meaning);
  return insert(scope, name, what, value);
}

PetscErrorCode HalexScopeAddAxis(HalexScope *scope, const char *name, HalexPlace place)
{
  if (scope->axis_count == HALEX_MAX_AXES)
    return HalexFailAt(place, "a grid has at most %d axes", HALEX_MAX_AXES);

  const HalexSymbol symbol = {.kind = HALEX_SYMBOL_COORDINATE, .index = scope->axis_count};
  const HalexValue coordinate = {.items = {HalexExprSymbol(scope->pool, symbol)}};
  PetscCall(HalexScopeAdd(scope, name, "an axis", &coordinate, place));

  // The scope's own copy of the name.
  scope->axes[scope->axis_count++] = scope->names[scope->count - 1].name;
  return PETSC_SUCCESS;
}
