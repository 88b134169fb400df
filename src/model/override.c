// Changing a document with --set, and writing the result as YAML.
#include "model/bounds.h"
#include "model/document.h"
#include "model/text.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <yaml.h>

void HalexItemRemove(const HalexItem *item)
{
  HalexItem *parent = item->parent;
  int kept = 0;
  for (int i = 0; i < parent->count; i++)
    if (parent->children[i] != item) parent->children[kept++] = parent->children[i];
  parent->count = kept;
}

PetscErrorCode HalexItemExclude(const HalexItem *first, const HalexItem *second)
{
  if (!first || !second) return PETSC_SUCCESS;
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
  if (!*key) return HalexFailAt(place, "expected path.to.key=value, and a part of the path is empty");
  if (parent->kind == HALEX_ITEM_LIST) {
    char *end;
    const long index = strtol(key, &end, 10);
    if (*end || index < 0 || index >= parent->count)
      return HalexFailAt(place, "%s is a list of %d items, numbered from 0, so it has no item '%.60s'",
                         HalexItemPath(parent).text, parent->count, key);
    *slot = &parent->children[index];
  }
  for (int i = 0; parent->kind == HALEX_ITEM_MAP && i < parent->count; i++)
    if (strcmp(parent->children[i]->key, key) == 0) *slot = &parent->children[i];
  return PETSC_SUCCESS;
}

// A single value gives way to a map, so that boundary.u.all.value=1 replaces `all: no-flux`.
static PetscErrorCode add_key(HalexDocument *document, HalexItem *map, const char *key, HalexItem *child)
{
  if (map->kind != HALEX_ITEM_MAP) {
    map->kind = HALEX_ITEM_MAP;
    map->text = NULL;
    if (map->parent) map->place = child->place;
  }
  child->added = child->overridden = true;
  return HalexDocumentAppend(document, map, key, child->place, child);
}

static PetscErrorCode assign(HalexDocument *document, char *path, HalexPlace place, HalexItem *value)
{
  HalexItem *parent = document->root, **slot;
  for (char *key = path, *dot;; key = dot + 1) {
    dot = strchr(key, '.');
    if (dot) *dot = '\0';
    PetscCall(find_slot(parent, key, place, &slot));
    if (!slot && value->kind == HALEX_ITEM_NULL) return PETSC_SUCCESS;
    if (!slot) {
      HalexItem *child = value;
      if (dot) PetscCall(HalexDocumentNewItem(document, HALEX_ITEM_MAP, place, &child));
      PetscCall(add_key(document, parent, key, child));
      if (!dot) return PETSC_SUCCESS;
      parent = child;
    } else if (dot) parent = *slot;
    else break;
  }
  if (value->kind == HALEX_ITEM_NULL) {
    HalexItemRemove(*slot);
    return PETSC_SUCCESS;
  }
  value->parent = parent;
  value->key = (*slot)->key;
  value->key_place = (*slot)->key_place;
  value->added = (*slot)->added;
  *slot = value;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDocumentOverride(HalexDocument *document, const char *assignment)
{
  HalexArena *arena = &document->arena;
  const char *text;
  bool legacy;
  PetscCall(HalexTextDecode(arena, "--set", assignment, strlen(assignment), &text, &legacy));
  size_t shown = PetscMin(strcspn(text, "\n"), 100);
  while (((unsigned char)text[shown] & 0xC0U) == 0x80) shown--;
  HalexPlace place = {0};
  PetscCall(HalexArenaPrint(arena, &place.file, "--set %.*s%s", (int)shown, text, text[shown] ? "..." : ""));

  const char *equals = strchr(text, '=');
  if (!equals) return HalexFailAt(place, "expected path.to.key=value");
  const char *written = equals + 1 + strspn(equals + 1, " \t\n");
  if (!*written) return HalexFailAt(place, "the value is empty; to remove the key, set it to null");
  size_t length = (size_t)(equals - text);
  while (length && text[length - 1] == ' ') length--;
  char *path;
  PetscCall(HalexArenaNew(arena, length + 1, &path));
  memcpy(path, text, length);
  int depth = 1;
  for (size_t i = 0; i < length; i++) depth += path[i] == '.';
  if (depth > HALEX_MAX_YAML_DEPTH)
    return HalexFailAt(place, "keys nested more than %d deep, which is the limit", HALEX_MAX_YAML_DEPTH);

  HalexItem *value;
  PetscCall(HalexDocumentParseValue(document, place, written, depth, &value));
  return assign(document, path, place, value);
}

static bool emit_text(yaml_emitter_t *emitter, const char *text, bool plain)
{
  yaml_event_t event;
  return yaml_scalar_event_initialize(&event, NULL, NULL, (const yaml_char_t *)text, -1, plain, 1,
                                      YAML_ANY_SCALAR_STYLE) &&
         yaml_emitter_emit(emitter, &event);
}

static bool emit_item(yaml_emitter_t *emitter, const HalexItem *item)
{
  if (item->kind == HALEX_ITEM_NULL) return emit_text(emitter, "null", true);
  if (item->kind == HALEX_ITEM_TEXT)
    return emit_text(emitter, item->text,
                     *item->text && strcasecmp(item->text, "null") != 0 && !strpbrk(item->text, "~"));
  yaml_event_t event;
  const bool list = item->kind == HALEX_ITEM_LIST;
  bool good =
      list ? yaml_sequence_start_event_initialize(
                 &event, NULL, NULL, 1, item->flow ? YAML_FLOW_SEQUENCE_STYLE : YAML_BLOCK_SEQUENCE_STYLE)
           : yaml_mapping_start_event_initialize(
                 &event, NULL, NULL, 1, item->flow ? YAML_FLOW_MAPPING_STYLE : YAML_BLOCK_MAPPING_STYLE);
  good = good && yaml_emitter_emit(emitter, &event);
  for (int i = 0; good && i < item->count; i++)
    good =
        (list || emit_text(emitter, item->children[i]->key, true)) && emit_item(emitter, item->children[i]);
  good =
      good && (list ? yaml_sequence_end_event_initialize(&event) : yaml_mapping_end_event_initialize(&event));
  return good && yaml_emitter_emit(emitter, &event);
}

static bool emit_document(FILE *stream, const HalexItem *root)
{
  yaml_emitter_t emitter;
  yaml_event_t event;
  if (!yaml_emitter_initialize(&emitter)) return false;
  yaml_emitter_set_output_file(&emitter, stream);
  yaml_emitter_set_unicode(&emitter, 1);
  yaml_emitter_set_width(&emitter, -1);
  const bool good = yaml_stream_start_event_initialize(&event, YAML_UTF8_ENCODING) &&
                    yaml_emitter_emit(&emitter, &event) &&
                    yaml_document_start_event_initialize(&event, NULL, NULL, NULL, 1) &&
                    yaml_emitter_emit(&emitter, &event) && emit_item(&emitter, root) &&
                    yaml_document_end_event_initialize(&event, 1) && yaml_emitter_emit(&emitter, &event) &&
                    yaml_emitter_flush(&emitter);
  yaml_emitter_delete(&emitter);
  return good;
}

PetscErrorCode HalexDocumentWrite(HalexDocument *document, const char **text)
{
  char *buffer = NULL;
  size_t size;
  FILE *stream = open_memstream(&buffer, &size);
  bool good = stream && emit_document(stream, document->root);
  if (stream && fclose(stream) != 0) good = false;
  const PetscErrorCode status = good ? HalexArenaPrint(&document->arena, text, "%s", buffer)
                                     : HalexFail(PETSC_ERR_MEM, "out of memory while writing the problem");
  free(buffer);
  return status;
}
