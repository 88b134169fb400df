// HalexSystemFindBehaviour for a model: the ranges of the state and the data, agreed among the ranks, and
// then the steps of analysis.h.
#include "space/behaviour/analysis.h"
#include "space/spaceimpl.h"

// Collective. The ranges of arrays over the owned cells.
static PetscErrorCode find_ranges(HalexAnalysis *analysis, const HalexLayout *layout, int count,
                                  const double *values, HalexInterval ranges[])
{
  if (count == 0)
    return PETSC_SUCCESS;

  PetscCall(HalexVectorExtremes(layout, count, values, analysis->extremes));
  for (int k = 0; k < count; k++) {
    const HalexExtremes found = analysis->extremes[k];
    // Adding 0 turns -0 into 0.
    ranges[k] = found.least <= found.greatest ? (HalexInterval){found.least + 0.0, found.greatest + 0.0}
                                              : HALEX_WHOLE_LINE;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode analyse_formulas(HalexSpace *space)
{
  const HalexModel *model = space->model;
  HalexAnalysis *analysis;
  PetscCall(HalexArenaNew(&space->arena, 1, &analysis));
  *analysis = (HalexAnalysis){.arena = &space->arena, .model = model, .ranges = {.model = model}};
  PetscCall(HalexArenaNew(&space->arena, model->field_count, &analysis->fields));
  PetscCall(HalexArenaNew(&space->arena, model->field_count, &analysis->ranges.fields));
  PetscCall(HalexArenaNew(&space->arena, space->inputs.count, &analysis->ranges.inputs));
  PetscCall(HalexArenaNew(&space->arena, model->field_count + space->inputs.count, &analysis->extremes));
  for (int a = 0; a < model->geometry.axis_count; a++)
    analysis->ranges.coordinates[a] =
        (HalexInterval){model->geometry.axes[a].lower, model->geometry.axes[a].upper};

  for (int f = 0; f < model->field_count; f++) {
    PetscCall(HalexAnalysisFindConditions(analysis, f));
    PetscCall(HalexAnalysisFindStates(analysis, f));
  }
  PetscCall(HalexAnalysisFindSlopes(analysis));
  space->analysis = analysis;
  return HalexPoolStatus(model->pool);
}

static PetscErrorCode bound_formulas(HalexAnalysis *analysis, HalexArena *scratch,
                                     HalexFieldBehaviour behaviour[])
{
  PetscCall(HalexAnalysisFindBounds(analysis, scratch, behaviour));
  if (analysis->has_slopes)
    PetscCall(HalexAnalysisFindAmplification(analysis, scratch, behaviour));
  PetscCall(analysis->ranges.status);
  return HalexPoolStatus(analysis->model->pool);
}

PetscErrorCode HalexSpaceFindBehaviour(HalexSystem *system, double t, double end, const double *u,
                                       HalexFieldBehaviour behaviour[])
{
  HalexSpace *space = (HalexSpace *)system;
  const HalexLayout *layout = &system->layout;
  if (!space->analysis) {
    PetscCall(HalexErrorAgree(layout->comm, analyse_formulas(space)));
    PetscCall(find_ranges(space->analysis, layout, space->inputs.count, space->inputs.values,
                          space->analysis->ranges.inputs));
  }

  HalexAnalysis *analysis = space->analysis;
  analysis->ranges.time = (HalexInterval){t, fmax(t, end)};
  PetscCall(find_ranges(space->analysis, layout, layout->fields, u, analysis->ranges.fields));

  HalexArena scratch = {0};
  const PetscErrorCode status = bound_formulas(analysis, &scratch, behaviour);
  HalexArenaFree(&scratch);
  return HalexErrorAgree(layout->comm, status);
}
