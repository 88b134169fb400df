// Text and CSV tables. Each row runs along the first axis. The file is streamed, so memory does not grow
// with it: a first look finds where the numbers start and what separates them, and a second reads them.
#include "model/data/table.h"

#include <math.h>

// Whether a line holds numbers and nothing else. If so, note its separator.
static bool inspect_line(HalexTextTable *table)
{
  bool numbers = false;
  bool words = false;
  bool semicolon = false;
  bool comma = false;
  bool gap = false; // two words have only spaces between them
  bool after_word = false;

  HalexTextTableSkipSpaces(table);
  const bool corner = table->code == ',' || table->code == ';';
  for (; !HalexTextTableAtLineEnd(table); HalexTextTableSkipSpaces(table)) {
    if (table->code == ',' || table->code == ';') {
      comma |= table->code == ',';
      semicolon |= table->code == ';';
      after_word = false;
      HalexTextTableAdvance(table);
      continue;
    }
    HalexTextTableReadWord(table, " ;,");
    gap |= after_word;
    after_word = true;
    if (HalexTextTableHasValue(table))
      numbers = true;
    else if (!words) {
      words = true;
      snprintf(table->header_word, sizeof table->header_word, "%.40s' on line %lld", table->word,
               (long long)table->line);
    }
  }
  if (words)
    table->has_corner = corner;
  if (semicolon)
    table->separator = ';';
  else
    table->separator = comma && !gap ? ',' : ' ';
  return numbers && !words;
}

static PetscErrorCode find_numbers(HalexTextTable *table, const char *path)
{
  for (; table->code != HALEX_TEXT_END && table->line <= HALEX_MAX_HEADER_LINES;
       HalexTextTableAdvance(table)) {
    const bool found = inspect_line(table);
    if (table->binary)
      return HalexFail(HALEX_ERR_INPUT, "%s is binary, and not a netCDF, HDF5 or .npy file", path);
    table->first_line = table->line;
    if (found)
      return PETSC_SUCCESS;
  }

  if (!*table->header_word)
    return HalexFail(HALEX_ERR_INPUT, "%s holds no numbers", path);

  return HalexFail(HALEX_ERR_INPUT,
                   "%s has no line of numbers alone in its first %d lines: '%s is not one; to leave out a "
                   "column of labels, name the others with 'columns'",
                   path, HALEX_MAX_HEADER_LINES, table->header_word);
}

// The axis that the rows run along. Axes of one cell are left out.
static const HalexAxis *row_axis(const HalexTextTable *table)
{
  const HalexGeometry *geometry = table->request->source->geometry;
  int axis = 0;
  while (axis + 1 < geometry->axis_count && geometry->axes[axis].cells == 1)
    axis++;
  return &geometry->axes[axis];
}

// Store empty cells until the row has `wanted`.
static PetscErrorCode store_empty_cells(HalexTextTable *table, int64_t wanted, int64_t *count)
{
  *table->word = '\0';
  while (*count < wanted) {
    *count += 1;
    PetscCall(HalexTextTableStore(table, *count));
  }
  return PETSC_SUCCESS;
}

// Spreadsheets add empty cells at the end of a row. They count only as missing values that the row needs.
static PetscErrorCode read_row(HalexTextTable *table, int64_t *count)
{
  int64_t separators = 0;
  for (HalexTextTableSkipSpaces(table); !HalexTextTableAtLineEnd(table); HalexTextTableSkipSpaces(table)) {
    if (table->code == table->separator) {
      separators++;
      HalexTextTableAdvance(table);
      continue;
    }
    if (table->code == ';' || (table->separator != ' ' && separators < *count))
      return HalexTextTableFail(
          table, "the numbers are not separated in the same way as on the first line of numbers");

    PetscCall(store_empty_cells(table, separators, count));
    HalexTextTableReadWord(table, table->separator == ',' ? " ;," : " ;");
    *count += 1;
    PetscCall(HalexTextTableStore(table, *count));
  }

  const int64_t length = row_axis(table)->cells;
  const bool is_column = length == HalexBoxVolume(&table->request->whole) && *count == 1;
  if (*count == 0 || is_column || separators + 1 < length || isnan(table->request->source->missing))
    return PETSC_SUCCESS;
  return store_empty_cells(table, length, count);
}

