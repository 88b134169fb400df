// halex check: print the problem as it was understood, and try the set-up of a run without taking a step.
#include "cli/command.h"
#include "model/network/network.h"
#include "model/terms.h"
#include "observer/progress.h"
#include "solver/machine.h"
#include "solver/method.h"

typedef struct {
  char text[400];
} FormulaText;

static FormulaText in_words(const HalexModel *model, HalexExpr expr)
{
  FormulaText formula;
  HalexFormulaPrint(model->scope, expr, sizeof formula.text, formula.text);
  return formula;
}

static void print_term(const HalexModel *model, const HalexTerm *term)
{
  const HalexTermForm *form = HalexTermFormOf(term->kind);
  printf("  %-10s %s\n", term->is_drift ? "drift" : form->name,
         in_words(model, form->formula(model->pool, term)).text);
}

static void print_boundary(const HalexModel *model, const char *axis, const char *side,
                           const HalexBoundary *boundary)
{
  const int formula_count = HalexBoundaryKindFormulaCount(boundary->kind);
  printf("  %-10s %s%s: %s", "boundary", axis, side, HalexBoundaryKindName(boundary->kind));
  if (formula_count == 3)
    printf(" [%s, %s, %s]", in_words(model, boundary->a).text, in_words(model, boundary->b).text,
           in_words(model, boundary->g).text);
  else if (formula_count == 1)
    printf(" %s", in_words(model, boundary->g).text);
  putchar('\n');
}

static void print_axes(const HalexGeometry *geometry)
{
  for (int a = 0; a < geometry->axis_count; a++) {
    const HalexAxis *axis = &geometry->axes[a];
    printf("  %-10s %g to %g in cells of %g%s\n", axis->name, axis->lower, axis->upper,
           HalexAxisWidth(axis, 0), axis->periodic ? ", periodic" : "");
  }
}

static void print_network(const HalexModel *model)
{
  const HalexNetwork *network = model->network;
  for (int s = 0; s < network->species_count; s++) {
    const HalexSpecies *species = &network->species[s];
    if (species->axis < 0)
      printf("  %-10s %s, by a conserved total\n", species->name, in_words(model, species->count).text);
  }

  printf("%s equation:\n", network->fokker_planck ? "Fokker-Planck" : "master");
  for (int r = 0; r < network->reaction_count; r++)
    printf("  %-10s %s, with propensity %s\n", "reaction", network->reactions[r].label,
           in_words(model, network->reactions[r].propensity).text);
}

static void print_equation(const HalexModel *model, const HalexField *field)
{
  printf("d%s/dt:%s\n", field->name, field->term_count ? "" : " 0");
  for (int k = 0; k < field->term_count; k++)
    print_term(model, &field->terms[k]);

  for (int a = 0; a < model->geometry.axis_count; a++) {
    const HalexAxis *axis = &model->geometry.axes[a];
    if (axis->periodic)
      continue;
    print_boundary(model, axis->name, "_min", &field->boundary[a][0]);
    print_boundary(model, axis->name, "_max", &field->boundary[a][1]);
  }
}

static void print_time(const HalexSettings *settings)
{
  printf("time:        %g to %g, ", settings->time.start, settings->time.end);
  if (settings->time.mass_unit)
    printf("by events of mass %g\n", settings->time.mass_unit);
  else if (settings->time.dt)
    printf("in steps of %g\n", settings->time.dt);
  else if (settings->time.cfl)
    printf("in steps with cfl %g\n", settings->time.cfl);
  else
    printf("in adaptive steps with rtol %g\n", settings->time.rtol);
}

static void print_resources(const HalexModel *model)
{
  const HalexSettings *settings = &model->settings;
  double result_bytes = (double)sizeof(double) * model->field_count * settings->output.count;
  for (int a = 0; a < model->geometry.axis_count; a++)
    result_bytes *= model->geometry.axes[a].cells;

  printf("result:      %d frames, %s%s\n", settings->output.count, HalexBytesInWords(result_bytes).text,
         settings->output.compression ? " before compression" : "");
  printf("memory:      about %s over all ranks\n", HalexBytesInWords(HalexMemoryNeeded(model)).text);
  printf("most ranks:  %" PRId64 "\n", HalexMethodSettingsMostRanks(model));
}

static void print_problem(const HalexModel *model)
{
  const HalexGeometry *geometry = &model->geometry;
  printf("%s: %s cells\n", model->path, HalexCellsInWords(geometry->axis_count, geometry->axes).text);
  print_axes(geometry);

  if (model->network) {
    print_network(model);
  } else {
    for (int f = 0; f < model->field_count; f++)
      print_equation(model, &model->fields[f]);
  }

  print_time(&model->settings);
  print_resources(model);
}

// Collective. The caller destroys the solver, also after a failure.
static PetscErrorCode check_and_print(const HalexModel *model, bool prints, HalexSolver **solver)
{
  PetscCall(HalexMethodSettingsCheck(model));

  // A problem that is meant for a cluster can be checked this far on any machine.
  if (HalexMemoryCheck(PETSC_COMM_WORLD, model)) {
    if (prints)
      print_problem(model);
    HalexWarn("%s. The data and the method have not been checked.", HalexErrorMessage());
    return PETSC_SUCCESS;
  }

  PetscCall(HalexSolverCreate(PETSC_COMM_WORLD, model, solver));
  PetscCall(HalexSolverStart(*solver, model->settings.time.start));
  if (!prints)
    return PETSC_SUCCESS;

  print_problem(model);
  printf("method:      %s (%s)\n", HalexMethodInWords((*solver)->driver).text, (*solver)->driver->reason);
  return PETSC_SUCCESS;
}

static PetscErrorCode check(HalexArguments *arguments)
{
  HalexModel *model;
  HalexSolver *solver = NULL;
  PetscCall(HalexArgumentsLoadModel(arguments, &model));

  const PetscErrorCode status = check_and_print(model, arguments->rank == 0, &solver);
  PetscCall(HalexSolverDestroy(&solver));
  HalexModelDestroy(&model);
  return status;
}

static const HalexFlag flags[] = {HALEX_FLAG_SET, {0}};

const HalexCommand HalexCommandCheck = {
    .name = "check",
    .operands = "FILE",
    .summary = "show the terms as understood, the method, the memory and the most ranks",
    .least = 1,
    .most = 1,
    .flags = flags,
    .parallel = true,
    .run = check};
