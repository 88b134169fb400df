// Eclipse keyword files: a keyword starts a line, its values follow with `n*value` for repeats and `--` for
// comments, and `/` ends them.
#include "model/bounds.h"
#include "model/data/data.h"
#include "model/input/document.h"
#include "model/input/text.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { DECK_AXES = 3 }; // an Eclipse grid always has three

typedef struct {
  const HalexDataRequest *request;
  HalexTextReader text;
  int code;     // the next character
  int64_t line; // which it is on

  char word[HALEX_MAX_NUMBER_BYTES + 8]; // the last word read, with room for one more character
  int64_t word_line;
  bool starts_line, quoted;
} KeywordDeck;

static void advance(KeywordDeck *deck)
{
  deck->line += deck->code == '\n';
  deck->code = HalexTextNext(&deck->text);
}

static void skip_line(KeywordDeck *deck)
{
  while (deck->code != '\n' && deck->code != HALEX_TEXT_END)
    advance(deck);
}

// The next word or "/", or false at the end of the file. The rest of a line after "/" is a comment.
static bool next_word(KeywordDeck *deck)
{
  size_t length = 0;
  bool in_quotes = false;
  deck->quoted = false;

  while (deck->code != HALEX_TEXT_END) {
    const int code = deck->code;
    if (code == '\n')
      in_quotes = false;
    if (length && !in_quotes && (code <= ' ' || code == '/'))
      break;

    advance(deck);
    if (code == '\'') {
      in_quotes = !in_quotes;
      deck->quoted = true;
    } else if (!in_quotes && code == '-' && deck->code == '-')
      skip_line(deck);
    else if (length > HALEX_MAX_NUMBER_BYTES) // too long: spoil it, so that it is no number
      deck->word[length - 1] = '?';
    else if (code > ' ')
      length += (size_t)HalexTextEncode(HalexDataPlainSign(code), deck->word + length);
    if (!in_quotes && code == '/')
      skip_line(deck);
  }

  deck->word[length] = '\0';
  deck->starts_line = deck->line != deck->word_line;
  deck->word_line = deck->line;
  return length > 0;
}

static bool word_is(const KeywordDeck *deck, const char *word)
{
  return strcasecmp(deck->word, word) == 0;
}

static PetscErrorCode fail_word(const KeywordDeck *deck, const char *why)
{
  return HalexFail(HALEX_ERR_INPUT, "%s:%lld: '%.40s' %s", deck->request->source->path, (long long)deck->line,
                   deck->word, why);
}

// The word as `value` or `repeat*value`.
static PetscErrorCode parse_value(const KeywordDeck *deck, int64_t *repeat, double *value)
{
  const char *star = strchr(deck->word, '*');
  char *end;
  *repeat = star ? strtoll(deck->word, &end, 10) : 1;
  if (star && (end != star || *repeat < 1))
    return fail_word(deck, "needs a positive whole number before the *");
  if (star && !star[1])
    return fail_word(deck, "asks for default values, and there are none; write n*value");

  char mark;
  if (HalexDataParseNumber(star ? star + 1 : deck->word, &mark, value) && mark != ',')
    return PETSC_SUCCESS;

  const bool keyword = deck->starts_line && isupper((unsigned char)*deck->word);
  return fail_word(deck, keyword ? "is not a number; is the / before it missing?" : "is not a finite number");
}

static PetscErrorCode read_values(KeywordDeck *deck)
{
  const HalexDataRequest *request = deck->request;
  const char *path = request->source->path;
  const char *keyword = request->source->keyword;
  const int64_t cells = HalexBoxVolume(&request->whole);
  HalexCursor cell = HalexBoxFirst(&request->whole);
  double count = 0; // repeats could overflow an integer

  while (next_word(deck) && !word_is(deck, "/")) {
    int64_t repeat;
    double value = 0;
    PetscCall(parse_value(deck, &repeat, &value));
    count += (double)repeat;
    for (int64_t i = 0; i < repeat && count <= (double)cells; i++) {
      double *slot = HalexDataNextSlot(request, &cell);
      if (slot)
        *slot = value;
    }
  }

  if (count != (double)cells)
    return HalexFail(HALEX_ERR_INPUT, "%s in %s has %.0f values, and the grid has %lld cells", keyword, path,
                     count, (long long)cells);
  if (!word_is(deck, "/"))
    return HalexFail(HALEX_ERR_INPUT, "%s in %s does not end with /, so the file may be cut short", keyword,
                     path);
  return PETSC_SUCCESS;
}

