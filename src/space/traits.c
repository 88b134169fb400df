// What can be said of a discretisation from the model alone, gathered from the kinds of its terms.
#include "formula/walk.h"
#include "operator/cost.h"
#include "space/spaceimpl.h"
#include "space/terms/splitting.h"
#include "space/terms/term_type.h"

#include <math.h>

PetscErrorCode HalexSpaceReach(const HalexModel *model, PetscInt reach[])
{
  for (int a = 0; a < model->geometry.axis_count; a++)
    reach[a] = 0;

  for (int field = 0; field < model->field_count; field++) {
    for (int k = 0; k < model->fields[field].term_count; k++) {
      const HalexTerm *term = &model->fields[field].terms[k];
      PetscInt own[HALEX_MAX_AXES] = {0};
      PetscCall(HalexTermTypeOf(term)->reach(model, term, own));
      for (int a = 0; a < model->geometry.axis_count; a++)
        reach[a] = PetscMax(reach[a], own[a]);
    }
  }
  return PETSC_SUCCESS;
}

HalexExpr HalexSpaceCapacity(const HalexModel *model, int field)
{
  const HalexExpr one = HalexExprConstant(model->pool, 1);
  HalexExpr shared = NULL;
  for (int k = 0; k < model->fields[field].term_count; k++) {
    const HalexTerm *term = &model->fields[field].terms[k];
    const HalexCapacityShare share = HalexTermTypeOf(term)->capacity_share(model->pool, term);
    if (share.is_decisive)
      return share.capacity;
    if (share.capacity)
      shared = !shared || shared == share.capacity ? share.capacity : one;
  }
  return shared && HalexExprIsStatic(shared) ? shared : one;
}

HalexExpr HalexSpaceDiffusivity(const HalexModel *model, int field, int axis)
{
  HalexPool *pool = model->pool;
  HalexExpr sum = HalexExprConstant(pool, 0);
  for (int k = 0; k < model->fields[field].term_count; k++) {
    const HalexTerm *term = &model->fields[field].terms[k];
    const HalexExpr share = HalexTermTypeOf(term)->diffusivity(pool, field, term, axis);
    if (!share)
      return HalexExprConstant(pool, 0);
    sum = HalexExprAdd(pool, sum, share);
  }
  return sum;
}

bool HalexSpaceHasRealDiffusion(const HalexModel *model)
{
  for (int field = 0; field < model->field_count; field++) {
    for (int k = 0; k < model->fields[field].term_count; k++) {
      const HalexTerm *term = &model->fields[field].terms[k];
      if (!HalexTermTypeOf(term)->keeps_spectrum_real(model, field, term))
        return false;
    }
  }
  return true;
}

// What changes neither with the fields nor with time is stored, and costs nothing.
static double cost_of_node(HalexExpr node)
{
  const unsigned changing = HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME);
  if (node->arity == 0 || !(node->uses & changing))
    return 0;

  if (node->op == HALEX_OP_POWER) {
    const HalexExpr exponent = node->args[1];
    const bool is_integer = exponent->op == HALEX_OP_CONSTANT && exponent->value == round(exponent->value);
    return is_integer ? HALEX_COST_OPERATION : HALEX_COST_LIBRARY_CALL;
  }
  return node->op == HALEX_OP_FUNCTION ? HALEX_COST_LIBRARY_CALL : HALEX_COST_OPERATION;
}

static double cost_of_formula(HalexExpr formula)
{
  HalexWalk walk = {0};
  int position;
  const PetscErrorCode status = HalexWalkAdd(&walk, formula, NULL, NULL, &position);

  double cost = 0;
  for (int k = 0; !status && k < walk.count; k++)
    cost += cost_of_node(walk.visits[k].node);
  HalexArenaFree(&walk.arena);
  return cost;
}

static PetscErrorCode needs_global_speed(const HalexModel *model, bool *needs)
{
  const unsigned changing = HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME);
  HalexArena arena = {0};
  HalexCurrent *currents;
  int count = 0;
  const PetscErrorCode status = HalexCurrentsFind(model, &arena, &count, &currents);

  *needs = false;
  for (int k = 0; k < count && !status; k++) {
    const unsigned uses = currents[k].speed->uses;
    const bool same_everywhere = uses == HALEX_USES(HALEX_SYMBOL_TIME);
    *needs |= HalexCurrentIsSplit(model, &currents[k]) && (uses & changing) && !same_everywhere;
  }
  HalexArenaFree(&arena);
  return status;
}

static PetscErrorCode describe_terms(const HalexModel *model, HalexParts parts, HalexArena *arena,
                                     HalexSystemFacts *facts)
{
  HalexTermShape *shapes = NULL;
  for (int field = 0; field < model->field_count; field++) {
    for (int k = 0; k < model->fields[field].term_count; k++) {
      const HalexTerm *term = &model->fields[field].terms[k];
      const HalexTermTraits traits = HalexTermTraitsOf(model, term);
      PetscCall(HalexArenaGrow(arena, facts->term_count, &shapes));
      shapes[facts->term_count++] = (HalexTermShape){field, traits.axes, traits.stands_alone};
      facts->diffusivity_varies |= traits.diffusivity_varies;

      const double formula_cost = cost_of_formula(term->argument) + cost_of_formula(term->coefficient);
      facts->formula_cost += HalexTermTypeOf(term)->cost(model, parts, formula_cost) / model->field_count;
    }
  }
  facts->terms = shapes;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpaceDescribe(const HalexModel *model, HalexParts parts, HalexArena *arena,
                                  HalexSystemFacts *facts)
{
  const char **names;
  PetscCall(HalexArenaNew(arena, model->field_count, &names));
  for (int field = 0; field < model->field_count; field++)
    names[field] = model->fields[field].name;
  facts->field_names = names;

  PetscCall(describe_terms(model, parts, arena, facts));
  facts->has_fourth_order = HalexDiffusionHasFourthOrder(model);
  facts->linear_diffusion_leads = HalexDiffusionLinearLeads(model);
  facts->is_probability = model->network;
  facts->has_weno = (parts & HALEX_PARTS_ADVECTION) && HalexAdvectionIsWeno(model);
  PetscCall(needs_global_speed(model, &facts->needs_global_speed));
  return HalexSpaceReach(model, facts->reach);
}
