// The columns of a table that the key `columns` names. The others may hold anything, so cells are split at
// one separator alone. It is the first one, in the order below, under which some line has all the wanted
// columns.
#include "model/data/table.h"
#include "model/input/document.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

// The rarer a character is inside a cell, the earlier it is tried.
static const char SEPARATORS[] = "\t;|, ";

// The cells of one line.
typedef struct {
  HalexArena arena;
  int64_t count;
  int64_t filled; // up to the last that is not empty
  const char **cells;
} TableLine;

// The columns from `first` to `last`, counted from 0, or the one under a name.
typedef struct {
  const char *name;
  int64_t first, last;
} ColumnChoice;

typedef struct {
  HalexArena arena;
  HalexTextTable *table;
  FILE *file;
  int count;
  ColumnChoice *choices;
  bool has_names;
  int64_t header_cells; // 0 without names
  TableLine line;
} ColumnReading;

// Read the rest of the present line, and stop at its end.
static PetscErrorCode read_line(HalexTextTable *table, TableLine *line)
{
  const char ends[] = {(char)table->separator, '\0'};
  HalexArenaFree(&line->arena);
  *line = (TableLine){0};

  for (HalexTextTableSkipSpaces(table); !HalexTextTableAtLineEnd(table); HalexTextTableSkipSpaces(table)) {
    HalexTextTableReadWord(table, ends);
    PetscCall(HalexArenaGrow(&line->arena, line->count, &line->cells));
    PetscCall(HalexArenaPrint(&line->arena, &line->cells[line->count], "%s", table->word));
    line->count++;
    if (*table->word)
      line->filled = line->count;

    // Text after a closing quote belongs to no cell, and spoils this one.
    if (table->separator != ' ')
      HalexTextTableSkipSpaces(table);
    for (; !HalexTextTableAtLineEnd(table) && table->code != table->separator; HalexTextTableAdvance(table))
      line->cells[line->count - 1] = "\"";
    if (table->code == table->separator)
      HalexTextTableAdvance(table);
  }
  return PETSC_SUCCESS;
}

// A whole number, or a range such as 2..7, counts columns. Anything else is a name.
static ColumnChoice parse_choice(const char *text)
{
  const ColumnChoice named = {.name = text};
  if (strspn(text, "0123456789") == 0)
    return named;

  char *end;
  const int64_t first = strtoll(text, &end, 10);
  const int64_t last = strncmp(end, "..", 2) == 0 ? strtoll(end + 2, &end, 10) : first;
  return *end ? named : (ColumnChoice){NULL, first - 1, last - 1};
}

static PetscErrorCode parse_choices(ColumnReading *reading)
{
  const HalexDataSource *source = reading->table->request->source;
  reading->count = source->column_count;
  PetscCall(HalexArenaNew(&reading->arena, reading->count, &reading->choices));
  for (int k = 0; k < reading->count; k++) {
    const ColumnChoice choice = parse_choice(source->columns[k]);
    if (choice.first < 0 || choice.last < choice.first || choice.last >= HALEX_MAX_CELLS)
      return HalexFail(HALEX_ERR_INPUT, "'%s' in 'columns' names no column; they count from 1",
                       source->columns[k]);
    reading->choices[k] = choice;
    reading->has_names |= choice.name != NULL;
  }
  return PETSC_SUCCESS;
}

// How many cells of the line have the name, and the last of them. The case counts only if it decides.
static int find_name(const TableLine *line, const char *name, int64_t *column)
{
  int matches = 0;
  for (int pass = 0; pass < 2 && matches == 0; pass++) {
    for (int64_t i = 0; i < line->count; i++) {
      if ((pass == 0 ? strcmp(line->cells[i], name) : strcasecmp(line->cells[i], name)) != 0)
        continue;
      *column = i;
      matches++;
    }
  }
  return matches;
}

static bool is_header(const ColumnReading *reading)
{
  int64_t column;
  for (int k = 0; k < reading->count; k++)
    if (reading->choices[k].name && find_name(&reading->line, reading->choices[k].name, &column) == 0)
      return false;
  return true;
}

static void take_cell(const ColumnReading *reading, int64_t column)
{
  HALEX_ASSUME(column >= 0);
  const char *cell = column < reading->line.count ? reading->line.cells[column] : "";
  snprintf(reading->table->word, sizeof reading->table->word, "%s", cell);
}

// Whether the wanted cells of the line hold values and no text, unlike those of a title or a row of units.
// Beneath a header, a row may also be empty in all of them.
static bool is_row(const ColumnReading *reading)
{
  bool values = reading->header_cells > 0 && reading->line.filled > 0 &&
                reading->line.count + 1 >= reading->header_cells;
  for (int k = 0; k < reading->count; k++) {
    if (reading->choices[k].last > reading->line.count)
      return false;
    for (int64_t column = reading->choices[k].first; column <= reading->choices[k].last; column++) {
      take_cell(reading, column);
      if (*reading->table->word && !HalexTextTableHasValue(reading->table))
        return false;
      values |= *reading->table->word != '\0';
    }
  }
  return values;
}

