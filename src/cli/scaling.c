// halex scaling
//
// Speed is cells per second, so one formula serves strong and weak studies: the speed-up of a run is its
// speed over that of the run with the fewest ranks, and its efficiency is the speed-up per added rank.
#include "cli/command.h"
#include "cli/gnuplot.h"
#include "io/text.h"
#include "model/document.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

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
} Row;

static PetscErrorCode read_text(const char *path, HalexArena *arena, char **text)
{
  enum { MOST_BYTES = 1 << 20 };
  const int64_t size = PetscMin(HalexDiskSize(path), MOST_BYTES);
  PetscCall(HalexArenaNew(arena, size + 1, text));
  FILE *file = fopen(path, "rb");
  const bool read = file && fread(*text, 1, (size_t)size, file) == (size_t)size;
  const PetscErrorCode status = read ? PETSC_SUCCESS : HalexDiskFail("read", path);
  if (file) fclose(file);
  PetscCall(status);
  if ((*text)[strspn(*text, " \t\r\n")] == '{') return PETSC_SUCCESS;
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
  if (!*end && isfinite(*value) && *value >= 0) return PETSC_SUCCESS;
  return HalexFailAt(HalexItemFind(map, key)->place, "%s should be a number that is not negative", key);
}

static PetscErrorCode read_seconds(const HalexItem *seconds, Row *row)
{
  static const char *const keys[] = {[COMPUTE] = "solve",
                                     [EXCHANGE] = "exchange",
                                     [WAITING] = "wait",
                                     [REDUCTIONS] = "reduce",
                                     [OUTPUT] = "output"};
  double *parts = row->parts;
  PetscCall(read_number(seconds, "total", &row->seconds));
  for (int p = 0; p < HALEX_COUNT(keys); p++) PetscCall(read_number(seconds, keys[p], &parts[p]));
  parts[SETUP] = fmax(row->seconds - parts[COMPUTE] - parts[OUTPUT], 0);
  parts[COMPUTE] = fmax(parts[COMPUTE] - parts[EXCHANGE] - parts[WAITING] - parts[REDUCTIONS], 0);
  return PETSC_SUCCESS;
}

static PetscErrorCode fill_row(const HalexItem *root, HalexArena *arena, Row *row)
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

static PetscErrorCode read_row(HalexArena *arena, Row *row)
{
  HalexDocument document = {0};
  char *text;
  PetscErrorCode status = read_text(row->path, &document.arena, &text);
  if (!status) status = HalexDocumentParse(&document, row->path, text);
  if (!status) status = fill_row(document.root, arena, row);
  HalexArenaFree(&document.arena);
  return status;
}

static int by_ranks(const void *left, const void *right)
{
  const Row *a = left, *b = right;
  return a->ranks != b->ranks ? (a->ranks > b->ranks ? 1 : -1) : a->position - b->position;
}