static const char *explain_shape(const HalexTextTable *table, int64_t rows, int64_t columns)
{
  if (table->rows == columns && table->columns == rows)
    return "; the table is transposed";
  if (table->separator == ',' && table->columns == 2 * columns && table->rows == rows)
    return "; if the commas are decimal marks, end each number with a semicolon";
  if (table->columns == columns + 1 && (table->rows == rows || table->rows == rows + 1))
    return "; if it has a column of row labels or coordinates, name the others with 'columns'";
  if (table->columns == columns && table->rows == rows + 1)
    return "; if the first row is a header of numbers, start it with #";
  if ((double)table->rows * (double)table->columns == (double)rows * (double)columns)
    return "; the count is right, but the rows do not show which axis is fastest";
  return "";
}

// A single axis may be a row or a column.
static PetscErrorCode check_shape(const HalexTextTable *table)
{
  const HalexAxis *axis = row_axis(table);
  int64_t columns = axis->cells;
  int64_t rows = HalexBoxVolume(&table->request->whole) / columns;
  const bool column = rows == 1 && table->rows > 1;
  if (column) {
    rows = columns;
    columns = 1;
  }

  if (table->rows == rows && table->columns == columns)
    return PETSC_SUCCESS;

  char skipped[128] = "";
  if (*table->header_word && table->rows < rows)
    snprintf(skipped, sizeof skipped, "; '%s is not a number, so that line counts as a header",
             table->header_word);

  return HalexFail(HALEX_ERR_INPUT,
                   "%s has %lld rows of %lld numbers, and the grid needs %lld rows of %lld, %s along %s%s%s",
                   table->request->source->path, (long long)table->rows, (long long)table->columns,
                   (long long)rows, (long long)columns, column ? "running" : "each", axis->name,
                   explain_shape(table, rows, columns), skipped);
}

static PetscErrorCode read_all_columns(HalexTextTable *table, FILE *file)
{
  const char *path = table->request->source->path;
  HalexTextTableRestart(table, file);
  PetscCall(find_numbers(table, path));
  HalexTextTableRestart(table, file);
  while (table->line < table->first_line && table->code != HALEX_TEXT_END)
    HalexTextTableAdvance(table);
  for (; table->code != HALEX_TEXT_END; HalexTextTableAdvance(table)) {
    int64_t count = 0;
    PetscCall(read_row(table, &count));
    if (count == 0)
      continue;
    if (table->rows == 0)
      table->columns = count;
    table->rows++;
    if (count != table->columns)
      return HalexFail(
          HALEX_ERR_INPUT,
          "%s:%lld: this row has %lld numbers and line %lld has %lld; rows must be equally long, a title "
          "of numbers must start with #, and an Eclipse file needs its 'keyword'",
          path, (long long)table->line, (long long)count, (long long)table->first_line,
          (long long)table->columns);
  }

  if (table->has_corner)
    return HalexFail(HALEX_ERR_INPUT,
                     "%s has a column of row labels, since its header starts with an empty cell; name the "
                     "others with 'columns'",
                     path);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDataReadTable(const HalexDataRequest *request, FILE *file)
{
  const char *path = request->source->path;
  HalexTextTable table = {.request = request, .cell = HalexBoxFirst(&request->whole)};
  PetscCall(request->source->column_count ? HalexTextTableReadColumns(&table, file)
                                          : read_all_columns(&table, file));

  if (table.comma_line && !table.comma_is_decimal)
    return HalexFail(
        HALEX_ERR_INPUT,
        "%s:%lld: the commas could be decimal marks or separate thousands; use decimal points, or "
        "semicolons between numbers with decimal commas",
        path, (long long)table.comma_line);
  return check_shape(&table);
}
