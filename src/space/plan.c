#include "space/plan.h"

#include <string.h>

typedef struct HalexPlanGroup {
  HalexBox region; // this rank's share
  int count;
  int *targets;
  HalexExpr *formulas;
  double **outputs;
  HalexSampler *sampler;
} Group;

static bool same_box(const HalexBox *a, const HalexBox *b)
{
  for (int axis = 0; axis < a->axes; axis++)
    if (a->lower[axis] != b->lower[axis] || a->upper[axis] != b->upper[axis]) return false;
  return true;
}

static PetscErrorCode add_piece(HalexPlan *plan, const HalexGround *ground, const HalexPiece *piece)
{
  const HalexBox region = HalexBoxIntersect(&piece->region, &ground->grid->owned);
  if (HalexBoxVolume(&region) == 0) return PETSC_SUCCESS;
  int g = 0;
  while (g < plan->count && !same_box(&plan->groups[g].region, &region)) g++;
  if (g == plan->count) {
    PetscCall(HalexArenaGrow(&plan->arena, plan->count, &plan->groups));
    plan->groups[plan->count++].region = region;
  }
  Group *group = &plan->groups[g];
  for (int k = group->count - 1; k >= 0; k--) {
    if (group->targets[k] != piece->target) continue;
    group->formulas[k] = HalexExprAdd(ground->pool, group->formulas[k], piece->formula);
    return PETSC_SUCCESS;
  }
  PetscCall(HalexArenaGrow(&plan->arena, group->count, &group->targets));
  PetscCall(HalexArenaGrow(&plan->arena, group->count, &group->formulas));
  group->targets[group->count] = piece->target;
  group->formulas[group->count++] = piece->formula;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPlanCreate(const HalexGround *ground, const HalexPieces *pieces, HalexParts parts,
                               bool reused, HalexPlan *plan)
{
  *plan = (HalexPlan){0};
  for (int k = 0; k < pieces->count; k++) {
    const HalexPiece *piece = &pieces->items[k];
    if (!(piece->part & parts)) continue;
    plan->uses |= piece->formula->uses;
    plan->reads_neighbours |=
        !(piece->part & HALEX_PARTS_REACTION) && (piece->formula->uses & HALEX_USES(HALEX_SYMBOL_FIELD));
    PetscCall(add_piece(plan, ground, piece));
  }
  for (int g = 0; g < plan->count; g++) {
    Group *group = &plan->groups[g];
    PetscCall(HalexArenaNew(&plan->arena, group->count, &group->outputs));
    PetscCall(HalexSamplerCreate(ground->pool, ground->grid, &group->region, ground->data, group->count,
                                 group->formulas, reused, &group->sampler));
  }
  return PETSC_SUCCESS;
}

static void run_group(const Group *group, const HalexSources *sources, const HalexBox *owned, double *targets,
                      bool add)
{
  for (int k = 0; k < group->count; k++)
    group->outputs[k] = targets + group->targets[k] * HalexBoxVolume(owned);
  HalexSamplerRun(group->sampler, sources, owned, group->outputs, add);
}

void HalexPlanRun(const HalexPlan *plan, const HalexGround *ground, const HalexSources *sources, int count,
                  double *targets, bool add)
{
  // A group that covers everything saves the pass that writes zeros.
  const int64_t cells = HalexBoxVolume(&ground->grid->owned);
  int covering = -1;
  for (int g = 0; !add && g < plan->count; g++)
    if (plan->groups[g].count == count && HalexBoxVolume(&plan->groups[g].region) == cells) covering = g;
  if (covering >= 0) run_group(&plan->groups[covering], sources, &ground->grid->owned, targets, false);
  else if (!add) memset(targets, 0, (size_t)(count * cells) * sizeof *targets);
  for (int g = 0; g < plan->count; g++)
    if (g != covering) run_group(&plan->groups[g], sources, &ground->grid->owned, targets, true);
}

PetscErrorCode HalexPlanSum(const HalexPlan *plan, const HalexSources *sources, int count, double sums[])
{
  memset(sums, 0, (size_t)count * sizeof *sums);
  for (int g = 0; g < plan->count; g++) {
    const Group *group = &plan->groups[g];
    const int64_t cells = HalexBoxVolume(&group->region);
    HalexArena arena = {0};
    double *values;
    PetscCall(HalexArenaNew(&arena, group->count * cells, &values));
    for (int k = 0; k < group->count; k++) group->outputs[k] = values + k * cells;
    HalexSamplerRun(group->sampler, sources, &group->region, group->outputs, false);
    for (int64_t i = 0; i < group->count * cells; i++) sums[group->targets[i / cells]] += values[i];
    HalexArenaFree(&arena);
  }
  return PETSC_SUCCESS;
}

void HalexPlanFree(HalexPlan *plan)
{
  for (int g = 0; g < plan->count; g++) HalexSamplerDestroy(&plan->groups[g].sampler);
  HalexArenaFree(&plan->arena);
  *plan = (HalexPlan){0};
}
