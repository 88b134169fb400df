// Typed access to the items of a document, with the messages for what does not fit.
#include "model/input/document.h"

#include "formula/suggest.h"

#include <ctype.h>
#include <limits.h>
#include <math.h>
#include <string.h>
#include <strings.h>

// A quotient such as 0.3/0.1 misses a whole number by round-off. It counts as whole if it is within both of
// these distances.
static const double whole_relative_slack = 1e-13;
static const double whole_absolute_slack = 1e-6;
// A double holds every integer only up to 2^53.
static const double exact_integer_limit = 0x1p53;

const HalexItem *HalexItemFind(const HalexItem *map, const char *key)
{
  for (int i = 0; map && map->kind == HALEX_ITEM_MAP && i < map->count; i++)
    if (strcmp(map->children[i]->key, key) == 0)
      return map->children[i];
  return NULL;
}

HalexLabel HalexItemPath(const HalexItem *item)
{
  if (!item->parent)
    return (HalexLabel){"the problem"};

  HalexLabel path = item->parent->parent ? HalexItemPath(item->parent) : (HalexLabel){""};
  const size_t used = strlen(path.text);
  const char *dot = used ? "." : "";
  if (item->key) {
    snprintf(path.text + used, sizeof path.text - used, "%s%s", dot, item->key);
    return path;
  }

  int index = 0;
  while (item->parent->children[index] != item)
    index++;
  snprintf(path.text + used, sizeof path.text - used, "%s%d", dot, index);
  return path;
}

// Step through words separated by single spaces, starting from *length = 0.
static bool next_word(const char **word, int *length)
{
  *word += *length + ((*word)[*length] == ' ');
  *length = (int)strcspn(*word, " ");
  return *length > 0;
}

static int find_word(const char *text, const char *words)
{
  for (int length = 0, position = 0; next_word(&words, &length); position++)
    if (strncmp(text, words, (size_t)length) == 0 && !text[length])
      return position;
  return -1;
}

// " (did you mean 'x'?)", or "" if none of the words is close.
static HalexLabel suggest_word(const char *word, const char *words)
{
  HalexLabel hint = {""};
  HalexLabel candidate;
  HalexSuggestion suggestion = {.word = word};
  int least_cost = INT_MAX;

  // The suggestion borrows the candidate's text, so the hint is written before that changes.
  for (int length = 0; next_word(&words, &length);) {
    snprintf(candidate.text, sizeof candidate.text, "%.*s", length, words);
    HalexSuggestionOffer(&suggestion, candidate.text);
    if (suggestion.best && suggestion.cost < least_cost) {
      least_cost = suggestion.cost;
      snprintf(hint.text, sizeof hint.text, "%s", HalexSuggestionHint(&suggestion));
    }
  }
  return hint;
}

// " (expected a, b or c)", cut short with "..." if it does not fit.
static HalexLabel list_words(const char *words)
{
  HalexLabel hint = {""};
  size_t used = 0;
  for (int length = 0; next_word(&words, &length);) {
    const bool cut = used + (size_t)length + strlen(" (expected , ...)") >= sizeof hint.text;
    const bool last = !words[length] && !cut;
    const char *separator = last ? " or " : ", ";
    if (used == 0)
      separator = " (expected ";

    const char *shown = cut ? "..." : words;
    const int shown_length = cut ? (int)strlen(shown) : length;
    used +=
        (size_t)snprintf(hint.text + used, sizeof hint.text - used, "%s%.*s", separator, shown_length, shown);
    if (cut)
      break;
  }

  snprintf(hint.text + used, sizeof hint.text - used, ")");
  return hint;
}

HalexLabel HalexWordsHint(const char *word, const char *words)
{
  const HalexLabel suggestion = suggest_word(word, words);
  return *suggestion.text || !*words ? suggestion : list_words(words);
}

static PetscErrorCode fail_kind(const HalexItem *item, const char *wanted)
{
  const HalexLabel path = HalexItemPath(item);
  if (item->kind == HALEX_ITEM_NULL)
    return HalexFailAt(item->key_place, "%s has no value; it must be %s", path.text, wanted);
  if (item->kind == HALEX_ITEM_TEXT)
    return HalexFailAt(item->place, "%s must be %s, not '%.60s'", path.text, wanted, item->text);
  if (item->kind == HALEX_ITEM_MAP)
    return HalexFailAt(item->place, "%s must be %s, not a map", path.text, wanted);

  // YAML reads the formula "- u" as a list of one item.
  const bool leading_minus = !item->flow && item->count == 1;
  const char *advice = leading_minus ? "; put a formula that starts with '- ' in quotes" : "";
  return HalexFailAt(item->place, "%s must be %s, not a list of %d%s", path.text, wanted, item->count,
                     advice);
}

static PetscErrorCode fail_key(const HalexItem *child, const char *keys)
{
  HalexLabel hint = HalexWordsHint(child->key, keys);
  if (child->kind == HALEX_ITEM_NULL && strpbrk(child->key, ":="))
    hint = (HalexLabel){" (write 'key: value', with a space after the colon)"};
  if (child->kind == HALEX_ITEM_NULL && isdigit((unsigned char)*child->key))
    hint = (HalexLabel){" (write numbers with a decimal point and no commas)"};
  return HalexFailAt(child->key_place, "unknown key '%s' in %s%s", child->key,
                     HalexItemPath(child->parent).text, hint.text);
}

