// halex converge: a table of errors on ever finer levels, each with half the step or width of the one before.
// The observed order is log2(error of the row before / error).
#include "cli/command.h"
#include "io/disk.h"
#include "io/text.h"
#include "observer/progress.h"
#include "solver/refine.h"

#include <math.h>
#include <string.h>

enum { DEFAULT_LEVELS = 4, MOST_LEVELS = 20 };

typedef struct {
  HalexStudy study;
  int levels;
  FILE *csv;                            // on rank 0, or NULL
  double (*previous)[HALEX_NORM_COUNT]; // the errors of the row before
  HalexPhrase method;                   // of that row
} ConvergenceTable;

static PetscErrorCode read_options(HalexArguments *arguments, ConvergenceTable *table)
{
  HalexStudy *study = &table->study;
  const HalexModel *model = study->base;
  const char *refine = HalexArgumentsValue(arguments, "--refine");
  if (!refine)
    refine = "both";
  study->in_time = strcmp(refine, "space") != 0;
  study->in_space = strcmp(refine, "time") != 0;
  if (study->in_time && study->in_space && strcmp(refine, "both") != 0)
    return HalexFail(HALEX_ERR_INPUT, "halex converge: --refine takes time, space or both, not '%s'", refine);

  if (!HalexArgumentsValue(arguments, "--self"))
    for (int f = 0; f < model->field_count; f++)
      study->against_exact |= model->fields[f].exact != NULL;

  table->levels = DEFAULT_LEVELS;
  PetscCall(HalexArgumentsInteger(arguments, "--levels", 2, MOST_LEVELS, &table->levels));
  PetscCall(HalexArenaNew(&arguments->arena, model->field_count, &table->previous));
  return HalexStudyCheck(study);
}

static void print_heading(const ConvergenceTable *table)
{
  const HalexStudy *study = &table->study;
  double step;
  const char *key = HalexStudyStepKey(&study->base->settings.time, &step);
  printf("%s: errors at t = %g against %s\n", study->base->path, study->base->settings.time.end,
         study->against_exact ? "the exact solution" : "the next finer level");

  printf("%-8s %16s %11s %8s", "field", "cells", key, "steps");
  for (int n = 0; n < HALEX_NORM_COUNT; n++)
    printf(" %11s %6s", HalexNormName(n), "order");
  putchar('\n');

  if (table->csv)
    fprintf(table->csv, "field,cells,h,%s,steps,linf,linf_order,l1,l1_order,l2,l2_order\n", key);
}

// The first row has no order, and nor has an error of zero.
static void print_row(ConvergenceTable *table, int field)
{
  const HalexSolver *solver = table->study.measured;
  const HalexModel *model = solver->model;
  const double width = HalexGeometrySmallestWidth(&model->geometry);
  double step;
  HalexStudyStepKey(&model->settings.time, &step);

  printf("%-8s %16s %11.5g %8" PRId64, model->fields[field].name,
         HalexCellsInWords(model->geometry.axis_count, model->geometry.axes).text, step,
         solver->driver->steps);
  if (table->csv) {
    HalexTextWriteCsv(table->csv, model->fields[field].name);
    fprintf(table->csv, ",%" PRId64 ",%s,%s,%" PRId64, solver->system->layout.global_cells,
            HalexTextOfNumber(width).text, HalexTextOfNumber(step).text, solver->driver->steps);
  }

  for (int n = 0; n < HALEX_NORM_COUNT; n++) {
    const double error = table->study.errors[field][n];
    const double order = log2(table->previous[field][n] / error);
    if (isfinite(order))
      printf(" %11.4e %6.2f", error, order);
    else
      printf(" %11.4e %6s", error, "-");
    if (table->csv)
      fprintf(table->csv, ",%s,%s", HalexTextOfNumber(error).text,
              isfinite(order) ? HalexTextOfNumber(order).text : "");
    table->previous[field][n] = error;
  }

  putchar('\n');
  if (table->csv)
    fputc('\n', table->csv);
}

static void print_level(ConvergenceTable *table)
{
  const HalexStudy *study = &table->study;
  const HalexPhrase method = HalexMethodInWords(study->solvers[0]->driver);
  if (study->level == 1) {
    printf("method: %s\n", method.text);
    print_heading(table);
  } else if (strcmp(method.text, table->method.text) != 0) {
    printf("method from level %d: %s\n", study->level, method.text);
  }
  table->method = method;

  for (int f = 0; study->measured && f < study->base->field_count; f++)
    if (!study->against_exact || study->base->fields[f].exact)
      print_row(table, f);
  fflush(stdout);
}

static PetscErrorCode solve_levels(ConvergenceTable *table, bool prints)
{
  for (int level = 1; level <= table->levels; level++) {
    const PetscErrorCode status = HalexStudyNext(PETSC_COMM_WORLD, &table->study);
    if (status)
      return level == 1 ? status : HalexFail(status, "%s (at level %d)", HalexErrorMessage(), level);
    if (prints)
      print_level(table);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode open_csv(const HalexArguments *arguments, const char *path, HalexTextFile *file)
{
  PetscCall(HalexArgumentsCheckOutput(arguments, path));
  return HalexTextFileOpen(path, file);
}

static PetscErrorCode study_model(HalexArguments *arguments, ConvergenceTable *table)
{
  const char *path = arguments->rank == 0 ? HalexArgumentsValue(arguments, "--csv") : NULL;
  HalexTextFile file = {0};
  PetscCall(read_options(arguments, table));
  PetscCall(HalexErrorAgree(PETSC_COMM_WORLD, path ? open_csv(arguments, path, &file) : PETSC_SUCCESS));
  table->csv = file.stream;

  const PetscErrorCode status = solve_levels(table, arguments->rank == 0);

  // The rows of the levels that were solved are kept even if a finer one fails.
  if (path && !table->study.errors)
    HalexTextFileDiscard(&file);
  const PetscErrorCode closing = file.stream ? HalexTextFileClose(&file) : PETSC_SUCCESS;
  return status ? status : HalexErrorAgree(PETSC_COMM_WORLD, closing);
}

static PetscErrorCode converge(HalexArguments *arguments)
{
  HalexModel *model;
  PetscCall(HalexArgumentsLoadModel(arguments, &model));

  ConvergenceTable table = {.study = {.base = model}};
  const PetscErrorCode status = study_model(arguments, &table);
  PetscCall(HalexStudyDestroy(&table.study));
  HalexModelDestroy(&model);
  return status;
}

static const HalexFlag flags[] = {
    {"--refine", "WHAT",
     "time, space or both (the default); each level halves the step, the cells' width or both"},
    {"--levels", "N", "how many runs, the problem as given being the first (4)"},
    {"--self", NULL, "compare each level with the next, even if the problem gives `exact`"},
    {"--csv", "TABLE.csv", "also write the table as CSV"},
    HALEX_FLAG_SET,
    {0}};

const HalexCommand HalexCommandConverge = {.name = "converge",
                                           .operands = "FILE",
                                           .summary =
                                               "refine in time, space or both, and show errors and orders",
                                           .least = 1,
                                           .most = 1,
                                           .flags = flags,
                                           .parallel = true,
                                           .run = converge};
