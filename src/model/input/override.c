// Changing a document with --set.
#include "model/bounds.h"
#include "model/input/document.h"
#include "model/input/text.h"

#include <stdlib.h>
#include <string.h>
// How much of an assignment a message repeats.
enum { MOST_BYTES_SHOWN = 100 };

void HalexItemRemove(const HalexItem *item)
{
  HalexItem *parent = item->parent;
  int kept = 0;
  for (int i = 0; i < parent->count; i++)
    if (parent->children[i] != item)
      parent->children[kept++] = parent->children[i];
  parent->count = kept;
}

PetscErrorCode HalexItemExclude(const HalexItem *first, const HalexItem *second)
{
  if (!first || !second)
    return PETSC_SUCCESS;
  if (first->overridden == second->overridden)
    return HalexFailAt(second->key_place, "%s does not apply together with '%s'; remove one of them",
                       HalexItemPath(second).text, first->key);
  HalexItemRemove(first->overridden ? second : first);
  return PETSC_SUCCESS;
}

// Where the child of a map or a list is held, or NULL if a map has none under this key.
static PetscErrorCode find_slot(HalexItem *parent, const char *key, HalexPlace place, HalexItem ***slot)
{
  *slot = NULL;
  if (!*key)
    return HalexFailAt(place, "expected path.to.key=value, and a part of the path is empty");

  if (parent->kind == HALEX_ITEM_LIST) {
    char *end;
    const long index = strtol(key, &end, 10);
    if (*end || index < 0 || index >= parent->count)
      return HalexFailAt(place, "%s is a list of %d items, numbered from 0, so it has no item '%.60s'",
                         HalexItemPath(parent).text, parent->count, key);
    *slot = &parent->children[index];
  }

  for (int i = 0; parent->kind == HALEX_ITEM_MAP && i < parent->count; i++)
    if (strcmp(parent->children[i]->key, key) == 0)
      *slot = &parent->children[i];
  return PETSC_SUCCESS;
}

// A single value gives way to a map, so that boundary.u.all.value=1 replaces `all: no-flux`.
static PetscErrorCode add_key(HalexDocument *document, HalexItem *map, const char *key, HalexItem *child)
{
  if (map->kind != HALEX_ITEM_MAP) {
    map->kind = HALEX_ITEM_MAP;
    map->text = NULL;
    if (map->parent)
      map->place = child->place;
  }
  child->added = true;
  child->overridden = true;
  return HalexDocumentAppend(document, map, key, child->place, child);
}

// Put a value in the place of the child in a slot. A null value removes the child.
static void replace_child(HalexItem **slot, HalexItem *value)
{
  const HalexItem *old = *slot;
  if (value->kind == HALEX_ITEM_NULL) {
    HalexItemRemove(old);
    return;
  }

  value->parent = old->parent;
  value->key = old->key;
  value->key_place = old->key_place;
  value->added = old->added;
  *slot = value;
}

// Set the item at a dotted path below `parent`, and create the maps that lead to it. The path is cut up in
// place.
static PetscErrorCode assign(HalexDocument *document, HalexItem *parent, char *path, HalexPlace place,
                             HalexItem *value)
{
  char *dot = strchr(path, '.');
  if (dot)
    *dot = '\0';
  const char *key = path;

  HalexItem **slot;
  PetscCall(find_slot(parent, key, place, &slot));
  if (slot && dot)
    return assign(document, *slot, dot + 1, place, value);
  if (slot) {
    replace_child(slot, value);
    return PETSC_SUCCESS;
  }

  // The key is missing, so there is nothing for a null value to remove.
  if (value->kind == HALEX_ITEM_NULL)
    return PETSC_SUCCESS;
  if (!dot)
    return add_key(document, parent, key, value);

  HalexItem *map;
  PetscCall(HalexDocumentNewItem(document, HALEX_ITEM_MAP, place, &map));
  PetscCall(add_key(document, parent, key, map));
  return assign(document, map, dot + 1, place, value);
}

PetscErrorCode HalexDocumentOverride(HalexDocument *document, const char *assignment)
{
  HalexArena *arena = &document->arena;
  const char *text;
  bool legacy;
  PetscCall(HalexTextDecode(arena, "--set", assignment, strlen(assignment), &text, &legacy));
  // Messages name the assignment in place of a file, cut at a whole character.
  size_t shown = PetscMin(strcspn(text, "\n"), MOST_BYTES_SHOWN);
  while (HalexTextIsContinuation((unsigned char)text[shown]))
    shown--;
  HalexPlace place = {0};
  PetscCall(HalexArenaPrint(arena, &place.file, "--set %.*s%s", (int)shown, text, text[shown] ? "..." : ""));

  const char *equals = strchr(text, '=');
  if (!equals)
    return HalexFailAt(place, "expected path.to.key=value");
  const char *written = equals + 1 + strspn(equals + 1, " \t\n");
  if (!*written)
    return HalexFailAt(place, "the value is empty; to remove the key, set it to null");

  size_t length = (size_t)(equals - text);
  while (length && text[length - 1] == ' ')
    length--;
  char *path;
  PetscCall(HalexArenaNew(arena, length + 1, &path));
  memcpy(path, text, length);

  int depth = 1;
  for (size_t i = 0; i < length; i++)
    depth += path[i] == '.';
  if (depth > HALEX_MAX_YAML_DEPTH)
    return HalexFailAt(place, "keys nested more than %d deep, which is the limit", HALEX_MAX_YAML_DEPTH);

  HalexItem *value;
  PetscCall(HalexDocumentParseValue(document, place, written, depth, &value));
  return assign(document, document->root, path, place, value);
}
