// The tree is built from libyaml's events, since its own loader accepts repeated keys, cyclic aliases and
// any depth, and ignores all documents but the first.
#include "model/document.h"

#include "model/bounds.h"

#include <stdlib.h>
#include <string.h>
#include <yaml.h>

typedef struct {
  const char *name;
  const HalexItem *item;
} Anchor;

typedef struct {
  HalexDocument *document;
  HalexPlace origin;
  const char *line_start; // of line number `line`, counted from 0, which only moves forward
  size_t line;
  bool overriding; // every place is the origin
  yaml_parser_t yaml;
  yaml_event_t event;
  int anchor_count;
  Anchor *anchors;
} Parser;

PetscErrorCode HalexDocumentNewItem(HalexDocument *document, HalexItemKind kind, HalexPlace place,
                                    HalexItem **item)
{
  PetscCall(HalexArenaNew(&document->arena, 1, item));
  **item = (HalexItem){.kind = kind, .place = place, .key_place = place};
  if (++document->item_count > HALEX_MAX_ITEMS)
    return HalexFailAt(place, "more than %d keys and list entries, which is the limit", HALEX_MAX_ITEMS);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDocumentAppend(HalexDocument *document, HalexItem *parent, const char *key,
                                   HalexPlace key_place, HalexItem *child)
{
  if (key && strlen(key) > HALEX_MAX_KEY_BYTES)
    return HalexFailAt(key_place, "a key longer than %d bytes, which is the limit", HALEX_MAX_KEY_BYTES);
  PetscCall(HalexArenaGrow(&document->arena, parent->count, &parent->children));
  parent->children[parent->count++] = child;
  child->parent = parent;
  child->key = key;
  child->key_place = key_place;
  return PETSC_SUCCESS;
}

static HalexPlace place_of(const Parser *parser, yaml_mark_t mark)
{
  if (parser->overriding) return parser->origin;
  return (HalexPlace){parser->origin.file, (int)mark.line + 1, (int)mark.column + 1};
}

// libyaml counts columns in characters.
static const char *locate(Parser *parser, size_t line, size_t column)
{
  for (const char *end; parser->line < line && (end = strchr(parser->line_start, '\n')); parser->line++)
    parser->line_start = end + 1;
  const char *at = parser->line_start;
  for (; column > 0 && *at; column--) do
      at++;
    while (((unsigned char)*at & 0xC0U) == 0x80);
  return at;
}

static const char *advice_for(Parser *parser)
{
  const char *line = locate(parser, parser->yaml.problem_mark.line, 0), *problem = parser->yaml.problem;
  const size_t length = strcspn(line, "\n");
  const char *bracket = memchr(line, ']', length);
  if (line[strspn(line, " ")] == '\t') return "; indent with spaces, not tabs";
  if (strstr(problem, "sequence entries")) return "; put a formula that starts with '- ' in quotes";
  if (strstr(problem, "mapping values"))
    return "; check the indentation, and put text that holds ': ' in quotes";
  if (bracket && strcspn(bracket, "*/+-)") < strcspn(bracket, "\n#"))
    return "; put a formula that holds brackets in quotes";
  return strstr(problem, "expected key") ? "; check the indentation" : "";
}

static PetscErrorCode advance(Parser *parser)
{
  const yaml_parser_t *yaml = &parser->yaml;
  yaml_event_delete(&parser->event);
  if (yaml_parser_parse(&parser->yaml, &parser->event)) return PETSC_SUCCESS;
  if (!yaml->problem) return HalexFail(PETSC_ERR_MEM, "out of memory while reading %s", parser->origin.file);
  char context[128] = "";
  if (yaml->context && !parser->overriding && yaml->context_mark.line != yaml->problem_mark.line)
    snprintf(context, sizeof context, " %s from line %zu", yaml->context, yaml->context_mark.line + 1);
  return HalexFailAt(place_of(parser, yaml->problem_mark), "not valid YAML: %s%s%s", yaml->problem, context,
                     advice_for(parser));
}

static PetscErrorCode check_depth(HalexPlace place, int depth)
{
  if (depth <= HALEX_MAX_YAML_DEPTH) return PETSC_SUCCESS;
  return HalexFailAt(place, "lists and maps nested more than %d deep, which is the limit",
                     HALEX_MAX_YAML_DEPTH);
}

static PetscErrorCode copy_item(HalexDocument *document, const HalexItem *item, int depth, HalexItem **copy)
{
  PetscCall(check_depth(item->place, depth));
  PetscCall(HalexDocumentNewItem(document, item->kind, item->place, copy));
  (*copy)->text = item->text;
  (*copy)->formula = item->formula;
  (*copy)->flow = item->flow;
  (*copy)->overridden = item->overridden;
  if (item->text) document->text_bytes += strlen(item->formula);
  if (document->text_bytes > HALEX_MAX_PROBLEM_BYTES)
    return HalexFailAt(item->place, "aliases repeat more than %d MiB, which is the limit",
                       HALEX_MAX_PROBLEM_BYTES >> 20);
  for (int i = 0; i < item->count; i++) {
    const HalexItem *child = item->children[i];
    HalexItem *twin;
    PetscCall(copy_item(document, child, depth + 1, &twin));
    PetscCall(HalexDocumentAppend(document, *copy, child->key, child->key_place, twin));
  }
  return PETSC_SUCCESS;
}

// An anchor is known only once its item is complete, so no cycle can form.
static PetscErrorCode read_alias(Parser *parser, int depth, HalexItem **item)
{
  const char *name = (const char *)parser->event.data.alias.anchor;
  for (int i = parser->anchor_count - 1; i >= 0; i--)
    if (strcmp(parser->anchors[i].name, name) == 0)
      return copy_item(parser->document, parser->anchors[i].item, depth, item);
  return HalexFailAt(place_of(parser, parser->event.start_mark),
                     "'*%.60s' is a YAML alias, and no finished item before it has that anchor", name);
}

static bool leaves_parenthesis_open(const char *text)
{
  int open = 0;
  for (; *text; text++) open += (*text == '(') - (*text == ')');
  return open > 0;
}

// YAML folds lines and strips their indentation, which would shift the places in a formula's messages.
static PetscErrorCode keep_line_breaks(Parser *parser, bool block, HalexItem *item)
{
  const yaml_mark_t first = parser->event.start_mark, last = parser->event.end_mark;
  if (first.line == last.line || !*item->text) return PETSC_SUCCESS;
  if (block) item->place = (HalexPlace){item->place.file, item->place.line + 1, 1};
  const char *start = locate(parser, first.line + block, block ? 0 : first.column);
  const int length = (int)(locate(parser, last.line, last.column) - start);
  return HalexArenaPrint(&parser->document->arena, &item->formula, "%.*s", PetscMax(length, 0), start);
}

static PetscErrorCode read_scalar(Parser *parser, bool in_flow, HalexItem *item)
{
  const char *text = (const char *)parser->event.data.scalar.value;
  const yaml_scalar_style_t style = parser->event.data.scalar.style;
  const bool plain = style == YAML_PLAIN_SCALAR_STYLE;
  if (strlen(text) != parser->event.data.scalar.length)
    return HalexFailAt(item->place, "text may not hold a null character");
  if (plain && in_flow && leaves_parenthesis_open(text))
    return HalexFailAt(item->place,
                       "'%.60s' leaves a parenthesis open; inside [] or {} a comma ends the value, so put a "
                       "formula that holds one in quotes",
                       text);
  const bool quoted = style == YAML_SINGLE_QUOTED_SCALAR_STYLE || style == YAML_DOUBLE_QUOTED_SCALAR_STYLE;
  item->place.column += quoted;
  const bool null = plain && (!*text || !strcmp(text, "~") || !strcmp(text, "null") ||
                              !strcmp(text, "Null") || !strcmp(text, "NULL"));
  item->kind = null ? HALEX_ITEM_NULL : HALEX_ITEM_TEXT;
  PetscCall(HalexArenaPrint(&parser->document->arena, &item->text, "%s", text));
  item->formula = item->text;
  return quoted || parser->overriding ? PETSC_SUCCESS : keep_line_breaks(parser, !plain, item);
}

typedef struct {
  HalexItem *item;
  int order; // written keys come before merged ones
} Entry;

static int compare_entries(const void *a, const void *b)
{
  const Entry *first = a, *second = b;
  const int keys = strcmp(first->item->key, second->item->key);
  return keys ? keys : first->order - second->order;
}

// Refuse a key written twice, and drop a merged one (marked `added`) that an earlier or written one hides.
static PetscErrorCode settle_keys(HalexItem *map)
{
  if (map->count == 0) return PETSC_SUCCESS;
  HalexArena scratch = {0};
  Entry *entries;
  PetscCall(HalexArenaNew(&scratch, map->count, &entries));
  for (int i = 0; i < map->count; i++)
    entries[i] = (Entry){map->children[i], i + (map->children[i]->added ? map->count : 0)};
  qsort(entries, (size_t)map->count, sizeof *entries, compare_entries);
  PetscErrorCode status = PETSC_SUCCESS;
  for (int i = 1; i < map->count && !status; i++) {
    HalexItem *item = entries[i].item;
    if (strcmp(item->key, entries[i - 1].item->key) != 0) continue;
    if (item->added) item->parent = NULL;
    else status = HalexFailAt(item->key_place, "the key '%s' is given twice", item->key);
  }
  HalexArenaFree(&scratch);
  int kept = 0;
  for (int i = 0; i < map->count; i++) {
    map->children[i]->added = false;
    if (map->children[i]->parent) map->children[kept++] = map->children[i];
  }
  map->count = kept;
  return status;
}

// The merge key: `<<: *anchor` or `<<: [*first, *second]`.
static PetscErrorCode merge(HalexDocument *document, HalexItem *map, const HalexItem *source)
{
  if (source->kind != HALEX_ITEM_MAP && source->kind != HALEX_ITEM_LIST)
    return HalexFailAt(source->place, "'<<' merges maps, and this is not one");
  for (int i = 0; i < source->count; i++) {
    HalexItem *child = source->children[i];
    child->added = true;
    if (source->kind == HALEX_ITEM_LIST) PetscCall(merge(document, map, child));
    else PetscCall(HalexDocumentAppend(document, map, child->key, child->key_place, child));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_item(Parser *parser, int depth, bool in_flow, HalexItem **item);

static PetscErrorCode read_list(Parser *parser, int depth, HalexItem *list)
{
  list->kind = HALEX_ITEM_LIST;
  list->flow = parser->event.data.sequence_start.style == YAML_FLOW_SEQUENCE_STYLE;
  for (;;) {
    PetscCall(advance(parser));
    if (parser->event.type == YAML_SEQUENCE_END_EVENT) return PETSC_SUCCESS;
    HalexItem *child;
    PetscCall(read_item(parser, depth + 1, list->flow, &child));
    PetscCall(HalexDocumentAppend(parser->document, list, NULL, child->place, child));
  }
}

static PetscErrorCode read_map(Parser *parser, int depth, HalexItem *map)
{
  map->kind = HALEX_ITEM_MAP;
  map->flow = parser->event.data.mapping_start.style == YAML_FLOW_MAPPING_STYLE;
  for (;;) {
    PetscCall(advance(parser));
    if (parser->event.type == YAML_MAPPING_END_EVENT) return settle_keys(map);
    HalexItem key = {.place = place_of(parser, parser->event.start_mark)}, *child;
    if (parser->event.type != YAML_SCALAR_EVENT) return HalexFailAt(key.place, "a key must be a plain name");
    PetscCall(read_scalar(parser, false, &key));
    PetscCall(advance(parser));
    PetscCall(read_item(parser, depth + 1, map->flow, &child));
    if (strcmp(key.text, "<<") == 0) PetscCall(merge(parser->document, map, child));
    else PetscCall(HalexDocumentAppend(parser->document, map, key.text, key.place, child));
  }
}

// The item that starts at the current event. On return the current event is its last.
static PetscErrorCode read_item(Parser *parser, int depth, bool in_flow, HalexItem **item)
{
  HalexArena *arena = &parser->document->arena;
  const yaml_event_t *event = &parser->event;
  const HalexPlace place = place_of(parser, event->start_mark);
  PetscCall(check_depth(place, depth));
  if (event->type == YAML_ALIAS_EVENT) return read_alias(parser, depth, item);
  // Scalars, lists and maps all begin with an anchor and a tag.
  const char *tag = (const char *)event->data.scalar.tag, *anchor = (const char *)event->data.scalar.anchor;
  if (tag && strncmp(tag, "tag:yaml.org,2002:", strlen("tag:yaml.org,2002:")) != 0)
    return HalexFailAt(place, "'%.60s' is a YAML tag, which has no meaning here; in a formula write 'not'",
                       tag);
  if (anchor) PetscCall(HalexArenaPrint(arena, &anchor, "%s", anchor));
  PetscCall(HalexDocumentNewItem(parser->document, HALEX_ITEM_NULL, place, item));
  (*item)->overridden = parser->overriding;
  if (event->type == YAML_SCALAR_EVENT) PetscCall(read_scalar(parser, in_flow, *item));
  else if (event->type == YAML_SEQUENCE_START_EVENT) PetscCall(read_list(parser, depth, *item));
  else PetscCall(read_map(parser, depth, *item));
  if (!anchor) return PETSC_SUCCESS;
  if (parser->anchor_count == HALEX_MAX_ANCHORS)
    return HalexFailAt(place, "more than %d anchors, which is the limit", HALEX_MAX_ANCHORS);
  PetscCall(HalexArenaGrow(arena, parser->anchor_count, &parser->anchors));
  parser->anchors[parser->anchor_count++] = (Anchor){anchor, *item};
  return PETSC_SUCCESS;
}

static PetscErrorCode read_stream(Parser *parser, int depth, HalexItem **root)
{
  *root = NULL;
  PetscCall(advance(parser));
  for (;;) {
    PetscCall(advance(parser));
    if (parser->event.type == YAML_STREAM_END_EVENT) break;
    const HalexPlace start = place_of(parser, parser->event.start_mark);
    HalexItem *item;
    PetscCall(advance(parser));
    PetscCall(read_item(parser, depth, false, &item));
    PetscCall(advance(parser));
    if (item->kind == HALEX_ITEM_NULL) continue;
    if (*root) return HalexFailAt(start, "a second YAML document starts here; a file holds one problem");
    *root = item;
  }
  return *root ? PETSC_SUCCESS
               : HalexDocumentNewItem(parser->document, HALEX_ITEM_NULL, parser->origin, root);
}

static PetscErrorCode parse(Parser parser, int depth, HalexItem **root)
{
  if (!yaml_parser_initialize(&parser.yaml)) return HalexFail(PETSC_ERR_MEM, "out of memory");
  yaml_parser_set_input_string(&parser.yaml, (const unsigned char *)parser.line_start,
                               strlen(parser.line_start));
  const PetscErrorCode status = read_stream(&parser, depth, root);
  yaml_event_delete(&parser.event);
  yaml_parser_delete(&parser.yaml);
  return status;
}

PetscErrorCode HalexDocumentParse(HalexDocument *document, const char *path, const char *text)
{
  PetscCall(
      parse((Parser){.document = document, .line_start = text, .origin = {path, 0, 0}}, 0, &document->root));
  document->root->place = document->root->key_place = (HalexPlace){path, 0, 0};
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDocumentParseValue(HalexDocument *document, HalexPlace place, const char *text, int depth,
                                       HalexItem **value)
{
  return parse((Parser){.document = document, .line_start = text, .origin = place, .overriding = true}, depth,
               value);
}