PetscErrorCode HalexItemCheckMap(const HalexItem *item, const char *keys)
{
  if (!item || item->kind == HALEX_ITEM_NULL)
    return PETSC_SUCCESS;

  if (item->kind != HALEX_ITEM_MAP) {
    HalexLabel wanted;
    if (keys)
      snprintf(wanted.text, sizeof wanted.text, "a map such as {%.*s: ...}", (int)strcspn(keys, " "), keys);
    return fail_kind(item, keys ? wanted.text : "a map of 'name: value' entries");
  }

  for (int i = 0; keys && i < item->count; i++)
    if (find_word(item->children[i]->key, keys) < 0)
      return fail_key(item->children[i], keys);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexItemCheckList(const HalexItem *item, int count, const char *example)
{
  if (!item || (item->kind == HALEX_ITEM_LIST && (count < 0 || item->count == count)))
    return PETSC_SUCCESS;
  HalexLabel wanted;
  if (count < 0)
    snprintf(wanted.text, sizeof wanted.text, "a list such as %s", example);
  else
    snprintf(wanted.text, sizeof wanted.text, "a list of %d, as in %s", count, example);
  return fail_kind(item, wanted.text);
}

PetscErrorCode HalexItemRequire(const HalexItem *map, const char *key, const HalexItem **child)
{
  *child = HalexItemFind(map, key);
  if (*child)
    return PETSC_SUCCESS;
  HalexFailAt(map->key_place, "%s needs the %s '%s'", HalexItemPath(map).text,
              map->parent ? "key" : "section", key);
  return HALEX_ERR_INPUT;
}

PetscErrorCode HalexItemText(const HalexItem *item, const char **text)
{
  if (!item)
    return PETSC_SUCCESS;
  if (item->kind != HALEX_ITEM_TEXT || !*item->text)
    return fail_kind(item, "a name");
  *text = item->text;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexItemBool(const HalexItem *item, bool *value)
{
  // False and true alternate.
  static const char *const spellings[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};
  if (!item)
    return PETSC_SUCCESS;

  for (int i = 0; item->kind == HALEX_ITEM_TEXT && i < HALEX_COUNT(spellings); i++)
    if (strcasecmp(item->text, spellings[i]) == 0) {
      *value = i % 2;
      return PETSC_SUCCESS;
    }
  return fail_kind(item, "true or false");
}

PetscErrorCode HalexItemChoice(const HalexItem *item, const char *words, int *choice)
{
  const char *text = NULL;
  PetscCall(HalexItemText(item, &text));
  if (!text)
    return PETSC_SUCCESS;
  *choice = find_word(text, words);
  if (*choice >= 0)
    return PETSC_SUCCESS;
  return HalexFailAt(item->place, "unknown value '%.60s' for %s%s", text, HalexItemPath(item).text,
                     HalexWordsHint(text, words).text);
}

static PetscErrorCode check_uses(HalexExpr formula, unsigned allowed, HalexPlace place, const char *where)
{
  static const struct {
    unsigned flag;
    const char *name;
  } kinds[] = {
      {HALEX_USES_DERIVATIVE, "a derivative"},
      {HALEX_USES(HALEX_SYMBOL_FIELD), "a field"},
      {HALEX_USES(HALEX_SYMBOL_FLOW), "the Darcy flux"},
      {HALEX_USES(HALEX_SYMBOL_VARYING_DATA), "data that vary in time (the key 'time' picks one frame)"},
      {HALEX_USES(HALEX_SYMBOL_DATA), "data"},
      {HALEX_USES(HALEX_SYMBOL_COORDINATE), "a coordinate"},
      {HALEX_USES(HALEX_SYMBOL_CELL), "random()"},
      {HALEX_USES(HALEX_SYMBOL_TIME), "the time t"}};
  for (int i = 0; i < HALEX_COUNT(kinds); i++)
    if (formula->uses & kinds[i].flag & ~allowed)
      return HalexFailAt(place, "%s cannot be used %s%s", kinds[i].name, where,
                         allowed ? "" : ", which must be a constant");

  if (formula->op == HALEX_OP_CONSTANT && !isfinite(formula->value))
    return HalexFailAt(place, "the value %s is %s", where,
                       isnan(formula->value) ? "not a number" : "infinite");
  return PETSC_SUCCESS;
}

// With an `axis_count` of 0 only a scalar is accepted.
static PetscErrorCode parse_and_check(const HalexScope *scope, const HalexItem *item, int axis_count,
                                      unsigned allowed, const char *where, HalexValue *value)
{
  const PetscErrorCode parsed = HalexFormulaParse(scope, item->formula, item->place, where, value);
  if (parsed)
    return parsed;
  if (value->rank && !axis_count)
    return HalexFailAt(item->place, "a single value is needed %s, and this is a %s", where,
                       value->rank == 1 ? "vector" : "tensor");

  int components = 1;
  for (int r = 0; r < value->rank; r++)
    components *= axis_count;

  PetscErrorCode status = PETSC_SUCCESS;
  for (int i = 0; i < components && !status; i++)
    status = check_uses(value->items[i], allowed, item->place, where);
  return status;
}

// The path of an entry in a long list is slow to find, so it is found only after a failure, and the formula
// is then parsed again for the full message.
static PetscErrorCode parse_value(const HalexScope *scope, const HalexItem *item, int axis_count,
                                  unsigned allowed, const char *where, HalexValue *value)
{
  const PetscErrorCode status = parse_and_check(scope, item, axis_count, allowed, where ? where : "", value);
  if (!status || where)
    return status;

  char label[sizeof(HalexLabel) + sizeof "in "];
  snprintf(label, sizeof label, "in %s", HalexItemPath(item).text);
  return parse_and_check(scope, item, axis_count, allowed, label, value);
}

PetscErrorCode HalexItemFormula(const HalexScope *scope, const HalexItem *item, unsigned allowed,
                                const char *where, HalexExpr *formula)
{
  if (!item)
    return PETSC_SUCCESS;
  if (item->kind != HALEX_ITEM_TEXT)
    return fail_kind(item, allowed ? "a formula" : "a number");
  HalexValue value;
  PetscCall(parse_value(scope, item, 0, allowed, where, &value));
  *formula = value.items[0];
  return PETSC_SUCCESS;
}

PetscErrorCode HalexItemValue(const HalexScope *scope, const HalexItem *item, int axis_count,
                              unsigned allowed, HalexValue *value)
{
  if (!item)
    return PETSC_SUCCESS;
  if (item->kind == HALEX_ITEM_TEXT)
    return parse_value(scope, item, axis_count, allowed, NULL, value);
  if (item->kind != HALEX_ITEM_LIST || !axis_count)
    return fail_kind(item, allowed ? "a formula" : "a number");
  if (item->count != axis_count)
    return fail_kind(item, "a formula, or a list with one item per axis");

  for (int a = 0; a < axis_count; a++) {
    HalexValue row = {0};
    PetscCall(HalexItemValue(scope, item->children[a], axis_count, allowed, &row));
    if (a == 0)
      value->rank = row.rank + 1;
    if (row.rank > 1 || row.rank + 1 != value->rank)
      return HalexFailAt(item->children[a]->place, "the items of %s must be all single values or all vectors",
                         HalexItemPath(item).text);
    const int length = row.rank ? axis_count : 1;
    for (int b = 0; b < length; b++)
      value->items[a * length + b] = row.items[b];
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexItemNumber(const HalexScope *scope, const HalexItem *item, HalexNumberRange range,
                               double *value)
{
  static const char *const wanted[] = {"a number", "positive", "zero or positive", "between 0 and 1"};
  HalexExpr formula = NULL;
  PetscCall(HalexItemFormula(scope, item, 0, NULL, &formula));
  if (!formula)
    return PETSC_SUCCESS;
  if (formula->op != HALEX_OP_CONSTANT)
    return fail_kind(item, "a number");

  const double number = formula->value;
  const bool too_small =
      (range != HALEX_ANY_NUMBER && number < 0) || (range == HALEX_POSITIVE && number == 0);
  const bool too_large = range == HALEX_FRACTION && number > 1;
  if (too_small || too_large)
    return HalexFailAt(item->place, "%s must be %s, not %g", HalexItemPath(item).text, wanted[range], number);

  *value = number;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexItemInteger(const HalexScope *scope, const HalexItem *item, int64_t least, int64_t most,
                                int64_t *value)
{
  if (!item)
    return PETSC_SUCCESS;

  double number = 0;
  PetscCall(HalexItemNumber(scope, item, HALEX_ANY_NUMBER, &number));
  const double whole = round(number);
  const double slack = fmin(whole_relative_slack * fabs(whole), whole_absolute_slack);
  const double top = fmin((double)most, exact_integer_limit - 1);
  const double bottom = fmax((double)least, -exact_integer_limit);
  if (fabs(number - whole) > slack || whole < bottom || whole > top)
    return HalexFailAt(item->place, "%s must be a whole number from %.0f to %.0f, not %.15g",
                       HalexItemPath(item).text, bottom, top, number);

  *value = (int64_t)whole;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexItemInt(const HalexScope *scope, const HalexItem *item, int least, int most, int *value)
{
  int64_t wide = 0;
  PetscCall(HalexItemInteger(scope, item, least, most, &wide));
  if (item)
    *value = (int)wide;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexItemKeys(HalexArena *arena, const HalexItem *map, const char **words)
{
  size_t size = 1;
  const int count = map && map->kind == HALEX_ITEM_MAP ? map->count : 0;
  for (int i = 0; i < count; i++)
    size += strlen(map->children[i]->key) + 1;

  char *end;
  PetscCall(HalexArenaNew(arena, size, &end));
  *words = end;
  for (int i = 0; i < count; i++) {
    if (i > 0)
      end = stpcpy(end, " ");
    end = stpcpy(end, map->children[i]->key);
  }
  return PETSC_SUCCESS;
}
