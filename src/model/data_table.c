// Text and CSV tables. Each row runs along the first axis. The file is streamed, so memory does not grow
// with it: a first look finds where the numbers start and what separates them, and a second reads them.
#include "model/bounds.h"
#include "model/data.h"
#include "model/text.h"

#include <string.h>
#include <strings.h>

typedef struct {
  const HalexDataRequest *request;
  HalexTextReader text;
  int code; // the next character, with comments left out
  int64_t line;
  char word[HALEX_MAX_NUMBER_BYTES + 8];
  bool quoted, binary;

  int separator;      // ';', ',' or ' '
  int64_t first_line; // of the numbers
  char header_word[64];
  bool has_corner; // the last header starts with an empty cell, as above a column of row labels

  int64_t rows, columns;
  int64_t point_line, comma_line; // where each decimal mark was last seen
  bool comma_is_decimal;          // some comma cannot be a separator of thousands
  HalexCursor cell;
} Table;

static void advance(Table *table)
{
  table->line += table->code == '\n';
  const bool after_gap = table->code == '\n' || table->code == ' ';
  int code = HalexTextNext(&table->text);
  // A spreadsheet's #N/A in the middle of a row is a bad value and no comment.
  if (after_gap && (code == '#' || code == '%' || code == '!'))
    while (code != '\n' && code != HALEX_TEXT_END) code = HalexTextNext(&table->text);
  table->binary |= code == 0;
  table->code = code == '\t' ? ' ' : code == 0 ? '?' : HalexDataPlainSign(code);
}

static void start(Table *table, FILE *file)
{
  rewind(file);
  HalexTextFromFile(&table->text, file);
  table->line = 0;
  table->code = '\n';
  advance(table);
}

static bool at_line_end(const Table *table)
{
  return table->code == '\n' || table->code == HALEX_TEXT_END;
}

static void skip_spaces(Table *table)
{
  while (table->code == ' ') advance(table);
}

// Read up to a space, a semicolon or, if `comma_ends`, a comma; or a word in quotes. It may be empty.
static void read_word(Table *table, bool comma_ends)
{
  size_t length = 0;
  table->quoted = table->code == '"';
  if (table->quoted) advance(table);
  for (; !at_line_end(table); advance(table)) {
    const int code = table->code;
    if (table->quoted ? code == '"' : code == ' ' || code == ';' || (code == ',' && comma_ends)) break;
    if (length > HALEX_MAX_NUMBER_BYTES) table->word[length - 1] = '?';
    else if (code != ' ' || length) length += (size_t)HalexTextEncode(code, table->word + length);
  }
  if (table->quoted && table->code == '"') advance(table);
  while (length && table->word[length - 1] == ' ') length--;
  table->word[length] = '\0';
}

static bool is_missing_value(const char *word)
{
  word += *word == '-' || *word == '+';
  return !strcasecmp(word, "nan") || !strcasecmp(word, "inf") || !strcasecmp(word, "infinity");
}

// Whether a line holds numbers and nothing else. If so, note its separator.
static bool inspect_line(Table *table)
{
  bool numbers = false, words = false, semicolon = false, comma = false, gap = false, after_word = false;
  skip_spaces(table);
  const bool corner = table->code == ',' || table->code == ';';
  for (; !at_line_end(table); skip_spaces(table)) {
    if (table->code == ',' || table->code == ';') {
      *(table->code == ',' ? &comma : &semicolon) = true;
      after_word = false;
      advance(table);
      continue;
    }
    char mark;
    read_word(table, true);
    gap |= after_word;
    after_word = true;
    if (HalexDataParseNumber(table->word, &mark, NULL) || is_missing_value(table->word)) numbers = true;
    else if (!words) {
      words = true;
      snprintf(table->header_word, sizeof table->header_word, "%.40s' on line %lld", table->word,
               (long long)table->line);
    }
  }
  if (words) table->has_corner = corner;
  table->separator = semicolon ? ';' : comma && !gap ? ',' : ' ';
  return numbers && !words;
}

static PetscErrorCode find_numbers(Table *table, const char *path)
{
  for (; table->code != HALEX_TEXT_END && table->line <= HALEX_MAX_HEADER_LINES; advance(table)) {
    const bool found = inspect_line(table);
    if (table->binary)
      return HalexFail(HALEX_ERR_INPUT, "%s is binary, and neither an HDF5 nor a .npy file", path);
    table->first_line = table->line;
    if (found) return PETSC_SUCCESS;
  }
  if (!*table->header_word) return HalexFail(HALEX_ERR_INPUT, "%s holds no numbers", path);
  return HalexFail(HALEX_ERR_INPUT, "%s has no line of numbers alone in its first %d lines: '%s is not one",
                   path, HALEX_MAX_HEADER_LINES, table->header_word);
}

static PetscErrorCode fail_line(const Table *table, const char *what)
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