// Returns whether the grids differ.
static bool compare_rows(int count, Row rows[])
{
  qsort(rows, (size_t)count, sizeof *rows, by_ranks);
  const Row *base = rows;
  bool weak = false;
  for (Row *row = rows; row < rows + count; row++) {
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

static void print_table(int count, const Row rows[], bool weak)
{
  bool flagged = false;
  printf("%s scaling against %.0f rank%s\n%7s %12s %9s %9s %10s", weak ? "Weak" : "Strong", rows->ranks,
         rows->ranks == 1 ? "" : "s", "ranks", "cells", "seconds", "speed-up", "efficiency");
  for (int p = 0; p < PARTS; p++) printf(" %*s", p == REDUCTIONS ? 10 : 8, part_names[p]);
  printf(" %8s %8s  method\n", "MB/rank", "steps");
  for (const Row *row = rows; row < rows + count; row++) {
    printf("%6.0f%c %12.0f %9.4g %9.2f %9.0f%%", row->ranks, row->oversubscribed ? '*' : ' ', row->cells,
           row->seconds, row->speed_up, 100 * row->efficiency);
    for (int p = 0; p < PARTS; p++)
      printf(" %*.0f%%", p == REDUCTIONS ? 9 : 7, 100 * row->parts[p] / row->seconds);
    printf(" %8.0f %8.0f  %s, %s\n", 1e-6 * row->memory, row->steps, row->scheme, row->engine);
    flagged |= row->oversubscribed;
  }
  if (flagged) puts("* oversubscribed: more ranks than processors, so the time says nothing about scaling");
}

static PetscErrorCode write_csv(const char *path, int count, const Row rows[])
{
  HalexTextFile file;
  PetscCall(HalexTextFileOpen(path, &file));
  fputs("ranks,cells,seconds,speed_up,efficiency", file.stream);
  for (int p = 0; p < PARTS; p++) fprintf(file.stream, ",%s", part_names[p]);
  fputs(",memory,steps,oversubscribed,scheme,engine,summary\n", file.stream);
  for (const Row *row = rows; row < rows + count; row++) {
    const double first[] = {row->ranks, row->cells, row->seconds, row->speed_up, row->efficiency};
    const char *const texts[] = {row->scheme, row->engine, row->path};
    for (int k = 0; k < HALEX_COUNT(first); k++)
      fprintf(file.stream, "%s,", HalexTextOfNumber(first[k]).text);
    for (int p = 0; p < PARTS; p++) fprintf(file.stream, "%.9g,", row->parts[p]);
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
static void draw_curve(FILE *script, const char *title, int column, const char *ideal, bool flagged)
{
  fprintf(script,
          "set title '%s'\nplot $runs using 1:(%s) with lines lt 8 dt 2 title 'ideal', "
          "$runs using 1:%d with linespoints lt 1 title 'measured'",
          title, ideal, column);
  if (flagged)
    fprintf(script,
            ", $runs using 1:($4 > 0 ? $%d : NaN) with points lt 2 pt 6 ps 2.2 title 'oversubscribed'",
            column);
  fputc('\n', script);
}

static PetscErrorCode draw(const char *path, int count, const Row rows[], bool weak)
{
  HalexGnuplot plot;
  PetscCall(HalexGnuplotBegin(path, 1380, 440, &plot));
  FILE *script = plot.script;
  bool flagged = false;
  double best = 1, fastest = rows[count - 1].ranks / rows->ranks, slowest = 1;
  fputs("$runs << END\n", script);
  for (const Row *row = rows; row < rows + count; row++) {
    fprintf(script, "%.0f %g %g %d", row->ranks, row->speed_up, row->efficiency, row->oversubscribed);
    for (int p = 0; p < PARTS; p++) fprintf(script, " %g", 100 * row->parts[p] / row->seconds);
    fputc('\n', script);
    flagged |= row->oversubscribed;
    best = fmax(best, row->efficiency), fastest = fmax(fastest, row->speed_up),
    slowest = fmin(slowest, row->speed_up);
  }
  fprintf(script,
          "END\nfirst = %.1f\nset multiplot layout 1,3 title '%s scaling'\nset xlabel 'ranks'\n"
          "set logscale xy 2\nset xrange [%g:%g]\nset yrange [%g:%g]\nset key top left Left reverse\n",
          rows->ranks, weak ? "Weak" : "Strong", rows->ranks / 1.2, rows[count - 1].ranks * 1.2,
          slowest / 1.2, fastest * 1.2);
  draw_curve(script, "speed-up", 2, "$1 / first", flagged);
  fprintf(script, "unset logscale y\nset yrange [0:%g]\nset key bottom left\n", 1.1 * best);
  draw_curve(script, "efficiency", 3, "1", flagged);
  fprintf(script,
          "unset logscale\nset xrange [-0.6:%g]\nset yrange [0:100]\nset title 'share of the time, %%'\n"
          "set key outside right top invert\nset style data histograms\nset style histogram rowstacked\n"
          "set style fill solid noborder\nset boxwidth 0.7\nplot",
          count - 0.4);
  for (int p = 0; p < PARTS; p++)
    fprintf(script, "%s $runs using %d:xtic(1) title '%s'", p ? "," : "", 5 + p, part_names[p]);
  fputs("\nunset multiplot\n", script);
  return HalexGnuplotEnd(&plot, PETSC_SUCCESS);
}

static PetscErrorCode scaling(HalexArguments *arguments)
{
  const char *table = HalexArgumentsValue(arguments, "--csv"), *named = HalexArgumentsValue(arguments, "-o");
  const char *picture = named ? named : "scaling.png";
  const int count = arguments->operand_count;
  Row *rows;
  if (!table) PetscCall(HalexPathWithEnding(&arguments->arena, picture, ".csv", &table));
  PetscCall(HalexArgumentsCheckOutput(arguments, table));
  PetscCall(HalexArgumentsCheckOutput(arguments, picture));
  PetscCall(HalexArenaNew(&arguments->arena, count, &rows));
  for (int k = 0; k < count; k++) {
    rows[k] = (Row){.path = arguments->operands[k], .position = k};
    PetscCall(read_row(&arguments->arena, &rows[k]));
  }
  const bool weak = compare_rows(count, rows);
  print_table(count, rows, weak);
  // Compute nodes often have no gnuplot, and the table is worth having without it.
  const PetscErrorCode status = draw(picture, count, rows, weak);
  if (status != HALEX_ERR_FILE) PetscCall(status);
  if (status && !named) HalexWarn("%s", HalexErrorMessage());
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