// Read lines until one passes the test.
static PetscErrorCode find_line(ColumnReading *reading, bool (*test)(const ColumnReading *), bool *found)
{
  HalexTextTable *table = reading->table;
  *found = false;
  for (; table->code != HALEX_TEXT_END && table->line <= HALEX_MAX_HEADER_LINES;
       HalexTextTableAdvance(table)) {
    PetscCall(read_line(table, &reading->line));
    if (table->binary)
      return HalexFail(HALEX_ERR_INPUT, "%s is binary, and not a table", table->request->source->path);
    *table->word = '\0';
    *found = test(reading);
    if (!*found && reading->header_cells > 0 && *table->word)
      snprintf(table->header_word, sizeof table->header_word, "%.40s' on line %lld", table->word,
               (long long)table->line);
    if (*found)
      break;
  }
  return PETSC_SUCCESS;
}

// A line that is not split at all shows nothing about the separator, unless no other splits it either.
static PetscErrorCode find_separator(ColumnReading *reading)
{
  HalexTextTable *table = reading->table;
  for (int least_cells = 2; least_cells > 0; least_cells--) {
    for (const char *separator = SEPARATORS; *separator; separator++) {
      table->separator = (unsigned char)*separator;
      table->keeps_tabs = *separator == '\t';
      HalexTextTableRestart(table, reading->file);

      bool found;
      PetscCall(find_line(reading, reading->has_names ? is_header : is_row, &found));
      if (found && reading->line.count >= least_cells)
        return PETSC_SUCCESS;
    }
  }

  const HalexDataSource *source = table->request->source;
  HalexLabel wanted = {""};
  for (int k = 0; k < reading->count; k++) {
    const size_t used = strlen(wanted.text);
    snprintf(wanted.text + used, sizeof wanted.text - used, "%s'%s'", k ? ", " : "", source->columns[k]);
  }
  return HalexFail(HALEX_ERR_INPUT, "%s has no %s the column%s %s in its first %d lines", source->path,
                   reading->has_names ? "header that names" : "row with numbers in",
                   reading->count > 1 ? "s" : "", wanted.text, HALEX_MAX_HEADER_LINES);
}

// From the header to the first row.
static PetscErrorCode apply_header(ColumnReading *reading)
{
  HalexTextTable *table = reading->table;
  for (int k = 0; k < reading->count; k++) {
    ColumnChoice *choice = &reading->choices[k];
    if (!choice->name)
      continue;
    if (find_name(&reading->line, choice->name, &choice->first) > 1)
      return HalexFail(HALEX_ERR_INPUT,
                       "%s:%lld: several columns are called '%s', so give the number of the one meant",
                       table->request->source->path, (long long)table->line, choice->name);
    choice->last = choice->first;
  }

  bool found;
  reading->header_cells = reading->line.filled;
  HalexTextTableAdvance(table);
  PetscCall(find_line(reading, is_row, &found));
  if (!found)
    return HalexFail(HALEX_ERR_INPUT, "%s has no numbers in the wanted columns",
                     table->request->source->path);
  return PETSC_SUCCESS;
}

// A cell too many, or between spaces one too few, would put another column's value in the wanted one.
static PetscErrorCode store_row(ColumnReading *reading, int64_t cells)
{
  HalexTextTable *table = reading->table;
  const TableLine *line = &reading->line;
  if (line->filled > cells || line->count + (table->separator != ' ') < cells) {
    char what[160];
    snprintf(what, sizeof what,
             "this row has %lld cells and the %s has %lld; put quotes around a cell that holds the separator",
             (long long)line->count, reading->has_names ? "header" : "first", (long long)cells);
    return HalexTextTableFail(table, what);
  }

  table->rows++;
  table->columns = 0;
  for (int k = 0; k < reading->count; k++) {
    for (int64_t column = reading->choices[k].first; column <= reading->choices[k].last; column++) {
      take_cell(reading, column);
      PetscCall(HalexTextTableStore(table, column + 1));
      table->columns++;
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_columns(ColumnReading *reading)
{
  HalexTextTable *table = reading->table;
  PetscCall(parse_choices(reading));
  PetscCall(find_separator(reading));
  if (reading->has_names)
    PetscCall(apply_header(reading));

  int64_t cells = reading->has_names ? reading->header_cells : reading->line.filled;
  for (int k = 0; k < reading->count; k++)
    cells = PetscMax(cells, reading->choices[k].last + 1);

  for (;;) {
    if (reading->line.filled > 0)
      PetscCall(store_row(reading, cells));
    if (table->code == HALEX_TEXT_END)
      return PETSC_SUCCESS;
    HalexTextTableAdvance(table);
    PetscCall(read_line(table, &reading->line));
  }
}

PetscErrorCode HalexTextTableReadColumns(HalexTextTable *table, FILE *file)
{
  ColumnReading reading = {.table = table, .file = file};
  const PetscErrorCode status = read_columns(&reading);
  HalexArenaFree(&reading.line.arena);
  HalexArenaFree(&reading.arena);
  return status;
}
