// Parsing YAML into a document. The tree is built from libyaml's events, since its own loader accepts
// repeated keys, cyclic aliases and any depth, and ignores all documents but the first.
#include "model/input/document.h"

#include "model/bounds.h"
#include "model/input/merge.h"
#include "model/input/text.h"

#include <ctype.h>
#include <string.h>
#include <yaml.h>

typedef struct {
  const char *name;
  const HalexItem *item;
} YamlAnchor;

typedef struct {
  HalexDocument *document;
  HalexPlace origin;
  const char *line_start; // of line number `line`, counted from 0, which only moves forward
  size_t line;
  const char *located; // the text last asked for, at number `column` of that line
  size_t column;
  bool overriding; // every place is the origin
  yaml_parser_t yaml;
  yaml_event_t event;
  int anchor_count;
  YamlAnchor *anchors;
} YamlParser;

PetscErrorCode HalexDocumentNewItem(HalexDocument *document, HalexItemKind kind, HalexPlace place,
                                    HalexItem **item)
{
  PetscCall(HalexArenaNew(&document->arena, 1, item));
  **item = (HalexItem){.kind = kind, .place = place, .key_place = place};
  document->item_count++;
  if (document->item_count > HALEX_MAX_ITEMS)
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

static HalexPlace place_of(const YamlParser *parser, yaml_mark_t mark)
{
  if (parser->overriding)
    return parser->origin;
  return (HalexPlace){parser->origin.file, (int)mark.line + 1, (int)mark.column + 1};
}

// The text at a line and a column, both counted from 0. libyaml counts columns in characters, not bytes.
static const char *locate(YamlParser *parser, size_t line, size_t column)
{
  while (parser->line < line) {
    const char *end = strchr(parser->line_start, '\n');
    if (!end)
      break;
    parser->line_start = end + 1;
    parser->line++;
    parser->located = NULL;
  }

  // Going on from the last place keeps the cost of a very long line linear.
  if (!parser->located || column < parser->column) {
    parser->located = parser->line_start;
    parser->column = 0;
  }
  for (; parser->column < column && *parser->located; parser->column++) {
    parser->located++;
    while (HalexTextIsContinuation((unsigned char)*parser->located))
      parser->located++;
  }
  return parser->located;
}

static bool is_before(yaml_mark_t mark, yaml_mark_t other)
{
  return mark.line < other.line || (mark.line == other.line && mark.column < other.column);
}

// The bytes of the anchor, tag, comment or blank at the start of a text, or 0 if it starts with none.
static size_t preamble_length(const char *text)
{
  size_t length = 1;
  switch (*text) {
  case '&':
    while (isalnum((unsigned char)text[length]) || text[length] == '_' || text[length] == '-')
      length++;
    return length;
  case '!':
    return strcspn(text, text[1] == '<' ? " \t\n" : " \t\n,");
  case '#':
    return strcspn(text, "\n");
  default:
    return isspace((unsigned char)*text) ? 1 : 0;
  }
}

// Where the current scalar, list or map itself starts. libyaml's mark is at its anchor or its tag, which
// blanks, comments and line breaks may follow.
static yaml_mark_t content_mark(YamlParser *parser)
{
  // The events of all three begin with an anchor and a tag.
  const yaml_event_t *event = &parser->event;
  yaml_mark_t mark = event->start_mark;
  if (!event->data.scalar.anchor && !event->data.scalar.tag)
    return mark;

  const char *text = locate(parser, mark.line, mark.column);
  while (is_before(mark, event->end_mark)) {
    const char *end = text + preamble_length(text);
    if (end == text)
      break;
    for (; text < end; text++) {
      if (*text == '\n') {
        mark.line++;
        mark.column = 0;
      } else if (!HalexTextIsContinuation((unsigned char)*text)) {
        mark.column++;
      }
    }
  }
  return mark;
}

// The likely cause of a syntax error, as the end of its message, or "".
static const char *advice_for(YamlParser *parser)
{
  const char *line = locate(parser, parser->yaml.problem_mark.line, 0);
  const char *problem = parser->yaml.problem;
  const size_t length = strcspn(line, "\n");
  const char *bracket = memchr(line, ']', length);

  if (line[strspn(line, " ")] == '\t')
    return "; indent with spaces, not tabs";
  if (strstr(problem, "sequence entries"))
    return "; put a formula that starts with '- ' in quotes";
  if (strstr(problem, "mapping values"))
    return "; check the indentation, and put text that holds ': ' in quotes";

  const bool operator_after_bracket = bracket && strcspn(bracket, "*/+-)") < strcspn(bracket, "\n#");
  if (operator_after_bracket)
    return "; put a formula that holds brackets in quotes";
  return strstr(problem, "expected key") ? "; check the indentation" : "";
}

static PetscErrorCode next_event(YamlParser *parser)
{
  const yaml_parser_t *yaml = &parser->yaml;
  yaml_event_delete(&parser->event);
  if (yaml_parser_parse(&parser->yaml, &parser->event))
    return PETSC_SUCCESS;
  if (!yaml->problem)
    return HalexFail(PETSC_ERR_MEM, "out of memory while reading %s", parser->origin.file);

  char context[128] = "";
  if (yaml->context && !parser->overriding && yaml->context_mark.line != yaml->problem_mark.line)
    snprintf(context, sizeof context, " %s from line %zu", yaml->context, yaml->context_mark.line + 1);
  return HalexFailAt(place_of(parser, yaml->problem_mark), "not valid YAML: %s%s%s", yaml->problem, context,
                     advice_for(parser));
}

static PetscErrorCode check_depth(HalexPlace place, int depth)
{
  if (depth <= HALEX_MAX_YAML_DEPTH)
    return PETSC_SUCCESS;
  return HalexFailAt(place, "lists and maps nested more than %d deep, which is the limit",
                     HALEX_MAX_YAML_DEPTH);
}

// A deep copy, for an alias. It counts towards the limits, so nested aliases cannot fill the memory.
static PetscErrorCode copy_item(HalexDocument *document, const HalexItem *item, int depth, HalexItem **copy)
{
  PetscCall(check_depth(item->place, depth));
  PetscCall(HalexDocumentNewItem(document, item->kind, item->place, copy));
  (*copy)->text = item->text;
  (*copy)->formula = item->formula;
  (*copy)->flow = item->flow;
  (*copy)->overridden = item->overridden;
  (*copy)->hides_merged_key = item->hides_merged_key;

  if (item->text)
    document->text_bytes += strlen(item->formula);
  if (document->text_bytes > HALEX_MAX_PROBLEM_BYTES)
    return HalexFailAt(item->place, "aliases repeat more than %d MiB, which is the limit",
                       HALEX_MAX_PROBLEM_BYTES >> 20);

  for (int i = 0; i < item->count; i++) {
    const HalexItem *child = item->children[i];
    HalexItem *child_copy;
    PetscCall(copy_item(document, child, depth + 1, &child_copy));
    PetscCall(HalexDocumentAppend(document, *copy, child->key, child->key_place, child_copy));
  }
  return PETSC_SUCCESS;
}

// An anchor is known only once its item is complete, so no cycle can form.
static PetscErrorCode read_alias(YamlParser *parser, int depth, HalexItem **item)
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
  for (; *text; text++)
    open += (*text == '(') - (*text == ')');
  return open > 0;
}

