#include "space/evaluate/plan.h"

#include <string.h>

// The terms on one region, summed into one formula for each target.
typedef struct HalexPlanGroup {
  HalexBox region; // this rank's share
  int count;
  int *targets;
  HalexExpr *formulas;
  double **outputs;
  HalexSampler *sampler;
  double *volumes, *values; // over the region, once it has been integrated over
} HalexPlanGroup;

static bool same_box(const HalexBox *a, const HalexBox *b)
{
  for (int axis = 0; axis < a->axes; axis++)
    if (a->lower[axis] != b->lower[axis] || a->upper[axis] != b->upper[axis])
      return false;
  return true;
}

// The group of a region, which is appended if it is new.
static PetscErrorCode find_group(HalexPlan *plan, const HalexBox *region, HalexPlanGroup **group)
{
  int g = 0;
  while (g < plan->count && !same_box(&plan->groups[g].region, region))
    g++;
  if (g == plan->count) {
    PetscCall(HalexArenaGrow(&plan->arena, plan->count, &plan->groups));
    plan->groups[plan->count++].region = *region;
  }
  *group = &plan->groups[g];
  return PETSC_SUCCESS;
}

static PetscErrorCode add_term(HalexPlan *plan, const HalexGridData *grid_data, const HalexRegionTerm *term)
{
  const HalexBox region = HalexBoxIntersect(&term->region, &grid_data->grid->owned);
  if (HalexBoxVolume(&region) == 0)
    return PETSC_SUCCESS;

  HalexPlanGroup *group;
  PetscCall(find_group(plan, &region, &group));
  for (int k = group->count - 1; k >= 0; k--) {
    if (group->targets[k] != term->target)
      continue;
    group->formulas[k] = HalexExprAdd(grid_data->pool, group->formulas[k], term->formula);
    return PETSC_SUCCESS;
  }

  PetscCall(HalexArenaGrow(&plan->arena, group->count, &group->targets));
  PetscCall(HalexArenaGrow(&plan->arena, group->count, &group->formulas));
  group->targets[group->count] = term->target;
  group->formulas[group->count++] = term->formula;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPlanCreate(const HalexGridData *grid_data, const HalexRegionTerms *terms,
                               HalexParts parts, bool reused, HalexPlan *plan)
{
  *plan = (HalexPlan){0};
  for (int k = 0; k < terms->count; k++) {
    const HalexRegionTerm *term = &terms->items[k];
    if (!(term->part & parts))
      continue;
    plan->uses |= term->formula->uses;
    plan->reads_neighbours |=
        !(term->part & HALEX_PARTS_REACTION) && (term->formula->uses & HALEX_USES(HALEX_SYMBOL_FIELD));
    PetscCall(add_term(plan, grid_data, term));
  }

  for (int g = 0; g < plan->count; g++) {
    HalexPlanGroup *group = &plan->groups[g];
    PetscCall(HalexArenaNew(&plan->arena, group->count, &group->outputs));
    PetscCall(HalexSamplerCreate(grid_data->pool, grid_data->grid, &group->region, grid_data->data,
                                 group->count, group->formulas, reused, &group->sampler));
  }
  return PETSC_SUCCESS;
}

static void run_group(const HalexPlanGroup *group, const HalexSources *sources, const HalexBox *owned,
                      double *targets, bool add)
{
  for (int k = 0; k < group->count; k++)
    group->outputs[k] = targets + group->targets[k] * HalexBoxVolume(owned);
  HalexSamplerRun(group->sampler, sources, owned, group->outputs, add);
}

void HalexPlanRun(const HalexPlan *plan, const HalexGridData *grid_data, const HalexSources *sources,
                  int count, double *targets, bool add)
{
  // A group that covers everything saves the pass that writes zeros.
  const int64_t cells = HalexBoxVolume(&grid_data->grid->owned);
  int covering = -1;
  for (int g = 0; !add && g < plan->count; g++)
    if (plan->groups[g].count == count && HalexBoxVolume(&plan->groups[g].region) == cells)
      covering = g;

  if (covering >= 0)
    run_group(&plan->groups[covering], sources, &grid_data->grid->owned, targets, false);
  else if (!add)
    memset(targets, 0, (size_t)(count * cells) * sizeof *targets);
  for (int g = 0; g < plan->count; g++)
    if (g != covering)
      run_group(&plan->groups[g], sources, &grid_data->grid->owned, targets, true);
}

static PetscErrorCode prepare_to_integrate(HalexArena *arena, const HalexGeometry *geometry,
                                           HalexPlanGroup *group)
{
  const int64_t cells = HalexBoxVolume(&group->region);
  PetscCall(HalexArenaNew(arena, group->count * cells, &group->values));
  PetscCall(HalexArenaNew(arena, cells, &group->volumes));
  HalexForEachCell (at, &group->region)
    group->volumes[HalexBoxOffset(&group->region, at.index)] = HalexGeometryVolume(geometry, at.index);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPlanIntegrate(HalexPlan *plan, const HalexGridData *grid_data,
                                  const HalexSources *sources, int count, double integrals[])
{
  memset(integrals, 0, (size_t)count * sizeof *integrals);
  for (int g = 0; g < plan->count; g++) {
    HalexPlanGroup *group = &plan->groups[g];
    if (!group->volumes)
      PetscCall(prepare_to_integrate(&plan->arena, &grid_data->grid->geometry, group));

    const int64_t cells = HalexBoxVolume(&group->region);
    for (int k = 0; k < group->count; k++)
      group->outputs[k] = group->values + k * cells;
    HalexSamplerRun(group->sampler, sources, &group->region, group->outputs, false);

    for (int k = 0; k < group->count; k++)
      for (int64_t i = 0; i < cells; i++)
        integrals[group->targets[k]] += group->volumes[i] * group->outputs[k][i];
  }
  return PETSC_SUCCESS;
}

void HalexPlanFree(HalexPlan *plan)
{
  for (int g = 0; g < plan->count; g++)
    HalexSamplerDestroy(&plan->groups[g].sampler);
  HalexArenaFree(&plan->arena);
  *plan = (HalexPlan){0};
}
