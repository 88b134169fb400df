// Repeated keys, and the merge key of YAML 1.1: `<<: *anchor` or `<<: [*first, *second]`.
#include "model/input/merge.h"

#include "formula/lexer.h"

#include <stdlib.h>
#include <string.h>

// The longest chain of entries that move ahead of one another. Each link takes room on the call stack.
enum { LONGEST_CHAIN = 1000 };

// One occurrence of a key.
typedef struct {
  HalexItem *item;
  bool merged;
  bool settled; // it is in the map or on its way there, or another occurrence overrides it
} MapEntry;

// The entries of a map that is being put together again.
typedef struct {
  HalexArena arena;
  int count;
  MapEntry *entries; // in the order of the text
  MapEntry **sorted; // by compare_entries
  int placed;        // how many are back in the map
} MapEntries;

static PetscErrorCode add_entry(MapEntries *list, HalexItem *item, bool merged)
{
  PetscCall(HalexArenaGrow(&list->arena, list->count, &list->entries));
  list->entries[list->count++] = (MapEntry){.item = item, .merged = merged};
  return PETSC_SUCCESS;
}

// By key, then written before merged, then in the order of the text.
static int compare_entries(const void *a, const void *b)
{
  const MapEntry *first = *(MapEntry *const *)a;
  const MapEntry *second = *(MapEntry *const *)b;
  const int keys = strcmp(first->item->key, second->item->key);
  if (keys)
    return keys;
  return first->merged != second->merged ? first->merged - second->merged : (int)(first - second);
}

static PetscErrorCode sort_entries(MapEntries *list)
{
  PetscCall(HalexArenaNew(&list->arena, list->count, &list->sorted));
  for (int i = 0; i < list->count; i++)
    list->sorted[i] = &list->entries[i];
  if (list->count > 1)
    qsort(list->sorted, (size_t)list->count, sizeof(MapEntry *), compare_entries);
  return PETSC_SUCCESS;
}

// `value` is that of a `<<` in `map`, and is a map or a list of them.
static PetscErrorCode add_merged(MapEntries *list, HalexItem *map, const HalexItem *value)
{
  if (value->kind == HALEX_ITEM_LIST) {
    for (int i = 0; i < value->count; i++)
      PetscCall(add_merged(list, map, value->children[i]));
    return PETSC_SUCCESS;
  }
  if (value->kind != HALEX_ITEM_MAP)
    return HalexFailAt(value->place, "'<<' merges maps, and this is not one");

  if (value->hides_merged_key)
    map->hides_merged_key = true;
  for (int i = 0; i < value->count; i++)
    PetscCall(add_entry(list, value->children[i], true));
  return PETSC_SUCCESS;
}

static PetscErrorCode resolve_keys(MapEntries *list, HalexDocument *document, HalexItem *map)
{
  bool merges = false;
  for (int i = 0; i < map->count; i++) {
    HalexItem *child = map->children[i];
    const bool is_merge = strcmp(child->key, "<<") == 0;
    PetscCall(is_merge ? add_merged(list, map, child) : add_entry(list, child, false));
    merges = merges || is_merge;
  }

  // Equal keys become neighbours, and the first of them prevails.
  PetscCall(sort_entries(list));
  for (int i = 1; i < list->count; i++) {
    MapEntry *entry = list->sorted[i];
    if (strcmp(entry->item->key, list->sorted[i - 1]->item->key) != 0)
      continue;
    if (!entry->merged)
      return HalexFailAt(entry->item->key_place, "the key '%s' is given twice", entry->item->key);
    entry->settled = true;
    map->hides_merged_key = true;
  }
  if (!merges)
    return PETSC_SUCCESS;

  map->count = 0;
  map->children = NULL;
  for (int i = 0; i < list->count; i++) {
    HalexItem *item = list->entries[i].item;
    if (!list->entries[i].settled)
      PetscCall(HalexDocumentAppend(document, map, item->key, item->key_place, item));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDocumentResolveKeys(HalexDocument *document, HalexItem *map)
{
  MapEntries list = {0};
  const PetscErrorCode status = resolve_keys(&list, document, map);
  HalexArenaFree(&list.arena);
  return status;
}

static int compare_with_key(const void *key, const void *entry)
{
  return strcmp(key, (*(MapEntry *const *)entry)->item->key);
}

static void place_entry(MapEntries *list, const HalexItem *map, MapEntry *entry, int chain);

// Place the entries that a formula, or a list of formulas, uses as values. A name before a bracket is a
// function. A malformed formula is left for the parser to refuse.
static void place_used_entries(MapEntries *list, const HalexItem *map, const HalexItem *value, int chain)
{
  for (int i = 0; i < value->count; i++)
    place_used_entries(list, map, value->children[i], chain);
  if (value->kind != HALEX_ITEM_TEXT)
    return;

  HalexLexer lexer = {.next = value->formula, .place = value->place, .where = ""};
  MapEntry **named = NULL; // by the token before this one
  while (HalexLexerAdvance(&lexer) == PETSC_SUCCESS) {
    const HalexToken *token = &lexer.token;
    if (named && strcmp(token->text, "(") != 0)
      place_entry(list, map, *named, chain);
    if (token->kind == HALEX_TOKEN_END)
      return;

    named = NULL;
    if (token->kind == HALEX_TOKEN_NAME)
      named = bsearch(token->text, list->sorted, (size_t)list->count, sizeof(MapEntry *), compare_with_key);
  }
}

// Entries that use one another in a circle are placed all the same, and the parser finds an unknown name.
static void place_entry(MapEntries *list, const HalexItem *map, MapEntry *entry, int chain)
{
  if (entry->settled || chain > LONGEST_CHAIN)
    return;

  entry->settled = true;
  place_used_entries(list, map, entry->item, chain + 1);
  map->children[list->placed++] = entry->item;
}

static PetscErrorCode order_by_use(MapEntries *list, const HalexItem *map)
{
  for (int i = 0; i < map->count; i++)
    PetscCall(add_entry(list, map->children[i], false));
  PetscCall(sort_entries(list));

  for (int i = 0; i < list->count; i++)
    place_entry(list, map, &list->entries[i], 0);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexItemOrderByUse(const HalexItem *map)
{
  if (!map || !map->hides_merged_key)
    return PETSC_SUCCESS;

  MapEntries list = {0};
  const PetscErrorCode status = order_by_use(&list, map);
  HalexArenaFree(&list.arena);
  return status;
}
