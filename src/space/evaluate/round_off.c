// The round-off in the reactions and sources, from a bound for the sum of their formulas.
#include "formula/round_off.h"
#include "space/spaceimpl.h"

#include <string.h>

static bool add_up(const HalexRegionTerm *a, const HalexRegionTerm *b)
{
  return a->target == b->target && !memcmp(a->region.lower, b->region.lower, sizeof a->region.lower) &&
         !memcmp(a->region.upper, b->region.upper, sizeof a->region.upper);
}

static PetscErrorCode plan_round_off(HalexSpace *space)
{
  HalexPool *pool = space->grid_data.pool;
  HalexRegionTerms bounds = {0};
  PetscCall(HalexArenaNew(&space->arena, space->terms.count, &bounds.items));
  for (int k = 0; k < space->terms.count; k++) {
    const HalexRegionTerm *term = &space->terms.items[k];
    if (!(term->part & (HALEX_PARTS_REACTION | HALEX_PART_SOURCE)))
      continue;
    HALEX_ASSUME(bounds.items != NULL);
    HalexRegionTerm *last = bounds.count > 0 ? &bounds.items[bounds.count - 1] : NULL;
    if (last && add_up(last, term))
      last->formula = HalexExprAdd(pool, last->formula, term->formula);
    else
      bounds.items[bounds.count++] = *term;
  }

  for (int k = 0; k < bounds.count; k++)
    PetscCall(HalexExprRoundOff(pool, bounds.items[k].formula, &bounds.items[k].formula));
  return HalexSpaceNeedPlan(space, &bounds, HALEX_PARTS_ALL, &space->round_off_plan);
}

PetscErrorCode HalexSpaceRoundOff(HalexSystem *system, double t, const double *u, double *bound)
{
  HalexSpace *space = (HalexSpace *)system;
  if (!space->round_off_plan)
    PetscCall(plan_round_off(space));

  HalexSources sources;
  PetscCall(HalexSpaceFillSources(space, space->round_off_plan, t, u, &sources));
  HalexPlanRun(space->round_off_plan, &space->grid_data, &sources, system->layout.fields, bound, false);
  HalexDerivativesZeroNonFinite(system->layout.size, bound);
  return PETSC_SUCCESS;
}
