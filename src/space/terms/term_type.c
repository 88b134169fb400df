// The operations that several kinds of term share.
#include "space/terms/term_type.h"

#include "operator/cost.h"

// Along its axis a nonlinear three-point term evaluates its formulas in three cells. The operations that
// average and difference them are an estimate.
enum { STENCIL_POINTS = 3, STENCIL_OPERATIONS = 12 };

PetscErrorCode HalexTermAcceptAll(const HalexTermSorter *sorter, const HalexTerm *term)
{
  (void)sorter;
  (void)term;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTermNothingTogether(const HalexRegionBuilder *builder)
{
  (void)builder;
  return PETSC_SUCCESS;
}

bool HalexTermOutsideDiffusionParts(const HalexModel *model, int field, const HalexTerm *term)
{
  (void)model;
  (void)field;
  (void)term;
  return true;
}

HalexCapacityShare HalexTermNoCapacity(HalexPool *pool, const HalexTerm *term)
{
  (void)pool;
  (void)term;
  return (HalexCapacityShare){0};
}

HalexExpr HalexTermNoDiffusivity(HalexPool *pool, int field, const HalexTerm *term, int axis)
{
  (void)field;
  (void)term;
  (void)axis;
  return HalexExprConstant(pool, 0);
}

double HalexTermStencilCost(const HalexModel *model, HalexParts parts, double formula_cost)
{
  (void)model;
  if (!(parts & HALEX_PART_NONLINEAR_DIFFUSION))
    return HALEX_COST_STREAM;
  return STENCIL_POINTS * formula_cost + STENCIL_OPERATIONS * HALEX_COST_OPERATION;
}

bool HalexTermHasConstantCoefficients(const HalexTerm *term)
{
  return !term->factor->uses && !term->coefficient->uses && term->argument->op == HALEX_OP_SYMBOL;
}
