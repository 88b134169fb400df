// halex scaling: compare the summaries of runs on different numbers of ranks.
//
// Speed is cells per second, so one formula serves strong and weak studies: the speed-up of a run is its
// speed over that of the run with the fewest ranks, and its efficiency is the speed-up per added rank.
#include "cli/command.h"
#include "cli/gnuplot.h"
#include "io/text.h"
#include "model/input/document.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

// The parts into which the time of a run is split.
enum { COMPUTE, EXCHANGE, WAITING, REDUCTIONS, OUTPUT, SETUP, PARTS };
static const char *const part_names[PARTS] = {"compute",    "exchange", "waiting",
                                              "reductions", "output",   "setup"};

typedef struct {
  const char *path, *scheme, *engine;
  int position; // on the command line
  double ranks, cells, end, steps, memory;
  double seconds, parts[PARTS];
  bool oversubscribed;
  double speed_up, efficiency;
} ScalingRow;

static PetscErrorCode read_text(const char *path, HalexArena *arena, char **text)
{
  enum { MOST_BYTES = 1 << 20 }; // far more than a summary has, in case the file is a result

  const int64_t size = PetscMin(HalexDiskSize(path), MOST_BYTES);
  PetscCall(HalexArenaNew(arena, size + 1, text));

  FILE *file = fopen(path, "rb");
  const bool read = file && fread(*text, 1, (size_t)size, file) == (size_t)size;
  const PetscErrorCode status = read ? PETSC_SUCCESS : HalexDiskFail("read", path);
  if (file)
    fclose(file);
  PetscCall(status);

  if ((*text)[strspn(*text, " \t\r\n")] == '{')
    return PETSC_SUCCESS;
  return HalexFailAt((HalexPlace){.file = path},
                     "this is not a summary; `halex run --summary RUN.json` writes one");
}

static const char *text_of(const HalexItem *map, const char *key)
{
  const HalexItem *item = HalexItemFind(map, key);
  return item && item->kind == HALEX_ITEM_TEXT ? item->text : "";
}

// A missing key reads as 0.
static PetscErrorCode read_number(const HalexItem *map, const char *key, double *value)
{
  const char *text = text_of(map, key);
  char *end;
  *value = strtod(text, &end);
  if (!*end && isfinite(*value) && *value >= 0)
    return PETSC_SUCCESS;
  return HalexFailAt(HalexItemFind(map, key)->place, "%s should be a number that is not negative", key);
}

static PetscErrorCode read_seconds(const HalexItem *seconds, ScalingRow *row)
{
  static const char *const keys[] = {[COMPUTE] = "solve",
                                     [EXCHANGE] = "exchange",
                                     [WAITING] = "wait",
                                     [REDUCTIONS] = "reduce",
                                     [OUTPUT] = "output"};
  double *parts = row->parts;
  PetscCall(read_number(seconds, "total", &row->seconds));
  for (int p = 0; p < HALEX_COUNT(keys); p++)
    PetscCall(read_number(seconds, keys[p], &parts[p]));

  // The summary's `solve` includes the communication, and the set-up is whatever is left of the total.
  parts[SETUP] = fmax(row->seconds - parts[COMPUTE] - parts[OUTPUT], 0);
  parts[COMPUTE] = fmax(parts[COMPUTE] - parts[EXCHANGE] - parts[WAITING] - parts[REDUCTIONS], 0);
  return PETSC_SUCCESS;
}

static PetscErrorCode fill_row(const HalexItem *root, HalexArena *arena, ScalingRow *row)
{
  const HalexPlace file = {.file = row->path};
  PetscCall(read_number(root, "ranks", &row->ranks));
  PetscCall(read_number(root, "cells", &row->cells));
  PetscCall(read_number(root, "steps", &row->steps));
  PetscCall(read_number(root, "memory", &row->memory));
  PetscCall(read_seconds(HalexItemFind(root, "seconds"), row));

  if (row->ranks < 1 || row->seconds == 0)
    return HalexFailAt(file, "a summary should give ranks and seconds.total");
  if (strcmp(text_of(root, "status"), "done") != 0)
    return HalexFailAt(file, "the run's status is '%s'; only finished runs can be compared",
                       text_of(root, "status"));

  row->end = strtod(text_of(root, "time"), NULL);
  row->oversubscribed = !strcmp(text_of(root, "oversubscribed"), "true");
  PetscCall(HalexArenaPrint(arena, &row->scheme, "%s", text_of(root, "scheme")));
  return HalexArenaPrint(arena, &row->engine, "%s", text_of(root, "engine"));
}

