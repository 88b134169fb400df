// The characters, words and values of a text table.
#include "model/data/table.h"

#include <limits.h>
#include <math.h>
#include <string.h>
#include <strings.h>

static int next_code(HalexTextTable *table)
{
  if (table->held_count == 0)
    return HalexTextNext(&table->text);

  const int code = table->held[0];
  table->held_count--;
  memmove(table->held, table->held + 1, (size_t)table->held_count * sizeof *table->held);
  return code;
}

// A spreadsheet's #N/A is a value and no comment.
static bool continues_not_available(HalexTextTable *table)
{
  while (table->held_count < HALEX_COUNT(table->held))
    table->held[table->held_count++] = HalexTextNext(&table->text);
  return table->held[0] == 'N' && table->held[1] == '/' && table->held[2] == 'A';
}

void HalexTextTableAdvance(HalexTextTable *table)
{
  if (table->code == '\n')
    table->line++;

  // Named columns have text between them, such as "well #3", so there only whole lines are comments.
  const bool after_gap = table->code == '\n' || (table->code == ' ' && !table->request->source->column_count);
  int code = next_code(table);
  if (after_gap && (code == '%' || code == '!' || (code == '#' && !continues_not_available(table))))
    while (code != '\n' && code != HALEX_TEXT_END)
      code = next_code(table);

  if (code == '\t' && !table->keeps_tabs)
    code = ' ';
  if (code == 0) {
    table->binary = true;
    code = '?';
  }
  table->code = HalexDataPlainSign(code);
}

void HalexTextTableRestart(HalexTextTable *table, FILE *file)
{
  rewind(file);
  HalexTextFromFile(&table->text, file);
  table->held_count = 0;
  table->line = 0;
  table->code = '\n';
  HalexTextTableAdvance(table);
}

bool HalexTextTableAtLineEnd(const HalexTextTable *table)
{
  return table->code == '\n' || table->code == HALEX_TEXT_END;
}

void HalexTextTableSkipSpaces(HalexTextTable *table)
{
  while (table->code == ' ')
    HalexTextTableAdvance(table);
}

void HalexTextTableReadWord(HalexTextTable *table, const char *ends)
{
  size_t length = 0;
  table->quoted = table->code == '"';
  if (table->quoted)
    HalexTextTableAdvance(table);
  for (; !HalexTextTableAtLineEnd(table); HalexTextTableAdvance(table)) {
    const int code = table->code;
    if (!table->quoted && code <= CHAR_MAX && strchr(ends, code))
      break;

    // Within quotes, two quotes stand for one.
    if (table->quoted && code == '"') {
      HalexTextTableAdvance(table);
      if (table->code != '"')
        break;
    }
    if (length > HALEX_MAX_NUMBER_BYTES)
      table->word[length - 1] = '?';
    else if (code != ' ' || length)
      length += (size_t)HalexTextEncode(code, table->word + length);
  }

  while (length && table->word[length - 1] == ' ')
    length--;
  table->word[length] = '\0';
}

bool HalexTextTableHasValue(const HalexTextTable *table)
{
  char mark;
  if (HalexDataParseNumber(table->word, &mark, NULL) || HalexDataMeansMissing(table->word))
    return true;

  const char *word = table->word + (*table->word == '-' || *table->word == '+');
  return !strcasecmp(word, "inf") || !strcasecmp(word, "infinity");
}

PetscErrorCode HalexTextTableFail(const HalexTextTable *table, const char *what)
{
  return HalexFail(HALEX_ERR_INPUT, "%s:%lld: %s", table->request->source->path, (long long)table->line,
                   what);
}

// 1,234 and -12,345 could be whole numbers; 0,123 and 1,25 could not.
static bool could_be_thousands(const char *word)
{
  word += *word == '-' || *word == '+';
  const size_t head = strcspn(word, ",");
  return head >= 1 && head <= 3 && *word != '0' && strlen(word) == head + 4 &&
         strspn(word + head + 1, "0123456789") == 3;
}

static bool is_missing(const HalexTextTable *table)
{
  return !*table->word || HalexDataMeansMissing(table->word);
}

static PetscErrorCode fail_value(const HalexTextTable *table, int64_t column)
{
  const char *advice = "";
  if (is_missing(table))
    advice = "; give 'missing: VALUE' to stand in for such cells";
  else if (strchr(table->word, ','))
    advice = "; write numbers without separators of thousands, and with one kind of separator between them";
  else if (strchr(table->word, '*') || *table->word == '/')
    advice = "; for an Eclipse file give its 'keyword'";

  char what[256];
  if (!*table->word)
    snprintf(what, sizeof what, "column %lld is empty%s", (long long)column, advice);
  else
    snprintf(what, sizeof what, "'%.40s' in column %lld is not a finite number%s", table->word,
             (long long)column, advice);
  return HalexTextTableFail(table, what);
}

PetscErrorCode HalexTextTableStore(HalexTextTable *table, int64_t column)
{
  double *slot = HalexDataNextSlot(table->request, &table->cell);
  if (is_missing(table) && !isnan(table->request->source->missing)) {
    if (slot)
      *slot = NAN;
    return PETSC_SUCCESS;
  }

  char mark;
  if (!HalexDataParseNumber(table->word, &mark, slot))
    return fail_value(table, column);

  if (mark == '.')
    table->point_line = table->line;
  if (mark == ',')
    table->comma_line = table->line;
  if (mark == ',' && (table->separator == ';' || !could_be_thousands(table->word)))
    table->comma_is_decimal = true;
  if (table->point_line && table->comma_line)
    return HalexTextTableFail(
        table, "numbers have both decimal points and commas, so one of them may separate thousands");
  return PETSC_SUCCESS;
}
