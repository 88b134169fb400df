// About a uniform state, a field with a fourth-order term has waves along an axis that grow at the rate
//   r - D k^2 + E k^4,
// where r is the slope of its reactions and D its diffusivity. If D and E are both negative, the fastest
// grows at r - D^2 / (4 E), as in spinodal decomposition (Cahn 1961).
#include "space/spaceimpl.h"
#include "space/terms/term_type.h"

typedef struct {
  HalexExpr second, fourth; // D and E
} Dispersion;

// `weight` times a term that stands under `depth` second derivatives along the axis.
static PetscErrorCode add_term(const HalexModel *model, int field, int axis, HalexExpr weight, int depth,
                               const HalexTerm *term, HalexArena *arena, Dispersion *dispersion)
{
  HalexPool *pool = model->pool;
  const HalexTermType *type = HalexTermTypeOf(term);
  weight = HalexExprMultiply(pool, weight, HalexExprMultiply(pool, term->factor, term->coefficient));
  if (type->is_pointwise && depth > 0) {
    HalexExpr *sum = depth == 1 ? &dispersion->second : &dispersion->fourth;
    const HalexExpr slope = HalexExprDifferentiate(pool, term->argument, HalexFieldSymbol(pool, field));
    *sum = HalexExprAdd(pool, *sum, HalexExprMultiply(pool, weight, slope));
  }
  if (!type->has_face_flux || type->is_upwinded || term->axis != axis || term->inner_axis != axis)
    return PETSC_SUCCESS;

  int count;
  HalexTerm *inner;
  PetscCall(
      HalexTermsSort(pool, term->argument, (HalexPlace){0}, "under a derivative", arena, &count, &inner));
  for (int k = 0; k < count; k++)
    PetscCall(add_term(model, field, axis, weight, depth + 1, &inner[k], arena, dispersion));
  return PETSC_SUCCESS;
}

static HalexExpr slope_of_reactions(const HalexModel *model, int field)
{
  HalexPool *pool = model->pool;
  HalexExpr sum = HalexExprConstant(pool, 0);
  for (int k = 0; k < model->fields[field].term_count; k++) {
    const HalexTerm *term = &model->fields[field].terms[k];
    if (HalexTermTypeOf(term)->is_pointwise)
      sum = HalexExprAdd(pool, sum, HalexTermFormOf(term->kind)->formula(pool, term));
  }
  return HalexExprDifferentiate(pool, sum, HalexFieldSymbol(pool, field));
}

static PetscErrorCode find_formula(const HalexModel *model, int field, HalexArena *arena, HalexExpr *growth)
{
  HalexPool *pool = model->pool;
  const HalexExpr zero = HalexExprConstant(pool, 0);
  const HalexExpr reactions = slope_of_reactions(model, field);
  *growth = zero;
  for (int a = 0; a < model->geometry.axis_count; a++) {
    Dispersion waves = {zero, zero};
    for (int k = 0; k < model->fields[field].term_count; k++)
      PetscCall(add_term(model, field, a, HalexExprConstant(pool, 1), 0, &model->fields[field].terms[k],
                         arena, &waves));
    if (waves.fourth == zero)
      continue;

    const HalexExpr both_negative =
        HalexExprApply(pool, HALEX_OP_LESS, HalexExprMax(pool, waves.second, waves.fourth), zero, NULL);
    const HalexExpr ratio =
        HalexExprDivide(pool, HalexExprMultiply(pool, waves.second, waves.second), waves.fourth);
    const HalexExpr fastest = HalexExprBlend(pool, 1, reactions, -0.25, ratio);
    *growth = HalexExprMax(pool, *growth, HalexExprApply(pool, HALEX_OP_IF, both_negative, fastest, zero));
  }
  return HalexPoolStatus(pool);
}

PetscErrorCode HalexSpaceWaveGrowth(HalexSystem *system, double t, const double *u, double *rates)
{
  const HalexSpace *space = (const HalexSpace *)system;
  for (int f = 0; f < system->layout.fields; f++) {
    HalexArena arena = {0};
    HalexExpr growth;
    const PetscErrorCode status = find_formula(space->model, f, &arena, &growth);
    HalexArenaFree(&arena);
    PetscCall(status);
    PetscCall(HalexInputsSample(space->model, system->grid, &space->inputs, growth, t, u,
                                rates + (ptrdiff_t)f * system->layout.cells));
  }
  return PETSC_SUCCESS;
}