static PetscErrorCode read_row(HalexArena *arena, ScalingRow *row)
{
  HalexDocument document = {0};
  char *text;
  PetscErrorCode status = read_text(row->path, &document.arena, &text);
  if (!status)
    status = HalexDocumentParse(&document, row->path, text);
  if (!status)
    status = fill_row(document.root, arena, row);
  HalexArenaFree(&document.arena);
  return status;
}

static int by_ranks(const void *left, const void *right)
{
  const ScalingRow *a = left, *b = right;
  if (a->ranks != b->ranks)
    return a->ranks > b->ranks ? 1 : -1;
  return a->position - b->position;
}

// Sort the rows, and fill in their speed-ups and efficiencies. Returns whether the grids differ.
static bool compare_rows(int count, ScalingRow rows[])
{
  qsort(rows, (size_t)count, sizeof *rows, by_ranks);
  const ScalingRow *base = rows;
  bool weak = false;
  for (ScalingRow *row = rows; row < rows + count; row++) {
    const double work = row->cells > 0 && base->cells > 0 ? row->cells / base->cells : 1;
    weak |= work != 1;
    row->speed_up = work * base->seconds / row->seconds;
    row->efficiency = row->speed_up * base->ranks / row->ranks;
    if (row->end != base->end)
      HalexWarn("%s ends at t = %g and %s at t = %g, so they are not the same problem", row->path, row->end,
                base->path, base->end);
  }
  return weak;
}

static void print_table(int count, const ScalingRow rows[], bool weak)
{
  bool any_oversubscribed = false;
  printf("%s scaling against %.0f rank%s\n%7s %12s %9s %9s %10s", weak ? "Weak" : "Strong", rows->ranks,
         rows->ranks == 1 ? "" : "s", "ranks", "cells", "seconds", "speed-up", "efficiency");
  for (int p = 0; p < PARTS; p++)
    printf(" %*s", p == REDUCTIONS ? 10 : 8, part_names[p]);
  printf(" %8s %8s  method\n", "MB/rank", "steps");

  for (const ScalingRow *row = rows; row < rows + count; row++) {
    printf("%6.0f%c %12.0f %9.4g %9.2f %9.0f%%", row->ranks, row->oversubscribed ? '*' : ' ', row->cells,
           row->seconds, row->speed_up, 100 * row->efficiency);
    for (int p = 0; p < PARTS; p++)
      printf(" %*.0f%%", p == REDUCTIONS ? 9 : 7, 100 * row->parts[p] / row->seconds);
    printf(" %8.0f %8.0f  %s, %s\n", 1e-6 * row->memory, row->steps, row->scheme, row->engine);
    any_oversubscribed |= row->oversubscribed;
  }

  if (any_oversubscribed)
    puts("* oversubscribed: more ranks than processors, so the time says nothing about scaling");
}

static PetscErrorCode write_csv(const char *path, int count, const ScalingRow rows[])
{
  HalexTextFile file;
  PetscCall(HalexTextFileOpen(path, &file));
  fputs("ranks,cells,seconds,speed_up,efficiency", file.stream);
  for (int p = 0; p < PARTS; p++)
    fprintf(file.stream, ",%s", part_names[p]);
  fputs(",memory,steps,oversubscribed,scheme,engine,summary\n", file.stream);

  for (const ScalingRow *row = rows; row < rows + count; row++) {
    const double first[] = {row->ranks, row->cells, row->seconds, row->speed_up, row->efficiency};
    const char *const texts[] = {row->scheme, row->engine, row->path};
    for (int k = 0; k < HALEX_COUNT(first); k++)
      fprintf(file.stream, "%s,", HalexTextOfNumber(first[k]).text);
    for (int p = 0; p < PARTS; p++)
      fprintf(file.stream, "%.9g,", row->parts[p]);
    fprintf(file.stream, "%.0f,%.0f,%d", row->memory, row->steps, row->oversubscribed);
    for (int k = 0; k < HALEX_COUNT(texts); k++) {
      fputc(',', file.stream);
      HalexTextWriteCsv(file.stream, texts[k]);
    }
    fputc('\n', file.stream);
  }
  return HalexTextFileClose(&file);
}

// `ideal` is a gnuplot formula of the ranks in column 1.
static void draw_curve(FILE *script, const char *title, int column, const char *ideal,
                       bool any_oversubscribed)
{
  fprintf(script,
          "set title '%s'\nplot $runs using 1:(%s) with lines lt 8 dt 2 title 'ideal', "
          "$runs using 1:%d with linespoints lt 1 title 'measured'",
          title, ideal, column);
  if (any_oversubscribed)
    fprintf(script,
            ", $runs using 1:($4 > 0 ? $%d : NaN) with points lt 2 pt 6 ps 2.2 title 'oversubscribed'",
            column);
  fputc('\n', script);
}

