// What can be said of a discretisation from the model alone.
#include "space/advection.h"
#include "space/diffusion.h"
#include "space/sampler.h"
#include "space/space.h"

PetscErrorCode HalexSpaceReach(const HalexModel *model, PetscInt reach[])
{
  for (int a = 0; a < model->axis_count; a++) reach[a] = 0;
  for (int field = 0; field < model->field_count; field++) {
    for (int k = 0; k < model->fields[field].term_count; k++) {
      const HalexTerm *term = &model->fields[field].terms[k];
      PetscInt own[HALEX_MAX_AXES] = {0};
      if (term->kind == HALEX_TERM_DIFFUSION) PetscCall(HalexDiffusionReach(model, term, own));
      if (term->kind == HALEX_TERM_ADVECTION) own[term->axis] = HalexAdvectionReach(model);
      for (int a = 0; a < model->axis_count; a++)
        reach[a] = PetscMax(reach[a], term->kind == HALEX_TERM_JUMP ? PetscAbsInt(term->jump[a]) : own[a]);
    }
  }
  return PETSC_SUCCESS;
}

HalexExpr HalexSpaceCapacity(const HalexModel *model, int field)
{
  HalexPool *pool = model->pool;
  const HalexExpr one = HalexExprConstant(pool, 1);
  HalexExpr shared = NULL;
  for (int k = 0; k < model->fields[field].term_count; k++) {
    const HalexTerm *term = &model->fields[field].terms[k];
    if (term->kind != HALEX_TERM_DIFFUSION && term->kind != HALEX_TERM_ADVECTION) continue;
    const bool darcy =
        term->kind == HALEX_TERM_ADVECTION && (term->argument->uses & HALEX_USES(HALEX_SYMBOL_FLOW));
    if (darcy && HalexExprIsStatic(term->factor))
      return HalexExprApply(pool, HALEX_OP_ABS, HalexExprDivide(pool, one, term->factor), NULL, NULL);
    const HalexExpr divisor = HalexFactorsOf(pool, term->factor).divisor;
    shared = !shared || shared == divisor ? divisor : one;
  }
  return shared && HalexExprIsStatic(shared) ? shared : one;
}