static PetscErrorCode store(Table *table, int64_t column)
{
  char mark;
  if (!HalexDataParseNumber(table->word, &mark, HalexDataNextSlot(table->request, &table->cell))) {
    const char *advice = "";
    if (strchr(table->word, '*') || *table->word == '/') advice = "; for an Eclipse file give its 'keyword'";
    if (strchr(table->word, ','))
      advice = "; write numbers without separators of thousands, and with one kind of separator between them";
    char what[256];
    if (!*table->word) snprintf(what, sizeof what, "column %lld is empty", (long long)column);
    else
      snprintf(what, sizeof what, "'%.40s' in column %lld is not a finite number%s", table->word,
               (long long)column, advice);
    return fail_line(table, what);
  }
  if (mark) *(mark == '.' ? &table->point_line : &table->comma_line) = table->line;
  if (mark == ',' && (table->separator == ';' || !could_be_thousands(table->word)))
    table->comma_is_decimal = true;
  if (table->point_line && table->comma_line)
    return fail_line(table,
                     "numbers have both decimal points and commas, so one of them may separate thousands");
  return PETSC_SUCCESS;
}

// Empty cells at the end of a row, which spreadsheets add, do not count.
static PetscErrorCode read_row(Table *table, int64_t *count)
{
  int64_t separators = 0;
  for (skip_spaces(table); !at_line_end(table); skip_spaces(table)) {
    if (table->code == table->separator) {
      separators++;
      advance(table);
      continue;
    }
    if (table->code == ';' || (table->separator != ' ' && separators < *count))
      return fail_line(table,
                       "the numbers are not separated in the same way as on the first line of numbers");
    read_word(table, table->separator == ',');
    if (separators > *count) *table->word = '\0';
    PetscCall(store(table, ++*count));
  }
  return PETSC_SUCCESS;
}

static const char *explain_shape(const Table *table, int64_t rows, int64_t columns)
{
  if (table->rows == columns && table->columns == rows) return "; the table is transposed";
  if (table->separator == ',' && table->columns == 2 * columns && table->rows == rows)
    return "; if the commas are decimal marks, end each number with a semicolon";
  if (table->columns == columns + 1 && (table->rows == rows || table->rows == rows + 1))
    return "; remove the column of row labels or coordinates, if it has one";
  if (table->columns == columns && table->rows == rows + 1)
    return "; if the first row is a header of numbers, start it with #";
  if ((double)table->rows * (double)table->columns == (double)rows * (double)columns)
    return "; the count is right, but the rows do not show which axis is fastest";
  return "";
}

// Axes of one cell are left out, and a single axis may be a row or a column.
static PetscErrorCode check_shape(const Table *table)
{
  const HalexModel *model = table->request->model;
  int axis = 0;
  while (axis + 1 < model->axis_count && model->axes[axis].cells == 1) axis++;
  int64_t columns = model->axes[axis].cells, rows = HalexBoxVolume(&table->request->whole) / columns;
  const bool column = rows == 1 && table->rows > 1;
  if (column) rows = columns, columns = 1;
  if (table->rows == rows && table->columns == columns) return PETSC_SUCCESS;
  char skipped[128] = "";
  if (*table->header_word && table->rows < rows)
    snprintf(skipped, sizeof skipped, "; '%s is not a number, so that line counts as a header",
             table->header_word);
  return HalexFail(HALEX_ERR_INPUT,
                   "%s has %lld rows of %lld numbers, and the grid needs %lld rows of %lld, %s along %s%s%s",
                   table->request->source->path, (long long)table->rows, (long long)table->columns,
                   (long long)rows, (long long)columns, column ? "running" : "each", model->axes[axis].name,
                   explain_shape(table, rows, columns), skipped);
}

PetscErrorCode HalexDataReadTable(const HalexDataRequest *request, FILE *file)
{
  const char *path = request->source->path;
  Table table = {.request = request, .cell = HalexBoxFirst(&request->whole)};
  start(&table, file);
  PetscCall(find_numbers(&table, path));
  start(&table, file);
  while (table.line < table.first_line && table.code != HALEX_TEXT_END) advance(&table);
  for (; table.code != HALEX_TEXT_END; advance(&table)) {
    int64_t count = 0;
    PetscCall(read_row(&table, &count));
    if (count == 0) continue;
    if (table.rows++ == 0) table.columns = count;
    if (count != table.columns)
      return HalexFail(
          HALEX_ERR_INPUT,
          "%s:%lld: this row has %lld numbers and line %lld has %lld; rows must be equally long, a title "
          "of numbers must start with #, and an Eclipse file needs its 'keyword'",
          path, (long long)table.line, (long long)count, (long long)table.first_line,
          (long long)table.columns);
  }
  if (table.has_corner)
    return HalexFail(
        HALEX_ERR_INPUT,
        "%s has a column of row labels, since its header starts with an empty cell; remove that column",
        path);
  if (table.comma_line && !table.comma_is_decimal)
    return HalexFail(
        HALEX_ERR_INPUT,
        "%s:%lld: the commas could be decimal marks or separate thousands; use decimal points, or "
        "semicolons between numbers with decimal commas",
        path, (long long)table.comma_line);
  return check_shape(&table);
}
