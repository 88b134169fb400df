#include "run/auto_cost.h"

#include "engine/faber.h"
#include "engine/resolvent.h"
#include "formula/walk.h"
#include "operator/stencil.h"

#include <math.h>

static const double OPERATION = 0.06, STREAM = 0.2, LIBRARY_CALL = 1.5;

// A fixed cost, such as that of a function call, shared among the unknowns.
static double overhead(const HalexLayout *layout, double nanoseconds)
{
  return nanoseconds / ((double)layout->global_cells * layout->fields);
}

static double cost_of_formula(HalexExpr formula)
{
  HalexWalk walk = {0};
  int position;
  double cost = 0;
  if (HalexWalkAdd(&walk, formula, NULL, NULL, &position) == PETSC_SUCCESS) {
    for (int k = 0; k < walk.count; k++) {
      const HalexExpr node = walk.visits[k].node;
      const bool integer_power = node->op == HALEX_OP_POWER && node->args[1]->op == HALEX_OP_CONSTANT &&
                                 node->args[1]->value == round(node->args[1]->value);
      const bool call = node->op == HALEX_OP_FUNCTION || (node->op == HALEX_OP_POWER && !integer_power);
      if (node->arity > 0 && (node->uses & (HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME))))
        cost += call ? LIBRARY_CALL : OPERATION;
    }
  }
  HalexArenaFree(&walk.arena);
  return cost;
}

static double cost_of_term(const HalexSystem *system, const HalexTerm *term)
{
  const HalexAdvection advection = system->model->settings.space.advection;
  const double formulas = cost_of_formula(term->argument) + cost_of_formula(term->coefficient);
  if (term->kind == HALEX_TERM_REACTION || term->kind == HALEX_TERM_SOURCE) return formulas;
  if (term->kind != HALEX_TERM_ADVECTION)
    return system->parts & HALEX_PART_NONLINEAR_DIFFUSION ? 3 * formulas + 12 * OPERATION : STREAM;
  if (!(system->parts & HALEX_PART_NONLINEAR_ADVECTION)) return STREAM;
  return 4 * formulas + OPERATION * (advection == HALEX_ADVECTION_WENO5   ? 160
                                     : advection == HALEX_ADVECTION_WENO3 ? 60
                                                                          : 20);
}

// Lengths with a prime factor above 7 take a slower path.
static double cost_of_transform(const HalexGrid *grid)
{
  double cost = 0;
  for (int a = 0; a < grid->axis_count; a++) {
    PetscInt rest = grid->axes[a].cells;
    for (int prime = 2; prime <= 7; prime++)
      while (rest % prime == 0) rest /= prime;
    cost += rest > 1 ? 5 : 1;
  }
  return cost;
}

HalexCosts HalexCostsOfSystem(const HalexSystem *system)
{
  const HalexModel *model = system->model;
  double formulas = model ? 0 : 10 * STREAM;
  for (int f = 0; model && f < model->field_count; f++)
    for (int k = 0; k < model->fields[f].term_count; k++)
      formulas += cost_of_term(system, &model->fields[f].terms[k]) / model->field_count;
  const bool changing = system->parts & HALEX_PARTS_NONLINEAR;
  const bool transport_changes =
      system->parts & (HALEX_PART_NONLINEAR_DIFFUSION | HALEX_PART_NONLINEAR_ADVECTION);
  return (HalexCosts){
      .stream = STREAM + overhead(&system->layout, 100),
      .evaluation = formulas + 2 * STREAM + overhead(&system->layout, 1000),
      .jacobian = changing *
                  (4 * formulas + (transport_changes ? 100 : 20) * STREAM + overhead(&system->layout, 5000)),
      .transform = (system->grid ? cost_of_transform(system->grid) : 0) + overhead(&system->layout, 1000)};
}

static double entries_per_row(const HalexOperator *op)
{
  int count = 10 * op->layout.fields;
  const HalexEntry *entries;
  if (op->stencil) HalexStencilEntries(op->stencil, &count, &entries);
  return (double)count / op->layout.fields;
}

double HalexCostOfTerm(const HalexOperator *op)
{
  return (op->stencil ? 0.05 : 0.5) * (entries_per_row(op) + 3) + overhead(&op->layout, 300);
}

double HalexCostOfPolynomial(const HalexOperator *op, const HalexSpectrum *spectrum, double tau,
                             double tolerance)
{
  return HalexChebyshevTerms(spectrum, tau, tolerance) * HalexCostOfTerm(op) + overhead(&op->layout, 10000);
}

// Nested dissection ends in a dense matrix as wide as a cut across the grid; past some width multigrid takes
// over. Oscillations that damping does not remove must be resolved in legs.
double HalexCostOfRational(const HalexOperator *op, const HalexSpectrum *spectrum, double tau)
{
  enum { SOLVES = 18, MULTIGRID = 20000 };
  if (!op->ops->assemble) return INFINITY;
  const double cut = HalexResolventCut(op), unknowns = (double)op->layout.global_cells * op->layout.fields;
  const double direct = 300 + 3 * cut + 10 * cut * cut * cut / unknowns + SOLVES * (25 + 12 * log2(1 + cut));
  const double legs = spectrum->height > 0.5 * -spectrum->left ? 1 + tau * spectrum->height / 20 : 1;
  return legs * (40 * entries_per_row(op) + fmin(direct, MULTIGRID) + overhead(&op->layout, 500000));
}
