// halex check
#include "cli/command.h"
#include "model/network.h"
#include "run/machine.h"
#include "run/method.h"
#include "run/progress.h"

#include <string.h>

typedef struct {
  char text[400];
} Formula;

static Formula in_words(const HalexModel *model, HalexExpr expr)
{
  Formula formula;
  HalexFormulaPrint(model->scope, expr, sizeof formula.text, formula.text);
  return formula;
}

static void print_term(const HalexModel *model, const HalexTerm *term)
{
  static const char *const kinds[] = {"diffusion", "advection", "reaction", "source", "jump"};
  HalexPool *pool = model->pool;
  HalexExpr expr = term->argument;
  if (term->kind == HALEX_TERM_DIFFUSION) expr = HalexExprDerivative(pool, term->inner_axis, expr);
  expr = HalexExprMultiply(pool, term->coefficient, expr);
  if (term->kind == HALEX_TERM_DIFFUSION || term->kind == HALEX_TERM_ADVECTION)
    expr = HalexExprDerivative(pool, term->axis, expr);
  printf("  %-10s %s\n", kinds[term->kind],
         in_words(model, HalexExprMultiply(pool, term->factor, expr)).text);
}

static void print_boundary(const HalexModel *model, const char *axis, const char *side,
                           const HalexBoundary *boundary)
{
  static const char *const kinds[] = {"no-flux", "value", "gradient", "flux", "robin", "outflow"};
  printf("  %-10s %s%s: %s", "boundary", axis, side, kinds[boundary->kind]);
  if (boundary->kind == HALEX_BOUNDARY_ROBIN)
    printf(" [%s, %s, %s]", in_words(model, boundary->a).text, in_words(model, boundary->b).text,
           in_words(model, boundary->g).text);
  else if (boundary->kind != HALEX_BOUNDARY_NO_FLUX && boundary->kind != HALEX_BOUNDARY_OUTFLOW)
    printf(" %s", in_words(model, boundary->g).text);
  putchar('\n');
}

static void print_network(const HalexModel *model)
{
  const HalexNetwork *network = model->network;
  for (const HalexSpecies *species = network->species; species < network->species + network->species_count;
       species++)
    if (species->axis < 0)
      printf("  %-10s %s, by a conserved total\n", species->name, in_words(model, species->count).text);
  printf("%s equation:\n", network->fokker_planck ? "Fokker-Planck" : "master");
  for (int r = 0; r < network->reaction_count; r++)
    printf("  %-10s %s, with propensity %s\n", "reaction", network->reactions[r].label,
           in_words(model, network->reactions[r].propensity).text);
}

static void print_problem(const HalexModel *model)
{
  const HalexSettings *settings = &model->settings;
  printf("%s: %s cells\n", model->path, HalexCellsInWords(model->axis_count, model->axes).text);
  for (const HalexAxis *axis = model->axes; axis < model->axes + model->axis_count; axis++)
    printf("  %-10s %g to %g in cells of %g%s\n", axis->name, axis->lower, axis->upper, axis->width,
           axis->periodic ? ", periodic" : "");
  if (model->network) print_network(model);
  for (const HalexField *field = model->fields; !model->network && field < model->fields + model->field_count;
       field++) {
    printf("d%s/dt:%s\n", field->name, field->term_count ? "" : " 0");
    for (int k = 0; k < field->term_count; k++) print_term(model, &field->terms[k]);
    for (int a = 0; a < model->axis_count; a++)
      for (int side = 0; side < 2 && !model->axes[a].periodic; side++)
        print_boundary(model, model->axes[a].name, side ? "_max" : "_min", &field->boundary[a][side]);
  }
  printf("time:        %g to %g, ", settings->time.start, settings->time.end);
  if (settings->time.mass_unit) printf("by events of mass %g\n", settings->time.mass_unit);
  else if (settings->time.dt) printf("in steps of %g\n", settings->time.dt);
  else if (settings->time.cfl) printf("in steps with cfl %g\n", settings->time.cfl);
  else printf("in adaptive steps with rtol %g\n", settings->time.rtol);
  double bytes = (double)sizeof(double) * model->field_count * settings->output.count;
  for (int a = 0; a < model->axis_count; a++) bytes *= model->axes[a].cells;
  printf("result:      %d frames, %s%s\n", settings->output.count, HalexBytesInWords(bytes).text,
         settings->output.compression ? " before compression" : "");
  printf("memory:      about %s over all ranks\n", HalexBytesInWords(HalexMemoryNeeded(model)).text);
  printf("most ranks:  %" PRId64 "\n", HalexMethodMostRanks(model));
}

static PetscErrorCode examine(const HalexModel *model, bool speaks, HalexSolver **solver)
{
  PetscCall(HalexMethodCheck(model));
  // A problem that is meant for a cluster can be checked this far on any machine.
  if (HalexMemoryCheck(PETSC_COMM_WORLD, model)) {
    if (speaks) print_problem(model);
    HalexWarn("%s. The data and the method have not been checked.", HalexErrorMessage());
    return PETSC_SUCCESS;
  }
  PetscCall(HalexSolverCreate(PETSC_COMM_WORLD, model, solver));
  PetscCall(HalexSolverStart(*solver, model->settings.time.start));
  if (!speaks) return PETSC_SUCCESS;
  print_problem(model);
  printf("method:      %s (%s)\n", HalexMethodInWords((*solver)->driver).text, HalexSolverReason(*solver));
  return PETSC_SUCCESS;
}

static PetscErrorCode check(HalexArguments *arguments)
{
  HalexModel *model;
  HalexSolver *solver = NULL;
  PetscCall(HalexArgumentsLoadModel(arguments, &model));
  const PetscErrorCode status = examine(model, arguments->rank == 0, &solver);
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