static PetscErrorCode draw(const char *path, int count, const ScalingRow rows[], bool weak)
{
  enum { WIDTH = 1380, HEIGHT = 440 }; // pixels, for three panels
  const double margin = 1.2;           // the factor by which a logarithmic axis goes past the data
  HalexGnuplot plot;
  PetscCall(HalexGnuplotBegin(path, WIDTH, HEIGHT, &plot));
  FILE *script = plot.script;
  bool any_oversubscribed = false;
  double best = 1;
  double fastest = rows[count - 1].ranks / rows->ranks;
  double slowest = 1;

  // The columns are the ranks, the speed-up, the efficiency, the flag, and the parts in percent.
  fputs("$runs << END\n", script);
  for (const ScalingRow *row = rows; row < rows + count; row++) {
    fprintf(script, "%.0f %g %g %d", row->ranks, row->speed_up, row->efficiency, row->oversubscribed);
    for (int p = 0; p < PARTS; p++)
      fprintf(script, " %g", 100 * row->parts[p] / row->seconds);
    fputc('\n', script);
    any_oversubscribed |= row->oversubscribed;
    best = fmax(best, row->efficiency);
    fastest = fmax(fastest, row->speed_up);
    slowest = fmin(slowest, row->speed_up);
  }

  fprintf(script,
          "END\nfirst = %.1f\nset multiplot layout 1,3 title '%s scaling'\nset xlabel 'ranks'\n"
          "set logscale xy 2\nset xrange [%g:%g]\nset yrange [%g:%g]\nset key top left Left reverse\n",
          rows->ranks, weak ? "Weak" : "Strong", rows->ranks / margin, rows[count - 1].ranks * margin,
          slowest / margin, fastest * margin);
  draw_curve(script, "speed-up", 2, "$1 / first", any_oversubscribed);

  const double headroom = 1.1; // so that the best point is clear of the frame
  fprintf(script, "unset logscale y\nset yrange [0:%g]\nset key bottom left\n", headroom * best);
  draw_curve(script, "efficiency", 3, "1", any_oversubscribed);

  // The bars stand at 0, 1, ..., count - 1.
  enum { FIRST_PART_COLUMN = 5 };
  const double bar_margin = 0.6;
  fprintf(script,
          "unset logscale\nset xrange [%g:%g]\nset yrange [0:100]\nset title 'share of the time, %%'\n"
          "set key outside right top invert\nset style data histograms\nset style histogram rowstacked\n"
          "set style fill solid noborder\nset boxwidth 0.7\nplot",
          -bar_margin, count - 1 + bar_margin);
  for (int p = 0; p < PARTS; p++)
    fprintf(script, "%s $runs using %d:xtic(1) title '%s'", p ? "," : "", FIRST_PART_COLUMN + p,
            part_names[p]);
  fputs("\nunset multiplot\n", script);
  return HalexGnuplotEnd(&plot, PETSC_SUCCESS);
}

static PetscErrorCode scaling(HalexArguments *arguments)
{
  const char *table = HalexArgumentsValue(arguments, "--csv");
  const char *named = HalexArgumentsValue(arguments, "-o");
  const char *picture = named ? named : "scaling.png";
  const int count = arguments->operand_count;
  if (!table)
    PetscCall(HalexPathWithEnding(&arguments->arena, picture, ".csv", &table));
  PetscCall(HalexArgumentsCheckOutput(arguments, table));
  PetscCall(HalexArgumentsCheckOutput(arguments, picture));

  ScalingRow *rows;
  PetscCall(HalexArenaNew(&arguments->arena, count, &rows));
  for (int k = 0; k < count; k++) {
    rows[k] = (ScalingRow){.path = arguments->operands[k], .position = k};
    PetscCall(read_row(&arguments->arena, &rows[k]));
  }

  const bool weak = compare_rows(count, rows);
  print_table(count, rows, weak);

  // Compute nodes often have no gnuplot, and the table is worth having without it.
  const PetscErrorCode status = draw(picture, count, rows, weak);
  if (status != HALEX_ERR_FILE)
    PetscCall(status);
  if (status && !named)
    HalexWarn("%s", HalexErrorMessage());

  PetscCall(write_csv(table, count, rows));
  printf("wrote %s%s%s\n", table, status ? "" : " and ", status ? "" : picture);
  return named ? status : PETSC_SUCCESS;
}

static const HalexFlag flags[] = {
    {"-o", "PICTURE", "the plot, as .png, .svg or .pdf (default: scaling.png)"},
    {"--csv", "TABLE.csv", "the table (default: the picture's name, ending in .csv)"},
    {0}};

const HalexCommand HalexCommandScaling = {
    .name = "scaling",
    .operands = "RUN.json...",
    .summary = "turn summaries into a table and a plot of speed-up and efficiency",
    .least = 1,
    .most = INT_MAX,
    .flags = flags,
    .run = scaling};