// YAML folds lines and strips their indentation, which would shift the places in a formula's messages.
static PetscErrorCode keep_line_breaks(YamlParser *parser, yaml_mark_t first, bool block, HalexItem *item)
{
  const yaml_mark_t last = parser->event.end_mark;
  if (first.line == last.line || !*item->text)
    return PETSC_SUCCESS;

  // The text of a block starts on the line after its | or >.
  if (block)
    item->place = (HalexPlace){item->place.file, item->place.line + 1, 1};
  const char *start = block ? locate(parser, first.line + 1, 0) : locate(parser, first.line, first.column);
  const int length = (int)(locate(parser, last.line, last.column) - start);
  return HalexArenaPrint(&parser->document->arena, &item->formula, "%.*s", PetscMax(length, 0), start);
}

static bool spells_null(const char *text)
{
  return !*text || !strcmp(text, "~") || !strcmp(text, "null") || !strcmp(text, "Null") ||
         !strcmp(text, "NULL");
}

// `start` is the content_mark of the scalar.
static PetscErrorCode read_scalar(YamlParser *parser, yaml_mark_t start, bool in_flow, HalexItem *item)
{
  const char *text = (const char *)parser->event.data.scalar.value;
  const yaml_scalar_style_t style = parser->event.data.scalar.style;
  const bool plain = style == YAML_PLAIN_SCALAR_STYLE;
  const bool quoted = style == YAML_SINGLE_QUOTED_SCALAR_STYLE || style == YAML_DOUBLE_QUOTED_SCALAR_STYLE;

  if (strlen(text) != parser->event.data.scalar.length)
    return HalexFailAt(item->place, "text may not hold a null character");
  if (plain && in_flow && leaves_parenthesis_open(text))
    return HalexFailAt(item->place,
                       "'%.60s' leaves a parenthesis open; inside [] or {} a comma ends the value, so put a "
                       "formula that holds one in quotes",
                       text);

  if (quoted)
    item->place.column++;
  item->kind = plain && spells_null(text) ? HALEX_ITEM_NULL : HALEX_ITEM_TEXT;
  PetscCall(HalexArenaPrint(&parser->document->arena, &item->text, "%s", text));
  item->formula = item->text;

  if (quoted || parser->overriding)
    return PETSC_SUCCESS;
  return keep_line_breaks(parser, start, !plain, item);
}

