// Gershgorin's bound on the rates of decay, as a formula, which costs about one right-hand side and needs no
// Jacobian. For a row of the Jacobian J it is
//   -J_ii + sum over j != i of |J_ij|.
// The reactions between two fields count as sqrt |J_fg J_gf|, which is their size in balanced units. Cycles
// through more fields, and transport of one field by another, have no such formula.
#include "space/spaceimpl.h"

#include <math.h>

// No advective flux has a symbol beyond this multiple of the crossing rate.
static const double ADVECTIVE_RADIUS = 2;

typedef struct {
  HalexPool *pool;
  HalexRateKind kind;
  HalexRegionTerms rows;
  // The slope of each field's reactions in the one other field that they read, or NULL; and that field.
  HalexExpr *couplings;
  int *partners;
  HalexBox reacting;
  bool possible;
} RateFormulas;

static bool is_unshifted(const HalexSymbol *symbol)
{
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    if (symbol->shift[a] != 0)
      return false;
  return true;
}

static void add_coupling(RateFormulas *self, const HalexRegionTerm *term, int partner, HalexExpr slope)
{
  const int f = term->target;
  self->possible &=
      (term->part & HALEX_PARTS_REACTION) && (!self->couplings[f] || self->partners[f] == partner);
  self->couplings[f] = self->couplings[f] ? HalexExprAdd(self->pool, self->couplings[f], slope) : slope;
  self->partners[f] = partner;
  self->reacting = term->region;
}

static PetscErrorCode add_row(RateFormulas *self, HalexRegionTerm term)
{
  HalexPool *pool = self->pool;
  int count;
  HalexExpr *symbols;
  PetscCall(HalexExprSymbols(term.formula, HALEX_SYMBOL_FIELD, &self->rows.arena, &count, &symbols));

  HalexExpr sum = HalexExprConstant(pool, 0);
  for (int k = 0; k < count; k++) {
    const HalexSymbol *symbol = &symbols[k]->symbol;
    const HalexExpr slope = HalexExprDifferentiate(pool, term.formula, symbols[k]);
    if (symbol->index != term.target)
      add_coupling(self, &term, symbol->index, slope);
    else if (is_unshifted(symbol) && self->kind == HALEX_RATE_OF_DECAY)
      sum = HalexExprSubtract(pool, sum, slope);
    else
      sum = HalexExprAdd(pool, sum, HalexExprAbs(pool, slope));
  }
  term.formula = sum;
  return HalexRegionTermsAdd(&self->rows, term);
}

// A field whose partner reads no other is in no cycle, and its coupling moves no eigenvalue.
static PetscErrorCode add_pairs(RateFormulas *self, int fields)
{
  for (int f = 0; f < fields; f++) {
    const int g = self->partners[f];
    if (!self->couplings[f] || !self->couplings[g])
      continue;
    if (self->partners[g] != f) {
      self->possible = false;
      continue;
    }

    const HalexExpr product = HalexExprMultiply(self->pool, self->couplings[f], self->couplings[g]);
    const HalexExpr size =
        HalexExprApply(self->pool, HALEX_OP_SQRT, HalexExprAbs(self->pool, product), NULL, NULL);
    PetscCall(HalexRegionTermsAdd(
        &self->rows, (HalexRegionTerm){HALEX_PART_COUPLING, f, self->reacting, .formula = size}));
  }
  return PETSC_SUCCESS;
}

static bool reads_own_field_only(HalexPool *pool, const HalexRegionTerm *term)
{
  const int first = HalexExprNextField(pool, term->formula, -1);
  return first < 0 || (first == term->target && HalexExprNextField(pool, term->formula, first) < 0);
}

static PetscErrorCode plan_bound(HalexSpace *space, RateFormulas *formulas)
{
  const int fields = space->system.layout.fields;
  PetscCall(
      HalexArenaAllocate(&formulas->rows.arena, (size_t)fields, sizeof(HalexExpr), &formulas->couplings));
  PetscCall(HalexArenaNew(&formulas->rows.arena, fields, &formulas->partners));
  for (int k = 0; k < space->terms.count && formulas->possible; k++) {
    const HalexRegionTerm *term = &space->terms.items[k];
    if (formulas->kind == HALEX_RATE_OF_REACTIONS && term->part != HALEX_PART_NONLINEAR_REACTION)
      continue;
    if (term->part == HALEX_PART_NONLINEAR_ADVECTION)
      formulas->possible &= reads_own_field_only(formulas->pool, term);
    else if (!(term->part & HALEX_PARTS_FORCING))
      PetscCall(add_row(formulas, *term));
  }
  PetscCall(add_pairs(formulas, fields));
  PetscCall(HalexPoolStatus(formulas->pool));
  if (!formulas->possible)
    return PETSC_SUCCESS;

  return HalexSpaceNeedPlan(space, &formulas->rows, HALEX_PARTS_ALL, &space->rate_plans[formulas->kind]);
}

// The rows are wanted only for a moment, so their memory goes back for others to use.
static PetscErrorCode find_greatest(HalexSpace *space, const HalexPlan *plan, double t, const double *u,
                                    HalexArena *scratch, double *greatest)
{
  HalexLayout all = space->system.layout;
  all.cells = all.size;
  double *rows;
  HalexSources sources;
  HalexExtremes extremes;
  PetscCall(HalexErrorAgree(all.comm, HalexArenaNew(scratch, all.size, &rows)));
  PetscCall(HalexSpaceFillSources(space, plan, t, u, &sources));
  HalexPlanRun(plan, &space->grid_data, &sources, all.fields, rows, true);
  PetscCall(HalexVectorExtremes(&all, 1, rows, &extremes));
  *greatest = fmax(extremes.greatest, 0);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceBoundRate(HalexSystem *system, HalexRateKind kind, double t, const double *u,
                                   double *rate)
{
  HalexSpace *space = (HalexSpace *)system;
  RateFormulas formulas = {.pool = space->grid_data.pool, .kind = kind, .possible = true};
  PetscErrorCode status = space->has_tried_bounding[kind] ? PETSC_SUCCESS : plan_bound(space, &formulas);
  space->has_tried_bounding[kind] = true;

  *rate = NAN;
  if (!status && space->rate_plans[kind])
    status = find_greatest(space, space->rate_plans[kind], t, u, &formulas.rows.arena, rate);
  HalexArenaFree(&formulas.rows.arena);
  PetscCall(status);
  if (kind != HALEX_RATE_OF_DECAY || !(system->parts & HALEX_PART_NONLINEAR_ADVECTION))
    return PETSC_SUCCESS;

  double crossing;
  PetscCall(HalexSpaceCrossingRate(system, t, u, &crossing));
  *rate += ADVECTIVE_RADIUS * crossing;
  return PETSC_SUCCESS;
}
