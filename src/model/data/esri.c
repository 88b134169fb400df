// ESRI ASCII grids: a header of keys and numbers, and then the values row by row from the top. Line breaks
// among the values mean nothing. The file is streamed, so memory does not grow with it.
#include "model/bounds.h"
#include "model/data/array.h"
#include "model/input/text.h"

#include <float.h>
#include <math.h>
#include <strings.h>

enum { COLUMNS, ROWS, X_CORNER, Y_CORNER, X_CENTRE, Y_CENTRE, CELL_SIZE, DX, DY, NO_DATA, KEY_COUNT };

static const char *const keys[KEY_COUNT] = {"ncols",     "nrows",       "xllcorner", "yllcorner",
                                            "xllcenter", "yllcenter",   "cellsize",  "dx",
                                            "dy",        "NODATA_value"};

// The format's mark of a missing value, where the header names none.
static const double DEFAULT_NO_DATA = -9999;
// Writers print the largest single-precision number, a common mark, with anything from six digits up.
static const double PRINTED_ROUNDING = 1e-5;

typedef struct {
  FILE *file;
  HalexTextReader text;
  int code;     // the next character
  int64_t line; // which it is on
  char word[HALEX_MAX_NUMBER_BYTES + 8];
  int64_t word_line;
  int64_t position; // of the word among the values
  bool given[KEY_COUNT];
  double header[KEY_COUNT];
} EsriGrid;

// The word is empty at the end of the file.
static void next_word(EsriGrid *grid)
{
  while (grid->code != HALEX_TEXT_END && grid->code <= ' ') {
    grid->line += grid->code == '\n';
    grid->code = HalexTextNext(&grid->text);
  }

  size_t length = 0;
  for (; grid->code > ' '; grid->code = HalexTextNext(&grid->text)) {
    if (length > HALEX_MAX_NUMBER_BYTES) // too long: spoil it, so that it is no number
      grid->word[length - 1] = '?';
    else
      length += (size_t)HalexTextEncode(HalexDataPlainSign(grid->code), grid->word + length);
  }
  grid->word[length] = '\0';
  grid->word_line = grid->line;
  grid->position++;
}

static void read_first_word(EsriGrid *grid)
{
  rewind(grid->file);
  HalexTextFromFile(&grid->text, grid->file);
  grid->code = '\n';
  grid->line = 0;
  next_word(grid);
}

// KEY_COUNT if the word is no key.
static int find_key(const char *word)
{
  int key = 0;
  while (key < KEY_COUNT && strcasecmp(word, keys[key]) != 0)
    key++;
  return key;
}

// Two keys with a number between them tell a grid from a table whose first column is called dx.
bool HalexDataIsEsri(FILE *file)
{
  EsriGrid grid = {.file = file};
  read_first_word(&grid);
  if (find_key(grid.word) == KEY_COUNT)
    return false;

  char mark;
  next_word(&grid);
  if (!HalexDataParseNumber(grid.word, &mark, NULL))
    return false;
  next_word(&grid);
  return find_key(grid.word) < KEY_COUNT;
}

// With `value` NULL the word is only checked.
static PetscErrorCode parse_word(const EsriGrid *grid, const char *path, double *value)
{
  char mark;
  if (HalexDataParseNumber(grid->word, &mark, value))
    return PETSC_SUCCESS;
  if (!HalexDataMeansMissing(grid->word))
    return HalexFail(HALEX_ERR_INPUT,
                     "%s:%lld: '%.40s' is neither a number nor a key of an ESRI grid's header", path,
                     (long long)grid->word_line, grid->word);
  if (value)
    *value = NAN;
  return PETSC_SUCCESS;
}

// From the start of the file to the first value.
static PetscErrorCode read_header(EsriGrid *grid, const char *path)
{
  read_first_word(grid);
  for (int key = find_key(grid->word); key < KEY_COUNT; key = find_key(grid->word)) {
    next_word(grid);
    PetscCall(parse_word(grid, path, &grid->header[key]));
    grid->given[key] = true;
    next_word(grid);
  }
  grid->position = 0;
  return PETSC_SUCCESS;
}