// DIMENS and SPECGRID give the cells along each axis, the fastest first.
static PetscErrorCode check_dimensions(KeywordDeck *deck)
{
  int64_t shape[DECK_AXES];
  int known = 0;
  while (known < DECK_AXES) {
    if (!next_word(deck))
      return PETSC_SUCCESS;

    int64_t repeat;
    double value = 0;
    PetscCall(parse_value(deck, &repeat, &value));
    if (!(value >= 1 && value <= HALEX_MAX_CELLS))
      return fail_word(deck, "is not a number of cells");

    for (; repeat > 0 && known < DECK_AXES; repeat--) {
      shape[DECK_AXES - 1 - known] = (int64_t)value;
      known++;
    }
  }
  return HalexDataCheckShape(deck->request, DECK_AXES, shape);
}

// Keywords whose records change other arrays, up to an empty record. Ignoring a change to the wanted array
// would give wrong values, so it is refused.
static PetscErrorCode check_operation(KeywordDeck *deck)
{
  static const char *const operations[] = {"COPY",     "COPYBOX",  "COPYREG",  "ADD",      "ADDREG",
                                           "EQUALS",   "EQUALREG", "MULTIPLY", "MULTIREG", "OPERATE",
                                           "OPERATER", "MINVALUE", "MAXVALUE"};
  int i = 0;
  while (i < HALEX_COUNT(operations) && !word_is(deck, operations[i]))
    i++;
  if (i == HALEX_COUNT(operations))
    return PETSC_SUCCESS;

  // A record names the array that it changes first, except that a copy names its source before that.
  const int64_t target = strncmp(operations[i], "COPY", strlen("COPY")) == 0 ? 1 : 0;
  int64_t position = 0;
  while (next_word(deck)) {
    if (position == 0 && word_is(deck, "/"))
      break;
    if (position == target && word_is(deck, deck->request->source->keyword))
      return HalexFail(
          HALEX_ERR_INPUT,
          "%s:%lld: %s changes %s, and such operations are not applied; remove it and use `define`",
          deck->request->source->path, (long long)deck->line, operations[i], deck->word);
    position = word_is(deck, "/") ? 0 : position + 1;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDataReadKeyword(const HalexDataRequest *request, FILE *file)
{
  const HalexDataSource *source = request->source;
  KeywordDeck deck = {.request = request, .code = '\n'};
  HalexTextFromFile(&deck.text, file);

  char others[1024] = ""; // the keywords met, for a message
  bool found = false;
  while (next_word(&deck)) {
    if (!deck.starts_line || deck.quoted || !isalpha((unsigned char)*deck.word))
      continue;

    const size_t used = strlen(others);
    snprintf(others + used, sizeof others - used, "%s%.8s", used ? " " : "", deck.word);
    if (word_is(&deck, source->keyword)) {
      if (found)
        return fail_word(&deck, "is given a second time");
      found = true;
      PetscCall(read_values(&deck));
    } else if (word_is(&deck, "DIMENS") || word_is(&deck, "SPECGRID"))
      PetscCall(check_dimensions(&deck));
    else
      PetscCall(check_operation(&deck));
  }

  if (found)
    return PETSC_SUCCESS;

  return HalexFail(HALEX_ERR_INPUT, "%s has no keyword '%.60s'%s", source->path, source->keyword,
                   HalexWordsHint(source->keyword, others).text);
}
