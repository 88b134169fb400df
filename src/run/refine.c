#include "run/refine.h"

#include "grid/gather.h"
#include "model/data.h"
#include "model/network.h"

#include <math.h>
#include <string.h>

const char *HalexStudyStepKey(const HalexTimeSettings *time, double *value)
{
  *value = time->mass_unit ? time->mass_unit : time->dt ? time->dt : time->cfl ? time->cfl : time->rtol;
  return time->mass_unit ? "mass_unit" : time->dt ? "dt" : time->cfl ? "cfl" : "rtol";
}

PetscErrorCode HalexStudyCheck(const HalexStudy *study)
{
  const HalexModel *model = study->base;
  const HalexTimeSettings *time = &model->settings.time;
  if (study->in_time && !study->in_space && !time->dt && !time->cfl && !time->mass_unit)
    return HalexFailAt(HalexModelPlace(model, "time"),
                       "refining in time needs a fixed step to start from, as in --set time.dt=%g",
                       (time->end - time->start) / 10);
  if (!study->in_space) return PETSC_SUCCESS;
  if (model->network && !model->network->fokker_planck)
    return HalexFailAt(HalexModelPlace(model, "network"),
                       "a master equation has no cells to refine; use --refine time");
  for (int d = 0; d < model->data_count; d++)
    if (model->data[d].source->path)
      return HalexFailAt(model->data[d].source->place,
                         "the data %s fix the number of cells, so only --refine time is possible",
                         model->data[d].name);
  return PETSC_SUCCESS;
}

// A level is the base's text with overrides, so that formulas which use h follow the grid. Adaptive steps
// keep their tolerance.
static PetscErrorCode parse_level(HalexStudy *study, HalexModel **model)
{
  const HalexModel *base = study->base;
  const HalexTimeSettings *time = &base->settings.time;
  const double factor = ldexp(1, study->level);
  const char *overrides[HALEX_MAX_AXES + 1];
  int count = 0;
  for (int a = 0; study->in_space && a < base->axis_count; a++)
    if (base->axes[a].cells > 1)
      PetscCall(HalexArenaPrint(&study->arena, &overrides[count++], "%s.%s.cells=%.0f",
                                base->network ? "network.species" : "grid", base->axes[a].name,
                                factor * base->axes[a].cells));
  PetscCall(HalexModelParse(base->path, base->text, count, overrides, model));

  // In a study of both, a step that follows the grid by itself is left to do so.
  double step;
  const char *key = HalexStudyStepKey(time, &step);
  const bool follows = study->in_space && (time->cfl || (*model)->settings.time.dt != time->dt);
  if (!study->in_time || follows || !strcmp(key, "rtol")) return PETSC_SUCCESS;
  HalexModelDestroy(model);
  // The mass of a cell shrinks with its volume.
  step /= time->mass_unit ? pow(factor, count + 1) : factor;
  PetscCall(HalexArenaPrint(&study->arena, &overrides[count], "time.%s=%.17g", key, step));
  return HalexModelParse(base->path, base->text, count + 1, overrides, model);
}

// Values at the centres of coarse cells, from the fine cells along one axis, by the cubic through the nearest
// four. The mean of two would add an error of second order and hide the order of a better scheme.
static void halve_axis(const HalexAxis *axis, int a, const HalexBox *from, const double *fine,
                       const HalexBox *to, double *coarse)
{
  static const double weights[][4] = {{5, 15, -5, 1}, {-1, 9, 9, -1}, {1, -5, 15, 5}};
  const int64_t stride = HalexBoxStride(from, a);
  HalexForEachCell (at, to) {
    PetscInt index[HALEX_MAX_AXES];
    memcpy(index, at.index, sizeof index);
    const PetscInt centred = 2 * at.index[a] - 1;
    index[a] = axis->periodic ? centred : PetscMin(PetscMax(centred, 0), axis->cells - 4);
    const double *weight = weights[1 + centred - index[a]], *values = fine + HalexBoxOffset(from, index);
    *coarse++ = (weight[0] * values[0] + weight[1] * values[stride] + weight[2] * values[2 * stride] +
                 weight[3] * values[3 * stride]) /
                16;
  }
}

