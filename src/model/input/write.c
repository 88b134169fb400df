// Writing a document as YAML. Each emit_ function returns whether libyaml succeeded.
#include "model/input/document.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <yaml.h>

static bool emit_text(yaml_emitter_t *emitter, const char *text, bool plain)
{
  yaml_event_t event;
  return yaml_scalar_event_initialize(&event, NULL, NULL, (const yaml_char_t *)text, -1, plain, 1,
                                      YAML_ANY_SCALAR_STYLE) &&
         yaml_emitter_emit(emitter, &event);
}

static bool emit_item(yaml_emitter_t *emitter, const HalexItem *item);

static bool emit_list(yaml_emitter_t *emitter, const HalexItem *list)
{
  const yaml_sequence_style_t style = list->flow ? YAML_FLOW_SEQUENCE_STYLE : YAML_BLOCK_SEQUENCE_STYLE;
  yaml_event_t event;
  if (!yaml_sequence_start_event_initialize(&event, NULL, NULL, 1, style) ||
      !yaml_emitter_emit(emitter, &event))
    return false;
  for (int i = 0; i < list->count; i++)
    if (!emit_item(emitter, list->children[i]))
      return false;
  return yaml_sequence_end_event_initialize(&event) && yaml_emitter_emit(emitter, &event);
}

static bool emit_map(yaml_emitter_t *emitter, const HalexItem *map)
{
  const yaml_mapping_style_t style = map->flow ? YAML_FLOW_MAPPING_STYLE : YAML_BLOCK_MAPPING_STYLE;
  yaml_event_t event;
  if (!yaml_mapping_start_event_initialize(&event, NULL, NULL, 1, style) ||
      !yaml_emitter_emit(emitter, &event))
    return false;
  for (int i = 0; i < map->count; i++)
    if (!emit_text(emitter, map->children[i]->key, true) || !emit_item(emitter, map->children[i]))
      return false;
  return yaml_mapping_end_event_initialize(&event) && yaml_emitter_emit(emitter, &event);
}

static bool emit_item(yaml_emitter_t *emitter, const HalexItem *item)
{
  if (item->kind == HALEX_ITEM_LIST)
    return emit_list(emitter, item);
  if (item->kind == HALEX_ITEM_MAP)
    return emit_map(emitter, item);
  if (item->kind == HALEX_ITEM_NULL)
    return emit_text(emitter, "null", true);

  // Text that could be read back as null needs quotes.
  const bool like_null = !*item->text || strcasecmp(item->text, "null") == 0 || strchr(item->text, '~');
  return emit_text(emitter, item->text, !like_null);
}

static bool emit_document(FILE *stream, const HalexItem *root)
{
  yaml_emitter_t emitter;
  yaml_event_t event;
  if (!yaml_emitter_initialize(&emitter))
    return false;
  yaml_emitter_set_output_file(&emitter, stream);
  yaml_emitter_set_unicode(&emitter, 1);
  yaml_emitter_set_width(&emitter, -1); // never fold a line

  bool good =
      yaml_stream_start_event_initialize(&event, YAML_UTF8_ENCODING) && yaml_emitter_emit(&emitter, &event);
  good = good && yaml_document_start_event_initialize(&event, NULL, NULL, NULL, 1) &&
         yaml_emitter_emit(&emitter, &event);
  good = good && emit_item(&emitter, root);
  good = good && yaml_document_end_event_initialize(&event, 1) && yaml_emitter_emit(&emitter, &event);
  good = good && yaml_emitter_flush(&emitter);
  yaml_emitter_delete(&emitter);
  return good;
}

PetscErrorCode HalexDocumentWrite(HalexDocument *document, const char **text)
{
  char *buffer = NULL;
  size_t size;
  FILE *stream = open_memstream(&buffer, &size);
  bool good = stream && emit_document(stream, document->root);
  if (stream && fclose(stream) != 0)
    good = false;

  const PetscErrorCode status = good ? HalexArenaPrint(&document->arena, text, "%s", buffer)
                                     : HalexFail(PETSC_ERR_MEM, "out of memory while writing the problem");
  free(buffer);
  return status;
}