static PetscErrorCode read_item(YamlParser *parser, int depth, bool in_flow, HalexItem **item);

static PetscErrorCode read_list(YamlParser *parser, int depth, HalexItem *list)
{
  list->kind = HALEX_ITEM_LIST;
  list->flow = parser->event.data.sequence_start.style == YAML_FLOW_SEQUENCE_STYLE;
  for (;;) {
    PetscCall(next_event(parser));
    if (parser->event.type == YAML_SEQUENCE_END_EVENT)
      return PETSC_SUCCESS;
    HalexItem *child;
    PetscCall(read_item(parser, depth + 1, list->flow, &child));
    PetscCall(HalexDocumentAppend(parser->document, list, NULL, child->place, child));
  }
}

static PetscErrorCode read_map(YamlParser *parser, int depth, HalexItem *map)
{
  map->kind = HALEX_ITEM_MAP;
  map->flow = parser->event.data.mapping_start.style == YAML_FLOW_MAPPING_STYLE;
  for (;;) {
    PetscCall(next_event(parser));
    if (parser->event.type == YAML_MAPPING_END_EVENT)
      return HalexDocumentResolveKeys(parser->document, map);

    if (parser->event.type != YAML_SCALAR_EVENT)
      return HalexFailAt(place_of(parser, parser->event.start_mark), "a key must be a plain name");
    const yaml_mark_t start = content_mark(parser);
    HalexItem key = {.place = place_of(parser, start)};
    PetscCall(read_scalar(parser, start, false, &key));

    HalexItem *child;
    PetscCall(next_event(parser));
    PetscCall(read_item(parser, depth + 1, map->flow, &child));
    PetscCall(HalexDocumentAppend(parser->document, map, key.text, key.place, child));
  }
}