// The fine cells that the owned coarse cells need.
static HalexBox fine_box(const HalexGrid *coarse, const HalexGrid *fine)
{
  HalexBox box = coarse->owned;
  for (int a = 0; a < box.axes; a++) {
    if (fine->axes[a].cells == coarse->axes[a].cells) continue;
    box.lower[a] = 2 * box.lower[a] - 2;
    box.upper[a] = 2 * box.upper[a] + 2;
  }
  return box;
}

static PetscErrorCode compare_levels(HalexStudy *study, HalexArena *arena)
{
  const HalexSolver *fine = study->solvers[0], *coarse = study->solvers[1];
  const HalexBox *owned = &coarse->grid->owned, gathered = fine_box(coarse->grid, fine->grid);
  HalexGather *gather;
  double *values, *spare;
  PetscCall(HalexArenaNew(arena, HalexBoxVolume(&gathered), &values));
  PetscCall(HalexArenaNew(arena, HalexBoxVolume(&gathered), &spare));
  PetscCall(HalexGatherCreate(fine->grid, 1, 1, &gathered, &gather));
  for (int f = 0; f < study->base->field_count; f++) {
    PetscCall(HalexGatherRun(gather, fine->u + f * fine->system->layout.cells, values));
    HalexBox box = gathered;
    for (int a = 0; a < box.axes; a++) {
      if (fine->grid->axes[a].cells == coarse->grid->axes[a].cells) continue;
      const HalexBox from = box;
      box.lower[a] = owned->lower[a];
      box.upper[a] = owned->upper[a];
      halve_axis(&fine->grid->axes[a], a, &from, values, &box, spare);
      memcpy(values, spare, (size_t)HalexBoxVolume(&box) * sizeof *values);
    }
    HalexNormSums sums = {0};
    HalexNormsAdd(&sums, HalexBoxVolume(owned), coarse->u + f * HalexBoxVolume(owned), values);
    PetscCall(HalexNormsFinish(coarse->grid->comm, sums, study->errors[f]));
  }
  return HalexGatherDestroy(&gather);
}

static PetscErrorCode measure(HalexStudy *study)
{
  study->measured = study->solvers[study->against_exact ? 0 : 1];
  if (!study->measured) return PETSC_SUCCESS;
  if (!study->errors) PetscCall(HalexArenaNew(&study->arena, study->base->field_count, &study->errors));
  if (study->against_exact) {
    for (int f = 0; f < study->base->field_count; f++)
      if (study->base->fields[f].exact) PetscCall(HalexSolverError(study->solvers[0], f, study->errors[f]));
    return PETSC_SUCCESS;
  }
  HalexArena arena = {0};
  const PetscErrorCode status = compare_levels(study, &arena);
  HalexArenaFree(&arena);
  return status;
}

static PetscErrorCode drop_oldest(HalexStudy *study)
{
  PetscCall(HalexSolverDestroy(&study->solvers[1]));
  HalexModelDestroy(&study->models[1]);
  study->solvers[1] = study->solvers[0];
  study->models[1] = study->models[0];
  study->solvers[0] = NULL;
  study->models[0] = NULL;
  return PETSC_SUCCESS;
}

// Output times are passed over: they would cut steps short and so disturb the order.
PetscErrorCode HalexStudyNext(MPI_Comm comm, HalexStudy *study)
{
  const HalexTimeSettings *time = &study->base->settings.time;
  PetscCall(drop_oldest(study));
  if (study->level > 0) PetscCall(HalexErrorAgree(comm, parse_level(study, &study->models[0])));
  PetscCall(HalexSolverCreate(comm, study->level > 0 ? study->models[0] : study->base, &study->solvers[0]));
  HalexSolver *solver = study->solvers[0];
  PetscCall(HalexSolverStart(solver, time->start));
  PetscCall(HalexSolverAdvance(solver, time->end));
  PetscCall(HalexSystemCheckFinite(solver->system, solver->u, HALEX_ERR_NUMERIC, "the solution"));
  study->level++;
  return measure(study);
}

PetscErrorCode HalexStudyDestroy(HalexStudy *study)
{
  for (int k = 0; k < HALEX_COUNT(study->solvers); k++) PetscCall(drop_oldest(study));
  HalexArenaFree(&study->arena);
  return PETSC_SUCCESS;
}
