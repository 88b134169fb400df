// A problem file as a tree of items that know their places, and typed access to them. The document's arena
// owns every item and every text. Nothing here is collective.
#pragma once

#include "formula/parse.h"

typedef enum { HALEX_ITEM_NULL, HALEX_ITEM_TEXT, HALEX_ITEM_LIST, HALEX_ITEM_MAP } HalexItemKind;

typedef struct HalexItem HalexItem;
struct HalexItem {
  HalexItemKind kind;
  const char *text;    // of a HALEX_ITEM_TEXT, which covers numbers too
  const char *formula; // the same with its line breaks and indentation as written, starting at `place`
  int count;           // of the children of a list or a map, in the order written
  HalexItem **children;
  HalexItem *parent;
  const char *key; // NULL unless the parent is a map
  HalexPlace place, key_place;
  bool flow;             // written with [] or {}
  bool overridden;       // the value comes from --set
  bool added;            // and so does the key
  bool hides_merged_key; // in this map a key overrides one that `<<` merged
};

typedef struct HalexDocument {
  HalexArena arena;
  HalexItem *root;
  int item_count;
  size_t text_bytes; // that aliases have repeated
} HalexDocument;

// `text` is UTF-8. Aliases are expanded; repeated keys and further documents are refused.
PetscErrorCode HalexDocumentParse(HalexDocument *document, const char *path, const char *text);
// The same for a value inside the document, all of whose items get one place and count as overridden.
PetscErrorCode HalexDocumentParseValue(HalexDocument *document, HalexPlace place, const char *text, int depth,
                                       HalexItem **value);
// A new empty item, not yet in the tree; and how it gets there. `key` is NULL in a list.
PetscErrorCode HalexDocumentNewItem(HalexDocument *document, HalexItemKind kind, HalexPlace place,
                                    HalexItem **item);
PetscErrorCode HalexDocumentAppend(HalexDocument *document, HalexItem *parent, const char *key,
                                   HalexPlace key_place, HalexItem *child);
// Apply "path.to.key=value". The value is YAML, missing keys are created, and null removes the key.
PetscErrorCode HalexDocumentOverride(HalexDocument *document, const char *assignment);
// YAML that parses to the same tree. It lives in the document.
PetscErrorCode HalexDocumentWrite(HalexDocument *document, const char **text);

// The child under a key; NULL if there is none, or if `map` is NULL or no map.
const HalexItem *HalexItemFind(const HalexItem *map, const char *key);
// Take a child out of its parent.
void HalexItemRemove(const HalexItem *item);
// Two keys of one map that exclude each other; either may be NULL. If only one comes from --set, the other
// is removed. Otherwise giving both is an error.
PetscErrorCode HalexItemExclude(const HalexItem *first, const HalexItem *second);

// "time.dt" or "network.reactions.0.change", for messages: HalexItemPath(item).text.
typedef struct {
  char text[200];
} HalexLabel;
HalexLabel HalexItemPath(const HalexItem *item);
// " (did you mean 'x'?)" or " (expected a, b or c)", from words separated by spaces.
HalexLabel HalexWordsHint(const char *word, const char *words);
// The keys of a map, which may be NULL, as such words.
PetscErrorCode HalexItemKeys(HalexArena *arena, const HalexItem *map, const char **words);

// Each function below does nothing, successfully, when its item is NULL, so that a default stays in place:
//   PetscCall(HalexItemNumber(scope, HalexItemFind(map, "wait"), HALEX_POSITIVE, &wait));

// The item is a map, or empty, and has no keys but these, separated by spaces. NULL allows any.
PetscErrorCode HalexItemCheckMap(const HalexItem *item, const char *keys);
// The item is a list of `count` items, or of any length if that is negative. `example` is for the message.
PetscErrorCode HalexItemCheckList(const HalexItem *item, int count, const char *example);
// Fails if the key is missing from a map, which may not be NULL.
PetscErrorCode HalexItemRequire(const HalexItem *map, const char *key, const HalexItem **child);

PetscErrorCode HalexItemText(const HalexItem *item, const char **text);
PetscErrorCode HalexItemBool(const HalexItem *item, bool *value);
// The position of the item's text among words separated by spaces.
PetscErrorCode HalexItemChoice(const HalexItem *item, const char *words, int *choice);

// Numbers are finite constant formulas.
typedef enum { HALEX_ANY_NUMBER, HALEX_POSITIVE, HALEX_NOT_NEGATIVE, HALEX_FRACTION } HalexNumberRange;
PetscErrorCode HalexItemNumber(const HalexScope *scope, const HalexItem *item, HalexNumberRange range,
                               double *value);
PetscErrorCode HalexItemInteger(const HalexScope *scope, const HalexItem *item, int64_t least, int64_t most,
                                int64_t *value);
PetscErrorCode HalexItemInt(const HalexScope *scope, const HalexItem *item, int least, int most, int *value);

// What a formula may depend on.
#define HALEX_OF_POSITION                                                                                    \
  (HALEX_USES(HALEX_SYMBOL_COORDINATE) | HALEX_USES(HALEX_SYMBOL_CELL) | HALEX_USES(HALEX_SYMBOL_DATA))
#define HALEX_OF_POSITION_AND_TIME                                                                           \
  (HALEX_OF_POSITION | HALEX_USES(HALEX_SYMBOL_TIME) | HALEX_USES(HALEX_SYMBOL_VARYING_DATA))
#define HALEX_OF_ANYTHING (~0U)

// A scalar formula that uses only the `allowed` HALEX_USES flags. `where` ends a message; NULL gives the
// path.
PetscErrorCode HalexItemFormula(const HalexScope *scope, const HalexItem *item, unsigned allowed,
                                const char *where, HalexExpr *formula);
// A scalar, a vector or a tensor, written as a formula or as YAML lists of formulas.
PetscErrorCode HalexItemValue(const HalexScope *scope, const HalexItem *item, int axis_count,
                              unsigned allowed, HalexValue *value);