// Axis 0 is x and axis 1 is y, whose coordinates descend.
static PetscErrorCode check_axis(const EsriGrid *grid, const char *path, int axis)
{
  const double cells = grid->header[COLUMNS + axis];
  const double width = grid->header[grid->given[DX + axis] ? DX + axis : CELL_SIZE];
  if (!(cells >= 1 && cells <= HALEX_MAX_CELLS && cells == floor(cells)))
    return HalexFail(HALEX_ERR_INPUT, "the header of %s needs a positive whole number for %s", path,
                     keys[COLUMNS + axis]);
  if (!(width > 0 && isfinite(width)))
    return HalexFail(HALEX_ERR_INPUT, "the header of %s needs a positive cellsize, or dx and dy", path);
  if (grid->given[X_CORNER + axis] == grid->given[X_CENTRE + axis])
    return HalexFail(HALEX_ERR_INPUT, "the header of %s needs either %s or %s", path, keys[X_CORNER + axis],
                     keys[X_CENTRE + axis]);
  return PETSC_SUCCESS;
}

static PetscErrorCode describe_axis(const EsriGrid *grid, int axis, HalexDataArray *array)
{
  const double width = grid->header[grid->given[DX + axis] ? DX + axis : CELL_SIZE];
  const double lowest = grid->given[X_CENTRE + axis] ? grid->header[X_CENTRE + axis]
                                                     : grid->header[X_CORNER + axis] + width / 2;

  HalexDataDimension *dimension = &array->dimensions[1 - axis];
  dimension->size = (int64_t)grid->header[COLUMNS + axis];
  dimension->role = axis ? 'y' : 'x';
  PetscCall(HalexArenaNew(&array->arena, dimension->size, &dimension->coordinates));
  for (int64_t i = 0; i < dimension->size; i++)
    dimension->coordinates[i] = lowest + width * (double)(axis ? dimension->size - 1 - i : i);
  return PETSC_SUCCESS;
}

static PetscErrorCode check_values(EsriGrid *grid, const char *path)
{
  for (; *grid->word; next_word(grid))
    PetscCall(parse_word(grid, path, NULL));
  if (ferror(grid->file))
    return HalexFail(HALEX_ERR_FILE, "cannot read %s: an input error occurred", path);

  if ((double)grid->position != grid->header[ROWS] * grid->header[COLUMNS])
    return HalexFail(HALEX_ERR_INPUT, "%s has %lld values, and its header promises %.0f rows of %.0f", path,
                     (long long)grid->position, grid->header[ROWS], grid->header[COLUMNS]);
  return PETSC_SUCCESS;
}

static PetscErrorCode read_block(HalexDataArray *array, const int64_t first[], const int64_t count[],
                                 double values[])
{
  EsriGrid *grid = array->file;
  for (int64_t row = 0; row < count[0]; row++) {
    const int64_t start = (first[0] + row) * array->dimensions[1].size + first[1];
    if (grid->position > start)
      PetscCall(read_header(grid, array->path));
    while (grid->position < start)
      next_word(grid);

    for (int64_t column = 0; column < count[1]; column++) {
      PetscCall(parse_word(grid, array->path, &values[row * count[1] + column]));
      next_word(grid);
    }
  }
  return PETSC_SUCCESS;
}

static void close_file(HalexDataArray *array)
{
  const EsriGrid *grid = array->file;
  fclose(grid->file);
}

// The header and the values may give the mark with different numbers of digits.
static HalexDataEncoding encoding_of(const EsriGrid *grid)
{
  const double mark = grid->given[NO_DATA] ? grid->header[NO_DATA] : DEFAULT_NO_DATA;
  const double relative = fabs(mark) > FLT_MAX / 2 ? PRINTED_ROUNDING : FLT_EPSILON / 2;
  const double rounding = relative * fabs(mark);
  return (HalexDataEncoding){
      .scale = 1, .mark_count = 1, .marks = {{mark - rounding, mark + rounding, false}}};
}

PetscErrorCode HalexDataOpenEsri(const HalexDataSource *source, HalexDataArray *array)
{
  EsriGrid *grid;
  PetscCall(HalexArenaNew(&array->arena, 1, &grid));
  PetscCall(HalexFileOpen(source->path, &grid->file));
  array->file = grid;
  array->read = read_block;
  array->close = close_file;

  PetscCall(read_header(grid, source->path));
  for (int axis = 0; axis < 2; axis++)
    PetscCall(check_axis(grid, source->path, axis));
  PetscCall(check_values(grid, source->path));

  array->rank = 2;
  array->encoding = encoding_of(grid);
  for (int axis = 0; axis < 2; axis++)
    PetscCall(describe_axis(grid, axis, array));
  return PETSC_SUCCESS;
}
