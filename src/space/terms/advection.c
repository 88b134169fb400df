// Advection terms, du/dt = factor * d(argument)/d(axis). The upwind side follows from the sum of the fluxes
// along an axis, so the terms are first gathered into currents (currents.c). A current changes a cell by
//   du/dt = factor * (area / volume) * (F(i - 1/2) - F(i + 1/2)),
// with the face fluxes F of advective_flux.c.
#include "space/terms/advection.h"

#include "operator/cost.h"
#include "space/boundary/walls.h"
#include "space/metric.h"
#include "space/terms/term_type.h"

// The formulas of a nonlinear flux are evaluated on both sides of one face for each cell. The work that
// reconstructs and combines those states is fitted to timings.
enum { STATES_PER_CELL = 2, WENO5_OPERATIONS = 30, WENO3_OPERATIONS = 20, TWO_POINT_OPERATIONS = 8 };

static bool recognises(const HalexTerm *summand, int derivatives)
{
  (void)summand;
  return derivatives == 1;
}

static HalexExpr formula(HalexPool *pool, const HalexTerm *term)
{
  return HalexExprMultiply(pool, term->factor, HalexExprDerivative(pool, term->axis, term->argument));
}

static PetscErrorCode find_reach(const HalexModel *model, const HalexTerm *term, PetscInt reach[])
{
  reach[term->axis] = HalexAdvectionReach(model);
  return PETSC_SUCCESS;
}

static HalexExpr rate(const HalexCellClass *cell_class, const void *context)
{
  const HalexCurrent *current = context;
  const int axis = current->axis;
  const HalexOffset cell = HALEX_OWN_CELL;
  const HalexExpr upper = HalexCurrentFlux(cell_class, current, HalexFaceOf(cell, axis, 1), cell);
  const HalexExpr lower = HalexCurrentFlux(cell_class, current, HalexFaceOf(cell, axis, 0), cell);
  return HalexExprScale(cell_class->pool, HalexMetricAreaOverVolume(cell_class, cell, axis),
                        HalexExprSubtract(cell_class->pool, lower, upper));
}

static HalexExpr wall_rate(const HalexCellClass *cell_class, const void *current, HalexFace wall,
                           double outward)
{
  if (HalexWallIsSealed(cell_class, wall.axis, HalexCellClassWallSide(cell_class, wall)))
    return HalexExprConstant(cell_class->pool, 0);
  return HalexExprScale(cell_class->pool, -outward,
                        HalexCurrentFlux(cell_class, current, wall, HALEX_OWN_CELL));
}

// A single term adds nothing, since it is part of a current.
static PetscErrorCode leave_to_current(const HalexRegionBuilder *builder, int field, const HalexTerm *term)
{
  (void)builder;
  (void)field;
  (void)term;
  return PETSC_SUCCESS;
}

static PetscErrorCode discretise_currents(const HalexRegionBuilder *builder)
{
  for (int k = 0; k < builder->current_count; k++) {
    const HalexCurrent *current = &builder->currents[k];
    HalexTransport transport = {.field = current->field,
                                .axis = current->axis,
                                .linear_part = HALEX_PART_LINEAR_ADVECTION,
                                .nonlinear_part = HALEX_PART_NONLINEAR_ADVECTION,
                                .context = current,
                                .rate = rate,
                                .wall_rate = wall_rate};
    transport.reach[current->axis] = HalexAdvectionReach(builder->model);
    PetscCall(HalexRegionBuilderAddTransport(builder, &transport));
  }
  return PETSC_SUCCESS;
}

static HalexTermTraits traits(const HalexModel *model, const HalexTerm *term)
{
  (void)model;
  const HalexAxisSet axis = 1U << (unsigned)term->axis;
  return (HalexTermTraits){
      .axes = axis, .sloped_walls = axis, .is_uniform = HalexTermHasConstantCoefficients(term)};
}

static double cost(const HalexModel *model, HalexParts parts, double formula_cost)
{
  if (!(parts & HALEX_PART_NONLINEAR_ADVECTION))
    return HALEX_COST_STREAM;

  int operations = TWO_POINT_OPERATIONS;
  if (model->settings.space.advection == HALEX_ADVECTION_WENO3)
    operations = WENO3_OPERATIONS;
  if (model->settings.space.advection == HALEX_ADVECTION_WENO5)
    operations = WENO5_OPERATIONS;
  return STATES_PER_CELL * formula_cost + HALEX_COST_OPERATION * operations;
}

// Whatever divides a Darcy flux is the porosity, even if it is a constant.
static HalexCapacityShare capacity_share(HalexPool *pool, const HalexTerm *term)
{
  const bool is_darcy_flux = term->argument->uses & HALEX_USES(HALEX_SYMBOL_FLOW);
  if (!is_darcy_flux || !HalexExprIsStatic(term->factor))
    return (HalexCapacityShare){.capacity = HalexFactorsOf(pool, term->factor).divisor};

  const HalexExpr reciprocal = HalexExprDivide(pool, HalexExprConstant(pool, 1), term->factor);
  return (HalexCapacityShare){.capacity = HalexExprApply(pool, HALEX_OP_ABS, reciprocal, NULL, NULL),
                              .is_decisive = true};
}

const HalexTermType HalexAdvectionTerm = {
    .form = {.name = "advection",
             .takes_darcy_flux = true,
             .recognises = recognises,
             .check = HalexTermAcceptAll,
             .formula = formula},
    .has_face_flux = true,
    .is_upwinded = true,
    .reach = find_reach,
    .discretise = leave_to_current,
    .discretise_together = discretise_currents,
    .traits = traits,
    .cost = cost,
    .keeps_spectrum_real = HalexTermOutsideDiffusionParts,
    .capacity_share = capacity_share,
    .diffusivity = HalexTermNoDiffusivity,
};