// The item that starts at the current event. On return the current event is its last.
static PetscErrorCode read_item(YamlParser *parser, int depth, bool in_flow, HalexItem **item)
{
  HalexArena *arena = &parser->document->arena;
  const yaml_event_t *event = &parser->event;
  const HalexPlace place = place_of(parser, event->start_mark);
  PetscCall(check_depth(place, depth));
  if (event->type == YAML_ALIAS_EVENT)
    return read_alias(parser, depth, item);

  // Scalars, lists and maps all begin with an anchor and a tag.
  static const char standard_tag[] = "tag:yaml.org,2002:";
  const char *tag = (const char *)event->data.scalar.tag;
  const char *anchor = (const char *)event->data.scalar.anchor;
  if (tag && strncmp(tag, standard_tag, strlen(standard_tag)) != 0)
    return HalexFailAt(place, "'%.60s' is a YAML tag, which has no meaning here; in a formula write 'not'",
                       tag);

  if (anchor) // the next event frees libyaml's copy
    PetscCall(HalexArenaPrint(arena, &anchor, "%s", anchor));
  const yaml_mark_t start = content_mark(parser);
  PetscCall(HalexDocumentNewItem(parser->document, HALEX_ITEM_NULL, place_of(parser, start), item));
  (*item)->overridden = parser->overriding;
  if (event->type == YAML_SCALAR_EVENT)
    PetscCall(read_scalar(parser, start, in_flow, *item));
  else if (event->type == YAML_SEQUENCE_START_EVENT)
    PetscCall(read_list(parser, depth, *item));
  else
    PetscCall(read_map(parser, depth, *item));

  if (!anchor)
    return PETSC_SUCCESS;
  if (parser->anchor_count == HALEX_MAX_ANCHORS)
    return HalexFailAt(place, "more than %d anchors, which is the limit", HALEX_MAX_ANCHORS);

  PetscCall(HalexArenaGrow(arena, parser->anchor_count, &parser->anchors));
  parser->anchors[parser->anchor_count++] = (YamlAnchor){anchor, *item};
  return PETSC_SUCCESS;
}

// The one document of the stream that is not empty, or else an empty item.
static PetscErrorCode read_stream(YamlParser *parser, int depth, HalexItem **root)
{
  *root = NULL;
  PetscCall(next_event(parser)); // the start of the stream

  for (;;) {
    PetscCall(next_event(parser)); // the start of a document, or the end of the stream
    if (parser->event.type == YAML_STREAM_END_EVENT)
      break;

    const HalexPlace start = place_of(parser, parser->event.start_mark);
    HalexItem *item;
    PetscCall(next_event(parser));
    PetscCall(read_item(parser, depth, false, &item));
    PetscCall(next_event(parser)); // the end of the document

    if (item->kind == HALEX_ITEM_NULL)
      continue;
    if (*root)
      return HalexFailAt(start, "a second YAML document starts here; a file holds one problem");
    *root = item;
  }

  if (*root)
    return PETSC_SUCCESS;
  return HalexDocumentNewItem(parser->document, HALEX_ITEM_NULL, parser->origin, root);
}

static PetscErrorCode parse(YamlParser parser, int depth, HalexItem **root)
{
  if (!yaml_parser_initialize(&parser.yaml))
    return HalexFail(PETSC_ERR_MEM, "out of memory");
  yaml_parser_set_input_string(&parser.yaml, (const unsigned char *)parser.line_start,
                               strlen(parser.line_start));
  const PetscErrorCode status = read_stream(&parser, depth, root);
  yaml_event_delete(&parser.event);
  yaml_parser_delete(&parser.yaml);
  return status;
}

PetscErrorCode HalexDocumentParse(HalexDocument *document, const char *path, const char *text)
{
  const HalexPlace whole_file = {.file = path};
  const YamlParser parser = {.document = document, .line_start = text, .origin = whole_file};
  PetscCall(parse(parser, 0, &document->root));

  document->root->place = whole_file;
  document->root->key_place = whole_file;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDocumentParseValue(HalexDocument *document, HalexPlace place, const char *text, int depth,
                                       HalexItem **value)
{
  const YamlParser parser = {.document = document, .line_start = text, .origin = place, .overriding = true};
  return parse(parser, depth, value);
}
